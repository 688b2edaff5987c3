"""The parts of a model that are not searched: its functions, flags, counters and buffers."""

from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from cblso_jax.task.trees import in_order, key_order


class Held:
    """A pytree, some of whose leaves keep their values."""

    def __init__(self, tree: Any, searched: list[bool]) -> None:
        self._leaves, self._structure = jax.tree.leaves(tree), cast(Any, jax.tree.structure(tree))
        self.searched, self._order = searched, key_order(tree)

    def searched_part(self, tree: Any) -> Any:
        """The tree with no leaves but the searched ones, as a run's state holds it.

        A function stays, as a node without leaves, so most models can be called as they are. A tree
        of another structure, such as a scalar bound, is returned unchanged.
        """
        try:
            entries = self._structure.flatten_up_to(tree)
            leaves = [leaf for leaf, kept in zip(entries, self.searched, strict=True) if kept]
        except (TypeError, ValueError):
            leaves = jax.tree.leaves(tree)
            if len(leaves) != sum(self.searched) or jax.tree_util.all_leaves([tree]):
                return tree
        return self._merged(leaves, _without_leaves)

    @property
    def has_buffers(self) -> bool:
        """Whether it holds arrays of floats, such as running statistics, that a call needs."""
        return any(map(_is_buffer, self.fixed_leaves()))

    def with_buffers(self, part: Any) -> Any:
        """The searched part of one point, with those arrays. It has no leaves but arrays."""
        leaves = jax.tree.leaves(part)
        return self._merged(leaves, lambda a: a if _is_buffer(a) else _without_leaves(a))

    def completed(self, part: Any, for_jit: bool = False) -> Any:
        """The whole tree, from its searched part. Held arrays get that part's leading axes.

        `for_jit` leaves the functions as nodes, since a jitted function can return only arrays.
        """
        leaves = jax.tree.leaves(part)
        own_axes = np.ndim(self._leaves[self.searched.index(True)])
        rows = np.shape(leaves[0])[: np.ndim(leaves[0]) - own_axes]

        def held(leaf: Any) -> Any:
            if rows and isinstance(leaf, np.ndarray | jax.Array):
                xp: Any = np if isinstance(leaf, np.ndarray) else jnp
                return xp.broadcast_to(leaf, rows + leaf.shape)
            return Partial(leaf) if for_jit and callable(leaf) else leaf

        return self._merged(leaves, held)

    def fixed_leaves(self) -> list[Any]:
        return [leaf for leaf, free in zip(self._leaves, self.searched, strict=True) if not free]

    def _merged(self, searched: list[Any], held: Any) -> Any:
        given = iter(searched)
        pairs = zip(self._leaves, self.searched, strict=True)
        leaves = [next(given) if is_searched else held(leaf) for leaf, is_searched in pairs]
        return in_order(self._structure.unflatten(leaves), self._order)


def _without_leaves(leaf: Any) -> Any:
    return Partial(leaf) if callable(leaf) else None


def _is_buffer(leaf: Any) -> bool:
    return isinstance(leaf, np.ndarray | jax.Array) and jnp.issubdtype(leaf.dtype, jnp.inexact)
