"""The cubic map and the chaotic mutation (Eqs. 10-13)."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from cblso_jax.methods.lion.trigonometry import cosines_of_tripled_angles


def cubic_orbit(first: Array, length: int) -> Array:
    """Eq. 13: `length` rows from `first` in [-1, 1], each 4 z**3 - 3 z of the row z before it.

    The map triples the angle of z = cos(angle), so all rows can be computed at once. Such an orbit
    cannot stick at 0 or +-1, as 12% of iterated float32 orbits do within 1,000 steps.
    """
    return cosines_of_tripled_angles(first, length)


def mutation_strength(time: Array, horizon: Array) -> Array:
    """Eq. 11: eta falls from 1 to 0, and is 1 in a run of one generation."""
    return 1 - (time - 1) / jnp.maximum(horizon - 1, 1)


def mutate(
    positions: Array,
    strength: Array,
    uniform: Array,
    orbit: Callable[[Array, int], Array] = cubic_orbit,
) -> Array:
    """Eqs. 10 and 12, with one uniform number per coordinate."""
    return positions * (1 + strength * orbit(1 - 2 * uniform, len(positions)))
