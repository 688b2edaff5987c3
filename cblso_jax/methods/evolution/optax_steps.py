"""Steps of a distribution's mean by the user's Optax transformation."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array


def transformation_of(given: Any) -> Any:
    """A schedule alone is the rate of Adam. `None` stays."""
    if given is None:
        return None
    import optax  # only here, since it is slow to import

    if hasattr(given, "init") and hasattr(given, "update"):
        return optax.with_extra_args_support(given)
    if not callable(given) or getattr(given, "__module__", "") == optax.adam.__module__:
        raise TypeError(
            "optimizer must be an Optax transformation, such as optax.adam(0.01), or a schedule."
        )
    return optax.with_extra_args_support(optax.adam(given))


def step(steps: Any, memory: Any, mean: Array, gradient: Array, value: Array) -> tuple[Any, Array]:
    """The transformation's new state, and the mean's move."""
    move, moved = steps.update(gradient, memory, mean, value=value)
    moved = jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), moved, memory)
    return moved, jnp.where(jnp.isfinite(move), move, 0).astype(mean.dtype)
