"""Checks `datasets`: the data of which each run gets one row."""

from typing import Any

import jax
import numpy as np

from cblso_jax.task import precision
from cblso_jax.task.argument import Argument
from cblso_jax.task.trees import map_in_order


def check_datasets(datasets: Any, host: bool) -> tuple[Argument | None, int]:
    """The data sets as a pytree of arrays, and their number."""
    if datasets is None:
        return None, 1
    datasets = map_in_order(np.asarray, datasets, is_leaf=lambda node: isinstance(node, list))
    leaves = jax.tree.leaves(datasets)
    sizes = {leaf.shape[:1] for leaf in leaves}
    if len(sizes) != 1 or sizes & {(), (0,)} or any(a.dtype.kind not in "biufc" for a in leaves):
        raise ValueError(
            "datasets must be an array of numbers, or a tuple or dict of them, with one row per "
            f"data set; the shapes given are {[leaf.shape for leaf in leaves]}. Pass data that "
            "all runs share as args."
        )
    if not host:
        precision.check_data("datasets", datasets)
    return Argument.traced(datasets), len(leaves[0])
