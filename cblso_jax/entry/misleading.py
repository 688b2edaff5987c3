"""Warnings about a result that may mislead."""

import warnings
from typing import Any

import jax
import numpy as np

from cblso_jax.engine.jobs import Job
from cblso_jax.results import points
from cblso_jax.results.result import Result
from cblso_jax.task import precision
from cblso_jax.task.resolution import Coordinates
from cblso_jax.task.trees import flat_rows

_WIDE, _ABSURD = 100, 1e9  # widths of a box, over the size of x0
_MANY = 100  # variables, in which any box is wide
_FAR = 30  # spreads from x0
_NEARLY = 0.999


def warn_if_misleading(job: Job, result: Result) -> None:
    if (result.status == "check_failed").any():  # its own warning says more
        return
    checks = _unmeasured, _out_of_values, _too_wide, _still_leaving, _lost_in_rounding
    for check in (*checks, _unconverged, _one_start, _back_at_start):
        if message := check(job, result):
            warnings.warn(message, stacklevel=4)
            return


def _unmeasured(job: Job, result: Result) -> str | None:
    if result.fun_error is None or not np.isnan(result.fun_error) or not np.isfinite(result.fun):
        return None
    return (
        "The budget left too little to measure the noisy answer again, so fun may be luck. Raise "
        "max_evaluations or max_seconds."
    )


def _back_at_start(job: Job, result: Result) -> str | None:
    space: Any = job.optimizer.task.space.with_width(job.optimizer.task.space.dim)
    if job.measurement is None or space.x0 is None:
        return None
    start = space.shown(space.unflatten(space.rounded(space.x0[None], np)))
    found = space.held.value.searched_part(result.best_x) if space.held else result.best_x
    leaves = zip(jax.tree.leaves(found), jax.tree.leaves(start), strict=True)
    same = np.all([_equal_rows(*pair, space.variables is None) for pair in leaves], axis=0)
    if not same.any():
        return None
    return (
        f"In {same.sum():,} of {len(same):,} runs the search ended no better than x0, so the "
        "answer is x0. Unless that is the optimum, lower sigma0 or the optimizer's rate, or raise "
        "the budget."
    )


def _equal_rows(rows: Any, first: Any, exactly: bool) -> np.ndarray:
    """A log scale's exponential rounds in its own way in JAX, and a choice may be any object."""
    if rows.dtype == object:
        return np.array([row is first[0] for row in rows])
    is_near = rows.dtype.kind == "f" and not exactly
    equal = np.isclose(rows, first, 1e-5, 0) if is_near else rows == first
    return equal.reshape(len(rows), -1).all(axis=1)


def _unconverged(job: Job, result: Result) -> str | None:
    spent = np.isin(result.status, ["generations", "max_evaluations"])
    if not spent.all() or not job.optimizer.traits.is_local or job.optimizer.task.noisy:
        return None
    return (
        f"No run of {result.settings['method']} converged within its budget. Raise that. Or the "
        "objective may be flat, or its gradient zero, NaN or wrong."
    )


def _one_start(job: Job, result: Result) -> str | None:
    optimizer = job.optimizer
    if optimizer.task.space.x0 is None or job.starts is not None or job.runs_per_dataset == 1:
        return None
    if optimizer.population > 1 or not optimizer.traits.is_local:
        return None
    return (
        f"Every run of {result.settings['method']} starts at x0. For a multistart, leave x0 out, "
        "or give a larger population."
    )


def _out_of_values(job: Job, result: Result) -> str | None:
    """The status "diverged" blames the objective, whose optimum may only be too large to hold."""
    space, rows = job.optimizer.task.space, np.flatnonzero(result.status == "diverged")
    if space.reach is None or not len(rows):
        return None
    variables = space.variables and space.variables.value
    if variables:
        flat = variables.coordinates(points.one(result.best_x, rows[0]), "best_x")
    else:
        flat = flat_rows(result.best_x)[rows[0]]
    at_end = (flat <= _NEARLY * space.reach[0]) & np.isinf(space.lower[: space.dim])
    at_end |= (flat >= _NEARLY * space.reach[1]) & np.isinf(space.upper[: space.dim])
    if not at_end.any():
        return None
    at = int(at_end.argmax())
    name = (variables or Coordinates(space.structure, space.shapes)).name(at)
    dtype = space.types.dtype_at(at) if space.types else space.lower.dtype
    return (
        f"{name} ran to the end of what a search in {dtype} can hold for it. Give it a bound. If "
        "its optimum is so large, rescale it or use a wider dtype."
    )


def _too_wide(job: Job, result: Result) -> str | None:
    space: Any = job.optimizer.task.space.with_width(job.optimizer.task.space.dim)
    if space.sigma0 is not None or space.variables is not None or result.generations.min() < 10:
        return None
    size = 1 if space.x0 is None else np.maximum(np.abs(space.x0), 1)
    width = ((space.upper - space.lower) / size).max()
    if space.x0 is None:
        stuck = width > _ABSURD and not np.isfinite(result.best_f).any()
    else:
        stuck = (flat_rows(result.best_x) == space.x0).all() and (
            width > _WIDE or space.dim > _MANY
        )
    if not stuck and not (space.x0 is not None and width > _ABSURD):
        return None
    return (
        f"{'No run improved on its start, and the' if stuck else 'The'} box may be too wide to "
        "search. To search around x0, give a spread as sigma0. Any bound may then be left out."
    )


def _still_leaving(job: Job, result: Result) -> str | None:
    """A slow method never gets far enough to end as "diverged"."""
    space: Any = job.optimizer.task.space
    if space.sigma0 is None or space.variables is not None or result.history.shape[1] < 10:
        return None
    space = space.with_width(space.dim)
    away = flat_rows(result.best_x) - np.atleast_2d(space.x0)[0]
    is_open = np.isinf(np.where(away > 0, space.upper, space.lower))
    far = (is_open & (np.abs(away) > _FAR * space.sigma0)).any(axis=1)
    first, last = result.history[:, 0], result.history[:, -1]
    late = result.history[:, result.history.shape[1] * 3 // 4]
    with np.errstate(invalid="ignore"):
        still_gains = np.abs(last - late) > 0.1 * np.abs(last - first)
    spent = np.isin(result.status, ["generations", "max_evaluations", "max_seconds"])
    if not (far & spent & still_gains).all():
        return None
    return (
        "The search was still moving away from x0 when its budget ended. The objective may have no "
        "optimum without a bound. If it has one, raise sigma0 or the budget."
    )


def _lost_in_rounding(job: Job, result: Result) -> str | None:
    """An objective with a large constant part looks flat in float32, so any point seems best."""
    space, values = job.optimizer.task.space, np.c_[result.history[:, 0], result.best_f]
    searched = result.generations.min() >= 10 and (space.lower < space.upper).any()
    if values.dtype != np.float32 or space.x0 is not None or space.integer is not None:
        return None
    if job.starts is not None or not searched or not np.isfinite(values).all():
        return None
    if (result.status == "flat").all():  # it has a warning of its own
        return None
    steps = np.ptp(values, axis=1) / np.spacing(np.abs(values).max(axis=1))
    if (steps > 8).any() or not values.all():
        return None
    return (
        f"No run improved on its first population by more than float32's rounding at "
        f"{result.fun:.6g}. If the objective varies in its later digits, subtract a "
        f"constant from it inside the function, or {precision.USE_64_BITS}."
    )
