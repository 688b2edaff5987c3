"""Calls a host objective twice at one point: early, to see if it is random, and at its answer.

These calls count against the budget, so every run leaves room for one.
"""

import math
import time
import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from cblso_jax.engine.checking import agree, claims, dispute, numbers_of
from cblso_jax.engine.host.evaluators import FAILED, Evaluator
from cblso_jax.engine.jobs import Job
from cblso_jax.engine.run_table import RunTable
from cblso_jax.task.evaluation import Evaluation
from cblso_jax.task.task import Task

_SAME = 1e-6  # a sum on several threads may vary this much
_CAUSES = (
    "It is probably random, so the least value seen is luck: set noisy=True. Or it keeps some "
    "state from one call to the next."
)
RANDOM_CONSTRAINT = (
    "A constraint is random: one point gave {:.8g} and then {:.8g}. A point may meet it by luck, "
    "so the result is no success. Give the constraint fixed draws, such as a mean over a fixed "
    "sample, or add it to a noisy objective as a penalty."
)


def reserved_calls(task: Task, table: RunTable) -> int:
    """The evaluations that a run keeps for the check of its answer."""
    return table.repeats.rows if table.repeats.is_random is False and not task.noisy else 0


def try_again(
    task: Task,
    evaluator: Evaluator,
    table: RunTable,
    row: int,
    points: Any,
    found: list[Any],
    population: int,
) -> None:
    """Calls the functions again at the best of these points. If they are random, it warns."""
    repeats = table.repeats
    usable = [place for place, one in enumerate(found) if np.isfinite(numbers_of(one)).all()]
    if not usable:
        return
    again: Any
    place = min(usable, key=lambda a: (found[a].violation or 0, task.signed(found[a].value)))
    first, values = found[place], np.array([found[a].value for a in usable], float)
    margins = np.abs(
        np.concatenate([np.ravel(found[a].margins if task.constraints else 0) for a in usable])
    )
    repeats.scales = float(np.median(np.abs(values - first.value))), _usual(margins)
    if task.noisy:  # only the constraints must repeat
        again = first
        with suppress(Exception):
            again = Evaluation(
                first.value, *task.limits_on_host(points[place])[:2], first.objectives
            )
    elif (again := evaluator.again(task, points[place], 1)) is None:
        repeats.is_random, repeats.rows = False, population
        return
    table.extra_calls[row] += not task.noisy
    if again is FAILED:  # `on_error` forgives that, and it shows nothing
        return
    numbers = numbers_of(first), numbers_of(again)
    tolerance = _tolerance(task, numbers[0], *repeats.scales)
    warning = changed_constraint(first, again, repeats.scales[1])
    if warning is None and not agree(*numbers, tolerance):
        warning = dispute(task, *numbers, tolerance, _CAUSES)
    repeats.is_random, repeats.warning = warning is not None, warning or ""
    if warning:
        warnings.warn(warning, stacklevel=2)
    elif len(set(values)) == len(values):  # a function with few values may repeat one by chance
        repeats.confirmed.append([row, points[place].tolist()])


def check(job: Job, evaluator: Evaluator, table: RunTable, deadline: float | None) -> None:
    """Notes in the table each answer that the user's functions do not give again."""
    repeats, spent = table.repeats, table.outcomes.state.evaluations + table.extra_calls
    due = [
        claim
        for claim in ([] if repeats.is_random or job.optimizer.task.noisy else claims(job, table))
        if claim.row not in table.disputes
        and [claim.row, claim.point.tolist()] not in repeats.confirmed
        and int(spent[claim.row]) + repeats.rows <= job.optimizer.max_evaluations
    ]
    table.unchecked = {claim.row for claim in due}
    for row, point, numbers, gain in due:
        task, again = job.task_of(table.first + row), None
        if time.perf_counter() < (deadline or math.inf):
            again = evaluator.again(task, point.astype(float), repeats.rows, deadline or math.inf)
        if again is not None:
            table.extra_calls[row] += repeats.rows
        if again is not None and again is not FAILED:
            tolerance = _tolerance(task, numbers, max(gain, repeats.scales[0]), repeats.scales[1])
            if agree(numbers, numbers_of(again), tolerance):
                repeats.confirmed.append([row, point.tolist()])
                table.aux.setdefault(row, (None, point, again.aux))
            else:
                table.disputes[row] = dispute(task, numbers, numbers_of(again), tolerance, _CAUSES)
        table.unchecked.discard(row)


def changed_constraint(first: Evaluation, again: Evaluation, scale: float) -> str | None:
    """A warning, if the constraints differ between two evaluations of one point."""
    if first.margins is None or again.margins is None or len(first.margins) != len(again.margins):
        return None
    with np.errstate(invalid="ignore"):
        gaps = np.abs(again.margins - first.margins)
        changed = np.flatnonzero(gaps > _SAME * np.maximum(np.abs(first.margins), scale))
    if not len(changed):
        return None
    return RANDOM_CONSTRAINT.format(first.margins[changed[0]], again.margins[changed[0]])


def _usual(sizes: np.ndarray) -> float:
    sizes = sizes[np.isfinite(sizes)]
    return float(np.median(sizes)) if len(sizes) else 0.0


def _tolerance(
    task: Task, numbers: np.ndarray, value_scale: float, constraint_scale: float
) -> np.ndarray:
    """Near an optimum terms cancel, so rounding follows the function's scale, not its value."""
    with np.errstate(over="ignore"):
        in_float32 = (numbers[:-1].astype(np.float32) == numbers[:-1]).all()
    # One row may take another path through a library than many, perhaps in float32.
    own, usual = (100, 1) if task.vectorized else (4, 1) if in_float32 else (1, 1e-3)
    scales = np.append(np.full(len(numbers) - 1, usual * value_scale), constraint_scale)
    return _SAME * np.maximum(own * np.abs(numbers), scales)
