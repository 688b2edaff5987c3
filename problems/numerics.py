"""Arithmetic that the objectives share.

XLA calls the C library for each sine on a CPU. These series vectorize, and are as accurate as
the rounding of their argument allows.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array


def _sin_pi_near_zero(x: Array) -> Array:
    """sin(pi x) for |x| <= 1/2."""
    square, series = x * x, jnp.zeros_like(x)
    for k in reversed(range(11 if x.dtype == jnp.float64 else 7)):
        series = series * square + (-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1)
    return x * series


def sin_pi_squared(x: Array) -> Array:
    """sin(pi x)^2."""
    return _sin_pi_near_zero(x - jnp.round(x)) ** 2


def cos_two_pi(x: Array) -> Array:
    """cos(2 pi x); exactly 1 at whole numbers."""
    return 1 - 2 * sin_pi_squared(x)


def cos(x: Array) -> Array:
    return cos_two_pi(x * (0.5 / math.pi))


def sin(x: Array) -> Array:
    half_turns = x * (1 / math.pi)
    whole = jnp.round(half_turns)
    reduced = _sin_pi_near_zero(half_turns - whole)
    return jnp.where(jnp.round(whole / 2) * 2 == whole, reduced, -reduced)


def root(x: Array) -> Array:
    """sqrt(x) for x >= 0, with a gradient of 0 at 0 in place of infinity."""
    return jnp.where(x == 0, 0.0, jnp.sqrt(jnp.where(x == 0, 1.0, x)))


def matvec(matrix: Any, vector: Array) -> Array:
    """A matrix product in full precision, which accelerators do not give by default."""
    return jnp.matmul(jnp.asarray(matrix, vector.dtype), vector, precision="highest")


def positions(x: Array) -> Array:
    """1, 2, ..., len(x)."""
    return jnp.arange(1, len(x) + 1, dtype=x.dtype)


def on_vectors(formula: Callable[..., Array], dim: int) -> Callable[..., Array]:
    """Wrap a formula as an objective that accepts only sequences of `dim` numbers."""

    @functools.wraps(formula)
    def fun(x: Any, *args: Any, **kwargs: Any) -> Array:
        x = jnp.asarray(x, float)
        if x.shape != (dim,):
            raise ValueError(
                f"This problem takes one point of shape ({dim},), not {x.shape}. Use "
                "problems.get(..., dim=) for another size, or jax.vmap for many points."
            )
        with jax.numpy_rank_promotion("allow"):
            return formula(x, *args, **kwargs)

    return fun
