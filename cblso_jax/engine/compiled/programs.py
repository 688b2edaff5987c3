"""Compiles a job's batches. Programs are cached by the job's structure and types."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from cblso_jax.engine.compiled import apart, batches
from cblso_jax.engine.compiled.lowering import (
    COUNT,
    Layout,
    ProgramKey,
    Programs,
    memory_of_programs,
    shardings,
    started,
    started_once,
)
from cblso_jax.engine.jobs import Job, Run
from cblso_jax.engine.run_table import zeros

# XLA hands a sum of over 4,096 entries to a library with threads. Where each core has runs of its
# own, that doubles the time of a cheap objective's generation. An unknown pass is ignored.
_WITHOUT_LIBRARY = {"xla_disable_hlo_passes": "dot-library-rewriter"}


@functools.lru_cache(maxsize=64)
def blank_run(key: ProgramKey) -> Run:
    """The shapes of one run."""
    if (job := key.structure.unflatten(key.leaves)).apart:
        return apart.blank_run(job)

    def begin(leaves: list[Any]) -> Run:
        return key.structure.unflatten(leaves).single(np.int32(0)).begin()

    return jax.eval_shape(begin, key.leaves)


def compiling(
    key: ProgramKey, layout: Layout, meanwhile: Callable[[], Any] = lambda: None
) -> Callable[[], Programs]:
    """Starts to compile what is not compiled yet, and returns a function that waits for it.

    If it does start, this thread does `meanwhile` while XLA works.
    """

    def start() -> Callable[[], Programs]:
        wait = _started(key, layout)
        meanwhile()
        return wait

    return started_once(start, key, layout)


def _started(key: ProgramKey, layout: Layout) -> Callable[[], Programs]:
    job, serial = key.structure.unflatten(key.leaves), layout.serial
    runs, indices = layout.batch_of((blank_run(key), COUNT))

    def refine(job: Job, outcomes: Run, indices: Any) -> Run:
        def one(run: Run, index: Any) -> Run:
            return job.single(index).refine(run)

        if serial:
            return batches.one_by_one(one, outcomes, indices)
        return jax.vmap(one)(outcomes, indices.clip(0))

    if job.apart:
        search = apart.started_programs(key, layout)
    else:
        search = _started_whole(key, layout, runs, indices)
    polish = job.refiner and started(refine, key, layout, runs.without_swarm(), indices)

    def finished() -> Programs:
        programs, last = search(), polish and polish()
        return programs._replace(memory=max(programs.memory, memory_of_programs(last)), refine=last)

    return finished


def _started_whole(
    key: ProgramKey, layout: Layout, runs: Run, indices: Any
) -> Callable[[], Programs]:
    """The programs that have the objective inside them."""
    job, serial = key.structure.unflatten(key.leaves), layout.serial
    measures = job.measurement is not None

    def measure(job: Any, outcomes: Run, indices: Any) -> Any:
        def one(row: tuple[Run, Any]) -> Any:
            run, index = row
            single = job.single(index.clip(0))
            plan = replace(job.measurement, evaluations=(index >= 0) * job.measurement.evaluations)
            return single.measurer()._replace(plan=plan).measure(run.state, run.candidates)

        return (
            jax.lax.map(one, (outcomes, indices)) if serial else jax.vmap(one)((outcomes, indices))
        )

    forward = batches.advance_serially if serial else batches.advance_in_lockstep
    # A batch in lockstep is made on its devices, and stays in its own buffers.
    options: Any = {"merges": True, "donated": () if serial else (1,)}
    if serial and not job.optimizer.task.traced.worth_skipping:
        options["cpu_options"] = _WITHOUT_LIBRARY
    waiting = (
        started(forward, key, layout, runs, indices, COUNT, **options),
        None if serial else started(batches.begin_in_lockstep, key, layout, indices),
        started(measure, key, layout, runs.without_swarm(), indices) if measures else None,
    )

    def finished() -> Programs:
        advance, start, last = (wait and wait() for wait in waiting)
        # A serial run begins from zeros within its first slice, which spares a compilation.
        blank, by_row = blank_run(key), shardings(layout.devices, layout.lanes)[1]
        empty = functools.cache(lambda: jax.device_put(zeros(blank, len(indices)), by_row))
        memory = memory_of_programs(advance, start, last)
        return Programs(memory, [1], start or (lambda *_: empty()), advance, None, last)

    return finished
