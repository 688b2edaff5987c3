"""Steps by L-BFGS, in the compact form of Byrd, Nocedal and Schnabel (1994).

That form needs the inverse of a triangular matrix, R. A new pair adds a column to the inverse, and
the oldest pair leaves with its row. So the two loops of the usual form become a few products.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from cblso_jax.calculus.local import Move, Rule
from cblso_jax.compiler.rows import where

_PAIRS, _FEW_PAIRS = 16, 5
_FEW_ABOVE = 10_000  # variables, since the pairs are then most of a run's memory
_FIRST_REACH = 0.1  # in widths
_FORGETS_AT = 4  # stalls, after which it tries the plain gradient


class Memory(NamedTuple):
    """Each step and each change of the slope is scaled to a largest entry of 1.

    So no product overflows, whatever the objective's units. The pairs are a ring.
    """

    steps: Array
    changes: Array
    diagonal: Array  # each pair's product, times its step's size over its change's
    inverse: Array  # of R, whose entries are the products of a step with a later change
    scale: Array  # of the inverse Hessian, apart from the pairs; 0 until one is known
    added: Array  # how many pairs
    direction: Array  # the last step that it chose
    reach: Array  # the most that a variable may move


def _blank(dim: int) -> Memory:
    count = _PAIRS if dim <= _FEW_ABOVE else _FEW_PAIRS
    pairs, zero = jnp.zeros((count, dim)), jnp.zeros(())
    small = jnp.zeros(count), jnp.zeros((count, count))
    return Memory(pairs, pairs, *small, zero, jnp.int32(0), jnp.zeros(dim), zero)


def _next_step(memory: Memory, move: Move) -> tuple[Memory, Array]:
    length, steepness = jnp.abs(move.step).max(), jnp.abs(move.change).max()
    step, change = move.step / _positive(length), move.change / _positive(steepness)
    along, ratio = (step * change).sum(), length / _positive(steepness)
    is_convex = (along > jnp.finfo(along.dtype).eps ** 0.5) & jnp.isfinite(ratio)
    learns = move.is_taken & ~move.is_first & is_convex
    forgets = move.is_first | (move.stalls == _FORGETS_AT)
    memory = _with_pair(memory, step, change, jnp.where(learns, along, 1), ratio, learns)
    memory = memory._replace(inverse=jnp.where(forgets, 0, memory.inverse))

    direction = jnp.where(move.free, -_times_inverse_hessian(memory, move.slope), 0)
    is_known = (direction * move.slope / _positive(jnp.abs(move.slope).max())).sum() < 0
    is_known &= jnp.isfinite(direction).all()
    direction = jnp.where(is_known, direction, -move.slope)
    size = jnp.abs(direction).max()
    reach = jnp.where(move.is_first, _FIRST_REACH, jnp.maximum(memory.reach, 3 * length))
    wanted = jnp.where(is_known, size, reach)
    # Where the objective curves downward, only a longer step can find its valley.
    wanted = jnp.where(move.is_first | is_convex, wanted, jnp.maximum(wanted, 3 * length))
    # An old scale may come from a steep wall, and its step be lost in rounding.
    wanted = jnp.where(move.is_first, jnp.maximum(wanted, _FIRST_REACH / 30), wanted)
    onward = direction / _positive(size) * jnp.minimum(wanted, reach)

    # The least point of the parabola through the step that failed.
    excess = move.rise - move.expected
    share = jnp.clip(-move.expected / _positive(2 * excess), 0.1, 0.5)
    share = jnp.where(jnp.isfinite(excess), share, 0.25)
    turns = move.is_taken | forgets
    direction = jnp.where(turns, onward, share * memory.direction)
    reach = jnp.where(move.is_taken, reach, jnp.abs(memory.direction).max() / 2)
    return memory._replace(direction=direction, reach=reach), direction


def _with_pair(
    memory: Memory, step: Array, change: Array, along: Array, ratio: Array, wanted: Array
) -> Memory:
    count = len(memory.steps)
    slot = wanted & (lax.iota(jnp.int32, count) == memory.added % count)
    inverse = jnp.where(slot[:, None] | slot, 0, memory.inverse)
    column = jnp.where(slot, 1, -_by_rows(inverse, _by_rows(memory.steps, change))) / along
    new = step[None], change[None], (along * ratio)[None]
    steps, changes, diagonal = where(slot, new, memory[:3])
    scale = jnp.where(wanted, ratio * along / _positive((change * change).sum()), memory.scale)
    inverse = jnp.where(slot, column[:, None], inverse)
    return Memory(steps, changes, diagonal, inverse, scale, memory.added + wanted, *memory[6:])


def _times_inverse_hessian(memory: Memory, slope: Array) -> Array:
    first = _by_rows(memory.inverse, _by_rows(memory.steps, slope))
    rest = memory.scale * (slope - _by_columns(memory.changes, first))
    second = _by_columns(memory.inverse, memory.diagonal * first - _by_rows(memory.changes, rest))
    return rest + _by_columns(memory.steps, second)


def _by_rows(matrix: Array, vector: Array) -> Array:
    """As a sum, since a library's call would take longer than so small a product."""
    return (matrix * vector).sum(axis=1)


def _by_columns(matrix: Array, vector: Array) -> Array:
    return (matrix * vector[:, None]).sum(axis=0)


def _positive(number: Array) -> Array:
    return jnp.where(number > 0, number, 1)


LBFGS = Rule(_blank, _next_step, outlook=60)
