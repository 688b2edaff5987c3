"""Adds to the result of `least_squares` the covariance of each run's parameters."""

import warnings
from dataclasses import replace

import numpy as np

from cblso_jax import machine
from cblso_jax.calculus.covariance import Estimate, estimated
from cblso_jax.engine.host.evaluators import Evaluator
from cblso_jax.engine.jacobians import Linearizer
from cblso_jax.engine.jobs import Job
from cblso_jax.results import summary
from cblso_jax.results.result import Result
from cblso_jax.task.forms import form_of
from cblso_jax.task.task import Task
from cblso_jax.task.trees import leaves_in_order

_MOST_NAMED = 10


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
    evaluations = result.evaluations.copy()
    covariance = np.full((len(runs), space.dim, space.dim), np.nan)
    at_bound, undetermined, has_no_slope = np.zeros((3, *points.shape), bool)
    found = Estimate(covariance, at_bound, undetermined, has_no_slope, np.zeros(len(runs), bool))
    linearizer = Linearizer(job, evaluator)
    for row in np.flatnonzero(result.feasible & (not task.noisy)):
        fit, calls = linearizer.at(runs[row], points[row])
        evaluations[row] += calls if evaluator else 0
        for whole, new in zip(found, estimated(fit, space), strict=True):
            whole[row] = new[0]
    if task.constraints:  # only a constraint keeps a run from the minimum of its linearized fit
        covariance[found.is_off] = np.nan

    if space.variables is None:
        order = np.concatenate([a.ravel() for a in leaves_in_order(form_of(space))])
    else:
        order, rates = np.arange(space.dim), space.variables.value.rates(np, points.astype(float))
        covariance *= rates[:, None] * rates[..., None]
    covariance = covariance[:, order][..., order]
    result = replace(result, best_covariance=covariance, evaluations=evaluations)
    _warn(result, task, found, order)
    return result


def _warn(result: Result, task: Task, found: Estimate, order: np.ndarray) -> None:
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
        (found.has_no_slope, "Without a sound derivative", "x_error is NaN. Is the model smooth?"),
    ):
        if (flags := flags[winners][:, order]).any():
            named = names[flags.any(axis=0)]
            listed = ", ".join(named[:_MOST_NAMED]) + (", ..." if len(named) > _MOST_NAMED else "")
            warnings.warn(
                f"{what}{on_datasets(flags.any(axis=1))}: {listed}. {advice}", stacklevel=6
            )
    if (flags := found.is_off[winners]).any():
        outcome = (
            "A constraint holds it, or it has not converged. So x_error is NaN."
            if task.constraints
            else "So x_error may mislead. Raise the budget, or put wide ranges on a log scale."
        )
        warnings.warn(
            f"The fit is not at a minimum of the sum of squares{on_datasets(flags)}. {outcome}",
            stacklevel=6,
        )
