"""Runs whose objective is ordinary Python: the phases are compiled, and the loop is not."""

import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from cblso_jax.core.task import Task
from cblso_jax.core.tracing import sample_points
from cblso_jax.engine.exchange import Exchange
from cblso_jax.engine.job import Job, Run
from cblso_jax.engine.ledger import Ledger

_SLICE_SECONDS = 0.2
_WITNESSES = 2


def task_of(job: Job, index: int) -> Task:
    """The task of one run, with its data set."""
    dataset = jax.tree.map(lambda leaf: leaf[index // job.runs_per_dataset], job.datasets)
    return job.optimizer.task.with_dataset(dataset)


def count_margins(job: Job) -> int:
    """By one call of each constraint, and only for a method that reads them."""
    task = task_of(job, 0)
    if not (task.limits and job.optimizer.method.value.reads_margins):
        return 0
    point = sample_points(task)[:1]
    return sum(len(limit.margins(np, task.sample(np, limit, point)[0])) for limit in task.limits)


def drive_on_host(job: Job, ledger: Ledger, after_slice: Callable[[], None]) -> None:
    """Fill the ledger. If this raises, the ledger holds the best point that was evaluated."""
    for row, _, saved in ledger.remaining(1):
        run = None if saved is None else jax.tree.map(lambda leaf: leaf[0], saved)
        _finish(job, Exchange(job, ledger.first + row, run), ledger, row, after_slice)


def _finish(
    job: Job, exchange: Exchange, ledger: Ledger, row: int, after_slice: Callable[[], None]
) -> None:
    task, due = task_of(job, ledger.first + row), time.monotonic() + _SLICE_SECONDS
    found: list[Any] = []
    reads_margins = job.optimizer.method.value.reads_margins

    def enter() -> None:
        if (run := exchange.run) is not None:
            ledger.enter(row, _as_batch(run), not run.active)

    def answer() -> tuple[Any, Any, Any]:
        values, violation, margins = zip(*found, strict=True)
        if not task.limits:
            return np.array(values, np.float64), None, None
        # Their number may vary from point to point, unless the method reads them.
        rows = np.array(margins) if reads_margins else None
        return np.array(values, np.float64), np.array(violation, np.float64), rows

    try:
        while not ledger.finished[row]:
            points = exchange.points
            task.evaluate_on_host(points, exchange.keys, found)
            if not ledger.witnesses:
                pairs = zip(points[:_WITNESSES], found, strict=False)
                ledger.witnesses = [(row, x.tolist(), float(value)) for x, (value, *_) in pairs]
            scores, found = answer(), []
            if exchange.tell(scores) and (exchange.done or time.monotonic() >= due):
                enter()
                after_slice()
                due = time.monotonic() + _SLICE_SECONDS
    except BaseException:
        enter()
        if found:
            ledger.show(row, _as_batch(exchange.cut_short(answer())))
        raise


def _as_batch(run: Run) -> Run:
    return jax.tree.map(lambda leaf: np.asarray(leaf)[None], run)
