"""Steering what XLA fuses."""

import jax
import jax.numpy as jnp
from jax import Array, lax


def computed_once(values: Array) -> Array:
    """The same values, kept out of the loop that spreads them over a population's coordinates.

    Inside that loop a CPU would compute them one at a time, not in vector registers. There XLA
    drops barriers before it fuses, but never moves a division into such a loop. Whole numbers must
    be below 2**24.
    """
    real = values.astype(float)
    ones = jnp.where(real == lax.optimization_barrier(jnp.array(jnp.inf, real.dtype)), 2.0, 1.0)
    return (real / ones).astype(values.dtype)


@jax.jit
def on_cpu() -> Array:
    """A constant by the time that XLA compiles, so that the side which is not taken is dropped."""
    return lax.platform_dependent(cpu=lambda: True, default=lambda: False)
