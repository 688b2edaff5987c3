"""A pytree's structure as JSON, and back."""

from typing import Any

import jax


def outline(tree: Any) -> Any:
    """A pytree's structure as JSON. A node of a custom class becomes a dict of its fields."""
    if tree is None or jax.tree_util.all_leaves([tree]):
        return None if tree is None else "array"
    if type(tree) is dict:  # in the user's order, which JAX would sort
        labels = (_label(jax.tree_util.DictKey(key)) for key in tree)
        return {"dict": [[a, outline(b)] for a, b in zip(labels, tree.values(), strict=True)]}
    children = jax.tree.leaves_with_path(tree, is_leaf=lambda node: node is not tree)
    if type(tree) in (list, tuple):
        return {type(tree).__name__: [outline(child) for _, child in children]}
    return {"dict": [[_label(path[0]), outline(child)] for path, child in children]}


def _label(entry: Any) -> Any:
    key = getattr(entry, "key", None)
    return key if isinstance(key, str | int) else jax.tree_util.keystr((entry,), simple=True)


def fill(structure: Any, leaves: Any) -> Any:
    """The inverse of `outline`, taking arrays from the iterator `leaves`."""
    if structure is None or structure == "array":
        return None if structure is None else next(leaves)
    ((kind, children),) = structure.items()
    if kind == "dict":
        return {key: fill(child, leaves) for key, child in children}
    return {"list": list, "tuple": tuple}[kind](fill(child, leaves) for child in children)


def unordered(structure: Any) -> Any:
    """An outline in a form that is equal for dicts that differ only in their order."""
    if not isinstance(structure, dict):
        return structure
    ((kind, children),) = structure.items()
    if kind == "dict":
        return {key: unordered(child) for key, child in children}
    return kind, [unordered(child) for child in children]


def poured(like: Any, loaded: Any) -> Any:
    """Returns the arrays of `loaded`, which `fill` made, in the classes of `like`."""
    if like is None or jax.tree_util.all_leaves([like]):
        return loaded
    if type(like) is dict:
        keys = {_label(jax.tree_util.DictKey(key)): key for key in like}
        return {keys[label]: poured(like[keys[label]], child) for label, child in loaded.items()}
    children, structure = jax.tree.flatten_with_path(like, is_leaf=lambda node: node is not like)
    if isinstance(loaded, dict):
        loaded = [loaded[_label(path[0])] for path, _ in children]
    return jax.tree.unflatten(structure, map(poured, (child for _, child in children), loaded))
