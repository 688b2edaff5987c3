"""A pure ask/tell, for a loop that JAX compiles."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cblso_jax.compiler import mesh
from cblso_jax.compiler.branching import maybe
from cblso_jax.compiler.methods import jitted
from cblso_jax.compiler.rows import block, take, where, with_block
from cblso_jax.core import rounds, tuning
from cblso_jax.core.draws import Draws
from cblso_jax.core.method import Budget, Method
from cblso_jax.core.phases import FIRST_POPULATION, with_firm_types
from cblso_jax.core.score import Scored, Trial
from cblso_jax.core.state import State
from cblso_jax.core.status import Code, Status
from cblso_jax.core.stopping import ending, status_in_own_loop
from cblso_jax.entry.answers import check_gradients_given, checked_answer, refuse_functions, unused
from cblso_jax.entry.request import Goal, with_goal
from cblso_jax.methods.registry import get_method
from cblso_jax.task import checks
from cblso_jax.task.description import task_options
from cblso_jax.task.jac import flat_slopes, form_of
from cblso_jax.task.task import Evaluation, Task, Traced


class _Progress(NamedTuple):
    """Where a strategy's rounds stand. Its swarm is zeros until the first population is told."""

    phase: Array
    row: Array  # of the phase's points, where this round begins
    asked: Array  # whether the phase has proposed its points
    ending: Array  # a `Code`
    key: Array  # the words of the key with which it did
    points: Any  # None if the swarm holds them
    told: Any  # the trial so far, without its points, if a phase takes several rounds

    @property
    def done(self) -> Array:
        return self.ending != Code.RUNNING.value


@jax.tree_util.register_pytree_node_class
class Strategy:
    """A search whose points you evaluate yourself, as pure functions with fixed shapes.

    It works under `jit`, `scan` and `vmap`. Each round asks for `population` points. A larger first
    population takes several rounds. A smaller phase is filled up with repeated points, whose values
    are ignored and not counted.

    >>> strategy = Strategy([-5, -5], [5, 5], method="pso", population=16, generations=60)
    >>> def one_round(state, key):
    ...     x, state = strategy.ask(state, key)
    ...     return strategy.tell(state, ((x - 1) ** 2).sum(axis=1)), None
    >>> keys = jax.random.split(jax.random.key(0), 62)
    >>> state, _ = jax.lax.scan(one_round, strategy.init(keys[0]), keys[1:])
    >>> bool(strategy.done(state)), bool(state.best_f < 1e-3)
    (True, True)

    The arguments are those of `AskTell`, apart from the seed. The bounds, `x0`, `target` and a
    method's float parameters may be traced.

    Args:
        constraint_count: How many constraint values `tell` will get for each point. Constraints
            work without it, but only with it can `auto` move along them.
    """

    def __init__(
        self,
        lower: Any = None,
        upper: Any = None,
        *,
        method: str | Method = "cblso",
        bounds: Any = None,
        x0: Any = None,
        sigma0: Any = None,
        integrality: Any = None,
        maximize: bool | None = None,
        noisy: bool | None = None,
        expensive: bool | None = None,
        jac: bool | None = None,
        population: int | None = None,
        generations: int | None = None,
        max_evaluations: int | None = None,
        target: Any = None,
        constraint_count: int | None = None,
        **options: Any,
    ) -> None:
        options |= task_options(locals())
        refuse_functions("Strategy", options)
        if "seed" in options:
            raise TypeError("Strategy takes no seed: give a key to init and to ask.")
        budget = Budget(population, generations, max_evaluations)
        in_loop: Any = {"host": True, "change": _in_compiled_loop}
        bound = get_method(method).bind(unused, lower, upper, budget, options, **in_loop)
        self._bound, self._stopping = with_goal(tuning.for_own_loop(bound), Goal(target))
        self._constraint_count = constraint_count and checks.whole_number(
            "constraint_count", constraint_count
        )

    def __repr__(self) -> str:
        return f"<Strategy {self._bound.summary()}>"

    @property
    def population(self) -> int:
        """The number of points in each round."""
        return self._bound.population

    def init(self, key: Array) -> State:
        """The state before the first round. Its `best_f` and `violation` are infinite."""
        return self._bound.in_users_order(self._init(key))

    def ask(self, state: State, key: Array) -> tuple[Any, State]:
        """`population` points in the form of the bounds, and the state to give to `tell`.

        Asking again with that state gives the same points. A `Choice` of anything but numbers is
        an index.
        """
        x, state = self._ask(state, key)
        return self._bound.task.space.for_user(x), self._bound.in_users_order(state)

    def tell(
        self, state: State, values: Any, constraints: Any = None, *, gradients: Any = None
    ) -> State:
        """Give a value for each point that was asked; NaN where the evaluation failed.

        Once the search is done, the state is returned unchanged.

        Args:
            state: The one that `ask` returned.
            values: In the order of `ask`.
            constraints: A row for each point, feasible where every entry is <= 0.
            gradients: With `jac=True`, the objective's gradient at each point, in the form that
                `ask` returned.
        """
        check_gradients_given(self._bound.task.jac is not None, gradients)
        progress = state.swarm.round
        if not checks.is_traced(progress) and not np.all(
            np.logical_or(progress.asked, progress.done)
        ):
            raise ValueError("tell needs the state that ask returned.")
        values, constraints = (
            a if a is None or isinstance(a, Array) else _array(a) for a in (values, constraints)
        )
        if gradients is not None and (held := self._bound.task.space.held):
            gradients = held.value.searched_part(gradients)
        return self._bound.in_users_order(self._tell(state, values, constraints, gradients))

    def done(self, state: State) -> Array:
        """Whether the budget is spent, the target is reached, or the search has run off."""
        return state.swarm.round.done

    def status(self, state: State) -> Status:
        """Whether the run is still "running", or why it has ended."""
        return self._status(state)

    def members(self, state: State) -> tuple[Any, Array]:
        """`(x, f)` as in `Optimizer.members`. `f` is NaN until the first population is told."""
        x, f = self._members(state)
        return self._bound.task.space.for_user(x), f

    def estimate(self, state: State) -> Any:
        """The point that the method believes best, as in `Optimizer.estimate`."""
        return self._bound.task.space.for_user(
            self._estimate(state), for_jit=checks.is_traced(state)
        )

    def tree_flatten(self) -> tuple[Any, Any]:
        return (self._bound, self._stopping), self._constraint_count

    @classmethod
    def tree_unflatten(cls, constraint_count: Any, leaves: Any) -> "Strategy":
        strategy = object.__new__(cls)
        strategy._bound, strategy._stopping = leaves
        strategy._constraint_count = constraint_count
        return strategy

    @jitted
    @mesh.with_automatic_axes
    def _init(self, key: Array) -> State:
        bound, words = self._bound, _words(key)
        first = bound.first_points(_key(words))
        unknown = self._trial(first, *self._no_answer(len(first)))
        blank = jax.eval_shape(bound.start, _key(words), unknown)
        blank = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), blank)
        state = State(*bound.reported(unknown.scored.best()), *blank[3:])
        largest = max(rounds.phase_sizes(bound, state, _key(words)))
        told = None
        if max(largest, len(first)) > self.population:
            told = self._trial(
                None, *self._no_answer(self._in_whole_rounds(max(largest, len(first))))
            )
        points = jnp.zeros((self._in_whole_rounds(largest), first.shape[1]), first.dtype)
        if len(first) == self.population:
            points = rounds.filled_up(first, len(points))
        flags = (
            jnp.int32(FIRST_POPULATION),
            jnp.int32(0),
            jnp.asarray(True),
            jnp.asarray(Code.RUNNING.byte),
        )
        state = self._packed(state, _Progress(*flags, words, points, told))
        # The values that it will be told may differ along any axis of a shard_map.
        return mesh.varying(with_firm_types(state), everywhere=True)

    @jitted
    @mesh.with_automatic_axes
    def _ask(self, state: State, key: Array) -> tuple[Any, State]:
        bound, (inner, progress) = self._bound, self._unpacked(state)

        def propose(_: Any) -> tuple[Any, Array, Array]:
            moved, points = rounds.propose(bound, progress.phase, inner, _key(_words(key)))
            return moved.swarm, rounds.filled_up(points, len(progress.points)), _words(key)

        due = ~progress.asked & ~progress.done
        swarm, points, words = maybe(due, propose, (inner.swarm, progress.points, progress.key))
        progress = progress._replace(asked=~progress.done, key=words, points=points)
        points = self._asked(progress)
        asked = self._packed(inner._replace(swarm=swarm), progress)
        return bound.task.space.translated(bound.task.space.decode(points)), mesh.varying(asked)

    @jitted
    @mesh.with_automatic_axes
    def _tell(self, state: State, values: Any, constraints: Any, gradients: Any) -> State:
        answer = checked_answer(jnp, self.population, values, constraints, self._constraint_count)
        pair = self._unpacked(state)
        if gradients is not None:
            form, rows = form_of(self._bound.task.space), (self.population,)
            gradients = flat_slopes(jnp, form, None, gradients, self._asked(pair[1]), rows)
        scored = self._trial(None, *answer, gradients)
        has_buffers = self._bound.first_population > self.population
        awaited, first = pair[1].asked & ~pair[1].done, pair[1].phase == FIRST_POPULATION
        pair = maybe(
            awaited & ~first,
            lambda pair: self._tell_phase(*pair, scored),
            pair,
            in_place=has_buffers,
        )
        pair = maybe(
            awaited & first, lambda a: self._tell_first(*a, scored), pair, expensive=has_buffers
        )
        return mesh.varying(self._packed(*pair))

    @jitted
    @mesh.with_automatic_axes
    def _status(self, state: State) -> Status:
        inner, progress = self._unpacked(state)
        return status_in_own_loop(self._bound, inner, self._stopping, progress.ending)

    @jitted
    @mesh.with_automatic_axes
    def _members(self, state: State) -> tuple[Any, Array]:
        inner, progress = self._unpacked(state)
        x, f = self._bound.shown_members(inner)
        waits = progress.phase == FIRST_POPULATION
        first = rounds.filled_up(self._bound.first_points(_key(progress.key)), len(f))
        x = where(waits, self._bound.task.space.decode(first), x)
        return self._bound.task.space.translated(x), jnp.where(waits, jnp.nan, f)

    @jitted
    @mesh.with_automatic_axes
    def _estimate(self, state: State) -> Any:
        inner, progress = self._unpacked(state)
        waits, space = progress.phase == FIRST_POPULATION, self._bound.task.space
        believed = where(waits, space.unflatten(inner.best_x), self._bound.believed_best(inner))
        return space.translated(believed)

    def _tell_first(
        self, state: State, progress: _Progress, scored: Trial
    ) -> tuple[State, _Progress]:
        bound, key, size = self._bound, _key(progress.key), self._bound.first_population

        def start(points: Array, told: Trial) -> tuple[State, _Progress]:
            started = bound.start(
                key, jax.tree.map(lambda rows: rows[:size], told)._replace(x=points)
            )
            return self._next_phase(started, progress, jnp.int32(0))

        if size == self.population:
            return start(progress.points[:size], scored)
        best = bound.best(state).keep_better(
            Scored(self._first_round(progress), scored.score).best()
        )
        progress = self._noted(progress, scored)
        so_far = State(*bound.reported(best), state.generation, progress.row, state.swarm)
        return where(
            progress.row >= size, start(bound.first_points(key), progress.told), (so_far, progress)
        )

    def _tell_phase(
        self, state: State, progress: _Progress, scored: Trial
    ) -> tuple[State, _Progress]:
        bound, key = self._bound, _key(progress.key)

        def accept(told: Trial) -> tuple[State, _Progress]:
            moved, phase = rounds.accept(
                bound, progress.phase, state, key, told._replace(x=progress.points)
            )
            return self._next_phase(moved, progress, phase)

        if len(progress.points) == self.population:
            return accept(scored)
        progress = self._noted(progress, scored)
        size = take(jnp.array(rounds.phase_sizes(bound, state, key)), progress.phase)
        return maybe(progress.row >= size, lambda _: accept(progress.told), (state, progress))

    def _noted(self, progress: _Progress, scored: Trial) -> _Progress:
        told = with_block(progress.told, scored, progress.row)
        return progress._replace(told=told, row=progress.row + self.population)

    def _next_phase(
        self, state: State, progress: _Progress, phase: Array
    ) -> tuple[State, _Progress]:
        ended = jnp.where(phase == 0, ending(self._bound, state, self._stopping), progress.ending)
        ready = {"row": jnp.int32(0), "asked": jnp.asarray(False), "ending": ended}
        return state, progress._replace(phase=phase, **ready)

    def _asked(self, progress: _Progress) -> Array:
        """This round's flat points."""
        points = progress.points
        if len(points) > self.population:
            points = block(points, progress.row, self.population)
        if self._bound.first_population > self.population:
            first = progress.phase == FIRST_POPULATION
            points = maybe(first, lambda _: self._first_round(progress), points, expensive=True)
        return points

    def _first_round(self, progress: _Progress) -> Array:
        """This round's part of a large first population. Drawing it again spares storing it."""
        first = self._bound.first_points(_key(progress.key))
        whole = rounds.filled_up(first, self._in_whole_rounds(len(first)))
        return block(whole, progress.row, self.population)

    def _in_whole_rounds(self, count: int) -> int:
        return -(-count // self.population) * self.population

    def _no_answer(self, count: int) -> tuple[Array, Array, Array]:
        unknown = jnp.full(count, jnp.inf, float)
        return unknown, unknown, jnp.zeros((count, self._constraint_count or 0))

    def _trial(
        self, points: Any, values: Array, violation: Any, margins: Any, gradients: Any = None
    ) -> Trial:
        """The state's shapes cannot depend on whether `tell` is given constraints."""
        violation = jnp.zeros_like(values) if violation is None else violation
        found = Evaluation(values, violation, margins if self._constraint_count else None)
        found = found._replace(gradients=gradients)
        return self._bound.without_unread(Trial.of(self._bound.task, points, found))

    def _packed(self, state: State, progress: _Progress) -> State:
        if self._points_field:
            state = state._replace(
                swarm=state.swarm._replace(**{self._points_field: progress.points})
            )
            progress = progress._replace(points=None)
        return self._bound.as_shown(state, progress)

    def _unpacked(self, state: State) -> tuple[State, _Progress]:
        inner, progress = self._bound.as_searched(state), state.swarm.round
        if self._points_field:
            progress = progress._replace(points=getattr(inner.swarm, self._points_field))
        return inner, progress

    @property
    def _points_field(self) -> str | None:
        return None if self._bound.keeps_median else self._bound.traits.points_field


def _in_compiled_loop(task: Task) -> Task:
    """Such a loop may hold thousands of runs, so `auto` takes the objective to be cheap."""
    return replace(task, traced=Traced(worth_skipping=False, nanoseconds=0))


def _array(given: Any) -> Any:
    if checks.is_traced(given):
        return jnp.asarray(given)
    return np.ma.filled(given.astype(float), np.nan) if np.ma.isMA(given) else np.asarray(given)


def _words(key: Array) -> Array:
    """Two words, whatever the kind of key."""
    words = jax.random.key_data(key)
    return words if words.shape == (2,) else Draws(key).bits(2)


def _key(words: Array) -> Array:
    return jax.random.wrap_key_data(words, impl="threefry2x32")
