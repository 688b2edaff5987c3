"""Simulated binary crossover and polynomial mutation (Deb), as pymoo bounds them."""

import jax.numpy as jnp
from jax import Array, lax

from cblso_jax.compiler.fusion import computed_once
from cblso_jax.compiler.rows import take
from cblso_jax.core.algorithm import Arena
from cblso_jax.core.draws import Draws

_TRIES = 4


def _power(base: Array, exponent: float | Array) -> Array:
    """Returns `base ** exponent` in float32, which vectorizes and suffices for a random step."""
    logarithm = jnp.log(jnp.maximum(base, 1e-30).astype(jnp.float32))
    return jnp.exp(logarithm * jnp.asarray(exponent, jnp.float32)).astype(base.dtype)


def crossed(own: Array, mate: Array, index: float | Array, arena: Arena, draws: Draws) -> Array:
    """A child of each pair. Half its coordinates are near either parent's, and half `own`'s."""
    middle, half, upward = (own + mate) / 2, jnp.abs(own - mate) / 2, draws.uniform(own.shape) < 0.5
    lower, upper = arena.limits
    room = jnp.where(upward, upper - middle, middle - lower)
    uniform = draws.uniform(own.shape) * (
        2 - _power(half / jnp.where(room > 0, room, 1), index + 1)
    )
    spread = _power(jnp.where(uniform <= 1, uniform, 1 / (2 - uniform)), 1 / (index + 1))
    child = middle + jnp.where(upward, half, -half) * spread
    return jnp.where(draws.uniform(own.shape) < 0.5, child, own)


def mutated(
    x: Array, usual: float | Array, index: float | Array, arena: Arena, draws: Draws
) -> Array:
    """Change `usual` coordinates of each point on average, and half of them at most.

    A point has a few tries, which spares computing a step for every coordinate.
    """
    shape = len(x), _TRIES
    places, uniform = draws.integers(arena.variables, shape), draws.uniform(shape)
    now, (lower, upper) = jnp.take_along_axis(x, places, 1), take(arena.limits, places)
    width = take(arena.upper - arena.lower, places)
    upward, uniform = uniform > 0.5, 2 * jnp.minimum(uniform, 1 - uniform)
    room = jnp.where(upward, upper - now, now - lower) / jnp.where(width > 0, width, 1)
    beyond = jnp.maximum(1 - room, 0)
    share = 1 - _power(uniform + (1 - uniform) * _power(beyond, index + 1), 1 / (index + 1))
    happens = draws.uniform(shape) < usual * min(1, arena.variables / 2) / _TRIES
    steps = computed_once(jnp.where(happens, jnp.where(upward, width, -width) * share, 0))
    for place, step in zip(computed_once(places).T, steps.T, strict=True):
        x += jnp.where(place[:, None] == lax.iota(jnp.int32, arena.dim), step[:, None], 0)
    return x
