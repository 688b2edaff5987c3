"""Steps by Levenberg and Marquardt's rule, for a sum of squares.

The damping is scaled by the largest diagonal so far (Moré, 1978), and changes as in Nielsen (1999).
A straight step leaves a valley that bends. So one that fails is first corrected, by a step from
where it ended, whose Jacobian is known anyway.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cblso_jax.calculus.local import Move, Rule
from cblso_jax.compiler.fusion import product
from cblso_jax.compiler.linear_algebra import solve_definite
from cblso_jax.compiler.rows import where

_FIRST_DAMPING = 1e-3
_FIRST_REACH = 0.2  # a longer step often throws a parameter to where it has no effect
_FADING = 0.5  # of that diagonal, or a start on a steep wall would damp a variable for good
_STIFFER = 30  # the damping of a correction, which is to go across a valley and not along it


class Memory(NamedTuple):
    curvature: Array
    diagonal: Array
    damping: Array
    growth: Array  # of the damping, at the next failure
    reach: Array
    predicted: Array  # the rise by the model, before any correction
    corrects: Array  # whether the step under way has one


def _blank(dim: int) -> Memory:
    zero, no = jnp.zeros(()), jnp.asarray(False)
    return Memory(jnp.zeros((dim, dim)), jnp.zeros(dim), zero, zero, zero, zero, no)


def _next_step(memory: Memory, move: Move) -> tuple[Memory, Array]:
    eps = jnp.finfo(move.step.dtype).eps
    predicted = move.expected + (move.step * product(memory.curvature, move.step)).sum() / 2
    predicted = jnp.where(memory.corrects, memory.predicted, predicted)
    agreement = jnp.where(predicted < 0, move.rise / jnp.where(predicted < 0, predicted, 1), 0)
    relief = jnp.maximum(1 / 5, 1 - (2 * jnp.clip(agreement, 0, 1) - 1) ** 3)
    corrects = ~move.is_taken & ~memory.corrects & jnp.isfinite(move.rise) & (move.stalls == 0)
    factor = jnp.where(move.is_taken, relief, jnp.where(corrects, 1, memory.growth))
    damping = jnp.clip(memory.damping * factor, eps, 1 / eps**2)
    damping = jnp.where(move.is_first, _FIRST_DAMPING, damping)
    growth = jnp.where(move.is_taken, 3, jnp.minimum(memory.growth * (2 - corrects), 1e3))
    curvature = jnp.where(move.is_taken, move.curvature, memory.curvature)
    kept = jnp.where(move.is_first, 0, jnp.where(move.is_taken, _FADING, 1)) * memory.diagonal
    diagonal = jnp.maximum(kept, jnp.diag(curvature))

    here = curvature, move.slope, diagonal, damping
    there = move.curvature, move.slope + move.change, jnp.diag(move.curvature), _STIFFER * damping
    step = _damped(*where(corrects, there, here), move.free)
    length = jnp.abs(move.step).max()
    reach = jnp.where(move.is_taken, jnp.maximum(memory.reach, 2 * length), memory.reach)
    reach = jnp.where(move.is_first, _FIRST_REACH, reach)
    step *= reach / jnp.maximum(jnp.abs(step).max(), reach)
    step += jnp.where(corrects, move.step, 0)
    return Memory(curvature, diagonal, damping, growth, reach, predicted, corrects), step


def _damped(curvature: Array, slope: Array, diagonal: Array, damping: Array, free: Array) -> Array:
    free &= diagonal > 0
    scale = jnp.where(free, 1 / jnp.sqrt(jnp.where(free, diagonal, 1)), 0)
    matrix = curvature * scale * scale[:, None] + damping * jnp.eye(len(scale))
    step = -scale * solve_definite(matrix, scale * slope)
    return jnp.where(jnp.isfinite(step), step, 0)  # it then fails, and the damping grows


MARQUARDT = Rule(_blank, _next_step, outlook=5)
