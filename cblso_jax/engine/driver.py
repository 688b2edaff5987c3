"""Taking every run to its end, in slices short enough for Ctrl-C, progress and checkpoints."""

import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Any, NamedTuple

import jax
import numpy as np

from cblso_jax.engine.devices import without_debugging
from cblso_jax.engine.job import Run
from cblso_jax.engine.ledger import Ledger, zeros
from cblso_jax.engine.plans import Plan

_SLICE_SECONDS = 0.2
_BATCHES_PER_THREAD = 4  # at least, so that the threads finish together


class _Batch(NamedTuple):
    row: int  # of its first run, in the ledger
    places: np.ndarray  # of its runs, among the rows on the devices
    indices: Any
    runs: Run
    generations: np.ndarray  # completed so far


class _Slice(NamedTuple):
    batch: _Batch
    runs: Run  # the used rows, on the host
    finished: bool
    stride: int  # the generations that would fill a slice


def drive(plan: Plan, ledger: Ledger, after_slice: Callable[[], None]) -> None:
    """Fill the ledger. If this raises, the ledger holds every slice that was completed."""
    batches, stride = _batches(plan, ledger), 1
    pending: set[Future[_Slice]] = set()
    pool = ThreadPoolExecutor(plan.threads)
    try:
        while True:
            # One batch waits behind each thread, which thus never waits for this loop.
            while len(pending) < 2 * plan.threads and (fresh := next(batches, None)):
                pending.add(pool.submit(_advance, plan, fresh, stride))
            if not pending:
                return
            for future in wait(pending, timeout=0.5, return_when=FIRST_COMPLETED).done:
                batch, runs, finished, stride = future.result()
                ledger.enter(batch.row, runs, finished)
                pending.remove(future)
                if not finished:
                    pending.add(pool.submit(_advance, plan, batch, stride))
            after_slice()
    finally:
        pool.shutdown(cancel_futures=True)
        for future in pending:
            if not future.cancelled() and future.exception() is None:
                batch, runs, finished, _ = future.result()
                ledger.enter(batch.row, runs, finished)


def _batches(plan: Plan, ledger: Ledger) -> Iterator[_Batch]:
    capacity, per_device = plan.devices * plan.rows, plan.rows
    if plan.serial:
        wanted = plan.devices * plan.threads * _BATCHES_PER_THREAD
        per_device = min(plan.rows, math.ceil(len(ledger.finished) / wanted))
    empty = plan.place(zeros(plan.blank, capacity))
    for row, count, saved in ledger.remaining(per_device * plan.devices):
        order = np.arange(count)
        places = order % plan.devices * plan.rows + order // plan.devices
        indices = np.full(capacity, -1, np.int32)
        indices[places] = ledger.first + row + order
        if saved is None:
            yield _Batch(row, places, indices, empty, np.zeros(count, int))
            continue
        runs = zeros(plan.blank, capacity)
        for leaf, values in zip(jax.tree.leaves(runs), jax.tree.leaves(saved), strict=True):
            leaf[places] = values
        yield _Batch(row, places, indices, plan.place(runs), np.asarray(saved.state.generation))


def _advance(plan: Plan, batch: _Batch, stride: int) -> _Slice:
    started = time.perf_counter()
    with without_debugging():
        runs = plan.advance(batch.runs, batch.indices, stride)
    finished = not np.asarray(runs.active)[batch.places].any()
    seconds = time.perf_counter() - started
    with without_debugging():
        kept = plan.finish(runs, batch.indices).without_swarm() if finished else runs
    kept = jax.tree.map(lambda leaf: np.asarray(leaf)[batch.places], kept)
    done = max(1.0, np.mean(kept.state.generation - batch.generations))
    stride = int(np.clip(done * _SLICE_SECONDS / seconds, 1, min(64 * stride, 2**24)))
    batch = batch._replace(runs=runs, generations=kept.state.generation)
    return _Slice(batch, kept, finished, stride)
