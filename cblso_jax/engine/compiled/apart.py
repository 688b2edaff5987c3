"""Compiles a method and an objective apart, and calls them in turn from Python.

The objective is then compiled once, for the first population, every phase, the measurement, the
check and `aux`. The method's programs serve every objective of the same shape. The price is two
calls from Python for each round.
"""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cblso_jax.compiler.branching import maybe
from cblso_jax.compiler.rows import where
from cblso_jax.core import rounds
from cblso_jax.core.phases import FIRST_POPULATION
from cblso_jax.core.score import Trial
from cblso_jax.core.state import State
from cblso_jax.engine.compiled.batches import each_row
from cblso_jax.engine.compiled.lowering import (
    COUNT,
    Layout,
    ProgramKey,
    Programs,
    memory_of_programs,
    started,
    started_once,
)
from cblso_jax.engine.compiled.objective import Asked, Objective, started_objective
from cblso_jax.engine.jobs import Apart, Job, Run, SingleJob
from cblso_jax.task.evaluation import Evaluation
from cblso_jax.task.traced import Traced


class _Round(NamedTuple):
    """What a run has asked for. With nothing asked, it is between two generations."""

    phase: Array
    points: Array
    asked: Asked


class _Method(NamedTuple):
    """A method's programs, and the zeros with which their loops begin."""

    first: Any
    start: Any
    move: Any
    measure: Any
    unopened: Any
    unmeasured: Any


def blank_run(job: Job) -> Run:
    """The shapes of one run."""
    return _blank_run(*_method_key(job))


def started_programs(key: ProgramKey, layout: Layout) -> Callable[[], Programs]:
    """Starts to compile what is not compiled yet, and returns a function that waits for it."""
    job = key.structure.unflatten(key.leaves)
    wait_for_objective = started_objective(job, layout)
    parts = *_method_key(job), layout
    wait_for_method = started_once(lambda: _started_method(*parts), *parts)
    return lambda: _in_turn(key, wait_for_method(), *wait_for_objective())


def _in_turn(key: ProgramKey, method: _Method, objective: Any, memory: int) -> Programs:
    def parts(leaves: list[Any], indices: np.ndarray) -> tuple[list[Any], Callable[[Asked], Any]]:
        job = key.structure.unflatten(leaves)
        evaluate = functools.partial(objective, jax.tree.leaves(Objective.of(job)), indices)
        return jax.tree.leaves(_without_objective(job)), evaluate

    def begin(leaves: list[Any], indices: np.ndarray) -> Run:
        own, evaluate = parts(leaves, indices)
        points, asked = method.first(own, indices)
        return method.start(own, indices, points, evaluate(asked))

    def advance(leaves: list[Any], runs: Run, indices: np.ndarray, stride: np.int32) -> Run:
        (own, evaluate), (now, found) = parts(leaves, indices), method.unopened
        state, outcomes = runs.state, runs.without_swarm()
        until = jax.device_put(np.asarray(state.generation) + stride, runs.ending.sharding)
        while True:
            outcomes, state, now = method.move(own, indices, outcomes, state, now, found, until)
            if (found := evaluate(now.asked)) is None:
                return outcomes._replace(state=outcomes.state._replace(swarm=state.swarm))

    def measure(leaves: list[Any], outcomes: Run, indices: np.ndarray) -> Any:
        (own, evaluate), (race, found) = parts(leaves, indices), method.unmeasured
        while True:
            measured, race, asked = method.measure(own, indices, outcomes, race, found)
            if (found := evaluate(asked)) is None:
                return measured

    def evaluate(leaves: list[Any], indices: np.ndarray, asked: Asked) -> Evaluation:
        if key.structure.unflatten(leaves).optimizer.task.derivatives:
            asked = asked._replace(with_gradients=np.zeros(len(indices), bool))
        return parts(leaves, indices)[1](asked, with_aux=True)  # type: ignore[call-arg]

    memory = max(memory, memory_of_programs(*method[:4]))
    return Programs(memory, [1], begin, advance, None, method.measure and measure, evaluate)


def _without_objective(job: Job) -> Job:
    optimizer = job.optimizer.detached()
    task = replace(optimizer.task, expensive=None, traced=Traced(), devices=())
    optimizer = replace(optimizer, task=task)
    sizes = Apart(job.apart.width, job.apart.width)  # type: ignore[union-attr]
    return replace(job, optimizer=optimizer, datasets=None, refiner=None, apart=sizes)


def _method_key(job: Job) -> tuple[ProgramKey, Evaluation]:
    """All that a method's programs depend on: its job, and the shapes of one point's evaluation."""
    return ProgramKey.of(_without_objective(job))[0], Objective.of(job).shapes()


def _asked(
    single: SingleJob, points: Array, keys: Array, count: Any, with_gradients: Any = False
) -> Asked:
    """Filled up to whole calls of the objective, with points that it is known to allow."""
    width = single.job.apart.width  # type: ignore[union-attr]
    rows = points[:, : single.job.optimizer.task.space.dim], jax.random.key_data(keys)
    points, words = (rounds.filled_up(a, len(a) + -len(a) % width) for a in rows)
    flag = single.job.optimizer.task.derivatives and jnp.asarray(with_gradients)
    return Asked(points, words, jnp.asarray(count, jnp.int32), flag)


def _trial(single: SingleJob, points: Array, found: Evaluation) -> Trial:
    found = jax.tree.map(lambda rows: rows[: len(points)], found)
    return Trial.of(single.job.optimizer.task, points, found)


def _first(single: SingleJob) -> tuple[Array, Asked]:
    optimizer, key = single.job.optimizer, single.first_key()
    points = optimizer.first_points(key)
    keys = optimizer.noise_keys(FIRST_POPULATION, len(points), key)
    return points, _asked(single, points, keys, len(points))


def _start(single: SingleJob, points: Array, found: Evaluation) -> Run:
    optimizer = single.job.optimizer
    first = _trial(single, points, found)
    return single.open_record(optimizer.start(single.first_key(), first), first)


def _move(
    single: SingleJob, outcome: Run, state: State, now: _Round, found: Evaluation, until: Array
) -> tuple[Run, State, _Round]:
    """Closes the round under way, if there is one. Opens the next, unless the run must stop.

    `outcome` is the run after its last whole generation, without a swarm. `state` has the swarm.
    """
    optimizer, is_open = single.job.optimizer, now.asked.wanted > 0

    def accept(pair: tuple[State, Array]) -> tuple[State, Array]:
        trial = _trial(single, now.points, found)
        return rounds.accept(optimizer, now.phase, pair[0], single.next_key(pair[0]), trial)

    def record(outcome: Run) -> Run:
        return single.with_candidates(single.record(outcome, state)).without_swarm()

    def propose(_: Any) -> tuple[State, _Round]:
        key = single.next_key(state)
        moved, points = rounds.propose(optimizer, phase, state, key)
        count = jnp.array(rounds.phase_sizes(optimizer, state, key))[phase]
        keys = optimizer.noise_keys(0, len(points), key)
        for index in range(1, len(optimizer.algorithm.phases) if optimizer.task.noisy else 0):
            keys = jnp.where(phase == index, optimizer.noise_keys(index, len(points), key), keys)
        phases = range(len(optimizer.algorithm.phases))
        sloped = jnp.array([optimizer.wants_gradients(index, moved) for index in phases])[phase]
        return moved, _Round(phase, points, _asked(single, points, keys, count, sloped))

    state, phase = maybe(is_open, accept, (state, jnp.int32(0)))
    outcome = maybe(is_open & (phase == 0), record, outcome)
    # In lockstep a run that asks for nothing is evaluated too, so its points must be harmless.
    best = optimizer.task.space.confine(optimizer.best(state).x)[: optimizer.task.space.dim]
    idle = jnp.broadcast_to(best, now.asked.points.shape)
    nothing = jax.tree.map(jnp.zeros_like, now.asked[2:])
    closed = now._replace(asked=Asked(idle, now.asked.words, *nothing))
    goes_on = (phase > 0) | (outcome.active & (state.generation < until))
    return outcome, *maybe(goes_on, propose, (state, closed))


def _measure(single: SingleJob, run: Run, race: Any, found: Evaluation) -> tuple[Any, Any, Asked]:
    """Takes a batch of a measurement. A race of zeros has not begun."""
    measurer = single.measurer()
    told = measurer.tell(race, _trial(single, measurer.ask(race)[0], found).score)
    race = where(race.done < race.batches, told, race)
    race = where(race.batches == 0, measurer.begin(run.state, run.candidates), race)
    points, keys = measurer.ask(race)
    count = jnp.where(race.done < race.batches, len(points), 0)
    return measurer.end(race, run.state), race, _asked(single, points, keys, count)


def _shape(key: ProgramKey, step: Callable[..., Any], *arguments: Any) -> Any:
    def of_one_run(leaves: list[Any], *given: Any) -> Any:
        return step(key.structure.unflatten(leaves).single(np.int32(0)), *given)

    return jax.eval_shape(of_one_run, key.leaves, *arguments)


def _evaluations(one: Evaluation, asked: Asked) -> Evaluation:
    count = len(asked.points)
    return jax.tree.map(lambda a: jax.ShapeDtypeStruct((count, *a.shape), a.dtype), one)


@functools.lru_cache(maxsize=64)
def _blank_run(key: ProgramKey, one: Evaluation) -> Run:
    points, asked = _shape(key, _first)
    return _shape(key, _start, points, _evaluations(one, asked))


def _started_method(key: ProgramKey, one: Evaluation, layout: Layout) -> Callable[[], _Method]:
    def program(step: Callable[..., Any], *row: Any) -> Callable[[], Any]:
        def of_batch(job: Job, indices: Array, *rows: Any) -> Any:
            return each_row(layout.serial, lambda i, *a: step(job.single(i), *a), indices, *rows)

        of_batch.__name__ = step.__name__.lstrip("_")
        # These take longer to compile than to run, above all those that a run calls seldom.
        effort = {"xla_backend_optimization_level": 1 if step is _move else 0}
        shapes = layout.batch_of((COUNT, *row))
        return started(of_batch, key, layout, *shapes, merges=step is _move, cpu_options=effort)

    def unopened(single: SingleJob, state: State) -> _Round:
        optimizer = single.job.optimizer
        size = max(rounds.phase_sizes(optimizer, state, single.key))
        points = jnp.zeros((size, len(optimizer.task.space.lower)))
        keys = optimizer.noise_keys(0, size, single.key)
        return _Round(jnp.int32(0), points, _asked(single, points, keys, 0))

    def unmeasured(single: SingleJob, run: Run) -> tuple[Any, Asked]:
        race = single.measurer().begin(run.state, run.candidates)
        return race, _asked(single, *single.measurer().ask(race), 0)

    run, (points, asked) = _blank_run(key, one), _shape(key, _first)
    now = _shape(key, unopened, run.state)
    opening, racing, measure = (now, _evaluations(one, now.asked)), None, None
    move = program(_move, run.without_swarm(), run.state, *opening, COUNT)
    if key.structure.unflatten(key.leaves).measurement is not None:
        race, batch = _shape(key, unmeasured, run)
        racing = race, _evaluations(one, batch)
        measure = program(_measure, run.without_swarm(), *racing)
    waiting = program(_first), program(_start, points, _evaluations(one, asked)), move, measure
    zeros = jax.tree.map(lambda a: np.zeros(a.shape, a.dtype), layout.batch_of((opening, racing)))
    return lambda: _Method(*(wait and wait() for wait in waiting), *zeros)
