"""Steering what XLA fuses."""

import jax
import jax.numpy as jnp
from jax import Array, lax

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
