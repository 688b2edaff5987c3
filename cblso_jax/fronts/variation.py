"""Simulated binary crossover and polynomial mutation (Deb), as pymoo bounds them."""

import jax.numpy as jnp
from jax import Array

from cblso_jax.core.algorithm import Arena
from cblso_jax.core.draws import Draws


def _power(base: Array, exponent: float | Array) -> Array:
    """In float32, where it vectorizes. It only shapes a random step."""
    logarithm = jnp.log(jnp.maximum(base, 1e-30).astype(jnp.float32))
    return jnp.exp(logarithm * jnp.asarray(exponent, jnp.float32)).astype(base.dtype)


def crossed(own: Array, mate: Array, index: float | Array, arena: Arena, draws: Draws) -> Array:
    """One child of each pair. Half its coordinates are near either parent's; the rest are its own."""
    middle, half, upward = (own + mate) / 2, jnp.abs(own - mate) / 2, draws.uniform(own.shape) < 0.5
    room = jnp.where(upward, arena.upper - middle, middle - arena.lower)
    luck = draws.uniform(own.shape) * (2 - _power(half / jnp.where(room > 0, room, 1), index + 1))
    spread = _power(jnp.where(luck <= 1, luck, 1 / (2 - luck)), 1 / (index + 1))
    child = middle + jnp.where(upward, half, -half) * spread
    return jnp.where(draws.uniform(own.shape) < 0.5, child, own)


def mutated(
    x: Array, chance: float | Array, index: float | Array, arena: Arena, draws: Draws
) -> Array:
    width, luck = arena.upper - arena.lower, draws.uniform(x.shape)
    upward, luck = luck > 0.5, 2 * jnp.minimum(luck, 1 - luck)
    beyond = jnp.where(upward, x - arena.lower, arena.upper - x) / jnp.where(width > 0, width, 1)
    share = 1 - _power(luck + (1 - luck) * _power(beyond, index + 1), 1 / (index + 1))
    step = jnp.where(upward, width, -width) * share
    return jnp.where(draws.uniform(x.shape) < chance, x + step, x)
