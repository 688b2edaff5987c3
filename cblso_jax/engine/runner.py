"""Taking a job to its result: on the devices or the host, with progress and checkpoints."""

import contextlib
import functools
import math
import time
from typing import Any, NamedTuple

import jax
import numpy as np

from cblso_jax.engine import exchange
from cblso_jax.engine.checkpoint import Checkpoint
from cblso_jax.engine.collect import gather, make_result, share_done
from cblso_jax.engine.devices import without_debugging
from cblso_jax.engine.driver import drive
from cblso_jax.engine.host import count_margins, drive_on_host
from cblso_jax.engine.job import Job
from cblso_jax.engine.ledger import Ledger
from cblso_jax.engine.plans import check_memory, compiled_plan
from cblso_jax.engine.polish import Polish
from cblso_jax.progress import progress_bar
from cblso_jax.results.result import Result


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during `minimize`. Its `result` holds the runs that had begun, as far as they came."""

    def __init__(self, result: Result) -> None:
        super().__init__(_where_to_find(result))
        self.result = result

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.result,)


class Execution(NamedTuple):
    """How a job is carried out. None of it changes what a run finds."""

    plan: str  # or "host"
    devices: tuple[Any, ...]
    progress: bool | None
    checkpoint: Checkpoint | None
    started: float  # when the call began, by `time.perf_counter`


def run_job(
    job: Job, polish: Polish | None, total: int, settings: dict[str, Any], how: Execution
) -> Result:
    share = math.ceil(total / jax.process_count())
    first, saver = min(total, share * jax.process_index()), how.checkpoint
    if saver:
        saver.claim(job, settings, host=how.plan == "host")
    if how.plan == "host":
        blank = exchange.blank_run(job, count_margins(job))
        fill = functools.partial(drive_on_host, job)
        check_memory(blank, total, 1, how.devices[0])
    else:
        with without_debugging():
            plan = compiled_plan(job, polish, share, how.plan, how.devices)
        blank, fill = plan.blank, functools.partial(drive, plan)
    ledger = Ledger(blank, first, min(share, total - first))
    if saver:
        saver.restore(job, ledger)
    compiled, cpu = time.perf_counter(), time.process_time()

    def result_of(outcomes: Any, finished: np.ndarray, first: int) -> Result:
        seconds = compiled - how.started, time.perf_counter() - compiled, time.process_time() - cpu
        return make_result(job, outcomes, finished, first, settings, seconds)

    def after_slice() -> None:
        if not bar.disable:
            bar.update(share_done(job, ledger) - bar.n)
        if saver:
            saver.save_if_due(ledger)

    try:
        with progress_bar(how.progress, settings["method"]) as bar:
            try:
                fill(ledger, after_slice)
            finally:
                if saver:
                    saver.save(ledger)
    except (KeyboardInterrupt, Exception, SystemExit) as error:
        if ledger.outcomes.state.evaluations.any():
            so_far = result_of(ledger.outcomes, ledger.finished, first)
            if isinstance(error, KeyboardInterrupt):
                raise Interrupted(so_far) from None
            _attach(so_far, error)
        raise
    return result_of(gather(ledger.outcomes, share, total), np.ones(total, bool), 0)


def _attach(result: Result, error: BaseException) -> None:
    """The exception stays the user's own. Only a `result` of its own is left alone."""
    taken = not isinstance(getattr(error, "result", result), Result)
    name = "cblso_result" if taken else "result"
    with contextlib.suppress(AttributeError):
        vars(error)[name] = result
        error.add_note(f"cblso-jax: {_where_to_find(result, name)}")


def _where_to_find(result: Result, name: str = "result") -> str:
    return (
        f"best value so far {result.fun:.6g}. The runs are in this exception's `{name}`; "
        f"in a notebook, sys.last_value.{name}."
    )
