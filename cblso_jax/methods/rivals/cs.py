"""Cuckoo search (Yang and Deb, 2009), in the form of its authors' own implementation."""

import math

import jax.numpy as jnp
from jax import Array

from cblso_jax.compiler.rows import take
from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.draws import Draws
from cblso_jax.core.method import Method
from cblso_jax.core.score import Scored
from cblso_jax.methods.rivals.shared import shuffled
from cblso_jax.task.checks import Fraction, NonNegative

_BETA = 1.5
_SIGMA = (
    math.gamma(1 + _BETA)
    * math.sin(math.pi * _BETA / 2)
    / (math.gamma((1 + _BETA) / 2) * _BETA * 2 ** ((_BETA - 1) / 2))
) ** (1 / _BETA)


def levy(draws: Draws, shape: tuple[int, int]) -> Array:
    """Mantegna's Levy steps. The power is taken in float32, where it vectorizes."""
    power = jnp.exp(jnp.log(jnp.abs(draws.normal(shape)).astype(jnp.float32)) / -_BETA)
    return _SIGMA * draws.normal(shape) * power.astype(float)


@Method.declare(padding="skipped")
def cs(
    arena: Arena, *, discovery_probability: Fraction = 0.25, step_size: NonNegative = 0.01
) -> Algorithm:
    """Cuckoo search: Levy flights, then a walk along the difference of two nests.

    A generation evaluates the population twice.

    Args:
        discovery_probability: pa; as in the authors' code, the chance that the walk leaves a
            coordinate alone.
        step_size: The scale of a flight, as a share of the distance to the best nest.
    """

    def fly(nests: Scored, turn: Turn) -> tuple[Scored, Array]:
        length = step_size * levy(turn.draws, arena.shape) * turn.draws.normal(arena.shape)
        return nests, nests.x + length * (nests.x - turn.best.x)

    def walk(nests: Scored, turn: Turn) -> tuple[Scored, Array]:
        first, second = (take(nests.x, shuffled(turn.draws, arena.population)) for _ in range(2))
        moves = turn.draws.uniform(arena.shape) > discovery_probability
        return nests, nests.x + jnp.where(moves, turn.draws.uniform() * (first - second), 0)

    def keep(nests: Scored, trial: Scored, turn: Turn) -> Scored:
        return trial.keep_better(nests)  # a tie goes to the new nest

    return Algorithm(lambda first, draws: first, [Phase(fly, keep), Phase(walk, keep)])
