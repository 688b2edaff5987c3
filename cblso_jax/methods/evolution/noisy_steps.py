"""How long the steps of `mirrored_es` are under noise, where its probe says little.

A step is then mostly noise, so what matters is the harm that a random move does. The success rate
shows that: the share of the sample that beats the mean. It is a half if a move of one spread is
harmless, as on a plateau, and near 0 if such a move is ruinous.

`benchmarks/minibatches.py` and `benchmarks/control.py` say on what the constants were tuned.
"""

import math

import jax.numpy as jnp
from jax import Array

from cblso_jax.core.algorithm import Turn

FIRST_SUCCESS = 0.1  # a wary guess, which counts as two generations
_WALK = 28.0  # in spreads: the random walk of a whole run, if it is harmless
_FARTHEST = 8.0  # in spreads, to the optimum. A step covers the root of the share that it sees
_FILTER = 0.27
_WIDENING = 6.0
_TOO_WIDE, _WIDE_ENOUGH = 0.22, 0.31  # success rates


def with_sample(success: Array, centre: Array, sample: Array, number: Array) -> Array:
    """The success rate, with the `number`th generation that evaluated the mean. Ties count half."""
    seen = (1 + jnp.sign(centre[:, None] - sample[None]).mean()) / 2
    return success + jnp.maximum(1 / (3 + number), 0.01) * (seen - success)


def least_step(success: Array, pairs: int, dim: int, turn: Turn) -> Array:
    """In spreads, along each variable.

    Like a Kalman filter's gain on a quadratic, it falls as 1 / t once the pairs have seen the whole
    gradient a few times.
    """
    harmless = _WALK / jnp.sqrt(turn.horizon) * jnp.clip(2 * success, 0.01, 1) ** 2.5
    longest = _FARTHEST * math.sqrt(pairs / (dim + pairs))
    first = jnp.minimum(harmless, longest) * (1 - 0.8 * turn.progress)
    return 1 / (1 / first + math.sqrt(pairs) * turn.time / (_FILTER * dim))


def widening(success: Array, turn: Turn) -> Array:
    """The change of the spread's logarithm. One that does no visible harm shows no slope either."""
    excess = jnp.maximum(success - _WIDE_ENOUGH, 0) / (0.5 - _WIDE_ENOUGH)
    return _WIDENING / turn.horizon * jnp.maximum(1 - 2 * turn.progress, 0) * excess


def narrowing(success: Array) -> Array:
    """From 0 to 1: how far a spread may shrink. Only one that does much harm has reason to."""
    return jnp.clip((_TOO_WIDE - success) / 0.1, 0, 1)


def haste(share: float, turn: Turn) -> Array:
    """How fast the average forgets. While the mean is still on its way, its past counts little."""
    return 3 + 8 / (1 + share * turn.time / 10)
