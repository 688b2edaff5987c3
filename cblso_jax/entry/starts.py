"""`start_from`: which given points go into the first population of each run."""

import math
from typing import Any

import jax
import numpy as np

from cblso_jax.core.optimizer import Optimizer
from cblso_jax.results.fronts import Fronts
from cblso_jax.results.result import Result
from cblso_jax.task.bounds import is_inside
from cblso_jax.task.dtypes import widened
from cblso_jax.task.space import Space
from cblso_jax.task.variables import Variables


def starting_points(given: Any, optimizer: Optimizer, runs: int, datasets: int) -> np.ndarray:
    """Returns flat points, in a block for each run or one for all. `x0` is last in each block."""
    space = optimizer.task.space
    room = optimizer.first_population - (space.x0 is not None)
    if isinstance(given, Result | Fronts) and given.settings.get("labels", []) != [*space.labels]:
        raise ValueError(
            "start_from has other labels than the bounds, or has them in another order."
        )
    if isinstance(given, Result):
        blocks = _from_result(given, space, runs, datasets, max(1, room // 2))
    else:
        points = _of_front(given, space, room) if isinstance(given, Fronts) else _flat(given, space)
        blocks = points[None] if len(points) <= room else _round_robin(points, runs, room)
    if space.x0 is not None:
        extra = np.broadcast_to(space.x0, (len(blocks), 1, space.dim))
        blocks = np.concatenate([blocks, extra], axis=1)
    return blocks.astype(space.lower.dtype)


def _from_result(result: Result, space: Space, runs: int, datasets: int, most: int) -> np.ndarray:
    """Returns each run's own point if the numbers of runs agree, and otherwise the best few."""
    points, known = _flat(result.best_x, space), np.unique(result.dataset)
    if len(known) > 1 and known.tolist() != list(range(datasets)):
        raise ValueError(f"start_from covers {len(known)} data sets, but there are {datasets}.")
    if len(points) == runs * len(known) and np.ptp(np.bincount(result.dataset)[known]) == 0:
        return points[np.argsort(result.dataset, kind="stable"), None]
    ranked = result._ranked()
    best = [ranked[result.dataset[ranked] == dataset][:most] for dataset in known]
    blocks = points[np.array([rows[: min(map(len, best))] for rows in best])]
    return blocks if len(known) == 1 else np.repeat(blocks, runs, axis=0)


def _of_front(fronts: Fronts, space: Space, most: int) -> np.ndarray:
    """Returns at most `most` points, spaced evenly along the merged front."""
    if np.ptp(fronts.dataset) or not len(fronts.f):
        raise ValueError("start_from takes the fronts of one data set, with at least one point.")
    points = _flat(fronts.front()[0], space)
    return points[np.linspace(0, len(points) - 1, min(most, len(points))).round().astype(int)]


def _round_robin(points: np.ndarray, runs: int, room: int) -> np.ndarray:
    """Run i gets the points i, i + runs, and so on."""
    each = math.ceil(len(points) / runs)
    if each > room:
        raise ValueError(
            f"start_from has {len(points):,} points, but {runs:,} first populations hold only "
            f"{runs * room:,}. Give fewer, or raise runs or the population."
        )
    return points[np.arange(each * runs).reshape(each, runs).T % len(points)]


def _flat(given: Any, space: Space) -> np.ndarray:
    if space.variables is not None:
        return _of_variables(given, space)
    if space.held is not None:
        given = space.held.value.searched_part(given)
    if hasattr(given, "columns") and space.labels:
        given = given.rename(columns=str)[list(space.labels)]
    try:
        points = _stacked(given, space)
    except (TypeError, ValueError):
        raise ValueError(
            "start_from must be a Result, or points in the form of the bounds with a row for each; "
            f"these have {space.dim} variables."
        ) from None
    inside = is_inside(points, space.lower, space.upper, space.types)
    if not inside.all():
        row, column = np.argwhere(~inside)[0]
        raise ValueError(
            f"start_from must lie within the bounds, but variable {column} of its point {row} is "
            f"{points[row, column]:g}, outside [{space.lower[column]:g}, {space.upper[column]:g}]."
        )
    return points


def _stacked(given: Any, space: Space) -> np.ndarray:
    if isinstance(given, list) and space.structure.num_nodes > 1 and isinstance(given[0], dict):
        return np.concatenate([_stacked(point, space) for point in given])
    parts = []
    for leaf, shape in zip(space.structure.flatten_up_to(given), space.shapes, strict=True):
        rows = widened(np.asarray(leaf))
        rows = rows[None] if rows.shape == shape else rows
        if rows.shape[1:] != shape or rows.dtype.kind not in "iuf":
            raise ValueError
        parts.append(rows.reshape(len(rows), -1).astype(float))
    return np.concatenate(parts, axis=1)


def _of_variables(given: Any, space: Space) -> np.ndarray:
    """Encodes one point of `Variables`, a list of points, or a column for each variable."""
    variables = space.variables.value

    def encoded(points: list[Any]) -> np.ndarray:
        return np.array([variables.encode(a, "start_from", space.lower.dtype) for a in points])

    try:
        return encoded([given])
    except ValueError:
        if not (several := _points_in(given, variables)):
            raise
    return encoded(several)


def _points_in(given: Any, variables: Variables) -> list[Any]:
    """The points in a list or in columns; none if `given` has the form of one point."""
    if isinstance(given, list) and given and isinstance(given[0], type(variables.tree)):
        return given
    structure: Any = jax.tree.structure(variables.tree)
    try:
        columns = structure.flatten_up_to(given)
    except (TypeError, ValueError):
        return []
    for column, variable in zip(columns, jax.tree.leaves(variables.tree), strict=True):
        if np.ndim(np.asarray(column, object)) < variable.limits.ndim:
            return []
    if len({len(column) for column in columns}) > 1:
        raise ValueError("The columns of start_from must have one length: a row for each point.")
    return [structure.unflatten(row) for row in zip(*columns, strict=True)]
