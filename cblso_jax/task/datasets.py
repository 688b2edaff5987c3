"""Checks `datasets`: the data of which each run gets one row."""

from enum import Enum
from typing import Any

import jax
import numpy as np

from cblso_jax.task import precision
from cblso_jax.task.argument import Argument, is_numeric
from cblso_jax.task.trees import key_order, map_in_order


def check_datasets(datasets: Any, host: bool) -> tuple[Argument | None, int]:
    """The data sets as a pytree of arrays, and their number."""
    if datasets is None:
        return None, 1
    given, datasets = datasets, map_in_order(_rows, datasets, is_leaf=_is_list)
    leaves = jax.tree.leaves(datasets)
    sizes = {leaf.shape[:1] for leaf in leaves}
    if len(sizes) != 1 or sizes & {(), (0,)} or not all(map(is_numeric, leaves)):
        raise ValueError(
            "datasets must be an array of numbers, or a tuple or dict of them, with one row per "
            f"data set; the shapes given are {[leaf.shape for leaf in leaves]}. Pass data that "
            "all runs share as args."
        )
    if host:
        rows = jax.tree.map(_with_members, given, datasets, is_leaf=_is_list)
        return Argument(rows, key_order(datasets)), len(leaves[0])
    refuse_masks("datasets", leaves)
    datasets = map_in_order(np.asarray, datasets)
    precision.check_data("datasets", datasets)
    return Argument.traced(datasets), len(leaves[0])


def refuse_masks(name: str, tree: Any) -> None:
    if any(isinstance(a, np.ma.MaskedArray) and a.mask.any() for a in jax.tree.leaves(tree)):
        raise ValueError(
            f"{name} has masked entries, and JAX has no masks. Pass the data filled and the mask "
            "beside them, to use with jnp.where. Or set host=True, which keeps the mask."
        )


def _is_list(node: Any) -> bool:
    return isinstance(node, list)


def _rows(given: Any) -> np.ndarray:
    if _is_list(given) and any(map(np.ma.isMA, jax.tree.leaves(given))):
        return np.ma.stack([_rows(row) for row in given])
    return given if np.ma.isMA(given) else np.asarray(given)


def _with_members(given: Any, rows: np.ndarray) -> np.ndarray:
    """NumPy would turn the members of an `IntEnum` into plain numbers."""
    has_members = _is_list(given) and any(isinstance(entry, Enum) for entry in given)
    return np.array(given, object) if has_members else rows
