"""Batches of runs as named arrays, and back."""

from typing import Any

import jax
import numpy as np

from cblso_jax.compiler.padding import with_width
from cblso_jax.task.space import Space

Arrays = dict[str, np.ndarray]


def named_arrays(trees: dict[str, Any]) -> Arrays:
    """Each leaf under its tree's name and its path in that tree."""
    return {
        _name(prefix, path): leaf
        for prefix, tree in trees.items()
        for path, leaf in jax.tree.leaves_with_path(tree)
    }


def under(prefix: str, arrays: Arrays) -> Arrays:
    """The dict of arrays that was saved as `prefix`."""
    stem = f"{prefix}."
    return {name.removeprefix(stem): a for name, a in arrays.items() if name.startswith(stem)}


def filled(like: Any, arrays: Arrays, prefix: str, space: Space, what: str) -> Any:
    """Returns the tree that was saved as `prefix`. `like` has the shapes of one of its rows."""
    # Only a CPU's plan pads the points, so a file may have either width.
    widths = {space.dim, len(space.lower)}

    def leaf(path: Any, blank: Any) -> np.ndarray:
        found: Any = arrays.get(_name(prefix, path))
        if found is not None and {*found.shape[1:][-1:], *blank.shape[-1:]} == widths:
            found = with_width(found, blank.shape[-1])
        if found is None or (found.shape[1:], found.dtype) != (blank.shape, blank.dtype):
            raise ValueError(f"{what} does not fit this method's state.")
        return found

    return jax.tree.map_with_path(leaf, like)


def _name(prefix: str, path: Any) -> str:
    return f"{prefix}.{jax.tree_util.keystr(path, simple=True, separator='.')}"
