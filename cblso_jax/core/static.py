"""Splitting user objects into what JAX traces and what keys the compilation cache."""

from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from cblso_jax.core.trees import KeyOrder, in_order, key_order


def static(**options: Any) -> Any:
    """A dataclass field that is part of the compiled program, not an input to it."""
    return field(metadata={"static": True}, **options)


@jax.tree_util.register_static
class Fixed:
    """Holds any object inside a pytree.

    It compares by `mark` if there is one, else by value, and by identity if that is unhashable.
    """

    def __init__(self, value: Any, mark: Any = None) -> None:
        self.value = value
        self._identity: Any = (type(value), value) if mark is None else mark
        try:
            self._hash = hash(self._identity)
        except TypeError:
            self._identity = self._hash = id(value)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Fixed) and bool(self._identity == other._identity)

    def __reduce__(self) -> tuple[Any, ...]:
        return Fixed, (self.value,)  # hashes and identities do not outlast a process


def _is_fixed(node: Any) -> bool:
    return isinstance(node, Fixed)


def thaw(tree: Any) -> Any:
    """The tree with each `Fixed` replaced by what it holds."""
    return jax.tree.map(lambda a: a.value if _is_fixed(a) else a, tree, is_leaf=_is_fixed)


def marked(tree: Any, mark: Any) -> Any:
    """The tree with every `Fixed` comparing by `mark`."""
    return jax.tree.map(
        lambda a: Fixed(a.value, mark) if _is_fixed(a) else a, tree, is_leaf=_is_fixed
    )


def _is_data(leaf: Any) -> bool:
    if isinstance(leaf, np.ndarray | np.generic):
        return leaf.dtype.kind in "biufc"
    return isinstance(leaf, jax.Array | int | float | complex) and not isinstance(leaf, bool)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Given:
    """A function or an argument of the user's, as a pytree."""

    parts: Any
    order: KeyOrder = static(default=())

    @classmethod
    def whole(cls, value: Any) -> "Given":
        """The very object, with nothing traced."""
        return cls(Fixed(value))

    @classmethod
    def split(cls, value: Any) -> "Given":
        """Numbers and arrays as traced leaves, and the rest fixed: flags, strings, functions."""

        def part(leaf: Any) -> Any:
            if hasattr(leaf, "to_numpy"):  # a pandas column or table
                leaf = leaf.to_numpy()
            if not _is_data(leaf):
                return Fixed(leaf)
            # JAX remembers a NumPy array's 32-bit copy by its identity, also after a change.
            return leaf.view() if isinstance(leaf, np.ndarray) else leaf

        if callable(value) and not isinstance(value, jax.tree_util.Partial):
            return cls.whole(value)
        return cls(jax.tree.map(part, value), key_order(value))

    @property
    def value(self) -> Any:
        if _is_fixed(self.parts):
            return self.parts.value
        return in_order(thaw(self.parts), self.order)
