"""Runs every batch to its end, in slices short enough for Ctrl-C, progress and checkpoints.

A batch stays on its devices. After a slice the host gets each run's best point and counters. It
gets the histories at the end, and the swarms only for a checkpoint.
"""

import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from cblso_jax.core.status import Code
from cblso_jax.engine.compiled.objective import Asked
from cblso_jax.engine.compiled.plans import Plan
from cblso_jax.engine.devices import without_debugging
from cblso_jax.engine.jobs import Probe, Run
from cblso_jax.engine.pace import Pace
from cblso_jax.engine.run_table import RunTable, zeros
from cblso_jax.task.evaluation import Evaluation

_SLICE_SECONDS = 0.2
_BATCHES_PER_THREAD = 4  # at least, so that the threads finish together
_FIRST_STRIDE = 256  # a cap, since the last call's objective may have had less data


class _Batch(NamedTuple):
    row: int  # of its first run, in the run table
    places: np.ndarray  # of its runs, among the rows on the devices
    indices: np.ndarray
    runs: Any  # on the devices; None until they have begun
    generations: np.ndarray  # completed so far
    fetched: float  # when the host last got its swarms


class _Slice(NamedTuple):
    batch: _Batch
    runs: Run  # the used rows, on the host, with the parts that it needs
    finished: bool
    stride: int  # the generations that would fill a slice


class _Inline(Executor):
    """Runs work in the calling thread. A single run may take less time than starting a thread."""

    def submit(self, work: Any, /, *arguments: Any, **_: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(work(*arguments))
        return future


def drive(
    plan: Plan,
    longest_stride: int,
    table: RunTable,
    after_slice: Callable[[], None],
    deadline: float | None,
) -> None:
    """Fill the run table. If this raises, the run table holds every slice that was completed."""
    if deadline is None:
        _drive_in_turn(plan, longest_stride, table, after_slice)
    else:
        finishes = bool(plan.programs.refine or plan.programs.measure)
        pace = Pace(deadline, plan.generations, finishes, longest_stride)
        _drive_in_rounds(plan, table, after_slice, pace)


def measure(
    plan: Plan, table: RunTable, after_batch: Callable[[], None], deadline: float | None
) -> None:
    """Measure the answers of the noisy runs. The search has left time for it."""

    def one_batch(rows: np.ndarray) -> Any:
        places, indices = _layout(plan, table.first + rows)
        chosen = np.full(len(indices), rows[0])
        chosen[places] = rows
        outcomes = plan.place(jax.tree.map(lambda leaf: leaf[chosen], table.outcomes))
        with without_debugging(), jax.enable_x64(plan.x64):
            measured = plan.programs.measure(plan.leaves, outcomes, indices)
        return rows, _fetch(measured, places)

    rows = table.unmeasured()
    size = max(1, min(plan.devices * plan.rows, math.ceil(len(rows) / plan.threads)))
    pool = ThreadPoolExecutor(plan.threads)
    try:
        for done in pool.map(one_batch, (rows[at : at + size] for at in range(0, len(rows), size))):
            table.enter_measured(*done)
            after_batch()
    finally:
        pool.shutdown(cancel_futures=True)


def probe(plan: Plan, index: int, point: np.ndarray, keys: Any = None) -> Evaluation:
    """Evaluates a flat point for a run, in a population of its copies."""
    places, indices = _layout(plan, np.array([index]))
    if plan.programs.evaluate:
        words = np.zeros(2, np.uint32) if keys is None else np.asarray(jax.random.key_data(keys))[0]
        points, words = (np.tile(a, (len(indices), 1, 1)) for a in (point, words))
        with without_debugging():
            asked = Asked(points, words, np.ones_like(indices))
            found = plan.programs.evaluate(plan.leaves, indices, asked)
        found = _fetch(found, places[0])
        return jax.tree.map(lambda rows: rows[0], found._replace(aux=None))._replace(aux=found.aux)
    leaves = plan.leaves_of(lambda job: replace(job, probe=Probe(np.True_, point)))
    with without_debugging():
        runs = plan.programs.begin(leaves, indices)
        if plan.serial:
            runs = plan.programs.advance(leaves, runs, indices, np.int32(0))
    run = _fetch(runs.without_swarm(), places[0])
    objectives = (
        None
        if run.front is None
        else np.where(np.isfinite(run.state.best_f), run.front.f[0], np.nan)
    )
    return Evaluation(run.state.best_f, run.state.violation, objectives=objectives)


def _drive_in_turn(
    plan: Plan, longest_stride: int, table: RunTable, after_slice: Callable[[], None]
) -> None:
    batches = _batches(plan, table)
    stride = min(plan.programs.last_stride[0], _FIRST_STRIDE)
    pending: dict[Future[_Slice], _Batch] = {}
    paused: list[_Batch] = []  # until a callback that sees every generation has had its say
    pool = _Inline() if len(table.finished) == 1 else ThreadPoolExecutor(plan.threads)

    def submit(batch: _Batch) -> None:
        pending[pool.submit(_advance, plan, batch, min(stride, longest_stride), table)] = batch

    try:
        while True:
            # On a CPU each thread has a spare batch queued, so it never waits for this loop.
            while len(pending) < plan.threads * (1 + plan.serial) and (new := next(batches, None)):
                submit(new)
            if not pending:
                return
            for future in wait(pending, timeout=0.5, return_when=FIRST_COMPLETED).done:
                batch, runs, finished, stride = future.result()
                table.enter(batch.row, runs, finished)
                del pending[future]
                if not finished:
                    (paused.append if longest_stride == 1 else submit)(batch)
            after_slice()
            while paused:
                submit(paused.pop(0))
    finally:
        plan.programs.last_stride[0] = stride
        pool.shutdown(wait=bool(pending), cancel_futures=True)
        for future, batch in pending.items():
            _salvage(future, batch, table)
        for batch in paused:
            table.enter(batch.row, _fetch(batch.runs, batch.places), False)


def _drive_in_rounds(
    plan: Plan, table: RunTable, after_slice: Callable[[], None], pace: Pace
) -> None:
    """Advances all batches a round at a time, so every run gets the same number of generations."""
    going = {batch.row: batch for batch in _batches(plan, table)}

    def advance(now: Plan, batch: _Batch) -> _Slice | None:
        if pace.is_late if batch.runs is not None else batch.row and not pace.can_begin:
            return None
        return _advance(now, batch, pace.stride, table, pace)

    try:
        with ThreadPoolExecutor(plan.threads) as pool:
            while going:
                leaves = plan.leaves_of(lambda job: job.ending_at(pace.horizon))
                now, reached = replace(plan, leaves=leaves), 0
                batches = list(going.values())
                for batch, done in zip(
                    batches, pool.map(partial(advance, now), batches), strict=True
                ):
                    if done is None:
                        _time_out(going.pop(batch.row), table)
                        continue
                    table.enter(batch.row, done.runs, done.finished)
                    going[batch.row] = done.batch
                    reached = max(reached, int(done.batch.generations.max()))
                    if done.finished:
                        del going[batch.row]
                after_slice()
                pace.after_round(reached)
    finally:
        for batch in going.values():
            # In lockstep the buffers are donated, so an interrupted slice may have deleted them.
            if batch.runs is not None and not batch.runs.ending.is_deleted():
                table.enter(batch.row, _fetch(batch.runs, batch.places), False)


def _time_out(batch: _Batch, table: RunTable) -> None:
    if batch.runs is not None:
        runs = _fetch(batch.runs.without_swarm(), batch.places)
        table.show(batch.row, runs.ended_by(np, Code.MAX_SECONDS))
    table.finish(batch.row, len(batch.places))


def _salvage(future: Future[_Slice], batch: _Batch, table: RunTable) -> None:
    if not future.cancelled():
        if future.exception() is not None:
            return
        batch, runs, finished, _ = future.result()
        if finished:
            table.enter(batch.row, runs, True)
            return
    if batch.generations.any():
        table.enter(batch.row, _fetch(batch.runs, batch.places), False)


def _batches(plan: Plan, table: RunTable) -> Iterator[_Batch]:
    capacity, per_device = plan.devices * plan.rows, plan.rows
    if plan.serial:
        wanted = (
            plan.devices * plan.threads * (1 if plan.programs.evaluate else _BATCHES_PER_THREAD)
        )
        per_device = min(plan.rows, math.ceil(len(table.finished) / wanted))
    for row, count, saved in table.remaining(per_device * plan.devices):
        places, indices = _layout(plan, table.first + row + np.arange(count))
        if saved is None:
            runs: Any = None
            generations = np.zeros(count, int)
        else:
            runs, generations = zeros(plan.blank, capacity), np.asarray(saved.state.generation)
            for leaf, values in zip(jax.tree.leaves(runs), jax.tree.leaves(saved), strict=True):
                leaf[places] = values
            runs = plan.place(runs)
        yield _Batch(row, places, indices, runs, generations, time.monotonic())


def _layout(plan: Plan, runs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Deals runs out to the devices. Returns each run's row there, and each row's run or -1."""
    order = np.arange(len(runs))
    places = order % plan.devices * plan.rows + order // plan.devices
    indices = np.full(plan.devices * plan.rows, -1, np.int32)
    indices[places] = runs
    return places, indices


def _advance(
    plan: Plan, batch: _Batch, stride: int, table: RunTable, pace: Pace | None = None
) -> _Slice:
    started = time.monotonic()
    with without_debugging(), jax.enable_x64(plan.x64):  # a thread has settings of its own
        runs = batch.runs or plan.programs.begin(plan.leaves, batch.indices)
        runs = plan.programs.advance(plan.leaves, runs, batch.indices, np.int32(stride))
        finished = bool((_fetch(runs.ending, batch.places) != Code.RUNNING).all())
        now, kept = time.monotonic(), runs.without_swarm()
        if finished and plan.programs.refine and not (pace and pace.is_late):
            try:
                kept = jax.block_until_ready(plan.programs.refine(plan.leaves, kept, batch.indices))
            except Exception:  # a smaller batch or a resumed call need not search again
                table.enter(batch.row, _fetch(runs, batch.places), False)
                raise
    if not finished and now - batch.fetched >= table.seconds_between_states:
        kept, batch = runs, batch._replace(fetched=now)
    elif not finished:
        kept = kept._replace(history=None, history_evaluations=None, history_diversity=None)
    kept = _fetch(kept, batch.places)
    done = max(1, int((kept.state.generation - batch.generations).mean()))
    fitting = done * _SLICE_SECONDS / max(now - started, 1e-6)
    batch = batch._replace(runs=runs, generations=kept.state.generation)
    return _Slice(batch, kept, finished, int(max(1, min(fitting, 64 * stride, 2**24))))


def _fetch(tree: Any, places: np.ndarray) -> Any:
    return jax.tree.map(lambda leaf: np.asarray(leaf)[places], tree)
