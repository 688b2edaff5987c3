"""Classic differential evolution (Storn and Price, 1997)."""

from typing import Annotated

import jax.numpy as jnp
from jax import Array

from cblso_jax.compiler.rows import take, where
from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.method import Method
from cblso_jax.core.score import Scored
from cblso_jax.methods.lion import boundary
from cblso_jax.methods.rivals.shared import binomial, distinct_others
from cblso_jax.task.checks import Fraction, Interval


# The paper advises 5 to 10 members a variable. In a few variables, so few would stall.
@Method.declare(population=lambda variables: max(50, 5 * variables), padding="skipped")
def de(
    arena: Arena,
    *,
    differential_weight: Annotated[float, Interval(0, 2)] = 0.5,
    crossover_probability: Fraction = 0.9,
) -> Algorithm:
    """DE/rand/1/bin: each member is crossed with a + F (b - c), made of three others.

    The paper has no bounds. Here a coordinate that leaves the box lands between its parent's and
    the bound.

    Args:
        differential_weight: F.
        crossover_probability: CR, the chance that a coordinate comes from the mutant.
    """

    def propose(now: Scored, turn: Turn) -> tuple[Scored, Array]:
        draws, rate = turn.draws, jnp.full(arena.population, crossover_probability)
        a, b, c = (take(now.x, who) for who in distinct_others(draws, arena.population, 3))
        points = jnp.where(binomial(rate, arena, draws), a + differential_weight * (b - c), now.x)
        return now, boundary.toward_bound(points, now.x, arena, boundary.draw_depths(draws, arena))

    def accept(now: Scored, trial: Scored, turn: Turn) -> Scored:
        return where(now.score.beats(trial.score), now, trial)

    return Algorithm(lambda first, draws: first, [Phase(propose, accept)])
