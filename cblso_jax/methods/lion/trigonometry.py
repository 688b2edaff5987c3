"""Cosines and their inverse as series. XLA's own do not vectorize on a CPU."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from cblso_jax.compiler.fusion import computed_once

_ARCCOS_SERIES = (
    *(-0.0012624911, 0.0066700901, -0.0170881256, 0.0308918810),
    *(-0.0501743046, 0.0889789874, -0.2145988016, 1.5707963050),
)


def _cosine_of_turns(turns: Array) -> Array:
    """cos(2 pi turns) for turns in [-1/2, 1/2]."""
    angle = (0.25 - jnp.abs(turns)) * (2 * math.pi)
    terms = 6 if turns.dtype == jnp.float32 else 11
    series = jnp.zeros_like(angle)
    for k in reversed(range(terms)):
        series = series * (angle * angle) + (-1) ** k / math.factorial(2 * k + 1)
    return angle * series


def _arccos(z: Array) -> Array:
    """To 2e-8, by Abramowitz and Stegun's formula 4.4.46."""
    series = jnp.zeros_like(z)
    for coefficient in _ARCCOS_SERIES:
        series = series * jnp.abs(z) + coefficient
    angle = jnp.sqrt(1 - jnp.abs(z)) * series
    return jnp.where(z < 0, math.pi - angle, angle)


def cosines_of_tripled_angles(first: Array, length: int) -> Array:
    """Row i is cos(3**i arccos(first)), for `first` in [-1, 1].

    The angle is held as a 32-bit fraction of a turn, which makes the tripling exact.
    """
    # An odd angle has the longest period, 2**30, and never reaches a fixed point.
    angle = computed_once(_arccos(first) * (2**30 / math.pi)).astype(jnp.int32) * 2 + 1
    powers = np.cumprod(np.r_[1, np.full(length - 1, 3)], dtype=np.uint32)
    angles = powers.view(np.int32)[:, None] * angle[None, :]  # overflow drops whole turns
    return _cosine_of_turns(angles.astype(first.dtype) * 2.0**-32)
