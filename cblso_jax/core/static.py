"""Splitting user objects into what JAX traces and what keys the compilation cache."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np


def static(**options: Any) -> Any:
    """A dataclass field that is part of the compiled program, not an input to it."""
    return field(metadata={"static": True}, **options)


@jax.tree_util.register_static
class Fixed:
    """Holds any object inside a pytree. Unhashable objects compare by identity."""

    def __init__(self, value: Any) -> None:
        self.value = value
        try:
            hash(value)
            self._identity: Any = (type(value), value)
        except TypeError:
            self._identity = id(value)

    def __hash__(self) -> int:
        return hash(self._identity)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Fixed):
            return False
        return self.value is other.value or bool(self._identity == other._identity)


def _is_data(leaf: Any) -> bool:
    if isinstance(leaf, np.ndarray | np.generic):
        return leaf.dtype.kind in "biufc"
    return isinstance(leaf, jax.Array | int | float | complex) and not isinstance(leaf, bool)


def freeze(tree: Any) -> Any:
    """Keep numbers and arrays as traced leaves, and fix the rest: flags, strings, functions."""

    def frozen(leaf: Any) -> Any:
        if hasattr(leaf, "to_numpy"):  # a pandas column or table
            leaf = leaf.to_numpy()
        return leaf if _is_data(leaf) else Fixed(leaf)

    return jax.tree.map(frozen, tree)


def thaw(tree: Any) -> Any:
    """The inverse of `freeze`."""
    return jax.tree.map(
        lambda leaf: leaf.value if isinstance(leaf, Fixed) else leaf,
        tree,
        is_leaf=lambda leaf: isinstance(leaf, Fixed),
    )


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Function:
    """A user's callable as a pytree. The arrays of a `jax.tree_util.Partial` stay traced."""

    parts: Any

    @classmethod
    def of(cls, fun: Callable[..., Any]) -> "Function":
        return cls(freeze(fun) if isinstance(fun, jax.tree_util.Partial) else Fixed(fun))

    @property
    def name(self) -> str:
        fun = thaw(self.parts)
        fun = getattr(fun, "func", fun)
        return getattr(fun, "__qualname__", type(fun).__qualname__)

    def __call__(self, *args: Any) -> Any:
        return thaw(self.parts)(*args)
