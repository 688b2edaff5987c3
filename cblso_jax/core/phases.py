"""A method bound to a problem and a budget, taken one phase at a time.

Nothing here calls the objective. `Optimizer` and ask/tell each put their own evaluation between
`propose` and `accept`.
"""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from cblso_jax.compiler.mesh import with_automatic_axes
from cblso_jax.compiler.padding import with_width
from cblso_jax.compiler.static import Static, static_field, unwrap_static
from cblso_jax.core import categories, designs, endless, mistakes, noise
from cblso_jax.core.algorithm import Algorithm, Arena, Turn
from cblso_jax.core.differences import with_differences
from cblso_jax.core.draws import Draws
from cblso_jax.core.frames import Frame, spread_of
from cblso_jax.core.members import members_of, with_last_sample
from cblso_jax.core.score import Score, Scored, Trial
from cblso_jax.core.state import State
from cblso_jax.core.traits import Traits
from cblso_jax.task.argument import Argument
from cblso_jax.task.checks import MAX_COUNT
from cblso_jax.task.task import Task

# Each use of a key has its own channel of random numbers. Phase k adds k + 1 times _CHANNELS.
_PROPOSE, _NOISE, _ACCEPT, _WHEN, _CHANNELS = range(5)
FIRST_POPULATION = -1  # the phase index of `init`


@dataclass(frozen=True, eq=False, repr=False)
class BoundMethod:
    task: Task
    parameters: dict[str, Any]
    generations: Any  # either limit may be None
    max_evaluations: Any
    method: Static
    population: int = static_field()
    first_population: int = static_field()
    keeps_sample: bool = static_field(default=False)  # for `members`, if the method keeps none
    keeps_median: bool = static_field(default=False)  # to judge a target under noise
    counts_evaluations: bool = static_field(default=False)  # see `Arena`, also for the next two
    takes_moved_points: bool = static_field(default=False)
    endless: bool = static_field(default=False)
    frame: Frame | None = None  # of a warm start. Only the first population and `start` read it
    design: Static | None = None  # of the first population, unless it is uniform

    @property
    def traits(self) -> Traits:
        return self.method.value.traits

    @property
    def has_users_code(self) -> bool:
        """Whether the method, one of its parts or its start is a function of the user's."""
        given = unwrap_static([self.design, *self.parameters.values()])
        return not self.method.value.is_built_in or any(map(callable, given))

    @property
    def arena(self) -> Arena:
        space = self.task.space
        (lower, upper), kinds = space.frame(), (space.dim, space.integer, space.categories)
        arena = Arena(lower, upper, self.population, *kinds, space.around(), self.task.noisy)
        return arena._replace(
            rounding=space.rounding,
            counts_evaluations=self.counts_evaluations,
            takes_moved_points=self.takes_moved_points,
            endless=self.endless,
            common_noise=self.task.shares_keys,
        )

    @property
    def algorithm(self) -> Algorithm:
        return self._algorithm_in(self.arena)

    def _algorithm_in(self, arena: Arena) -> Algorithm:
        if not self.endless:
            return self._built(arena)
        usual = self.traits.default_generations(arena.variables, self.population)
        size = self.first_population // designs.points_per_member(self.design)
        return endless.without_end(self._built, arena, size, usual)

    def _built(self, arena: Arena) -> Algorithm:
        with self._in_method():
            algorithm = self.method.value.build(arena, **unwrap_static(self.parameters))
        if self.keeps_sample:
            algorithm = with_last_sample(algorithm, self.population)
        if self.keeps_median:
            algorithm = noise.with_last_medians(algorithm, self.population)
        if "gradients" in self.traits.reads and self.task.derivatives is None:
            algorithm = with_differences(algorithm, arena)
        return algorithm

    @property
    def measured(self) -> tuple[str, ...]:
        """The fields of an `Evaluation` from which the method gets what it reads."""
        reads = self.traits.reads
        if self.task.derivatives is not None:
            return reads
        return tuple("residuals" if a == "curvatures" else a for a in reads if a != "gradients")

    def wants_gradients(self, index: int, state: State) -> Any:
        """Whether a phase's points are to be evaluated with their derivatives. It may be traced."""
        if "gradients" not in self.measured:
            return False
        wants = self.algorithm.wants_gradients
        return True if wants is None else wants(state.swarm, index)

    @with_automatic_axes
    def first_points(self, key: Array) -> Array:
        """The first population, which begins with `x0`."""
        with self._in_method():
            draws = self._draws(key, FIRST_POPULATION, _PROPOSE)
            if self.frame is not None:
                points = self.frame.points(self.arena, draws, self.first_population)
                return self.task.space.confine(points)
            points = designs.points(self.design, self.arena, draws, self.first_population)
        if self.task.space.x0 is not None:
            points = lax.dynamic_update_slice(points, jnp.atleast_2d(self.task.space.x0), (0, 0))
        return self.task.space.confine(points)

    @with_automatic_axes
    def start(self, key: Array, first: Trial) -> State:
        """The state once the first population has its scores."""
        with self._in_method():
            draws = self._draws(key, FIRST_POPULATION, _ACCEPT)
            # Only some entry points know its derivatives, and all must find the same.
            members = first._replace(gradients=None, curvatures=None)
            members = designs.members(self.design, members, self.task.several_objectives)
            arena = self.arena if self.frame is None else self.frame.applied_to(self.arena)
            swarm = self._algorithm_in(arena).start(self._as_read(members), draws)
        counters = jnp.zeros((), jnp.int32), jnp.asarray(len(first.x), jnp.int32)
        return State(*self.reported(first.scored.best()), *counters, with_firm_types(swarm))

    @with_automatic_axes
    def is_due(self, index: int, state: State, key: Array) -> Array:
        """Whether a phase wants to run and fits the budget."""
        due, when = jnp.asarray(True), self.algorithm.phases[index].when
        if when is not None and index > 0:
            with self._in_method():
                due = when(state.swarm, self._turn(state, key, index, _WHEN))
        if self.max_evaluations is None:
            return due
        size = self.phase_size(index, state, key)
        return due & (state.evaluations <= self.max_evaluations - size)

    def phase_size(self, index: int, state: State, key: Array) -> int:
        """How many points a phase proposes. One that was traced is not traced again to count."""
        if index not in self.phase_sizes_seen:
            jax.eval_shape(lambda: self.propose(index, state, key)[1])
        return self.phase_sizes_seen[index]

    @with_automatic_axes
    def propose(self, index: int, state: State, key: Array) -> tuple[State, Array]:
        """The points that a phase wants evaluated, all inside the box."""
        state, points = self.unconfined(index, state, key)
        return state, self.task.space.confine(points)

    def unconfined(self, index: int, state: State, key: Array) -> tuple[State, Array]:
        with self._in_method():
            turn = self._turn(state, key, index, _PROPOSE)
            proposal = self.algorithm.phases[index].propose(state.swarm, turn)
        if not isinstance(proposal, tuple | list) or len(proposal) != 2:
            raise TypeError("propose must return a pair, (swarm, points).")
        swarm, points = proposal
        if points.shape[1:] != (self.arena.dim,):
            raise ValueError(
                f"propose must return points of shape (count, {self.arena.dim}), "
                f"not {points.shape}."
            )
        self.phase_sizes_seen[index] = len(points)
        if self.task.space.categories and self.traits.keeps_members:
            with self._in_method():
                points = categories.with_jumps(points, self.arena, turn.draws)
        return state._replace(swarm=swarm), points

    @with_automatic_axes
    def accept(self, index: int, state: State, key: Array, trial: Trial) -> State:
        """The state once a phase's points have their scores."""
        turn = self._turn(state, key, index, _ACCEPT)
        best = turn.best.keep_better(trial.scored.best())
        with self._in_method():
            accept = self.algorithm.phases[index].accept
            swarm = accept(state.swarm, self._as_read(trial), turn._replace(best=best))
        spent, count = state.evaluations, len(trial.x)
        spent = jnp.minimum(spent, MAX_COUNT - count) if self.endless else spent
        return State(*self.reported(best), state.generation, spent + count, swarm)

    def without_unread(self, trial: Trial) -> Trial:
        """The trial, with only the measurements that the method reads."""
        read = {name: getattr(trial, name) for name in self.measured}
        count, width = len(trial.score.value), len(self.task.space.lower)
        for name, shape in (("gradients", (width,)), ("curvatures", (width, width))):
            if name in self.traits.reads and read.get(name) is None:
                read[name] = jnp.zeros((count, *shape))
        return Trial(trial.x, trial.score, **read)

    def noise_keys(self, index: int, count: int, key: Array) -> Array:
        """A key for each point of a phase, for a noisy objective."""
        if self.task.shares_keys:  # `key` is the generation's, so its phases get the same one too
            return self.distinct_keys(0, 1, key)[jnp.zeros(count, jnp.int32)]
        return self.distinct_keys(index, count, key)

    def distinct_keys(self, index: int, count: int, key: Array) -> Array:
        return self._draws(key, index, _NOISE).keys(count)

    def best(self, state: State) -> Scored:
        """The state's best point, as an algorithm sees it."""
        score = Score(self.task.signed(state.best_f), state.violation)
        return Scored(with_width(state.best_x, len(self.task.space.lower)), score)

    def reported(self, best: Scored) -> tuple[Any, Array, Any]:
        """The inverse of `best`: `(best_x, best_f, violation)` as a state keeps them."""
        value = self.task.signed(best.score.value)
        return self.task.space.rounded(best.x), value, best.score.violation

    def has_reached(self, state: State, target: Any) -> Array:
        """Whether the best point is feasible and as good as `target`, a value to minimize.

        With `keeps_median`, half of the points of each of the last generations must be.
        """
        score = Score(self.task.signed(state.best_f), state.violation)
        if self.keeps_median and state.swarm is not None:
            score = jax.tree.map(jnp.max, state.swarm.medians)
        reached = score.value <= target
        return reached if score.violation is None else reached & (score.violation == 0)

    def has_run_off(self, state: State) -> Array:
        """Whether the best point of a search around `x0` is on its way to infinity."""
        best = self.best(state)
        return self.task.space.has_run_off(best.x, best.score.value)

    @with_automatic_axes
    def believed_best(self, state: State) -> Any:
        """The method's first estimate, in the form of the bounds; else the best point."""
        if (estimates := self.algorithm.estimates) is None:
            return self.task.space.unflatten(state.best_x)
        with self._in_method():
            return self.task.space.decode(self.task.space.confine(estimates(state.swarm)[0]))

    @with_automatic_axes
    def candidates(self, state: State) -> Array:
        """The flat points that a measurement compares with the best one."""
        with usual_promotion():
            found = noise.candidates(self.algorithm, state.swarm, self.best(state))
        return self.task.space.confine(found)

    @with_automatic_axes
    def shown_members(self, state: State) -> tuple[Any, Array]:
        """The points that the method holds, and their values, as the user sees them."""
        with usual_promotion():
            members = members_of(self.algorithm, state.swarm, self.best(state))
        return self.task.space.decode(members.x), self.task.signed(members.score.value)

    @with_automatic_axes
    def diversity(self, state: State) -> Array:
        """The mean over the free variables of their spread, as a share of the box's width."""
        arena, best = self.arena, self.best(state)
        with usual_promotion():
            spread = spread_of(self.algorithm, state.swarm, best, jnp.nan * best.x[None])
            width = arena.upper - arena.lower
            return jnp.where(width > 0, spread / width, 0).sum() / (width > 0).sum()

    @property
    def most_generations(self) -> int:
        """Roughly, by whichever limit is nearer. Neither may be traced."""
        by_evaluations = self.max_evaluations and self.max_evaluations // self.population
        return min(limit for limit in (self.generations, by_evaluations) if limit is not None)

    def clock(self, state: State) -> tuple[Array, Array]:
        """`(t, T)` of the coming generation, by whichever limit is nearer."""
        if self.endless:
            return endless.clock(state.generation + 1, self.task.noisy)
        clocks = []
        if self.generations is not None:
            clocks.append((state.generation + 1, self.generations))
        if self.max_evaluations is not None:
            # On the host, a first population's repeated points are not counted.
            spent = jnp.maximum(state.evaluations - self.first_population, 0) // self.population
            room = (self.max_evaluations - self.first_population) // self.population
            clocks.append((spent + 1, room))
        times = [jnp.asarray(time, float) for time, _ in clocks]
        horizons = [jnp.maximum(jnp.asarray(horizon, float), 1) for _, horizon in clocks]
        first = times[0] * horizons[-1] >= times[-1] * horizons[0]
        if len(clocks) == 2:
            # The engine passes MAX_COUNT for a limit that the user did not set.
            first = (first & (self.generations < MAX_COUNT)) | (self.max_evaluations == MAX_COUNT)
        horizon = jnp.where(first, horizons[0], horizons[-1])
        return jnp.minimum(jnp.where(first, times[0], times[-1]), horizon), horizon

    def with_dataset(self, dataset: Any) -> Self:
        return replace(self, task=self.task.with_dataset(dataset))

    def detached(self) -> Self:
        """Without the user's functions and data, for a caller who evaluates the points itself."""
        space = replace(self.task.space, variables=None, held=None)
        task = replace(self.task, fun=Argument.static(None), space=space, constraints=(), args=())
        return replace(self, task=replace(task, jac=None))

    @property
    def phase_sizes_seen(self) -> dict[int, int]:
        shapes = self.population, self.first_population, len(self.task.space.lower)
        static = frozenset(a for a in self.parameters.items() if isinstance(a[1], Static))
        flags = self.counts_evaluations, self.endless, designs.points_per_member(self.design)
        return _known_sizes(self.method, shapes, static, self.measured, flags)

    @contextmanager
    def _in_method(self) -> Iterator[None]:
        with usual_promotion(), mistakes.explained(self.method.value.name):
            yield

    def _as_read(self, trial: Trial) -> Trial | Scored:
        return self.without_unread(trial) if self.traits.reads else trial.scored

    def _draws(self, key: Array, index: int, use: int) -> Draws:
        space = self.task.space
        widths = len(space.lower), space.draw_width or space.dim
        return Draws(key, (index + 1) * _CHANNELS + use, widths)

    def _turn(self, state: State, key: Array, index: int, use: int) -> Turn:
        draws = self._draws(key, index, use)
        return Turn(state.generation + 1, *self.clock(state), self.best(state), draws)


@functools.lru_cache(maxsize=256)
def _known_sizes(*key: Any) -> dict[int, int]:
    return {}


def with_firm_types(swarm: Any) -> Any:
    """Weak types would change after one step, and a jitted step would compile twice."""
    return jax.tree.map(lambda leaf: jnp.array(leaf, jnp.result_type(leaf)), swarm)


@contextmanager
def usual_promotion() -> Iterator[None]:
    """Lets algorithms mix ranks and types, whatever rules the user has set for their own code."""
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield
