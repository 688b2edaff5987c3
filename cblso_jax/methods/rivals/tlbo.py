"""Teaching-learning-based optimization (Rao, Savsani and Vakharia, 2011)."""

import jax.numpy as jnp
from jax import Array

from cblso_jax.compiler.fusion import computed_once
from cblso_jax.compiler.rows import take
from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.method import Method
from cblso_jax.core.score import Scored
from cblso_jax.methods.rivals.shared import distinct_others


@Method.declare(padding="skipped")
def tlbo(arena: Arena) -> Algorithm:
    """A class learns from its teacher, and then in pairs: two evaluations each in a generation.

    All learners move at once, where the original moves one at a time. A teaching factor of 2 makes
    the move depend on the origin.
    """

    def teach(learners: Scored, turn: Turn) -> tuple[Scored, Array]:
        factor = computed_once(1.0 + turn.draws.integers(2, (arena.population, 1)))
        lesson = turn.best.x - factor * learners.x.mean(axis=0)
        return learners, learners.x + turn.draws.uniform(arena.shape) * lesson

    def discuss(learners: Scored, turn: Turn) -> tuple[Scored, Array]:
        other = take(learners, distinct_others(turn.draws, arena.population, 1)[0])
        sign = computed_once(jnp.where(learners.score.beats(other.score), 1.0, -1.0))[:, None]
        step = sign * turn.draws.uniform(arena.shape) * (learners.x - other.x)
        return learners, learners.x + step

    def accept(learners: Scored, trial: Scored, turn: Turn) -> Scored:
        return learners.keep_better(trial)

    return Algorithm(lambda first, _: first, [Phase(teach, accept), Phase(discuss, accept)])
