"""The boundary mutation (Eqs. 14-15)."""

import jax.numpy as jnp
from jax import Array

from cblso_jax.compiler.fusion import outer_sum
from cblso_jax.core.algorithm import Arena
from cblso_jax.core.draws import Draws


def draw_depths(draws: Draws, arena: Arena) -> Array:
    """A uniform number for each lion and coordinate: a lion's plus a coordinate's, modulo 1.

    The entries of any row, of any column, and any three at all, are independent. Few coordinates
    leave the box, so a hash for each would be mostly wasted.
    """
    total = outer_sum(draws.uniform(arena.population), draws.uniform(arena.dim))
    return total - jnp.floor(total)


def bring_back(points: Array, arena: Arena, depth: float | Array, uniform: Array) -> Array:
    """Put each coordinate that left the box up to `depth` inside the bound that it crossed."""
    (lower, upper), inset = arena.limits, jnp.minimum(depth, arena.upper - arena.lower) * uniform
    above, below = points > upper, points < lower
    return jnp.where(above, upper - inset, jnp.where(below, lower + inset, points))


def toward_bound(points: Array, parents: Array, arena: Arena, uniform: Array) -> Array:
    """The scale-free form: a coordinate that left lands between its parent's and the bound."""
    bound = jnp.clip(points, *arena.limits)
    return jnp.where(bound == points, points, parents + uniform * (bound - parents))
