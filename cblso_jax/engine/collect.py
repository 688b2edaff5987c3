"""Builds a result from the rows of the run table."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from cblso_jax.engine.host.memory import ENDINGS
from cblso_jax.engine.job import Job, Run
from cblso_jax.engine.run_table import HostCounts, RunTable
from cblso_jax.results.fronts import Fronts, leading
from cblso_jax.results.result import Result
from cblso_jax.task import objectives
from cblso_jax.task.kinds import Choice
from cblso_jax.task.trees import flat_rows


def share_done(job: Job, table: RunTable) -> float:
    optimizer, done = job.optimizer, float(np.count_nonzero(table.finished))
    state, rows = table.outcomes.state, ~table.finished
    by_generations = state.generation[rows] / optimizer.generations
    done += np.maximum(by_generations, state.evaluations[rows] / optimizer.max_evaluations).sum()
    return min(1.0, done / max(1, len(table.finished)))


def measured_outcomes(job: Job, table: RunTable) -> Run:
    """The outcomes, in which a noisy run has its measured state. Its mean then judges the target.

    A run that stopped for the target, but misses it, gets -1 as its evaluations to the target.
    """
    outcomes, state = table.outcomes, table.measured
    if state is None:
        return outcomes
    reached = job.optimizer.task.signed(state.best_f) <= job.target
    reached &= True if state.violation is None else state.violation == 0
    seen = outcomes.evaluations_to_target
    missed = np.where((seen > 0) & job.stop_at_target, -1, 0)
    until: Any = np.where(reached, np.where(seen > 0, seen, state.evaluations), missed)
    return outcomes._replace(state=state, evaluations_to_target=until.astype(seen.dtype))


def gather(outcomes: Any, share: int, total: int) -> Any:
    """Collects the rows of all processes, and returns them in each."""
    if jax.process_count() == 1:
        return outcomes
    from jax.experimental.multihost_utils import process_allgather

    def padded(leaf: np.ndarray) -> np.ndarray:
        return np.concatenate([leaf, np.zeros((share - len(leaf), *leaf.shape[1:]), leaf.dtype)])

    everything = process_allgather(jax.tree.map(padded, outcomes), tiled=True)
    return jax.tree.map(lambda leaf: np.array(leaf[:total]), everything)


def make_result(
    job: Job,
    outcomes: Run,
    finished: np.ndarray,
    first: int,
    settings: dict[str, Any],
    seconds: tuple[float, float, float],
    unfinished: str,
    host: HostCounts | None,
) -> Result:
    """Returns the `Result` of the runs that began. Those not finished get status `unfinished`."""
    begun = np.flatnonzero(outcomes.state.evaluations)
    if len(begun) < len(finished):
        outcomes, finished, host = jax.tree.map(lambda a: a[begun], (outcomes, finished, host))
    state: Any = outcomes.state  # in NumPy arrays by now
    violation = np.zeros_like(state.best_f) if state.violation is None else state.violation
    space, doubt = job.optimizer.task.space, state.swarm
    if doubt is None and job.optimizer.task.noisy and not job.optimizer.task.reports_least_seen:
        doubt = np.full_like(state.best_f, np.nan), None
    endings = {
        unfinished: ~finished,
        "no_finite_value": ~np.isfinite(state.best_f),
        "infeasible": violation > 0,
        "target": outcomes.evaluations_to_target > 0,
        "target_by_luck": outcomes.evaluations_to_target < 0,
        "diverged": _diverged(job, state),
        **{name: host.ending == code for name, code in ENDINGS.items() if host},
        "generations": state.generation >= job.optimizer.generations,
    }
    if job.patience is not None:
        endings["patience"] = state.generation - outcomes.improved_at >= job.patience
    if job.timed:
        endings["max_seconds"] = outcomes.timed_out
    kinds = space.variables.value.each if space.variables else ()
    return Result(
        space.shown(state.best_x, np if host else jnp),
        state.best_f,
        violation,
        state.evaluations + (host.retries if host else 0),
        state.generation,
        np.select(list(endings.values()), list(endings), "max_evaluations"),
        (first + begun) // job.runs_per_dataset,
        np.maximum(outcomes.evaluations_to_target, 0),
        *_filled_history(job, outcomes),
        settings,
        *seconds,
        _choices={place: a.choices for place, a in enumerate(kinds) if isinstance(a, Choice)},
        best_f_error=doubt and doubt[0],
        _rank_by=doubt and doubt[1],
        _held=space.held and space.held.value,
    )


def _diverged(job: Job, state: Any) -> np.ndarray:
    task, runs = job.optimizer.task, len(state.best_f)
    if task.space.sigma0 is None or not runs:
        return np.zeros(runs, bool)
    return task.space.has_run_off(flat_rows(state.best_x), task.signed(state.best_f), np)


def make_fronts(job: Job, result: Result, outcomes: Any, host: bool) -> Fronts:
    """Returns the `Fronts` of the runs that began. Their counters come from `result`."""
    task, begun = job.optimizer.task, np.flatnonzero(outcomes.state.evaluations)
    x, costs, violation = (part[begun] for part in outcomes.members)
    f = objectives.signed(np, costs, task.maximized)
    kept = [leading(*run, task.maximized) for run in zip(f, violation, strict=True)]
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
        result.settings | {"maximize": np.broadcast_to(task.maximized, f.shape[-1]).tolist()},
        result.compile_seconds,
        result.run_seconds,
        result._choices,
    )


def _filled_history(job: Job, outcomes: Any) -> tuple[np.ndarray, np.ndarray]:
    """Returns the history's values and evaluations. An empty slot repeats the one before it."""
    optimizer = job.optimizer
    rounds = (optimizer.max_evaluations - optimizer.first_population) // optimizer.population
    slots = min(job.history, optimizer.generations, max(rounds, 1)) + 1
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
    if optimizer.task.limits:
        values = np.where(np.isfinite(values), values, np.nan)
    return values, evaluations
