"""Wraps a user's function or data so that JAX can pass it around."""

from dataclasses import dataclass
from enum import Enum
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from cblso_jax.compiler.static import Static, static_field, unwrap_static
from cblso_jax.task.trees import KeyOrder, in_order, key_order


def is_numeric(array: np.ndarray | np.generic) -> bool:
    return array.dtype.kind in "biufc" or jnp.issubdtype(array.dtype, jnp.floating)  # bfloat16


def _is_data(leaf: Any) -> bool:
    if isinstance(leaf, np.ndarray | np.generic):
        return is_numeric(leaf)
    return isinstance(leaf, jax.Array | int | float | complex) and not isinstance(leaf, bool | Enum)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Argument:
    """A function or an argument of the user's, as a pytree."""

    parts: Any
    order: KeyOrder = static_field(default=())

    @classmethod
    def static(cls, value: Any) -> "Argument":
        """Wraps the object itself, with nothing traced."""
        return cls(Static(value))

    @classmethod
    def traced(cls, value: Any) -> "Argument":
        """Wraps numbers and arrays as traced leaves. All else, such as a flag, stays static."""

        def part(leaf: Any) -> Any:
            if hasattr(leaf, "to_numpy"):  # a pandas column or table
                leaf = leaf.to_numpy()
            if not _is_data(leaf):
                return Static(leaf)
            # JAX caches a NumPy array's 32-bit copy by identity, even if the array changes.
            return leaf.view() if isinstance(leaf, np.ndarray) else leaf

        if callable(value) and not isinstance(value, jax.tree_util.Partial):
            return cls.static(value)
        return cls(jax.tree.map(part, value), key_order(value))

    @property
    def value(self) -> Any:
        if isinstance(self.parts, Static):
            return self.parts.value
        return in_order(unwrap_static(self.parts), self.order)
