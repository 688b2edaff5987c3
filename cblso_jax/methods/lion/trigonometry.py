"""Cosines and their inverse as series. XLA's own do not vectorize on a CPU."""

import math
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from cblso_jax.compiler.fusion import computed_once

_ARCCOS_SERIES = (
    *(-0.0012624911, 0.0066700901, -0.0170881256, 0.0308918810),
    *(-0.0501743046, 0.0889789874, -0.2145988016, 1.5707963050),
)


def _polynomial(coefficients: Sequence[float], z: Array) -> Array:
    """By Horner's rule, with the highest power first."""
    total = coefficients[0] * z + coefficients[1]
    for coefficient in coefficients[2:]:
        total = total * z + coefficient
    return total


def _cosine(steps: Array) -> Array:
    """Of an angle in [-2**31, 2**31], where a turn has 2**32 steps."""
    angle = (2.0**30 - jnp.abs(steps)) * (2 * math.pi * 2.0**-32)
    terms = 6 if steps.dtype == jnp.float32 else 11
    series = [(-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(terms))]
    return angle * _polynomial(series, angle * angle)


def _arccos(z: Array) -> Array:
    """To 2e-8, by Abramowitz and Stegun's formula 4.4.46."""
    angle = jnp.sqrt(1 - jnp.abs(z)) * _polynomial(_ARCCOS_SERIES, jnp.abs(z))
    return jnp.where(z < 0, math.pi - angle, angle)


def cosines_of_tripled_angles(first: Array, length: int) -> Array:
    """Row i is cos(3**i arccos(first)), for `first` in [-1, 1].

    The angle is held as a 32-bit fraction of a turn, which makes the tripling exact.
    """
    # An odd angle has the longest period, 2**30, and never reaches a fixed point.
    angle = computed_once(_arccos(first) * (2**30 / math.pi)).astype(jnp.int32) * 2 + 1
    powers = np.cumprod(np.r_[1, np.full(length - 1, 3)], dtype=np.uint32)
    angles = angle[None, :] * powers.view(np.int32)[:, None]  # overflow drops whole turns
    return _cosine(angles.astype(first.dtype))
