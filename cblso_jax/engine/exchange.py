"""One run whose points are evaluated outside JAX: one compiled call for each round of them."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from cblso_jax.core.optimizer import FIRST_POPULATION
from cblso_jax.engine.devices import without_debugging
from cblso_jax.engine.job import Job, Run, Single


class _Round(NamedTuple):
    """A phase that has proposed its points."""

    state: Any
    points: Any  # as the algorithm made them
    asked: Any  # as they are evaluated
    keys: Any  # for a noisy objective
    due: Any


class Exchange:
    """Hands out flat points and is told their scores. It works in the precision of the job's box.

    Attributes:
        run: The run after its last complete generation; `None` before the first population.
    """

    def __init__(self, job: Job, index: int, run: Run | None = None) -> None:
        self._wide = job.optimizer.task.space.lower.dtype == np.float64
        self._phase = FIRST_POPULATION if run is None else 0
        with self._settings():
            bare = replace(job, optimizer=job.optimizer.detached(), datasets=None)
            self._single, self._round = _open(bare, np.int32(index), run)
        self.run = run

    @property
    def points(self) -> np.ndarray:
        return np.array(self._round.asked, np.float64)

    @property
    def keys(self) -> Any:
        words = self._round.keys
        return None if words is None else jax.random.wrap_key_data(words, impl="threefry2x32")

    def tell(self, values: np.ndarray, violation: np.ndarray | None) -> bool:
        """Take the scores of `points`, and say whether that completed a generation."""
        phase, run, now = self._phase, self.run, self._round
        answer: Any = values, violation
        with self._settings(), np.errstate(over="ignore"):
            while True:
                finished, now = _move(self._single, phase, run, now, answer)
                phase, answer = 0 if finished is not None else phase + 1, None
                if finished is not None or bool(now.due):
                    break
        self._phase, self._round, self.run = phase, now, run if finished is None else finished
        return finished is not None

    def cut_short(self, values: np.ndarray, violation: np.ndarray | None) -> Run:
        """The run as it would end now, with only the first few of `points` evaluated."""
        missing = len(self.points) - len(values)
        answer = jax.tree.map(lambda a: np.r_[a, np.full(missing, np.nan)], (values, violation))
        with self._settings(), np.errstate(over="ignore"):
            return _cut_short(self._single, self._phase, self.run, self._round, answer, missing)

    def __getstate__(self) -> dict[str, Any]:
        # As NumPy arrays, which keep their 64 bits wherever they are unpickled.
        single = self._single._replace(key=jax.random.key_data(self._single.key))
        arrays = {"_single": single, "_round": self._round, "run": self.run}
        return vars(self) | jax.device_get(arrays)

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)
        key = jax.random.wrap_key_data(saved["_single"].key, impl="threefry2x32")
        self._single = self._single._replace(key=key)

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


def _count_phases(single: Single) -> int:
    return len(single.job.optimizer.algorithm.phases)


def _propose(single: Single, phase: int, state: Any) -> _Round:
    optimizer, due = single.job.optimizer, None
    if phase == FIRST_POPULATION:
        key = single.first_key()
        points = optimizer.scatter(key)
    else:
        key = single.next_key(state)
        due = optimizer.is_due(phase, state, key) if phase else None
        moved, points = optimizer.propose(phase, state, key)
        # A phase that is not due must leave the swarm as it was.
        state = moved if due is None else jax.lax.cond(due, lambda: moved, lambda: state)
    keys = optimizer.noise_keys(phase, len(points), key) if optimizer.task.noisy else None
    words = None if keys is None else jax.random.key_data(keys)
    return _Round(state, points, optimizer.task.space.rounded(points), words, due)


def _accept(single: Single, phase: int, now: _Round, answer: Any) -> Any:
    optimizer = single.job.optimizer
    score = optimizer.task.score(*answer)
    if phase == FIRST_POPULATION:
        return optimizer.start(now.points, score, single.first_key())
    return optimizer.accept(phase, now.state, now.points, score, single.next_key(now.state))


@jax.jit
def _open(job: Job, index: Any, run: Run | None) -> tuple[Single, _Round]:
    single = job.single(index)
    if run is None:
        return single, _propose(single, FIRST_POPULATION, None)
    return single, _propose(single, 0, run.state)


@jax.jit(static_argnums=1)
def _move(single: Single, phase: int, run: Any, now: _Round, answer: Any) -> tuple[Any, _Round]:
    """Close a phase, skipped if there is no answer, and open the next. The run, if it moved on."""
    state = now.state if answer is None else _accept(single, phase, now, answer)
    if phase == FIRST_POPULATION:
        run = single.open_record(state)
    elif phase + 1 == _count_phases(single):
        run = single.record(run, state._replace(generation=state.generation + 1))
    else:
        return None, _propose(single, phase + 1, state)
    return run, _propose(single, 0, run.state)


@jax.jit(static_argnums=1)
def _cut_short(single: Single, phase: int, run: Any, now: _Round, answer: Any, missing: Any) -> Run:
    state = _accept(single, phase, now, answer)
    state = state._replace(evaluations=state.evaluations - missing)
    return single.open_record(state) if run is None else single.record(run, state)


def blank_run(job: Job) -> Run:
    """The shapes of one run."""
    bare = replace(job, optimizer=job.optimizer.detached(), datasets=None)
    with jax.enable_x64(job.optimizer.task.space.lower.dtype == np.float64), without_debugging():
        single, first = _open.eval_shape(bare, np.int32(0), None)
        values = np.zeros(len(first.points))
        answer = values, values if job.optimizer.task.limits else None
        return _move.eval_shape(single, FIRST_POPULATION, None, first, answer)[0]
