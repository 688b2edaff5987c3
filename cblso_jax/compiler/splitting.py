"""Evaluating one population on several devices."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec


def split_among(
    devices: tuple[Any, ...], evaluate: Callable[..., Any], rows: tuple[Any, ...], by_row: bool
) -> Any:
    """`evaluate(*rows)`, with each device taking a share. Every device gets the whole outcome.

    `by_row` says that the rows are independent. If not, XLA decides how to divide the work.
    """
    count = len(rows[0])
    if len(devices) < 2 or count == 1:
        return evaluate(*rows)
    mesh, shares = Mesh(np.array(devices), ("runs",)), PartitionSpec("runs")

    def placed(tree: Any, spec: PartitionSpec) -> Any:
        return jax.lax.with_sharding_constraint(tree, NamedSharding(mesh, spec))

    # The search itself stays whole on each device, so it finds what one device would.
    rows = placed(rows, PartitionSpec())
    if not by_row:
        return placed(evaluate(placed(rows[0], shares), *rows[1:]), PartitionSpec())
    if count % len(devices):
        filled = np.arange(count + -count % len(devices)) % count
        rows = tuple(part[filled] for part in rows)
    split = jax.shard_map(evaluate, mesh=mesh, in_specs=shares, out_specs=shares, check_vma=False)
    found = split(*rows)
    return jax.tree.map(lambda leaf: leaf[:count], placed(found, PartitionSpec()))
