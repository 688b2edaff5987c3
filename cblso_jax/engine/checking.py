"""Checks an answer before it is given: does the user's function say the same again?

This file has what a traced objective and a host objective share. `compiled/checking.py` and
`host/checking.py` make the calls.
"""

from typing import Any, NamedTuple

import numpy as np

from cblso_jax.engine.jobs import Job
from cblso_jax.engine.run_table import RunTable
from cblso_jax.task import objectives
from cblso_jax.task.evaluation import Evaluation
from cblso_jax.task.task import Task


class Claim(NamedTuple):
    """What a run says about its answer."""

    row: int
    point: np.ndarray  # flat
    numbers: np.ndarray  # as in `numbers_of`
    gain: float  # how far the run's value moved, which shows the size of the objective


def numbers_of(found: Evaluation) -> np.ndarray:
    """The objective or objectives, and last the violation. All are NaN if one is not finite."""
    values = found.value if found.objectives is None else found.objectives
    numbers = np.append(np.asarray(values, float), float(found.violation or 0))
    return numbers if np.isfinite(numbers).all() else np.full_like(numbers, np.nan)


def claims(job: Job, table: RunTable) -> list[Claim]:
    """For each data set, the claim of its best finished run."""
    task, state = job.optimizer.task, table.outcomes.state
    rows = np.flatnonzero(table.finished & (state.evaluations > 0) & np.isfinite(state.best_f))
    violation = np.zeros(len(rows)) if state.violation is None else state.violation[rows]
    rows = rows[np.lexsort((task.signed(state.best_f[rows]), violation))]
    winners = rows[np.unique((table.first + rows) // job.runs_per_dataset, return_index=True)[1]]
    return [_claim(task, table, row) for row in winners.tolist()]


def _claim(task: Task, table: RunTable, row: int) -> Claim:
    state, front = table.outcomes.state, table.outcomes.front
    gain = abs(float(table.outcomes.history[row, 0]) - float(state.best_f[row]))
    if front is None:
        point = state.best_x[row].copy()
        violation = None if state.violation is None else state.violation[row]
        found = Evaluation(state.best_f[row], violation)
    else:  # the least sum of the objectives is on the front
        x, f, violation = (part[row] for part in front)
        member = np.lexsort((f.sum(axis=1), violation))[0]
        point = task.space.rounded(x[member], np)
        found = Evaluation(None, violation[member], objectives=f[member])
    return Claim(row, point, numbers_of(found), gain if np.isfinite(gain) else 0.0)


def agree(first: np.ndarray, again: np.ndarray, tolerance: Any) -> bool:
    if first.shape != again.shape:  # a failed call shows no objectives
        return False
    return bool((np.abs(again - first) <= tolerance).all())


def dispute(task: Task, first: np.ndarray, again: np.ndarray, tolerance: Any, causes: str) -> str:
    """The warning for numbers that do not `agree`. `causes` are the likely ones."""
    if first.shape != again.shape:
        again = np.full_like(first, np.nan)
    if np.isnan(again).any() or not (np.abs(again - first) <= tolerance)[:-1].all():
        shown = (_values(task, numbers[:-1]) for numbers in (first, again))
        what = "fun gave {} in the search, but {} when it was called again".format(*shown)
    else:
        what = (
            f"A constraint gave a violation of {first[-1]:.8g} in the search, but {again[-1]:.8g} "
            "when it was called again"
        )
    if task.vectorized:
        causes = (
            "With vectorized=True, each point is a row, not a column, and its value must not "
            f"depend on the other rows. If that holds: {causes}"
        )
    return f"{what} at the same point. So the result is no success. {causes}"


def _values(task: Task, values: np.ndarray) -> str:
    if not task.several_objectives:
        return f"{values[0]:.8g}"
    return f"({', '.join(f'{a:.8g}' for a in objectives.signed(np, values, task.directions))})"
