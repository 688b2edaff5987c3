"""Pytrees in the order in which the user typed them. JAX sorts the keys of every dict."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from cblso_jax.task.dtypes import widened

KeyOrder = tuple[Any, ...]


def _is_dict(node: Any) -> bool:
    return type(node) is dict


def is_number_list(node: Any, allows_none: bool = False) -> bool:
    """Whether this is a plain list of numbers, which is one array rather than many leaves."""
    if type(node) not in (list, tuple):
        return False
    return all(
        is_number_list(item, allows_none)
        or np.isscalar(item)
        or getattr(item, "ndim", None) == 0
        or (item is None and allows_none)
        for item in node
    )


def key_order(tree: Any) -> KeyOrder:
    """The order of the keys of every dict in the tree; empty if there is no dict."""
    orders = tuple(
        tuple((key, key_order(child)) for key, child in node.items()) if _is_dict(node) else None
        for node in jax.tree.leaves(tree, is_leaf=_is_dict)
    )
    return orders if any(orders) else ()


def in_order(tree: Any, order: KeyOrder) -> Any:
    """The tree with its dicts in the order that `key_order` noted."""
    if not order:
        return tree
    nodes, structure = jax.tree.flatten(tree, is_leaf=_is_dict)
    # Only the dicts count, since a model's searched part has fewer other leaves than the model.
    orders = (keys for keys in order if keys is not None)
    ordered = [
        {key: in_order(node[key], inner) for key, inner in next(orders)} if _is_dict(node) else node
        for node in nodes
    ]
    return jax.tree.unflatten(structure, ordered)


def map_in_order(change: Callable[[Any], Any], tree: Any, is_leaf: Any = lambda _: False) -> Any:
    """Like `jax.tree.map` over one tree, but keeps the order of dicts."""

    def changed(node: Any) -> Any:
        if _is_dict(node):
            return {key: map_in_order(change, child, is_leaf) for key, child in node.items()}
        return change(node)

    return jax.tree.map(changed, tree, is_leaf=lambda node: _is_dict(node) or is_leaf(node))


def paths_in_order(tree: Any) -> list[tuple[tuple[Any, ...], Any]]:
    """Like `jax.tree.leaves_with_path`, but keeps the order of dicts."""
    found = []
    for path, node in jax.tree.leaves_with_path(tree, is_leaf=_is_dict):
        if not _is_dict(node):
            found.append((path, node))
            continue
        for key, child in node.items():
            stem = (*path, jax.tree_util.DictKey(key))
            found += [((*stem, *rest), leaf) for rest, leaf in paths_in_order(child)]
    return found


def leaves_in_order(tree: Any) -> list[Any]:
    return [leaf for _, leaf in paths_in_order(tree)]


def variable_names(tree: Any) -> list[str]:
    """A name for each coordinate of a point: `x[3]`, `gain`, `layer.weights[0,1]`."""
    names = []
    for path, leaf in paths_in_order(tree):
        stem = jax.tree_util.keystr(path, simple=True, separator=".") or "x"
        for index in np.ndindex(np.shape(leaf)):
            names.append(f"{stem}[{','.join(map(str, index))}]" if index else stem)
    return names


def flat_rows(points: Any) -> np.ndarray:
    """A flat vector for each row of a pytree whose leaves share their first axis."""
    return np.hstack([widened(leaf).reshape(len(leaf), -1) for leaf in jax.tree.leaves(points)])
