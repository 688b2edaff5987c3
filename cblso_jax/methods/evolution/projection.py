"""The nearest step that meets linear constraints in a box, without a matrix to factor."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cblso_jax.compiler import loops
from cblso_jax.compiler.fusion import product

_MOST_PASSES = 20


class _Ascent(NamedTuple):
    duals: Array
    step: Array
    residual: Array
    direction: Array
    passes: Array


def nearest_step(
    wanted: Array,
    margins: Array,
    rows: Array,
    room: tuple[Array, Array],
    guess: Array,
    softness: Array,
) -> tuple[Array, Array]:
    """The step d within `room` nearest to `wanted` with margins + rows d <= 0, and its duals.

    The rows have length 1 or 0. Each yields by its `softness` times its dual's excess over `guess`.
    Conjugate gradients climb the dual problem. They stop early, since the caller comes back in the
    next generation.
    """
    low, high = room

    def at(duals: Array) -> tuple[Array, Array]:
        step = jnp.clip(wanted - product(duals, rows), low, high)
        residual = margins + product(rows, step) - softness * (duals - guess)
        return step, jnp.where(duals > 0, residual, jnp.maximum(residual, 0))

    def climb(now: _Ascent) -> _Ascent:
        direction = jnp.where(now.duals > 0, now.direction, jnp.maximum(now.direction, 0))
        moves = product(direction, rows) ** 2
        is_free = (now.step > low) & (now.step < high)
        # A variable on its bound may come free on the way, so it counts a little.
        bend = jnp.where(is_free, moves, 0.02 * moves).sum() + (softness * direction**2).sum()
        length = _ratio((direction * now.residual).sum(), bend)
        duals = jnp.maximum(now.duals + length * direction, 0)
        step, residual = at(duals)
        # Past the top, the slopes at both ends say where it was.
        before, after = (((duals - now.duals) * a).sum() for a in (now.residual, residual))
        share = jnp.where(after < 0, _ratio(jnp.maximum(before, 0), before - after), 1)
        duals = now.duals + share * (duals - now.duals)
        step, residual = at(duals)
        kept = _ratio((residual * (residual - now.residual)).sum(), (now.residual**2).sum())
        direction = residual + jnp.clip(kept, 0, 1) * direction
        return _Ascent(duals, step, residual, direction, now.passes + 1)

    step, residual = at(guess)
    enough = 0.02 * jnp.abs(residual).max()
    last = loops.while_loop(
        lambda now: (now.passes < _MOST_PASSES) & (jnp.abs(now.residual).max() > enough),
        climb,
        _Ascent(guess, step, residual, residual, jnp.int32(0)),
        _MOST_PASSES,
    )
    return last.step, last.duals


def _ratio(above: Array, below: Array) -> Array:
    return jnp.where(below > 0, above / jnp.where(below > 0, below, 1), 0)
