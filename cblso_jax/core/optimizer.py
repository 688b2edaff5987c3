"""`init` and `step`, written once for every algorithm."""

import functools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from cblso_jax.core import objectives
from cblso_jax.core.algorithm import Algorithm, Arena, Turn
from cblso_jax.core.branching import maybe
from cblso_jax.core.checks import MAX_COUNT
from cblso_jax.core.draws import Draws
from cblso_jax.core.fusion import on_cpu
from cblso_jax.core.score import Score, Scored, where
from cblso_jax.core.static import Fixed, Given, static, thaw
from cblso_jax.core.task import Task

# Each use of a key has its own channel of random numbers. Phase k adds k + 1 times _CHANNELS.
_PROPOSE, _NOISE, _ACCEPT, _WHEN, _CHANNELS = range(5)
FIRST_POPULATION = -1  # the phase index of `init`


class State(NamedTuple):
    """One run between two generations: a pytree of arrays.

    Attributes:
        best_x: The best point evaluated so far, in the form of the bounds.
        best_f: Its value; infinite until a finite one has been seen.
        violation: Its summed constraint violation, or `None` without constraints.
        generation: The generations completed.
        evaluations: The evaluations made, those of `init` included.
        swarm: The method's own arrays. Their layout is not part of the public interface.
    """

    best_x: Any
    best_f: Array
    violation: Any
    generation: Array
    evaluations: Array
    swarm: Any


class Info(NamedTuple):
    """What `step` reports; under `lax.scan` these stack into a convergence history."""

    best_f: Array
    evaluations: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Optimizer:
    """A method bound to a problem: `init(key)` and a pure `step(state, key)`.

    Made by `cblso` and the other methods. It is a pytree, so it can be an argument of a jitted
    function. Only `init`, `step`, `front`, `population`, `generations` and `max_evaluations` are
    public.
    """

    task: Task
    parameters: dict[str, Any]
    generations: Any  # either limit may be None
    max_evaluations: Any
    method: Fixed
    population: int = static()
    first_population: int = static()
    cut_width: int = static(default=0)  # of the padded points, once the padding is cut off

    def init(self, key: Array) -> State:
        """Draw and evaluate the first population."""
        points = self.scatter(key)
        return self.start(points, key, *self._evaluate(FIRST_POPULATION, points, key))

    def step(self, state: State, key: Array) -> tuple[State, Info]:
        """Run one generation.

        Past `generations` the search goes on with its schedules at their last values. Once
        `max_evaluations` leaves no room for a generation, the state is returned unchanged.
        """
        if self.max_evaluations is None:
            state = self.generation(state, key)
        else:
            # Without an optional phase all runs end together, and a branch spares them a mask.
            dear = self.task.dear or not any(phase.when for phase in self.algorithm.phases)
            advance = functools.partial(self.generation, key=key)
            state = maybe(self.is_due(0, state, key), advance, state, dear=dear)
        return state, Info(state.best_f, state.evaluations)

    def front(self, state: State) -> tuple[Any, Array, Array]:
        """With several objectives: the population's `(x, f)`, and a mask of its non-dominated rows.

        If no point is feasible, those are the least violating.
        """
        if self.task.maximized is None:
            raise TypeError("Only a method for several objectives has a front.")
        members = state.swarm.members
        f = objectives.signed(jnp, members.f, self.task.maximized)
        usable = jnp.isfinite(members.violation)
        with _broadcasting():
            mask = usable & ~members.dominated_by().any(axis=1)
        return self.task.space.decode(members.x), jnp.where(usable[:, None], f, jnp.nan), mask

    def generation(self, state: State, key: Array) -> State:
        """One generation, for a caller who knows that its first phase fits the budget."""
        algorithm, before = self.algorithm, self.best(state)
        for index, phase in enumerate(algorithm.phases):
            if index == 0 or (phase.when is None and self.max_evaluations is None):
                state = self._phase(index, state, key)
            else:
                run = functools.partial(self._phase, index, key=key)
                state = maybe(self.is_due(index, state, key), run, state, dear=self.task.dear)
        if algorithm.memory is not None:
            # Without the barrier XLA would compute the point again from what the memory came from.
            swarm = lax.optimization_barrier(state.swarm)
            best = before.keep_better(algorithm.memory(swarm).best())
            best_x = where(on_cpu(), state.best_x, self.task.space.decode(best.x))
            state = state._replace(best_x=best_x, swarm=swarm)
        return state._replace(generation=state.generation + 1)

    @property
    def algorithm(self) -> Algorithm:
        with _broadcasting():
            return self.method.value.build(self.arena, **thaw(self.parameters))

    def with_dataset(self, dataset: Any) -> "Optimizer":
        return replace(self, task=self.task.with_dataset(dataset))

    def detached(self) -> "Optimizer":
        """Without the user's functions and data, for a caller who evaluates the points itself."""
        space = replace(self.task.space, variables=None)
        task = replace(self.task, fun=Given.whole(None), space=space, limits=(), args=())
        return replace(self, task=task)

    def padded(self, most: int | None = None) -> "Optimizer":
        if not self.method.value.pads:
            return self
        return replace(self, task=replace(self.task, space=self.task.space.padded(most)))

    def unpadded(self) -> "Optimizer":
        """Without the padding, but with the random numbers that it would draw with it."""
        space = self.task.space
        if len(space.lower) == space.dim:
            return self
        task = replace(self.task, space=space.unpadded())
        counted = self.method.value._counts_padding
        return replace(self, task=task, cut_width=len(space.lower) if counted else 0)

    def for_default_device(self) -> "Optimizer":
        """Padding fills a CPU's vector registers. To an accelerator it only adds bytes."""
        return self if jax.default_backend() == "cpu" else self.unpadded()

    def scatter(self, key: Array) -> Array:
        """The first population, which begins with `x0`."""
        with _broadcasting():
            points = self.arena.sample(
                self._draws(key, FIRST_POPULATION, _PROPOSE), self.first_population
            )
        if self.task.space.x0 is not None:
            points = lax.dynamic_update_slice(points, jnp.atleast_2d(self.task.space.x0), (0, 0))
        return self.task.space.confine(points)

    def start(self, points: Array, key: Array, score: Score, margins: Any) -> State:
        first = Scored(points, score)
        with _broadcasting():
            draws = self._draws(key, FIRST_POPULATION, _ACCEPT)
            swarm = self.algorithm.start(first, draws, *self._if_read(margins))
        # Weak types would change after one step, and a jitted step would compile twice.
        swarm = jax.tree.map(lambda leaf: jnp.array(leaf, jnp.result_type(leaf)), swarm)
        counters = jnp.zeros((), jnp.int32), jnp.asarray(len(points), jnp.int32)
        return State(*self.reported(first.best()), *counters, swarm)

    def is_due(self, index: int, state: State, key: Array) -> Array:
        """Whether a phase wants to run and fits the budget."""
        due, when = jnp.asarray(True), self.algorithm.phases[index].when
        if when is not None and index > 0:
            with _broadcasting():
                due = when(state.swarm, self._turn(state, key, index, _WHEN))
        if self.max_evaluations is None:
            return due
        if index not in self._counts:
            jax.eval_shape(lambda: self.propose(index, state, key)[1])
        return due & (state.evaluations <= self.max_evaluations - self._counts[index])

    def propose(self, index: int, state: State, key: Array) -> tuple[State, Array]:
        with _broadcasting():
            turn = self._turn(state, key, index, _PROPOSE)
            swarm, points = self.algorithm.phases[index].propose(state.swarm, turn)
        if points.shape[1:] != (self.arena.dim,):
            raise ValueError(
                f"propose must return points of shape (count, {self.arena.dim}), "
                f"not {points.shape}."
            )
        self._counts[index] = len(points)
        return state._replace(swarm=swarm), self.task.space.confine(points)

    def accept(
        self, index: int, state: State, points: Array, key: Array, score: Score, margins: Any
    ) -> State:
        trial, turn = Scored(points, score), self._turn(state, key, index, _ACCEPT)
        best = turn.best.keep_better(trial.best())
        with _broadcasting():
            swarm = self.algorithm.phases[index].accept(
                state.swarm, trial, turn._replace(best=best), *self._if_read(margins)
            )
        return State(*self.reported(best), state.generation, state.evaluations + len(points), swarm)

    def noise_keys(self, index: int, count: int, key: Array) -> Array:
        return self._draws(key, index, _NOISE).keys(count)

    def best(self, state: State) -> Scored:
        """The state's best point, as an algorithm sees it."""
        score = Score(self.task.signed(state.best_f), state.violation)
        return Scored(self.task.space.encode(state.best_x), score)

    def reported(self, best: Scored) -> tuple[Any, Array, Any]:
        """The inverse of `best`: `(best_x, best_f, violation)` as the user sees them."""
        value = self.task.signed(best.score.value)
        return self.task.space.decode(best.x), value, best.score.violation

    def clock(self, state: State) -> tuple[Array, Array]:
        """`(t, T)` of the coming generation, by whichever limit is nearer."""
        clocks = []
        if self.generations is not None:
            clocks.append((state.generation + 1, self.generations))
        if self.max_evaluations is not None:
            spent = (state.evaluations - self.first_population) // self.population
            room = (self.max_evaluations - self.first_population) // self.population
            clocks.append((spent + 1, room))
        times = [jnp.asarray(time, float) for time, _ in clocks]
        horizons = [jnp.maximum(jnp.asarray(horizon, float), 1) for _, horizon in clocks]
        first = times[0] * horizons[-1] >= times[-1] * horizons[0]
        if len(clocks) == 2:
            # The runner passes MAX_COUNT for a limit that the user did not set.
            first = (first & (self.generations < MAX_COUNT)) | (self.max_evaluations == MAX_COUNT)
        horizon = jnp.where(first, horizons[0], horizons[-1])
        return jnp.minimum(jnp.where(first, times[0], times[-1]), horizon), horizon

    @property
    def arena(self) -> Arena:
        space = self.task.space
        return Arena(*space.search_box(), self.population, space.dim, space.integer)

    @property
    def _counts(self) -> dict[int, int]:
        """The points of each phase that has been traced, so that none is traced just to count."""
        shapes = self.population, self.first_population, len(self.task.space.lower)
        fixed = frozenset(item for item in self.parameters.items() if isinstance(item[1], Fixed))
        return _notes(self.method, shapes, fixed)

    def _if_read(self, margins: Any) -> tuple[Any, ...]:
        return (margins,) if self.method.value.reads_margins else ()

    def _draws(self, key: Array, index: int, use: int) -> Draws:
        space = self.task.space
        rows = (space.dim, self.cut_width) if self.cut_width else (0, 0)
        if not self.method.value._counts_padding:
            rows = len(space.lower), space.dim
        return Draws(key, (index + 1) * _CHANNELS + use, rows)

    def _turn(self, state: State, key: Array, index: int, use: int) -> Turn:
        draws = self._draws(key, index, use)
        return Turn(state.generation + 1, *self.clock(state), self.best(state), draws)

    def _phase(self, index: int, state: State, key: Array) -> State:
        state, points = self.propose(index, state, key)
        return self.accept(index, state, points, key, *self._evaluate(index, points, key))

    def _evaluate(self, index: int, points: Array, key: Array) -> tuple[Score, Any]:
        return self.task.evaluate_with_margins(points, self.noise_keys(index, len(points), key))


@functools.lru_cache(maxsize=256)
def _notes(*key: Any) -> dict[int, int]:
    return {}


def _broadcasting() -> Any:
    """Algorithms combine a population with one point, whatever rule the user's code runs under."""
    return jax.numpy_rank_promotion("allow")
