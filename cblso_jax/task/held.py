"""The parts of a model that are not searched: its functions, flags, counters and buffers."""

import itertools
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from cblso_jax.task.argument import is_numeric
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

    def numbers(self) -> dict[int, np.ndarray]:
        """By place, the fixed leaves that a file can hold."""
        leaves = {place: a for place, a in enumerate(self._leaves) if not self.searched[place]}
        leaves = {k: jax.random.key_data(a) if _is_key(a) else a for k, a in leaves.items()}
        plain = {k: np.asarray(a) for k, a in leaves.items() if _is_number(a)}
        return {place: array for place, array in plain.items() if is_numeric(array)}

    def with_numbers(self, numbers: dict[int, np.ndarray]) -> "Held":
        """The inverse of `numbers`. Each leaf keeps its class."""

        def restored(place: int, leaf: Any) -> Any:
            if place not in numbers or not _is_number(leaf):
                return leaf
            if _is_key(leaf):
                words = jnp.asarray(numbers[place])
                return jax.random.wrap_key_data(words, impl=jax.random.key_impl(leaf))
            if isinstance(leaf, jax.Array):
                return jnp.asarray(numbers[place])
            return numbers[place] if isinstance(leaf, np.ndarray) else type(leaf)(numbers[place])

        tree = self._structure.unflatten(itertools.starmap(restored, enumerate(self._leaves)))
        return Held(in_order(tree, self._order), self.searched)

    def _merged(self, searched: list[Any], held: Any) -> Any:
        given = iter(searched)
        pairs = zip(self._leaves, self.searched, strict=True)
        leaves = [next(given) if is_searched else held(leaf) for leaf, is_searched in pairs]
        return in_order(self._structure.unflatten(leaves), self._order)


def _without_leaves(leaf: Any) -> Any:
    return Partial(leaf) if callable(leaf) else None


def _is_number(leaf: Any) -> bool:
    return isinstance(leaf, np.ndarray | np.generic | jax.Array) or type(leaf) in (bool, int, float)


def _is_key(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array) and jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def _is_buffer(leaf: Any) -> bool:
    return isinstance(leaf, np.ndarray | jax.Array) and jnp.issubdtype(leaf.dtype, jnp.inexact)
