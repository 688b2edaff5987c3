"""Ordinary array operations, written so that XLA fuses them well."""

import functools
import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from cblso_jax.compiler.rows import Tree, take

_SMALL = 16


def computed_once(values: Array) -> Array:
    """The same values, kept out of the loop that spreads them over a population's coordinates.

    Inside that loop a CPU would compute them one at a time, not in vector registers. There XLA
    drops barriers before it fuses, but never moves a division into such a loop. Whole numbers must
    be below 2**24.
    """
    real = values.astype(float)
    ones = jnp.where(real == lax.optimization_barrier(jnp.array(jnp.inf, real.dtype)), 2.0, 1.0)
    return (real / ones).astype(values.dtype)


def as_columns(values: Array) -> Array:
    """`values[..., None]`: a number for each point, to combine with the point's coordinates."""
    return computed_once(values)[..., None]


def gather(rows: Tree, index: Array) -> Tree:
    """`rows[index]` on every leaf, for an index that took some work to find."""
    return take(rows, computed_once(index))


def outer_sum(by_row: Array, by_column: Array) -> Array:
    """The table of `by_row[i] + by_column[j]`."""
    return as_columns(by_row) + computed_once(by_column)


def sum_of_rows(rows: Array) -> Array:
    """`rows.sum(axis=0)`, in parts first. For one long sum, a GPU would transpose the rows."""
    return functools.reduce(jnp.add, jnp.split(rows, math.gcd(len(rows), 8))).sum(axis=0)


def product(first: Array, second: Array) -> Array:
    """`first @ second` for vectors and matrices, in full precision on every device.

    A small one is written as a sum: a call to a library would keep a run from being one kernel.
    """
    if max(first.shape + second.shape) > _SMALL:
        return jnp.matmul(first, second, precision="highest")
    if second.ndim == 1:
        return (first * second).sum(axis=-1)
    return (first[..., None] * second).sum(axis=-2)


@jax.jit
def on_cpu() -> Array:
    """A constant by the time that XLA compiles, so that the side which is not taken is dropped."""
    return lax.platform_dependent(cpu=lambda: True, default=lambda: False)
