"""The backtracking search algorithm (Civicioglu, 2013)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cblso_jax.compiler.fusion import computed_once
from cblso_jax.compiler.rows import take
from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.draws import Draws
from cblso_jax.core.method import Method
from cblso_jax.core.score import Scored
from cblso_jax.methods.rivals.shared import binomial, redrawn_outside, shuffled
from cblso_jax.task.checks import Fraction, NonNegative


class Members(NamedTuple):
    now: Scored
    history: Array  # an earlier population


@Method.declare(padding="skipped")
def bsa(arena: Arena, *, amplitude: NonNegative = 3.0, mix_rate: Fraction = 1.0) -> Algorithm:
    """Each member moves some coordinates along its difference from a member of the past.

    The original takes exactly ceil(U D mixrate) coordinates. Here each has the chance U mixrate,
    and one is certain, which needs no sort; with a `mix_rate` of 1 the two are the same.

    Args:
        amplitude: The standard deviation of F.
        mix_rate: The greatest share of the coordinates that move.
    """

    def start(first: Scored, draws: Draws) -> Members:
        return Members(first, arena.sample(draws, arena.population))

    def propose(members: Members, turn: Turn) -> tuple[Members, Array]:
        draws, x = turn.draws, members.now.x
        history = jnp.where(draws.uniform() < 0.5, x, members.history)
        history = take(history, shuffled(draws, arena.population))
        rate = jnp.where(draws.uniform() < 0.5, mix_rate * draws.uniform(arena.population), 0)
        step = computed_once(amplitude * draws.normal())
        points = jnp.where(binomial(computed_once(rate), arena, draws), x + step * (history - x), x)
        to_bound = draws.uniform(arena.shape) < 0.5  # where every proposal is clipped to
        return Members(members.now, history), jnp.where(
            to_bound, points, redrawn_outside(points, arena, draws)
        )

    def accept(members: Members, trial: Scored, turn: Turn) -> Members:
        return members._replace(now=members.now.keep_better(trial))

    return Algorithm(start, [Phase(propose, accept)])
