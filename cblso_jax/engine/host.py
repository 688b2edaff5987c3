"""Runs whose objective is ordinary Python: the phases are compiled, and the loop is not."""

from collections.abc import Generator
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from cblso_jax.core.optimizer import FIRST_POPULATION
from cblso_jax.core.static import Fixed, Function
from cblso_jax.engine.job import Job, Run, Single
from cblso_jax.engine.plans import Plan, check_memory

# Yields points in the user's form with a key for each, is sent their values and violations.
Exchange = Generator[tuple[Any, Any], tuple[Any, Any], Run]


def detached(job: Job, index: int) -> Single:
    """One run without the user's functions and data, which the compiled phases never touch."""
    task = replace(job.optimizer.task, fun=Function(Fixed(None)), limits=(), args=())
    return _single(replace(job, optimizer=replace(job.optimizer, task=task), datasets=None), index)


def exchange(single: Single, run: Run | None) -> Exchange:
    """One generation, or the first population if the run has not begun."""
    if run is None:
        points, *asked = _scatter(single)
        return _start(single, points, *(yield tuple(asked)))
    state = run.state
    for index in range(len(single.job.optimizer.algorithm.phases)):
        if index == 0 or _is_due(single, index, state):
            state, points, *asked = _propose(single, index, state)
            state = _accept(single, index, state, points, *(yield tuple(asked)))
    return _record(single, run, state)


def host_plan(job: Job, runs: int) -> Plan:
    def blank_run(single: Single) -> Run:
        points = _scatter(single)[0]
        values = jnp.zeros(len(points))
        return _start(single, points, values, values if job.optimizer.task.limits else None)

    def advance(batch: Run, indices: np.ndarray, stride: int) -> Run:
        index, run = int(indices[0]), jax.tree.map(lambda leaf: leaf[0], batch)
        single = detached(job, index)
        dataset = jax.tree.map(lambda leaf: leaf[index // job.runs_per_dataset], job.datasets)
        task = job.optimizer.task.with_dataset(dataset)
        for _ in range(stride):
            steps = exchange(single, run if run.state.evaluations else None)
            asked: Any = next(steps)
            while not isinstance(asked, Run):
                asked = reply(steps, *task.evaluate_on_host(jax.device_get(asked[0]), asked[1]))
            run = asked
            if not run.active:
                break
        return jax.tree.map(lambda leaf: np.asarray(leaf)[None], run)

    blank = jax.eval_shape(blank_run, detached(job, 0))
    check_memory(blank, runs, 1)
    return Plan(advance, lambda batch, _: batch, blank, devices=1, rows=1, threads=0, serial=True)


def reply(steps: Exchange, values: Any, violation: Any) -> Any:
    """The next points to evaluate, or the run if its generation is complete."""
    try:
        with np.errstate(over="ignore"):  # past float32's range is as bad as infinite
            return steps.send((values, violation))
    except StopIteration as end:
        return end.value


_single = jax.jit(Job.single)


def _asked(single: Single, index: int, points: Any, key: Any) -> tuple[Any, Any, Any]:
    optimizer = single.job.optimizer
    return (
        points,
        optimizer.task.space.decode(points),
        optimizer.noise_keys(index, len(points), key),
    )


@jax.jit
def _scatter(single: Single) -> Any:
    key = single.first_key()
    return _asked(single, FIRST_POPULATION, single.job.optimizer.scatter(key), key)


@jax.jit
def _start(single: Single, points: Any, values: Any, violation: Any) -> Run:
    optimizer = single.job.optimizer
    score = optimizer.task.score(values, violation)
    return single.open_record(optimizer.start(points, score, single.first_key()))


@jax.jit(static_argnums=1)
def _is_due(single: Single, index: int, state: Any) -> Any:
    return single.job.optimizer.is_due(index, state, single.next_key(state))


@jax.jit(static_argnums=1)
def _propose(single: Single, index: int, state: Any) -> Any:
    key = single.next_key(state)
    state, points = single.job.optimizer.propose(index, state, key)
    return state, *_asked(single, index, points, key)


@jax.jit(static_argnums=1)
def _accept(
    single: Single, index: int, state: Any, points: Any, values: Any, violation: Any
) -> Any:
    optimizer = single.job.optimizer
    score = optimizer.task.score(values, violation)
    return optimizer.accept(index, state, points, score, single.next_key(state))


@jax.jit
def _record(single: Single, run: Run, state: Any) -> Run:
    return single.record(run, state._replace(generation=state.generation + 1))
