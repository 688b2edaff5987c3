"""Steering what XLA fuses, and what it skips."""

import jax
import jax.numpy as jnp
from jax import Array, lax


def computed_once(values: Array) -> Array:
    """The same values, kept out of the loop that spreads them over a population's coordinates.

    Inside that loop they would be computed one at a time, not in vector registers. On a CPU, XLA
    drops barriers before it fuses, but never moves a division into such a loop. Whole numbers must
    be below 2**24.
    """
    real = values.astype(float)
    ones = jnp.where(real == lax.optimization_barrier(jnp.array(jnp.inf, real.dtype)), 2.0, 1.0)
    return (real / ones).astype(values.dtype)


@jax.custom_batching.custom_vmap
def wanted_by_any_run(due: Array) -> Array:
    """For use inside a branch on `due`: true, or under `vmap` one flag for the whole batch."""
    return jnp.asarray(True)


@wanted_by_any_run.def_vmap
def _wanted_in_batch(size: int, batched: list[bool], due: Array) -> tuple[Array, bool]:
    return due.any(), False
