"""The parts of a model that are not searched: its functions, flags, counters and keys."""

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
        leaves = jax.tree.leaves(tree)
        if self._structure == jax.tree.structure(tree):
            leaves = [leaf for leaf, kept in zip(leaves, self.searched, strict=True) if kept]
        elif len(leaves) != sum(self.searched) or jax.tree_util.all_leaves([tree]):
            return tree
        return self._merged(leaves, lambda leaf: Partial(leaf) if callable(leaf) else None)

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


def find_held(x0: Any, is_local: bool) -> Held | None:
    """What stays fixed in `x0`; `None` if it is all variables.

    A whole number in a list or a dict is a variable that was typed without its point. So is any
    whole number in a plain box, which is what `is_local` denies.
    """
    kinds = _kinds(x0)
    if "real" not in kinds or not ("other" in kinds or (is_local and "setting" in kinds)):
        return None
    return Held(x0, [kind in ("real", "whole") for kind in kinds])


def _kinds(node: Any, owner: type | None = None) -> list[str]:
    """The kind of each leaf. `owner` is the nearest class around it that is no plain container."""
    if not jax.tree_util.all_leaves([node]):
        owner = owner if node is None or isinstance(node, dict | list | tuple) else type(node)
        children = jax.tree.leaves(node, is_leaf=lambda child: child is not node)
        return [kind for child in children for kind in _kinds(child, owner)]
    if isinstance(node, np.ndarray | np.generic | jax.Array):
        if jnp.issubdtype(node.dtype, jnp.inexact):
            return ["real"]
        return ["setting" if jnp.issubdtype(node.dtype, jnp.integer) else "other"]
    if type(node) is float:  # Equinox takes a Python float, such as a dropout rate, as a setting
        is_module = owner and any(a.__module__.startswith("equinox") for a in owner.__mro__)
        return ["setting" if is_module else "real"]
    if type(node) is int:
        return ["whole" if owner is None else "setting"]
    return ["real" if hasattr(node, "to_numpy") else "other"]
