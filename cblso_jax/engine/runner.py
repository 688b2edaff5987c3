"""Runs a job on the devices or the host, with progress and checkpoints, and makes its result."""

import contextlib
import functools
import math
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from cblso_jax.calculus.polish import Polish
from cblso_jax.engine.auxiliary import with_aux
from cblso_jax.engine.checkpoints.checkpoint import Checkpoint
from cblso_jax.engine.collect import gather, make_fronts, make_result, measured_outcomes, share_done
from cblso_jax.engine.compiled import driver
from cblso_jax.engine.compiled.plans import check_memory, compiled_plan
from cblso_jax.engine.devices import without_debugging
from cblso_jax.engine.host import ask_tell
from cblso_jax.engine.host.evaluators import Evaluator
from cblso_jax.engine.host.loop import count_margins, drive_on_host
from cblso_jax.engine.host.measuring import measure_on_host
from cblso_jax.engine.job import Job
from cblso_jax.engine.run_table import RunTable
from cblso_jax.progress import progress_bar
from cblso_jax.results.fronts import Fronts
from cblso_jax.results.result import Result


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during `minimize`. Its `result` holds the runs that had begun, as far as they came."""

    def __init__(self, result: Result) -> None:
        super().__init__(_where_to_find(result))
        self.result = result

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.result,)


class _Stopped(Exception):
    """Raised when the callback asks to stop.

    It is not `StopIteration`, since that is an ordinary error when the objective raises it.
    """


class Execution(NamedTuple):
    """How a job is carried out. Only the clock and the callback change what a run finds."""

    plan: str  # or "host"
    devices: tuple[Any, ...]
    progress: bool | None
    checkpoint: Checkpoint | None
    started: float  # when the call began, by `time.perf_counter`
    max_seconds: float | None
    callback: Callable[[Result], bool] | None  # whether to stop
    evaluator: Evaluator


def run_job(
    job: Job, polish: Polish | None, total: int, settings: dict[str, Any], how: Execution
) -> Any:
    """Runs the job. Returns a `Result`, or `Fronts` if there are several objectives."""
    share = math.ceil(total / jax.process_count())
    first, saver, host = min(total, share * jax.process_index()), how.checkpoint, how.plan == "host"
    if saver:
        saver.claim(job, settings, host)
    blank, fill, measure = _prepared(job, polish, first, share, how)
    table = RunTable(blank, first, min(share, total - first))
    if job.measurement is not None:
        table.expect_measurements()
    if saver:
        saver.restore(job, table, how.evaluator.has_aux)
    compiled, cpu = time.perf_counter(), time.process_time()
    deadline = how.max_seconds and how.started + how.max_seconds

    def result_of(outcomes: Any, finished: Any, counts: Any, first: int, unfinished: str) -> Result:
        seconds = compiled - how.started, time.perf_counter() - compiled, time.process_time() - cpu
        counts = counts if host else None
        return make_result(job, outcomes, finished, first, settings, seconds, unfinished, counts)

    def so_far() -> tuple[Any, Any, Any, int]:
        return table.outcomes, table.finished, table.on_host, first

    def completed(outcomes: Any, finished: Any, counts: Any, first: int, unfinished: str) -> Any:
        result = result_of(outcomes, finished, counts, first, unfinished)
        if job.optimizer.task.maximized is not None:
            return make_fronts(job, result, outcomes, host)
        if not how.evaluator.has_aux:
            return result
        begun = np.flatnonzero(outcomes.state.evaluations)
        points = jax.tree.map(lambda leaf: leaf[begun], outcomes.state.best_x)
        return with_aux(result, job, table, first + begun, points)

    def after_slice() -> None:
        if not bar.disable:
            by_clock = (time.perf_counter() - how.started) / (how.max_seconds or math.inf)
            bar.update(min(1, max(share_done(job, table), by_clock)) - bar.n)
        if saver:
            saver.save_if_due(table)
        if how.callback and how.callback(result_of(*so_far(), "callback")):
            raise _Stopped

    try:
        with progress_bar(how.progress, settings["method"]) as bar:
            try:
                with contextlib.suppress(_Stopped):
                    fill(table, after_slice, deadline)
                if job.measurement is not None:
                    measure(table, deadline)
            finally:
                if saver:
                    saver.save(table)
    except (KeyboardInterrupt, Exception, SystemExit) as error:
        if table.outcomes.state.evaluations.any():
            partial = result_of(*so_far(), "interrupted")
            with contextlib.suppress(Exception):  # aux may call the objective that just failed
                partial = completed(*so_far(), "interrupted")
            if isinstance(error, KeyboardInterrupt):
                raise Interrupted(partial) from None
            _attach(partial, error)
        raise
    how.evaluator.report()
    columns = measured_outcomes(job, table), table.finished, table.on_host
    outcomes, finished, counts = gather(columns, share, total)
    if not outcomes.state.evaluations.any():
        raise TimeoutError(f"No evaluation ended within max_seconds = {how.max_seconds:g}.")
    result = completed(outcomes, finished, counts, 0, "callback")
    if (
        deadline
        and finished.all()
        and (len(result.status) < total or result.generations.max() <= 1)
    ):
        _warn_if_out_of_time(result, total)
    return result


def _prepared(
    job: Job, polish: Polish | None, first: int, runs: int, how: Execution
) -> tuple[Any, Any, Any]:
    """The shapes of a run, and the functions that fill a run table and measure its answers."""
    if how.plan == "host":
        margins = count_margins(job, how.evaluator, first)
        blank = ask_tell.blank_run(job, bool(job.optimizer.task.limits), margins)
        check_memory(blank, runs, 1, how.devices[0], job.timed)
        watched = how.callback is not None
        fill = functools.partial(drive_on_host, job, how.evaluator, margins, watched)
        return blank, fill, functools.partial(measure_on_host, job, how.evaluator)
    with without_debugging():
        plan = compiled_plan(job, polish, runs, how.plan, how.devices)
    return (
        plan.blank,
        functools.partial(driver.drive, plan),
        functools.partial(driver.measure, plan),
    )


def _warn_if_out_of_time(result: Result, total: int) -> None:
    if len(result.status) < total or (result.status == "max_seconds").any():
        warnings.warn(
            f"max_seconds left time for only {result.generations.max()} generations in "
            f"{len(result.status):,} of {total:,} runs. It includes compilation, which cannot be "
            "cut short.",
            stacklevel=5,
        )


def _attach(result: Result, error: BaseException) -> None:
    """Attaches the result to the user's exception, without overwriting a `result` of its own."""
    taken = not isinstance(getattr(error, "result", result), Result | Fronts)
    name = "cblso_result" if taken else "result"
    with contextlib.suppress(AttributeError):
        vars(error)[name] = result
        error.add_note(f"cblso-jax: {_where_to_find(result, name)}")


def _where_to_find(result: Result, name: str = "result") -> str:
    best = f"best value so far {result.fun:.6g}. " if isinstance(result, Result) else ""
    return f"{best}The runs are in this exception's `{name}`; in a notebook, sys.last_value.{name}."
