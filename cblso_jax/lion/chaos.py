"""The cubic map and the chaotic mutation (Eqs. 10-13).

The map z -> 4z^3 - 3z triples the angle of z = cos(angle). Holding the angle as a 32-bit fraction
of a turn makes that tripling exact, so the orbit is computed for all lions at once and cannot stick
at 0 or +-1, as 12% of iterated float32 orbits do within 1,000 steps.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cblso_jax.core.algorithm import Turn
from cblso_jax.core.fusion import computed_once
from cblso_jax.core.score import Score, where

_ARCCOS_SERIES = (
    *(-0.0012624911, 0.0066700901, -0.0170881256, 0.0308918810),
    *(-0.0501743046, 0.0889789874, -0.2145988016, 1.5707963050),
)


def _cosine_of_turns(turns: Array) -> Array:
    """cos(2 pi turns) for turns in [-1/2, 1/2], as a series: XLA's cosine does not vectorize."""
    angle = (0.25 - jnp.abs(turns)) * (2 * math.pi)
    terms = 6 if turns.dtype == jnp.float32 else 11
    series = jnp.zeros_like(angle)
    for k in reversed(range(terms)):
        series = series * (angle * angle) + (-1) ** k / math.factorial(2 * k + 1)
    return angle * series


def _arccos(z: Array) -> Array:
    """To 2e-8, by Abramowitz and Stegun's formula 4.4.46: XLA's arccosine does not vectorize."""
    series = jnp.zeros_like(z)
    for coefficient in _ARCCOS_SERIES:
        series = series * jnp.abs(z) + coefficient
    angle = jnp.sqrt(1 - jnp.abs(z)) * series
    return jnp.where(z < 0, math.pi - angle, angle)


def cubic_orbit(first: Array, length: int) -> Array:
    """`length` rows, from `first` in [-1, 1], each the cubic map of the row before (Eq. 13)."""
    # An odd angle has the longest period, 2**30, and never reaches a fixed point.
    angle = computed_once(_arccos(first) * (2**30 / math.pi)).astype(jnp.int32) * 2 + 1
    powers = np.cumprod(np.r_[1, np.full(length - 1, 3)], dtype=np.uint32)
    angles = powers.view(np.int32)[:, None] * angle[None, :]  # overflow drops whole turns
    return _cosine_of_turns(angles.astype(first.dtype) * 2.0**-32)


def no_bests(like: Score, window: int) -> Score:
    """An empty ring, in which the best after generation t will be at t modulo its length."""
    return jax.tree.map(lambda _: jnp.full(window, jnp.inf), like)


def noted(bests: Score, turn: Turn) -> Score:
    """At the start of a generation."""
    slots = jnp.arange(len(bests.value), dtype=jnp.int32)
    return where(slots == (turn.generation - 1) % len(slots), turn.best.score, bests)


def has_stagnated(bests: Score, turn: Turn, tolerance: float | Array) -> Array:
    changes = jax.tree.map(
        lambda past, now: jnp.abs(past[turn.generation % len(past)] - now), bests, turn.best.score
    )
    return jnp.asarray(sum(jax.tree.leaves(changes)) < tolerance)


def mutation_strength(time: Array, horizon: Array) -> Array:
    """Eq. 11: eta falls from 1 to 0, and is 1 in a run of one generation."""
    return 1 - (time - 1) / jnp.maximum(horizon - 1, 1)


def mutate(positions: Array, strength: Array, uniform: Array) -> Array:
    """Eqs. 10 and 12, with one uniform number per coordinate."""
    return positions * (1 + strength * cubic_orbit(1 - 2 * uniform, len(positions)))
