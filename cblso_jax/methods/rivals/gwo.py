"""The grey wolf optimizer (Mirjalili, Mirjalili and Lewis, 2014)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cblso_jax.compiler.rows import take
from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.method import Method
from cblso_jax.core.score import Scored
from cblso_jax.task.checks import NonNegative


class Pack(NamedTuple):
    x: Array
    leaders: Scored  # alpha, beta and delta: the three best points so far


def _best_three(wolves: Scored) -> Scored:
    return take(wolves, wolves.score.ranking()[1][:3])


@Method.declare(keeps_members=False)
def gwo(arena: Arena, *, first_reach: NonNegative = 2.0) -> Algorithm:
    """Grey wolf optimizer: each wolf goes to the mean of three points around the leaders.

    Args:
        first_reach: a at the start; it falls linearly to 0.
    """

    def propose(pack: Pack, turn: Turn) -> tuple[Pack, Array]:
        reach = first_reach * (1 - (turn.time - 1) / turn.horizon)

        def around(leader: Array) -> Array:
            distance = jnp.abs(2 * turn.draws.uniform(arena.shape) * leader - pack.x)
            return leader - reach * (2 * turn.draws.uniform(arena.shape) - 1) * distance

        alpha, beta, delta = pack.leaders.x
        return pack, (around(alpha) + around(beta) + around(delta)) / 3

    def accept(pack: Pack, trial: Scored, turn: Turn) -> Pack:
        return Pack(trial.x, _best_three(pack.leaders.join(trial)))

    return Algorithm(lambda first, _: Pack(first.x, _best_three(first)), [Phase(propose, accept)])
