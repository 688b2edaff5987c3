"""One run whose points are evaluated outside JAX: one compiled call for each round of them."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from cblso_jax.compiler.rows import where
from cblso_jax.core.phases import FIRST_POPULATION
from cblso_jax.core.score import score_values
from cblso_jax.engine.devices import without_debugging
from cblso_jax.engine.job import Job, Run, SingleJob


class _Round(NamedTuple):
    """A phase that has proposed its points."""

    held: Any  # the run after its last whole generation, the state now, and the points
    asked: Any  # the points as they are evaluated
    keys: Any  # for a noisy objective
    due: Any  # whether the phase is to run; for the first, whether the run goes on


class HostAskTell:
    """Hands out flat points and is told their scores. It works in the precision of its box."""

    def __init__(self, job: Job, index: int, run: Run | None = None) -> None:
        self._wide = job.optimizer.task.space.lower.dtype == np.float64
        self._phase = FIRST_POPULATION if run is None else 0
        bare = replace(job, optimizer=job.optimizer.detached(), datasets=None)
        with self._settings():
            self._single, self._round = _open(bare, np.int32(index), run)
            self._phases = _count_phases(self._single)

    @property
    def run(self) -> Run | None:
        """After its last whole generation, in NumPy arrays; `None` before the first population."""
        return jax.tree.map(np.asarray, self._round.held[0])

    @property
    def has_begun(self) -> bool:
        return self._phase != FIRST_POPULATION

    @property
    def generations(self) -> int:
        return int(self._round.held[0].state.generation)

    @property
    def done(self) -> bool:
        return not np.asarray(self._round.due)

    @property
    def points(self) -> np.ndarray:
        return np.array(self._round.asked, np.float64)

    @property
    def keys(self) -> Any:
        words = self._round.keys
        return None if words is None else jax.random.wrap_key_data(words, impl="threefry2x32")

    def tell(self, answer: Any) -> bool:
        """Take the values, violations and margins of `points`; whether that ended a generation."""
        phase, now = self._phase, self._round
        with self._settings(), np.errstate(over="ignore"):
            while True:
                now = _move(self._single, phase, now.held, answer)
                phase, answer = (phase + 1) % self._phases, None
                if phase == 0 or np.asarray(now.due):
                    break
        self._phase, self._round = phase, now
        return phase == 0

    def cut_short(self, answer: Any, missing: int) -> Run:
        """The run as it would end now. So many of `points` were not evaluated, and have NaN."""
        other, before = copy.copy(self), self._round.held[1]
        spent = len(answer[0]) - missing + (0 if before is None else int(before.evaluations))
        # Through the moves that are compiled already, since time may be short.
        while not other.tell(answer):
            answer = _blank_like(answer, len(other.points))
        run: Any = other.run
        latest = np.int32(spent)
        return run._replace(
            state=run.state._replace(evaluations=latest),
            evaluations_to_target=np.minimum(run.evaluations_to_target, latest),
            history_evaluations=np.minimum(run.history_evaluations, latest),
        )

    def compile(self, answer: Any) -> None:
        """Compile every move now, so that none is compiled close to a deadline."""
        phase, now = self._phase, self._round
        with self._settings():
            for _ in range(self._phases + 1):
                if phase > 0:
                    _move(self._single, phase, now.held, None)
                now = _move(self._single, phase, now.held, _blank_like(answer, len(now.asked)))
                phase = (phase + 1) % self._phases

    def end_at(self, generation: int) -> None:
        job, key = self._single
        optimizer = replace(job.optimizer, generations=np.int32(generation))
        self._single = SingleJob(replace(job, optimizer=optimizer), key)

    def progress(self) -> tuple[int, Any]:
        """The phase that awaits its values, and all that `resume` needs, in NumPy arrays."""
        return self._phase, jax.device_get(self._round.held)

    def resume(self, phase: int, held: Any) -> None:
        """Go on from an earlier `progress`, with its very points."""
        run, _, points = held
        asked = self._single.job.optimizer.task.space.rounded(points, np)
        self._phase, self._round = phase, _Round(held, asked, None, phase != 0 or run.active)

    @contextmanager
    def _settings(self) -> Iterator[None]:
        with jax.enable_x64(self._wide), jax.default_device(_device()), without_debugging():
            yield


def _device() -> Any:
    """The CPU, where the objective is, unless the user chose a device or hid the CPU."""
    try:
        return jax.default_device.value or jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return None


def _count_phases(single: SingleJob) -> int:
    found = []  # building an algorithm computes with its box, which must not be compiled for this
    jax.eval_shape(lambda optimizer: found.append(optimizer.algorithm), single.job.optimizer)
    return len(found[0].phases)


def _propose(single: SingleJob, phase: int, run: Any, state: Any) -> _Round:
    optimizer = single.job.optimizer
    if phase == FIRST_POPULATION:
        key = single.first_key()
        points, due = optimizer.first_points(key), jax.numpy.asarray(True)
    else:
        key = single.next_key(state)
        due = optimizer.is_due(phase, state, key) if phase else run.active
        moved, points = optimizer.propose(phase, state, key)
        state = where(due, moved, state) if phase else moved  # a skipped phase leaves no trace
    keys = optimizer.noise_keys(phase, len(points), key) if optimizer.task.noisy else None
    words = None if keys is None else jax.random.key_data(keys)
    return _Round((run, state, points), optimizer.task.space.rounded(points), words, due)


def _accept(single: SingleJob, phase: int, state: Any, points: Any, answer: Any) -> Any:
    optimizer = single.job.optimizer
    values, violation, margins = answer
    found = score_values(optimizer.task, values, violation), margins
    if phase == FIRST_POPULATION:
        return optimizer.start(points, single.first_key(), *found)
    return optimizer.accept(phase, state, points, single.next_key(state), *found)


@jax.jit
def _open(job: Job, index: Any, run: Run | None) -> tuple[SingleJob, _Round]:
    single = job.single(index)
    if run is None:
        return single, _propose(single, FIRST_POPULATION, None, None)
    return single, _propose(single, 0, run, run.state)


@jax.jit(static_argnums=1)
def _move(single: SingleJob, phase: int, held: Any, answer: Any) -> _Round:
    """Close a phase, which is skipped if there is no answer, and open the next."""
    run, state, points = held
    state = state if answer is None else _accept(single, phase, state, points, answer)
    if phase == FIRST_POPULATION:
        run = single.open_record(state)
    elif phase + 1 == _count_phases(single):
        run = single.record(run, state._replace(generation=state.generation + 1))
    else:
        return _propose(single, phase + 1, run, state)
    return _propose(single, 0, run, run.state)


def _blank_like(answer: Any, count: int) -> Any:
    return jax.tree.map(lambda part: np.full((count, *part.shape[1:]), np.nan), answer)


def blank_run(job: Job, constrained: bool, margins: int | None) -> Run:
    """The shapes of one run. `margins` is the length of the row that it reads for each point."""
    bare = replace(job, optimizer=job.optimizer.detached(), datasets=None)
    with jax.enable_x64(job.optimizer.task.space.lower.dtype == np.float64), without_debugging():
        single, first = _open.eval_shape(bare, np.int32(0), None)
        values = np.zeros(len(first.asked))
        rows = None if margins is None else np.zeros((len(values), margins))
        answer = values, values if constrained else None, rows
        return _move.eval_shape(single, FIRST_POPULATION, first.held, answer).held[0]
