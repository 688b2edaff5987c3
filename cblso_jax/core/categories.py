"""Moves for choices that have no order. Every method with a population gets `with_jumps`."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from cblso_jax.core.algorithm import Arena
from cblso_jax.core.draws import Draws

_JUMPS = 0.3  # for each point, on average


def is_category(arena: Arena) -> np.ndarray:
    return np.array(arena.categories or [0] * arena.dim) > 0


def other_categories(points: Array, arena: Arena, draws: Draws) -> Array:
    """For each coordinate that is a category, one of its other categories."""
    counts = np.maximum(arena.categories, 1)
    ahead = 1 + jnp.floor(draws.uniform(points.shape) * (counts - 1))
    return (jnp.clip(jnp.round(points), 0, counts - 1) + ahead) % counts


def with_jumps(points: Array, arena: Arena, draws: Draws) -> Array:
    """Some categories are drawn anew. A method's own moves reach only their neighbours."""
    counts = np.pad(arena.categories, (0, arena.dim - len(arena.categories)))
    chance = np.where(counts > 0, _JUMPS / np.count_nonzero(counts), 0)
    jumps = draws.uniform(points.shape) < chance
    return jnp.where(jumps, draws.uniform(points.shape) * counts - 0.5, points).astype(points.dtype)
