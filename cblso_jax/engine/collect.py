"""Builds a result from the rows of the run table."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from cblso_jax.core.status import NAMES, Code
from cblso_jax.engine.jobs import Job
from cblso_jax.engine.run_table import Rows, RunTable
from cblso_jax.results.fronts import Fronts, leading
from cblso_jax.results.result import Result
from cblso_jax.results.scales import scales_of
from cblso_jax.task import objectives
from cblso_jax.task.choice import Choice


def share_done(job: Job, table: RunTable) -> float:
    optimizer, done = job.optimizer, float(np.count_nonzero(table.finished))
    state, rows = table.outcomes.state, ~table.finished
    by_generations = state.generation[rows] / optimizer.generations
    done += np.maximum(by_generations, state.evaluations[rows] / optimizer.max_evaluations).sum()
    return min(1.0, done / max(1, len(table.finished)))


def gather(outcomes: Any, share: int, total: int) -> Any:
    """Collects the rows of all processes, and returns them in each."""
    if jax.process_count() == 1:
        return outcomes
    from jax.experimental.multihost_utils import process_allgather

    # As bytes, since JAX would round the float64 of a host search to float32.
    def sent(leaf: np.ndarray) -> np.ndarray:
        rows = np.zeros((share, math.prod(leaf.shape[1:])), leaf.dtype)
        rows[: len(leaf)] = leaf.reshape(len(leaf), rows.shape[1])
        return rows.view(np.uint8)

    def received(leaf: np.ndarray, rows: Any) -> np.ndarray:
        return np.array(rows[:total]).view(leaf.dtype).reshape(total, *leaf.shape[1:])

    everything = process_allgather(jax.tree.map(sent, outcomes), tiled=True)
    return jax.tree.map(received, outcomes, everything)


def make_result(
    job: Job,
    rows: Rows,
    first: int,
    settings: dict[str, Any],
    seconds: tuple[float, float, float],
    stopped_by: Code,
    host: bool,
) -> Result:
    """Returns the `Result` of the runs that began. Those not complete were `stopped_by` that."""
    begun = np.flatnonzero(rows.outcomes.state.evaluations)
    if len(begun) < len(rows.is_complete):
        rows = jax.tree.map(lambda column: column[begun], rows)
    ending: Any = np.where(rows.is_complete, rows.outcomes.ending, stopped_by.byte)
    outcomes: Any = rows.outcomes._replace(ending=ending)  # in NumPy arrays by now
    state, task, uncertainty = outcomes.state, job.optimizer.task, rows.uncertainty
    failed = (rows.is_disputed | (not task.traced.is_repeatable)) & np.isfinite(state.best_f)
    codes = np.where(failed & rows.is_complete, Code.CHECK_FAILED.byte, outcomes.status(np))
    evaluations = state.evaluations + rows.extra_calls
    history, moments, diversity = _filled_history(job, outcomes)
    if rows.extra_calls.any():
        moments = np.minimum(moments, evaluations[:, None])
    kinds = task.space.variables.value.each if task.space.variables else ()
    return Result(
        task.space.shown(task.space.unflatten(state.best_x), np if host else jnp),
        state.best_f,
        np.zeros_like(state.best_f) if state.violation is None else state.violation,
        evaluations,
        state.generation,
        NAMES[codes],
        (first + begun) // job.runs_per_dataset,
        np.minimum(outcomes.evaluations_to_target, evaluations),
        history,
        moments,
        settings,
        *seconds,
        _choices={place: a.choices for place, a in enumerate(kinds) if isinstance(a, Choice)},
        best_f_error=None if uncertainty is None else np.asarray(uncertainty.error),
        _rank_by=None if uncertainty is None else np.asarray(uncertainty.rank_by),
        _held=task.space.held and task.space.held.value,
        _scales=scales_of(task.space),
        history_diversity=diversity,
    )


def make_fronts(job: Job, result: Result, outcomes: Any, host: bool) -> Fronts:
    """Returns the `Fronts` of the runs that began. Their counters come from `result`."""
    task, begun = job.optimizer.task, np.flatnonzero(outcomes.state.evaluations)
    x, costs, violation = (part[begun] for part in outcomes.front)
    f = objectives.signed(np, costs, task.directions)
    kept = [leading(*run, task.directions) for run in zip(f, violation, strict=True)]
    rows = np.repeat(np.arange(len(kept)), list(map(len, kept))), np.concatenate(kept)
    points = task.space.unflatten(task.space.rounded(x[rows], np))
    return Fronts(
        task.space.shown(points, np if host else jnp),
        f[rows],
        violation[rows],
        rows[0],
        result.evaluations,
        result.generations,
        result.status,
        result.dataset,
        result.settings | {"maximize": np.broadcast_to(task.directions, f.shape[-1]).tolist()},
        result.compile_seconds,
        result.run_seconds,
        result._choices,
        result._held,
    )


def _filled_history(job: Job, outcomes: Any) -> tuple[np.ndarray, np.ndarray, Any]:
    """The history's values, evaluations and diversity. An empty slot repeats the one before it."""
    optimizer = job.optimizer
    rounds = (optimizer.max_evaluations - optimizer.first_population) // optimizer.population
    slots = min(job.history, optimizer.generations, max(rounds, 1)) + 1
    if job.is_detailed:  # it may have room for a run without an end
        slots = np.flatnonzero(outcomes.history_evaluations.any(axis=0)).max(initial=0) + 1
    values, evaluations = (
        np.array(part[:, :slots]) for part in (outcomes.history, outcomes.history_evaluations)
    )
    lost = evaluations[:, 0] == 0  # the first entry is lost if the objective raised in that batch
    values[lost, 0], evaluations[lost, 0] = (
        outcomes.state.best_f[lost],
        outcomes.state.evaluations[lost],
    )
    if not evaluations.all() or job.timed:
        # Where the clock has moved the horizon, a slot may be older than the one before it.
        newest = evaluations == np.maximum.accumulate(evaluations, axis=1)
        latest = np.maximum.accumulate(np.where(newest, np.arange(slots), 0), axis=1)
        values, evaluations = (np.take_along_axis(a, latest, axis=1) for a in (values, evaluations))
    if optimizer.task.constraints:
        values = np.where(np.isfinite(values), values, np.nan)
    if outcomes.history_diversity is None:
        return values, evaluations, None
    is_new = np.diff(evaluations, axis=1, prepend=0) > 0
    written = np.maximum.accumulate(np.where(is_new, np.arange(slots), 0), axis=1)
    return values, evaluations, np.take_along_axis(outcomes.history_diversity, written, axis=1)
