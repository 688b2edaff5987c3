"""The boundary mutation (Eqs. 14-15)."""

import jax.numpy as jnp
from jax import Array

from cblso_jax.core.algorithm import Arena


def bring_back(points: Array, arena: Arena, depth: float | Array, uniform: Array) -> Array:
    """Put each coordinate that left the box up to `depth` inside the bound that it crossed."""
    inset = jnp.minimum(depth, arena.upper - arena.lower) * uniform
    above, below = points > arena.upper, points < arena.lower
    return jnp.where(above, arena.upper - inset, jnp.where(below, arena.lower + inset, points))
