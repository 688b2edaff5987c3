"""Adds to the result of `least_squares` the covariance of each run's parameters."""

import operator
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cblso_jax import machine
from cblso_jax.calculus.covariance import Estimate, Linearized, estimated, scales
from cblso_jax.compiler.rows import take
from cblso_jax.engine.devices import without_debugging
from cblso_jax.engine.host.evaluators import Evaluator
from cblso_jax.engine.host.memory import column
from cblso_jax.engine.jobs import Job
from cblso_jax.results import summary
from cblso_jax.results.result import Result
from cblso_jax.task.argument import Argument
from cblso_jax.task.derivatives import along_each_variable, has_derivative
from cblso_jax.task.jac import form_of
from cblso_jax.task.space import Space
from cblso_jax.task.task import Task
from cblso_jax.task.trees import leaves_in_order

_AT_ONCE = 16  # runs; one size, so that any number of them has the same program
_MOST_NAMED = 10


def calls_for_errors(task: Task, host: bool) -> int:
    """The evaluations of a run's Jacobian: none in forward mode, or else central differences."""
    if not task.is_fit or task.noisy or (not host and has_derivative(task, "forward")):
        return 0
    return 2 * task.space.dim + 1


def check_room(task: Task, runs: int) -> None:
    if task.is_fit and (needed := 3 * 8 * runs * task.space.dim**2) > machine.host_memory():
        raise ValueError(
            f"The covariances of {runs:,} runs need about {needed / 1e9:,.0f} GB of memory. Lower "
            "runs, or call minimize with the sum of squares."
        )


def with_covariance(
    result: Result, job: Job, runs: np.ndarray, points: np.ndarray, evaluator: Evaluator | None
) -> Result:
    """For each row of the result, `runs` has the run's index and `points` the flat point.

    `evaluator` is that of a function on the host.
    """
    task = job.optimizer.task
    space = task.space.with_width(task.space.dim)
    covariance = np.full((len(runs), space.dim, space.dim), np.nan)
    at_bound, undetermined = np.zeros((2, *points.shape), bool)
    found = Estimate(covariance, at_bound, undetermined, np.zeros(len(runs), bool))
    rows = np.flatnonzero(result.feasible & (not task.noisy))
    calls = calls_for_errors(job.task_of(0), evaluator is not None)
    for part, fit in _linearized(job, space, rows, runs, points, evaluator, calls > 0):
        for whole, new in zip(found, estimated(fit, space), strict=True):
            whole[part] = new
    if task.constraints:  # only a constraint keeps a run from the minimum of its linearized fit
        covariance[found.is_off] = np.nan

    if space.variables is None:
        order = np.concatenate([a.ravel() for a in leaves_in_order(form_of(space))])
    else:
        order, rates = np.arange(space.dim), space.variables.value.rates(np, points.astype(float))
        covariance *= rates[:, None] * rates[..., None]
    evaluations = result.evaluations.copy()
    evaluations[rows] += calls
    result = replace(
        result, best_covariance=covariance[:, order][..., order], evaluations=evaluations
    )
    _warn(
        result,
        task,
        found._replace(at_bound=at_bound[:, order], undetermined=undetermined[:, order]),
    )
    return result


def _linearized(
    job: Job,
    space: Space,
    rows: np.ndarray,
    runs: np.ndarray,
    points: np.ndarray,
    evaluator: Evaluator | None,
    by_differences: bool,
) -> Iterator[tuple[np.ndarray, Linearized]]:
    """Some of the rows at a time, since a Jacobian may be large."""
    task = replace(job.optimizer.task, space=space, derivatives=None, devices=())
    eps = max(np.finfo(space.lower.dtype).eps, task.traced.coarsest_rounding)
    eps = eps if space.rounding is None else max(eps, space.rounding.max())
    size = 1 if evaluator else _AT_ONCE
    for start in range(0, len(rows), size):
        part = rows[start : start + size]
        x, full = points[part], np.resize(part, size)
        asked = _around(points[full], space, eps) if by_differences else points[full, None]
        if evaluator:
            outputs = _on_host(job.task_of(runs[part[0]]), evaluator, asked[0])[None]
        else:
            sets = (runs[full] // job.runs_per_dataset).astype(np.int32)
            with without_debugging():
                outputs = _traced(task, job.datasets, sets, asked, by_differences)
            outputs = jax.tree.map(lambda a: np.asarray(a, float), outputs)
        outputs = jax.tree.map(operator.itemgetter(slice(len(x))), outputs)
        if by_differences:
            yield part, _central(asked[: len(x)].astype(float), outputs, 30 * eps ** (2 / 3))
        else:
            yield part, Linearized(x.astype(float), outputs[0][:, 0], outputs[1][:, 0], eps**0.8)


def _around(points: np.ndarray, space: Space, eps: float) -> np.ndarray:
    """Each point, then a neighbour above it along each variable, then one below."""
    widths = scales(space)
    nudge = eps ** (1 / 3) * np.clip(np.abs(points), eps**0.25 * widths, widths / 2)
    nudge = np.maximum(nudge, 100 * eps * np.abs(points))
    signs = np.vstack([np.zeros(space.dim), np.eye(space.dim), -np.eye(space.dim)])
    moved = np.clip(points[:, None] + signs * nudge[:, None], space.lower, space.upper)
    return space.rounded(moved.astype(points.dtype), np)


def _central(asked: np.ndarray, residuals: np.ndarray, precision: float) -> Linearized:
    above, below = np.split(asked[:, 1:], 2, axis=1)
    runs = np.einsum("pii->pi", above - below)[..., None]
    with np.errstate(all="ignore"):
        jacobians = (np.subtract(*np.split(residuals[:, 1:], 2, axis=1)) / runs).transpose(0, 2, 1)
    return Linearized(asked[:, 0], np.nan_to_num(residuals[:, 0]), jacobians, precision)


def _on_host(task: Task, evaluator: Evaluator, points: np.ndarray) -> np.ndarray:
    found: list[Any] = []
    evaluator.fill(replace(task, derivatives=None), points.astype(float), None, found, np.inf)
    shape = next((a.residuals.shape for a in found if a.residuals is not None), (1,))
    return column(found, "residuals", shape)


@jax.jit(static_argnums=4)
def _traced(
    task: Task, datasets: Argument | None, sets: Array, points: Array, by_differences: bool
) -> Any:
    def of_run(row: tuple[Array, Array]) -> Any:
        own = task.with_dataset(take(datasets, row[0]))

        def residuals(points: Array) -> Array:
            keys = jax.random.split(jax.random.key(0), len(points))
            return own.evaluate(jnp.asarray(points), keys).residuals

        return residuals(row[1]) if by_differences else along_each_variable(residuals, row[1])

    return jax.lax.map(of_run, (sets, points))


def _warn(result: Result, task: Task, found: Estimate) -> None:
    """Of the winners alone. A run that lost may well have ended at a bound."""
    if task.noisy:
        warnings.warn("Random residuals have no Jacobian, so x_error is NaN.", stacklevel=6)
        return
    winners, names = result._winners(), np.array(list(summary.columns(result)))

    def on_datasets(flags: np.ndarray) -> str:
        sets = result.dataset[winners[flags]]
        where = f" on {len(sets):,} of {len(winners):,} data sets, such as number {sets[0]}"
        return where if len(winners) > 1 else ""

    for flags, what, advice in (
        (found.at_bound, "At a bound", "x_error is NaN there; the others' assume that it is held."),
        (found.undetermined, "Not determined by the data", "x_error is infinite there."),
    ):
        if (flags := flags[winners]).any():
            named = names[flags.any(axis=0)]
            listed = ", ".join(named[:_MOST_NAMED]) + (", ..." if len(named) > _MOST_NAMED else "")
            warnings.warn(
                f"{what}{on_datasets(flags.any(axis=1))}: {listed}. {advice}", stacklevel=6
            )
    if (flags := found.is_off[winners]).any():
        outcome = (
            "A constraint holds it, or it has not converged. So x_error is NaN."
            if task.constraints
            else "So x_error may mislead. Raise the budget, or check that the model is smooth."
        )
        warnings.warn(
            f"The fit is not at a minimum of the sum of squares{on_datasets(flags)}. {outcome}",
            stacklevel=6,
        )
