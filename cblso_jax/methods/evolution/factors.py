"""The factor of a normal distribution: a matrix, or a diagonal, that turns draws into steps."""

import math

import jax.numpy as jnp
from jax import Array

from cblso_jax.compiler.linear_algebra import solve
from cblso_jax.compiler.roots import norm
from cblso_jax.core.algorithm import Arena


def spreads(factor: Array) -> Array:
    return jnp.abs(factor) if factor.ndim == 1 else norm(factor, axis=1)


def with_spreads(factor: Array, wanted: Array) -> Array:
    """The factor with these standard deviations, and with its correlations."""
    old = spreads(factor)
    scale = wanted / jnp.where(old > 0, old, 1)
    return factor * (scale if factor.ndim == 1 else scale[:, None])


def shifts(factor: Array, asked: Array, told: Array, arena: Arena) -> tuple[Array, Array]:
    """`told - asked`, without what is only rounding, and which rows that leaves."""
    asked = jnp.clip(asked, *arena.limits)
    rounding = 4 * jnp.finfo(told.dtype).eps * (jnp.abs(asked) + spreads(factor))
    is_moved = jnp.abs(told - asked) > rounding
    return jnp.where(is_moved, told - asked, 0), is_moved.any(axis=1)


def whitened(factor: Array, steps: Array) -> Array:
    """The normal vectors that give these rows. A fixed variable gets 0."""
    is_fixed = spreads(factor) == 0
    if factor.ndim == 1:
        return jnp.where(is_fixed, 0, steps / jnp.where(is_fixed, 1, factor))
    found = solve(factor + jnp.diag(is_fixed), steps.T).T
    return jnp.where(jnp.isfinite(found), found, 0)


def shortened(normal: Array) -> Array:
    """No row is much longer than a drawn one, or it would upset the update (Hansen, 2011)."""
    dim = normal.shape[1]
    longest = math.sqrt(dim) + 2 * dim / (dim + 2)
    return normal * (longest / jnp.maximum(norm(normal, axis=1), longest))[:, None]
