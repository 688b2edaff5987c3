"""One run whose points are evaluated outside JAX: one compiled call for each of its rounds.

The rounds are those of `core/rounds.py`, as in `Strategy`. Here each hands out a whole phase.
"""

import copy
import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from cblso_jax.compiler.one_kernel import jit_as_one_kernel
from cblso_jax.compiler.packing import Packed
from cblso_jax.compiler.rows import where
from cblso_jax.core import rounds
from cblso_jax.core.phases import FIRST_POPULATION
from cblso_jax.core.score import score_values
from cblso_jax.engine.devices import without_debugging
from cblso_jax.engine.job import Job, Run, SingleJob
from cblso_jax.task.space import Space


class _Round(NamedTuple):
    """A phase that has proposed its points."""

    held: Any  # packed: the run after its last whole generation, and the state now; or None
    points: Any
    status: Any  # the phase, its number of points, whether to go on, generations, evaluations


class HostAskTell:
    """Hands out flat points and is told their scores. It works in the precision of its box."""

    _round: _Round

    def __init__(self, job: Job, index: int, run: Run | None = None) -> None:
        self._space = job.optimizer.task.space
        with on_host(self._space):
            single, opened = _open(bare(job), np.int32(index), run)
        self._take_up(single)
        self._takes_key = job.optimizer.task.takes_key
        self._enter(opened)

    @property
    def run(self) -> Run | None:
        """After its last whole generation, in NumPy arrays; `None` before the first population."""
        return self._held()[0]

    @property
    def has_begun(self) -> bool:
        return self._phase != FIRST_POPULATION

    @property
    def generations(self) -> int:
        return self._generation

    @property
    def evaluations(self) -> int:
        return self._evaluations

    @property
    def done(self) -> bool:
        return not self._goes_on

    @property
    def points(self) -> np.ndarray:
        own = np.asarray(self._round.points)[: self._size]
        return np.array(self._space.rounded(own, np), np.float64)

    @property
    def keys(self) -> Any:
        """A key for each point, if the objective takes one."""
        if not self._takes_key:
            return None
        with on_host(self._space):
            return _noise_keys(self._single, self._round.held, self._phase, self._size)

    def tell(self, answer: Any, paid: int | None = None) -> bool:
        """Take the values, violations and margins of `points`. Says whether a generation ended.

        `paid` is how many of them count as evaluations; by default all.
        """
        free = 0 if paid is None else self._size - paid
        rows = len(self._round.points)
        answer = tuple(part if part is None else rounds.filled_up(part, rows) for part in answer)
        # Each array that goes to the device costs as much as a round's arithmetic.
        answer = np.append(answer[0], free), *answer[1:]
        with on_host(self._space), np.errstate(over="ignore"):
            self._enter(self._move(self._round, answer))
        return self._phase == 0

    def cut_short(self, answer: Any, paid: int) -> Run:
        """The run as it would end now. Those of `points` that were not evaluated have NaN."""
        other, spent = copy.copy(self), self._evaluations + paid
        # This uses the programs that are compiled already, since time may be short.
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
        """Compile both kinds of round now, so that neither is compiled close to a deadline."""
        other = copy.copy(self)
        for _ in range(2):
            other.tell(_blank_like(answer, len(other.points)))

    def end_at(self, generation: int) -> None:
        job, key = self._single
        optimizer = replace(job.optimizer, generations=np.int32(generation))
        self._take_up(SingleJob(replace(job, optimizer=optimizer), key))

    def progress(self) -> tuple[int, Any]:
        """The phase that awaits its values, and all that `resume` needs, in NumPy arrays."""
        return self._phase, (*self._held(), np.asarray(self._round.points)[: self._size])

    def resume(self, phase: int, held: Any) -> None:
        """Go on from an earlier `progress`, with its very points."""
        run, state, points = held
        if run is None:
            self._round = self._round._replace(points=points)
            return
        goes_on, counters = phase != 0 or run.active, (state.generation, state.evaluations)
        status = np.array([phase, len(points), goes_on, *counters], "i4")
        with on_host(self._space):
            self._enter(_resumed(self._single, run, state, points, status))

    def _take_up(self, single: SingleJob) -> None:
        leaves, structure = jax.tree.flatten(single.job)
        key = jax.random.key_data(single.key)
        on_cpu = all(device.platform == "cpu" for device in key.devices())
        self._single, self._move = single, functools.partial(_mover(structure, on_cpu), leaves, key)

    def _held(self) -> tuple[Any, Any]:
        held = self._round.held
        return (None, None) if held is None else jax.device_get(held).unpacked()

    def _enter(self, opened: _Round) -> None:
        self._round = opened
        self._phase, self._size, self._goes_on, *counters = np.asarray(opened.status).tolist()
        self._generation, self._evaluations = counters


@contextmanager
def on_host(space: Space) -> Iterator[None]:
    """JAX's settings for the compiled steps between two calls of a host objective."""
    wide = space.lower.dtype == np.float64
    with jax.enable_x64(wide), jax.default_device(_device()), without_debugging():
        yield


def bare(job: Job) -> Job:
    return replace(job, optimizer=job.optimizer.detached(), datasets=None)


def _device() -> Any:
    """The CPU, where the objective is, unless the user chose a device or hid the CPU."""
    try:
        return jax.default_device.value or jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return None


@jax.jit
def _open(job: Job, index: Any, run: Run | None) -> tuple[SingleJob, _Round]:
    single = job.single(index)
    if run is not None:
        return single, _proposed(single, run, run.state, jnp.int32(0))
    points = single.job.optimizer.first_points(single.first_key())
    return single, _Round(None, points, jnp.array([FIRST_POPULATION, len(points), 1, 0, 0], "i4"))


def _proposed(single: SingleJob, run: Run, state: Any, phase: Any) -> _Round:
    optimizer, key = single.job.optimizer, single.next_key(state)
    size = jnp.array(rounds.phase_sizes(optimizer, state, key), jnp.int32)[phase]
    goes_on = (run.active | (phase > 0)).astype(jnp.int32)
    status = jnp.stack([phase, size, goes_on, state.generation, state.evaluations])
    state, points = rounds.propose(optimizer, phase, state, key)
    return _Round(Packed.of((run, state)), points, status)


@jax.jit
def _resumed(single: SingleJob, run: Run, state: Any, points: Any, status: Any) -> _Round:
    rows = max(rounds.phase_sizes(single.job.optimizer, state, single.key))
    return _Round(Packed.of((run, state)), rounds.filled_up(points, rows), status)


@functools.lru_cache(maxsize=64)
def _mover(structure: Any, on_cpu: bool) -> Callable[..., _Round]:
    """`_move` for the jobs of one structure, which JAX would otherwise compare in every round."""

    def move(leaves: list[Any], words: Any, now: _Round, answer: Any) -> _Round:
        key = jax.random.wrap_key_data(words, impl="threefry2x32")
        values, free = answer[0][:-1], answer[0][-1].astype(jnp.int32)
        return _move(SingleJob(structure.unflatten(leaves), key), now, (values, *answer[1:]), free)

    return jit_as_one_kernel(move) if on_cpu else jax.jit(move)


@jax.jit
def _move(single: SingleJob, now: _Round, answer: Any, free: Any) -> _Round:
    """Close a round, and open the next."""
    optimizer, (values, violation, margins) = single.job.optimizer, answer
    score = score_values(optimizer.task, values, violation)
    if now.held is None:
        state = optimizer.start(now.points, single.first_key(), score, margins)
        state = state._replace(evaluations=state.evaluations - free)
        return _proposed(single, single.open_record(state), state, jnp.int32(0))
    before, state = now.held.unpacked()
    key, trial = single.next_key(state), (now.points, score, margins)
    state, phase = rounds.accept(optimizer, now.status[0], state, key, trial)
    state = state._replace(evaluations=state.evaluations - free)
    run = single.with_candidates(single.record(before, state))
    if len(optimizer.algorithm.phases) > 1:
        run = where(phase == 0, run, before)
    return _proposed(single, run, state, phase)


@functools.partial(jax.jit, static_argnums=(2, 3))
def _noise_keys(single: SingleJob, held: Any, phase: int, count: int) -> Any:
    key = single.first_key() if held is None else single.next_key(held.unpacked()[1])
    return single.job.optimizer.noise_keys(phase, count, key)


def _blank_like(answer: Any, count: int) -> Any:
    return jax.tree.map(lambda part: np.full((count, *part.shape[1:]), np.nan), answer)


def blank_run(job: Job, constrained: bool, margins: int | None) -> Run:
    """The shapes of one run. `margins` is the length of the row that it reads for each point."""
    with jax.enable_x64(job.optimizer.task.space.lower.dtype == np.float64), without_debugging():
        single, first = _open.eval_shape(bare(job), np.int32(0), None)
        values = np.zeros(len(first.points))
        rows = None if margins is None else np.zeros((len(values), margins))
        answer = values, values if constrained else None, rows
        return jax.eval_shape(
            lambda *given: _move(*given, answer, np.int32(0)).held.unpacked()[0], single, first
        )
