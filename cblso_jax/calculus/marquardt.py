"""Steps by Levenberg and Marquardt's rule, for a sum of squares.

The damping is scaled by the largest diagonal so far (Moré, 1978), and changes as in Nielsen (1999).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cblso_jax.calculus.local import Move, Rule
from cblso_jax.compiler.fusion import product
from cblso_jax.compiler.linear_algebra import solve_definite

_FIRST_DAMPING = 1e-3
_FIRST_REACH = 0.2  # a longer step often throws a parameter to where it has no effect
_FADING = 0.5  # of that diagonal, or a start on a steep wall would damp a variable for good


class Memory(NamedTuple):
    curvature: Array
    diagonal: Array
    damping: Array
    growth: Array  # of the damping, at the next failure
    reach: Array


def _blank(dim: int) -> Memory:
    return Memory(jnp.zeros((dim, dim)), jnp.zeros(dim), *[jnp.zeros(())] * 3)


def _next_step(memory: Memory, move: Move) -> tuple[Memory, Array]:
    eps = jnp.finfo(move.step.dtype).eps
    predicted = move.expected + (move.step * product(memory.curvature, move.step)).sum() / 2
    agreement = jnp.where(predicted < 0, move.rise / jnp.where(predicted < 0, predicted, 1), 0)
    relief = jnp.maximum(1 / 5, 1 - (2 * jnp.clip(agreement, 0, 1) - 1) ** 3)
    damping = memory.damping * jnp.where(move.is_taken, relief, memory.growth)
    damping = jnp.where(move.is_first, _FIRST_DAMPING, jnp.clip(damping, eps, 1 / eps**2))
    growth = jnp.where(move.is_taken, 3, jnp.minimum(2 * memory.growth, 1e3))
    curvature = jnp.where(move.is_taken, move.curvature, memory.curvature)
    kept = jnp.where(move.is_first, 0, jnp.where(move.is_taken, _FADING, 1)) * memory.diagonal
    diagonal = jnp.maximum(kept, jnp.diag(curvature))

    free = move.free & (diagonal > 0)
    scale = jnp.where(free, 1 / jnp.sqrt(jnp.where(free, diagonal, 1)), 0)
    matrix = curvature * scale * scale[:, None] + damping * jnp.eye(len(scale))
    step = -scale * solve_definite(matrix, scale * move.slope)
    step = jnp.where(jnp.isfinite(step), step, 0)  # it then fails, and the damping grows
    length = jnp.abs(move.step).max()
    reach = jnp.where(move.is_taken, jnp.maximum(memory.reach, 2 * length), memory.reach)
    reach = jnp.where(move.is_first, _FIRST_REACH, reach)
    step *= reach / jnp.maximum(jnp.abs(step).max(), reach)
    return Memory(curvature, diagonal, damping, growth, reach), step


MARQUARDT = Rule(_blank, _next_step, outlook=5)
