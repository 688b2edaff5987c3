"""Static values: those that JAX does not trace, and that key its cache of compiled programs."""

from dataclasses import field
from typing import Any

import jax


def static_field(**options: Any) -> Any:
    """A dataclass field that is part of the compiled program, not an input to it."""
    return field(metadata={"static": True}, **options)


@jax.tree_util.register_static
class Static:
    """Holds any object inside a pytree.

    It compares by `cache_key` if there is one. If not, it compares by value, or by identity where
    the value is unhashable.
    """

    def __init__(self, value: Any, cache_key: Any = None) -> None:
        self.value = value
        self._identity: Any = (type(value), value) if cache_key is None else cache_key
        try:
            self._hash = hash(self._identity)
        except TypeError:
            self._identity = self._hash = id(value)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Static) and bool(self._identity == other._identity)

    def __reduce__(self) -> tuple[Any, ...]:
        return Static, (self.value,)  # hashes and identities do not outlast a process


def _is_static(node: Any) -> bool:
    return isinstance(node, Static)


def unwrap_static(tree: Any) -> Any:
    """The tree with each `Static` replaced by what it holds."""
    return jax.tree.map(lambda a: a.value if _is_static(a) else a, tree, is_leaf=_is_static)


def with_cache_key(tree: Any, cache_key: Any) -> Any:
    """The tree with every `Static` comparing by `cache_key`."""
    return jax.tree.map(
        lambda a: Static(a.value, cache_key) if _is_static(a) else a, tree, is_leaf=_is_static
    )
