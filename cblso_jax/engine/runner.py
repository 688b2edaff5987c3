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

from cblso_jax import machine
from cblso_jax.core.status import Code
from cblso_jax.engine.auxiliary import with_aux
from cblso_jax.engine.checkpoints.checkpoint import Checkpoint
from cblso_jax.engine.collect import gather, make_fronts, make_result, share_done
from cblso_jax.engine.compiled import driver
from cblso_jax.engine.compiled.checking import check as check_traced
from cblso_jax.engine.compiled.checking import prepare_check
from cblso_jax.engine.compiled.plans import Planner, check_memory, start_compiling
from cblso_jax.engine.devices import chosen_devices, without_debugging
from cblso_jax.engine.fit_errors import check_room, with_covariance
from cblso_jax.engine.host.checking import check as check_on_host
from cblso_jax.engine.host.evaluators import Evaluator
from cblso_jax.engine.host.loop import columns_of, drive_on_host
from cblso_jax.engine.host.measuring import measure_on_host
from cblso_jax.engine.host.rounds import blank_run
from cblso_jax.engine.jobs import Job, Run
from cblso_jax.engine.run_table import Rows, RunTable
from cblso_jax.progress import progress_bar
from cblso_jax.results.fronts import Fronts
from cblso_jax.results.result import Result
from cblso_jax.task.checks import MAX_COUNT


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


class _Work(NamedTuple):
    """The shapes of a run, and the steps that fill a run table."""

    blank: Run
    search: Callable[[RunTable, Callable[[], None], float | None], None]
    measure: Callable[[RunTable, Callable[[], None], float | None], None]
    check: Callable[[RunTable, float | None], None]
    probe: Any = None  # see `driver.probe`


def run_job(job: Job, total: int, settings: dict[str, Any], how: Execution) -> Any:
    """Runs the job. Returns a `Result`, or `Fronts` if there are several objectives."""
    share, task = math.ceil(total / jax.process_count()), job.optimizer.task
    first, saver, host = min(total, share * jax.process_index()), how.checkpoint, how.plan == "host"
    check_room(task, total)
    if saver:
        saver.claim(job, settings, host)
    work = _prepared(job, first, share, how)
    table = RunTable(work.blank, first, min(share, total - first), job.measurement is not None)
    if saver:
        saver.restore(job, table, how.evaluator.has_aux)
    if table.repeats.is_random:  # the call that found it out warned at once
        warnings.warn(table.repeats.warning, stacklevel=4)
    compiled, cpu = time.perf_counter(), time.process_time()
    deadline = how.max_seconds and how.started + how.max_seconds

    def result_of(rows: Rows, first: int, stopped_by: Code) -> Result:
        seconds = compiled - how.started, time.perf_counter() - compiled, time.process_time() - cpu
        return make_result(job, rows, first, settings, seconds, stopped_by, host)

    def completed(rows: Rows, first: int, stopped_by: Code) -> Any:
        result, outcomes = result_of(rows, first, stopped_by), rows.outcomes
        if task.several_objectives:
            return make_fronts(job, result, outcomes, host)
        begun = np.flatnonzero(outcomes.state.evaluations)
        runs, points = first + begun, outcomes.state.best_x[begun]
        if task.is_fit and stopped_by != Code.INTERRUPTED:
            result = with_covariance(result, job, runs, points, how.evaluator if host else None)
        if not how.evaluator.has_aux:
            return result
        return with_aux(result, job, table, runs, points, work.probe)

    def save_if_due() -> None:
        if saver:
            saver.save_if_due(table)

    def after_slice() -> None:
        if not bar.disable:
            by_clock = (time.perf_counter() - how.started) / (how.max_seconds or math.inf)
            bar.update(min(1, max(share_done(job, table), by_clock)) - bar.n)
        save_if_due()
        if how.callback and how.callback(result_of(table.rows(job), first, Code.CALLBACK)):
            raise _Stopped

    try:
        with progress_bar(how.progress, settings["method"]) as bar:
            try:
                with contextlib.suppress(_Stopped):
                    work.search(table, after_slice, deadline)
                if job.measurement is not None:
                    work.measure(table, save_if_due, deadline)
                if task.traced.is_repeatable:
                    work.check(table, deadline)
            finally:
                if saver:
                    saver.save(table)
    except (KeyboardInterrupt, Exception, SystemExit) as error:
        if table.outcomes.state.evaluations.any():
            partial = result_of(table.rows(job), first, Code.INTERRUPTED)
            with contextlib.suppress(Exception):  # aux may call the objective that just failed
                partial = completed(table.rows(job), first, Code.INTERRUPTED)
            if isinstance(error, KeyboardInterrupt):
                raise Interrupted(partial) from None
            _attach(partial, error)
        raise
    how.evaluator.report()
    rows = gather(table.rows(job), share, total)
    if not rows.outcomes.state.evaluations.any():
        raise TimeoutError(f"No evaluation ended within max_seconds = {how.max_seconds:g}.")
    result = completed(rows, 0, Code.CALLBACK)
    if table.disputes:
        warnings.warn(next(iter(table.disputes.values())), stacklevel=4)
    _warn_if_flat(job, rows)
    is_short = len(result.status) < total or result.generations.max() <= 1
    if deadline and rows.is_complete.all() and is_short:
        _warn_if_out_of_time(result, total)
    return result


def compile_ahead(job: Job, total: int, plan: str) -> None:
    """Starts to compile for a later `run_job`, and does not wait."""
    with chosen_devices() as devices, without_debugging(), jax.disable_jit(False):
        start_compiling(job, math.ceil(total / jax.process_count()), plan, devices)


def _prepared(job: Job, first: int, runs: int, how: Execution) -> _Work:
    if how.plan == "host":
        columns, evaluator = columns_of(job, how.evaluator, first), how.evaluator
        blank = blank_run(job, columns)
        check_memory(blank, runs, 1, machine.host_memory(), job.timed)
        return _Work(
            blank,
            functools.partial(drive_on_host, job, evaluator, columns, how.callback is not None),
            functools.partial(measure_on_host, job, evaluator),
            functools.partial(check_on_host, job, evaluator),
        )
    with without_debugging():
        planner = Planner(job, runs, how.plan, how.devices, meanwhile=lambda: prepare_check(job))
    # A generation of such an objective dwarfs the call of a callback.
    longest_stride = 1 if job.apart and how.callback else MAX_COUNT
    return _Work(
        planner.plan.blank,
        lambda *given: planner.using(lambda plan: driver.drive(plan, longest_stride, *given)),
        lambda *given: planner.using(lambda plan: driver.measure(plan, *given)),
        lambda *given: check_traced(job, planner.plan, *given),
        lambda *given: driver.probe(planner.plan, *given),
    )


def _warn_if_flat(job: Job, rows: Rows) -> None:
    """Warns if all runs on a data set saw only one value."""
    outcomes = rows.outcomes
    flat = outcomes.is_flat & np.isfinite(outcomes.only_value) & rows.is_complete
    flat &= outcomes.evaluations_to_target == 0
    if not flat.any() or not (whole := flat.reshape(-1, job.runs_per_dataset).all(axis=1)).any():
        return
    where = f" on data set {whole.argmax()}" if job.datasets is not None else ""
    level = outcomes.only_value[whole.argmax() * job.runs_per_dataset]
    warnings.warn(
        f"The objective looks flat{where}: the first population all had the same value, "
        f"{level:.6g}, and no later point was better. Does it underflow in {level.dtype}, as a "
        "product of probabilities does? Then sum their logarithms. Or a large constant may hide "
        f"its changes in {level.dtype}'s rounding. Otherwise check that it reads its point, and "
        "that the bounds hold the region where it varies.",
        stacklevel=5,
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
