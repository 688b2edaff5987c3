"""One run whose points are evaluated outside JAX, for `AskTell` and for `host=True`.

The rounds are those of `core/rounds.py`, as in `Strategy`. Here each is one compiled call, and
hands out the points of a whole phase that the run's memory does not know.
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
from cblso_jax.compiler.placement import host_device
from cblso_jax.compiler.rows import where
from cblso_jax.core import rounds
from cblso_jax.core.phases import FIRST_POPULATION
from cblso_jax.core.score import Trial
from cblso_jax.core.status import Code
from cblso_jax.engine.compiled.lowering import make_room_for_programs
from cblso_jax.engine.devices import without_debugging
from cblso_jax.engine.host.evaluators import FAILED
from cblso_jax.engine.host.memory import Memory, Shapes, column
from cblso_jax.engine.jobs import Job, Run, SingleJob
from cblso_jax.task.evaluation import Evaluation
from cblso_jax.task.space import Space


class _Round(NamedTuple):
    """A phase that has proposed its points."""

    held: Any  # packed: the run after its last whole generation, and the state now; or None
    points: Any
    status: Any  # the phase, its number of points, whether to go on, generations, evaluations


class Columns(NamedTuple):
    """What a run is told about each point, beside its value."""

    constrained: bool = False
    read: Shapes = ()  # the fields of an `Evaluation` that its method needs

    @classmethod
    def of(cls, job: Job, constrained: bool, width: Callable[[str], int]) -> "Columns":
        """`width` gives a field's length. It is called only for those that the task has."""
        dim = job.optimizer.task.space.dim
        known = {"gradients": (dim,), "curvatures": (dim, dim)}
        names = [name for name in job.optimizer.measured if constrained or name != "margins"]
        return cls(constrained, tuple((a, known.get(a) or (width(a),)) for a in names))

    def stacked(self, outcomes: list[Any]) -> Evaluation:
        """The outcomes in arrays. A point without one gets NaN."""
        outcomes = [outcome or FAILED for outcome in outcomes]
        values, violation, *_ = zip(*outcomes, strict=True)
        violations = np.array(violation, float) if self.constrained else None
        read = {name: column(outcomes, name, shape) for name, shape in self.read}
        return Evaluation(np.array(values, float), violations, **read)


class HostRounds:
    """Hands out flat points and is told their evaluations. It works in the precision of its box."""

    _round: _Round
    _new: np.ndarray | None

    def __init__(
        self, job: Job, index: int, memory: Memory, columns: Columns, run: Run | None = None
    ) -> None:
        self._space, self.memory, self.columns = job.optimizer.task.space, memory, columns
        with on_host(self._space):
            single, opened = _open(bare(job), np.int32(index), run)
        self._take_up(single)
        self._takes_key = job.optimizer.task.takes_key
        self._enter(opened)

    def __copy__(self) -> "HostRounds":
        other = self._ahead()
        other.memory = copy.copy(self.memory)
        return other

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
        """Those of this round that must be evaluated. There may be none."""
        if self._new is None:
            own = self._space.rounded(np.asarray(self._round.points)[: self._size], np)
            self._new = self.memory.new_points(np.array(own, np.float64))
        return self._new

    @property
    def keys(self) -> Any:
        """A key for each point, if the objective takes one."""
        if not self._takes_key:
            return None
        with on_host(self._space):
            return _noise_keys(self._single, self._round.held, self._phase, self._size)

    def tell(self, found: list[Any], left_out: int = 0) -> bool:
        """Takes the evaluations of `points`, and says whether a generation has ended.

        The last `left_out` points have none, but count against the budget.
        """
        outcomes, paid = self.memory.completed(found)
        used_up = self.memory.ending_after(paid)
        following = self._moved(outcomes, self._size - paid - left_out, used_up)
        # Nothing has changed so far, so Ctrl-C during that long call leaves the run as it was.
        self.memory.keep(outcomes, paid)
        self._enter(following)
        return self._phase == 0

    def tell_moved(self, found: list[Any], points: np.ndarray) -> None:
        """Like `tell`, for evaluations that were made at other points, which are not remembered."""
        sources, asked = self.memory.sources(), np.array(self._round.points)
        told, own = points[sources], asked[: self._size, : self._space.dim]
        is_moved = (sources >= 0)[:, None] & (told != self.points[sources])
        own[is_moved] = told[is_moved]
        other, (job, key) = self._ahead(), self._single
        optimizer = replace(job.optimizer, takes_moved_points=True)
        other._take_up(SingleJob(replace(job, optimizer=optimizer), key))
        other._round = self._round._replace(points=asked)
        outcomes, paid = self.memory.completed(found)
        following = other._moved(outcomes, self._size - paid)
        rows = zip(outcomes, is_moved.any(axis=1), strict=True)
        self.memory.keep([None if moved else outcome for outcome, moved in rows], paid)
        self._enter(following)

    def cut_short(self, found: list[Any]) -> Run:
        """The run as it would end now. Those of `points` that were not evaluated count as NaN."""
        outcomes, paid = self.memory.completed(found)
        other, spent = self._ahead(), self._evaluations + paid
        # This uses the programs that are compiled already, since time may be short.
        other._enter(other._moved(outcomes))
        while other._phase != 0:
            other._enter(other._moved([None] * other._size))
        run: Any = other.run
        latest = np.int32(spent)
        return run._replace(
            state=run.state._replace(evaluations=latest),
            evaluations_to_target=np.minimum(run.evaluations_to_target, latest),
            history_evaluations=np.minimum(run.history_evaluations, latest),
        )

    def compile(self) -> None:
        """Compile both kinds of round now, so that neither is compiled close to a deadline."""
        other = self._ahead()
        for _ in range(2):
            other._enter(other._moved([None] * other._size))

    def end_at(self, generation: int) -> None:
        job, key = self._single
        self._take_up(SingleJob(job.ending_at(np.int32(generation)), key))

    def remembered(self, found: list[Any]) -> dict[str, np.ndarray]:
        """The memory's arrays, for a file. `found` is of the round under way."""
        return self.memory.arrays(found, self.columns.read)

    def remember(self, arrays: dict[str, np.ndarray]) -> None:
        self.memory.restore(arrays, self.columns.read, self._evaluations)
        self._new = None

    def progress(self) -> tuple[int, Any]:
        """The phase that awaits its values, and all that `resume` needs, in NumPy arrays."""
        return self._phase, (*self._held(), np.asarray(self._round.points)[: self._size])

    def resume(self, phase: int, held: Any) -> None:
        """Go on from an earlier `progress`, with its very points."""
        run, state, points = held
        if run is None:
            self._enter(self._round._replace(points=points))
            return
        goes_on, counters = phase != 0 or run.active, (state.generation, state.evaluations)
        status = np.array([phase, len(points), goes_on, *counters], "i4")
        with on_host(self._space):
            self._enter(_resumed(self._single, run, state, points, status))

    def _ahead(self) -> "HostRounds":
        """A copy that can move on alone, but must leave the memory as it is."""
        other = object.__new__(HostRounds)
        vars(other).update(vars(self))
        return other

    def _moved(self, outcomes: list[Any], free: int = 0, used_up: int = Code.RUNNING) -> _Round:
        rows = len(self._round.points)
        found = self.columns.stacked(outcomes)
        found = Evaluation(*(a if a is None else rounds.filled_up(a, rows) for a in found))
        # Each array that goes to the device costs as much as a round's arithmetic.
        found = found._replace(value=np.append(found.value, (free, used_up)))
        with on_host(self._space), np.errstate(over="ignore"):
            following = self._move(self._round, found)
        np.asarray(following.status)  # waits for it
        return following

    def _take_up(self, single: SingleJob) -> None:
        leaves, structure = jax.tree.flatten(single.job)
        key = jax.random.key_data(single.key)
        on_cpu = all(device.platform == "cpu" for device in key.devices())
        self._single, self._move = single, functools.partial(_mover(structure, on_cpu), leaves, key)

    def _held(self) -> tuple[Any, Any]:
        held = self._round.held
        return (None, None) if held is None else jax.device_get(held).unpacked()

    def _enter(self, opened: _Round) -> None:
        self._round, self._new = opened, None
        self._phase, self._size, self._goes_on, *counters = np.asarray(opened.status).tolist()
        self._generation, self._evaluations = counters


@contextmanager
def on_host(space: Space) -> Iterator[None]:
    """JAX's settings for the compiled steps between two calls of a host objective."""
    wide = space.lower.dtype == np.float64
    with jax.enable_x64(wide), jax.default_device(host_device()), without_debugging():
        yield


def bare(job: Job) -> Job:
    return replace(job, optimizer=job.optimizer.detached(), datasets=None)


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
    make_room_for_programs()

    def move(leaves: list[Any], words: Any, now: _Round, found: Evaluation) -> _Round:
        key = jax.random.wrap_key_data(words, impl="threefry2x32")
        found, counts = found._replace(value=found.value[:-2]), found.value[-2:].astype(jnp.int32)
        return _move(SingleJob(structure.unflatten(leaves), key), now, found, *counts)

    return jit_as_one_kernel(move) if on_cpu else jax.jit(move)


@jax.jit
def _move(single: SingleJob, now: _Round, found: Evaluation, free: Any, used_up: Any) -> _Round:
    """Close a round, and open the next. `free` of its points were known, and cost nothing."""
    optimizer = single.job.optimizer
    trial = Trial.of(optimizer.task, now.points, found)
    if now.held is None:
        state = optimizer.start(single.first_key(), trial)
        state = state._replace(evaluations=state.evaluations - free)
        return _proposed(single, single.open_record(state, trial, used_up), state, jnp.int32(0))
    before, state = now.held.unpacked()
    state, phase = rounds.accept(optimizer, now.status[0], state, single.next_key(state), trial)
    state = state._replace(evaluations=state.evaluations - free)
    # Here it costs nothing to notice a later value that is worse than the first population's.
    values = trial.score.value
    varies = (jnp.isfinite(values) & (values != optimizer.task.signed(before.only_value))).any()
    before = before._replace(only_value=jnp.where(varies, jnp.inf, before.only_value))
    run = single.with_candidates(single.record(before, state, used_up))
    if len(optimizer.algorithm.phases) > 1:
        run = where(phase == 0, run, before)
    return _proposed(single, run, state, phase)


@functools.partial(jax.jit, static_argnums=(2, 3))
def _noise_keys(single: SingleJob, held: Any, phase: int, count: int) -> Any:
    key = single.first_key() if held is None else single.next_key(held.unpacked()[1])
    return single.job.optimizer.noise_keys(phase, count, key)


def blank_run(job: Job, columns: Columns) -> Run:
    """The shapes of one run."""
    with jax.enable_x64(job.optimizer.task.space.lower.dtype == np.float64), without_debugging():
        single, first = _open.eval_shape(bare(job), np.int32(0), None)
        told = columns.stacked([None] * len(first.points)), np.int32(0), np.int32(0)
        return jax.eval_shape(lambda *given: _move(*given, *told).held.unpacked()[0], single, first)
