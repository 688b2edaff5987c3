"""Which slot of a run's history a generation is recorded in. A later one overwrites an earlier."""

import jax.numpy as jnp
from jax import Array, lax

_DETAIL = 6  # a detailed history has 2**_DETAIL slots each time that the run's length doubles


def even_slot(time: Array, horizon: Array, slots: int) -> Array:
    """ceil(time * slots / horizon), or `time` itself if there is a slot for each generation."""
    count = jnp.minimum(slots, horizon)
    share = time.astype(float) / horizon.astype(float)
    guess = jnp.ceil(share * count.astype(float)).astype(jnp.int32)
    # A GPU's division is inexact. The products may overflow, but their small difference is right.
    excess = guess * horizon - time * count
    mended = jnp.where(excess < 0, guess + 1, jnp.where(excess >= horizon, guess - 1, guess))
    return jnp.clip(mended, 0, count)


def detailed_slot(time: Array) -> Array:
    """The slots are spaced as floating-point numbers are, so evenly on a log axis."""
    shift = jnp.maximum(31 - _DETAIL - lax.clz(time), 0)
    return (shift << _DETAIL) + ((time - 1) >> shift) + 1


def detailed_slots(horizon: int) -> int:
    """The last slot of a run of this length."""
    shift = max(horizon.bit_length() - 1 - _DETAIL, 0)
    return (shift << _DETAIL) + ((horizon - 1) >> shift) + 1
