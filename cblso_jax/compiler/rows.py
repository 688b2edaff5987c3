"""Picking rows of every array in a pytree."""

from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

Tree = TypeVar("Tree")


def take(rows: Tree, index: Array) -> Tree:
    """`rows[index]` on every leaf, for indices known to be in range."""
    return jax.tree.map(
        lambda leaf: leaf.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False), rows
    )


def where(mask: Array, chosen: Tree, otherwise: Tree) -> Tree:
    """`jnp.where` on every leaf, with `mask` along the leading axes."""

    def select(first: Array, second: Array) -> Array:
        trailing = max(jnp.ndim(first), jnp.ndim(second)) - mask.ndim
        return jnp.where(mask.reshape(mask.shape + (1,) * trailing), first, second)

    return jax.tree.map(select, chosen, otherwise)


def block(rows: Tree, start: Array, count: int) -> Tree:
    """`rows[start : start + count]` on every leaf."""
    return jax.tree.map(lambda leaf: lax.dynamic_slice_in_dim(leaf, start, count), rows)


def with_block(rows: Tree, new: Tree, start: Array) -> Tree:
    """`rows` with `new` written from row `start` on."""
    return jax.tree.map(lambda a, b: lax.dynamic_update_slice_in_dim(a, b, start, 0), rows, new)
