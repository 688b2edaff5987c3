"""The rounds of a `Strategy`: the phases of `core/rounds.py`, cut or filled to one size."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cblso_jax.compiler import mesh
from cblso_jax.compiler.branching import maybe
from cblso_jax.compiler.methods import jitted
from cblso_jax.compiler.padding import with_width
from cblso_jax.compiler.rows import block, take, where, with_block
from cblso_jax.compiler.static import static_field
from cblso_jax.core import rounds, steering
from cblso_jax.core.draws import Draws, nth_key
from cblso_jax.core.frames import Frame
from cblso_jax.core.optimizer import Optimizer
from cblso_jax.core.phases import FIRST_POPULATION, with_firm_types
from cblso_jax.core.score import Scored, Trial
from cblso_jax.core.state import State
from cblso_jax.core.status import Code, Status
from cblso_jax.core.stopping import Stopping, ending, status_in_own_loop
from cblso_jax.entry.answers import checked_answer, flat_wish
from cblso_jax.task import forms
from cblso_jax.task.evaluation import Evaluation
from cblso_jax.task.jac import flat_slopes


class Progress(NamedTuple):
    """Where the rounds stand. The swarm means nothing until the first population is told."""

    phase: Array
    row: Array  # of the phase's points, where this round begins
    asked: Array  # whether the phase has proposed its points
    key: Array  # the words of the key with which it did
    points: Any  # None if the swarm holds them
    first: Any  # the first population, if it takes several rounds
    told: Any  # the trial so far, without its points, if a phase takes several rounds
    frame: Frame
    maximized: tuple[Any, ...]  # for each objective, None if it is minimized


Pair = tuple[State, Progress]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Rounds:
    """Its methods take and return a user's state, and are compiled once."""

    bound: Optimizer
    stopping: Stopping
    constraint_count: int | None = static_field()
    objective_count: int | None = static_field()

    @jitted
    @mesh.with_automatic_axes
    def init(self, key: Array) -> State:
        bound, words, size = self.bound, _words(key), self.bound.population
        first = bound.first_points(_key(words))
        unknown = self._trial(first, self._no_answer(len(first)))
        blank = jax.eval_shape(bound.start, _key(words), unknown)
        blank = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), blank)
        state = State(*bound.reported(unknown.scored.best()), *blank[3:])
        largest = self._in_whole_rounds(max(rounds.phase_sizes(bound, state, _key(words))))
        most = max(largest, self._in_whole_rounds(len(first)))
        told = self._trial(None, self._no_answer(most)) if most > size else None
        points, zero = jnp.zeros((largest, first.shape[1]), first.dtype), jnp.int32(0)
        marks = Frame.of(bound.arena), self._maximized()
        progress = Progress(zero, zero, jnp.asarray(True), words, points, None, told, *marks)
        state = self._packed(state, self._with_first(progress, first))
        # The values that it will be told may differ along any axis of a shard_map.
        return mesh.varying(with_firm_types(state), everywhere=True)

    @jitted
    @mesh.with_automatic_axes
    def ask(self, state: State, key: Array) -> tuple[Any, State]:
        bound, (inner, progress) = self.bound, self._unpacked(state)

        def propose(_: Any) -> tuple[Any, Array, Array]:
            moved, points = rounds.propose(bound, progress.phase, inner, _key(_words(key)))
            return moved.swarm, rounds.filled_up(points, len(progress.points)), _words(key)

        due = ~progress.asked & self._goes_on(inner, progress)
        swarm, points, words = maybe(due, propose, (inner.swarm, progress.points, progress.key))
        progress = progress._replace(asked=progress.asked | due, key=words, points=points)
        asked, space = self._packed(inner._replace(swarm=swarm), progress), bound.task.space
        return space.translated(space.decode(self._asked(progress))), mesh.varying(asked)

    @jitted
    @mesh.with_automatic_axes
    def tell(self, state: State, values: Any, constraints: Any, gradients: Any, x: Any) -> State:
        task, size, pair = self.bound.task, self.bound.population, self._unpacked(state)
        counts = self.constraint_count, self.objective_count
        found = checked_answer(jnp, task, size, values, constraints, *counts)
        points, form = self._asked(pair[1]), forms.form_of(task.space)
        if x is not None:
            x = forms.flat_points(jnp, form, None, x, (size,), "x", by_index=True)
            # Under jit nothing can be refused, and the value is not that of the nearest point.
            is_allowed = forms.are_allowed(jnp, task.space, x).all(axis=1)
            found = found._replace(value=jnp.where(is_allowed, found.value, jnp.nan))
            x, shown = (with_width(a, points.shape[1]) for a in (x, task.space.rounded(points)))
            points = jnp.where(x == shown, points, task.space.confine(x))
        if gradients is not None:
            slopes = flat_slopes(jnp, form, None, gradients, points, (size,))
            found = found._replace(gradients=slopes)
        own = replace(self, bound=replace(self.bound, takes_moved_points=x is not None))
        return mesh.varying(self._packed(*own._told(pair, self._trial(points, found))))

    @jitted
    @mesh.with_automatic_axes
    def warm_start(self, state: State, x0: Any, sigma0: Any) -> State:
        bound, (inner, progress) = self.bound, self._unpacked(state)
        space = bound.task.space
        wish = flat_wish(jnp, space, forms.form_of(space), None, x0, sigma0, by_index=True)
        frame = steering.frame_for(bound, *self._standing(inner, progress), wish)
        key = Draws(nth_key(_key(progress.key), 0)).keys(1)[0]
        progress = progress._replace(row=jnp.int32(0), key=_words(key), frame=frame)
        first = replace(bound, frame=frame).first_points(key)
        following = self._with_first(progress, first)
        if bound.algorithm.recentred is not None:  # a distribution needs no first population
            ready = progress._replace(phase=jnp.int32(0), asked=jnp.asarray(False))
            following = where(progress.phase == FIRST_POPULATION, following, ready)
        return mesh.varying(self._packed(steering.forgotten(bound, inner, frame), following))

    @jitted
    @mesh.with_automatic_axes
    def done(self, state: State) -> Array:
        return ~self._goes_on(*self._unpacked(state))

    @jitted
    @mesh.with_automatic_axes
    def status(self, state: State) -> Status:
        inner, progress = self._unpacked(state)
        return status_in_own_loop(self.bound, inner, self.stopping, self._ending(inner, progress))

    @jitted
    @mesh.with_automatic_axes
    def members(self, state: State) -> tuple[Any, Array, Any]:
        """With several objectives, also the mask of the front."""
        (inner, progress), space = self._unpacked(state), self.bound.task.space
        is_several, waits = self.bound.task.several_objectives, progress.phase == FIRST_POPULATION
        x, f, *front = (self.bound.shown_front if is_several else self.bound.shown_members)(inner)
        first = progress.points if progress.first is None else progress.first
        x = where(waits, space.decode(rounds.filled_up(first, len(f))), x)
        return space.translated(x), jnp.where(waits, jnp.nan, f), front and front[0] & ~waits

    @jitted
    @mesh.with_automatic_axes
    def estimate(self, state: State) -> Any:
        inner, progress = self._unpacked(state)
        waits, space = progress.phase == FIRST_POPULATION, self.bound.task.space
        believed = where(waits, space.unflatten(inner.best_x), self.bound.believed_best(inner))
        return space.translated(believed)

    @jitted
    @mesh.with_automatic_axes
    def spread(self, state: State) -> Any:
        space, flat = self.bound.task.space, self._standing(*self._unpacked(state))[1]
        return space.variables.value.as_sigma0(flat) if space.variables else space.unflatten(flat)

    def _standing(self, state: State, progress: Progress) -> tuple[Array, Array]:
        unbegun = self.bound.best(state).x, progress.frame.spread
        waits = progress.phase == FIRST_POPULATION
        return where(waits, unbegun, steering.standing(self.bound, state, progress.points))

    def _ending(self, state: State, progress: Progress) -> Array:
        """By this strategy's budget, whichever one the state began with."""
        ended = ending(self.bound, state, self.stopping)
        return jnp.where(progress.phase == 0, ended, Code.RUNNING.byte)

    def _goes_on(self, state: State, progress: Progress) -> Array:
        return self._ending(state, progress) == Code.RUNNING.value

    def _told(self, pair: Pair, trial: Trial) -> Pair:
        bound, has_buffers = self.bound, pair[1].first is not None
        awaited, first = pair[1].asked & self._goes_on(*pair), pair[1].phase == FIRST_POPULATION
        pair = maybe(
            awaited & ~first, lambda a: self._tell_phase(*a, trial), pair, in_place=has_buffers
        )
        state, progress = maybe(
            awaited & first, lambda a: self._tell_first(*a, trial), pair, expensive=has_buffers
        )
        if not bound.takes_moved_points:
            return state, progress
        # The user's point may have taken a row that only filled the round up.
        best = bound.best(state)
        best = where(awaited, best.keep_better(trial.scored.best()), best)
        return State(*bound.reported(best), *state[3:]), progress

    def _tell_first(self, state: State, progress: Progress, trial: Trial) -> Pair:
        bound, size = replace(self.bound, frame=progress.frame), self.bound.first_population

        def start(told: Trial) -> Pair:
            started = bound.start(_key(progress.key), jax.tree.map(lambda a: a[:size], told))
            return started, _awaiting(progress, jnp.int32(0))

        if progress.first is None:
            if bound.takes_moved_points:
                points = with_block(progress.points, trial.x, progress.row)
                progress = progress._replace(points=points)
            return start(trial)
        best = bound.best(state).keep_better(Scored(trial.x, trial.score).best())
        first = with_block(progress.first, trial.x, progress.row)
        progress = self._noted(progress._replace(first=first), trial)
        so_far = State(*bound.reported(best), state.generation, progress.row, state.swarm)
        whole = start(progress.told._replace(x=first))
        return where(progress.row >= size, whole, (so_far, progress))

    def _tell_phase(self, state: State, progress: Progress, trial: Trial) -> Pair:
        bound, key = self.bound, _key(progress.key)

        def accept(told: Trial) -> Pair:
            moved, phase = rounds.accept(bound, progress.phase, state, key, told)
            return moved, _awaiting(progress, phase)

        if len(progress.points) == bound.population:
            progress = progress._replace(points=trial.x)
            return accept(trial)
        if bound.takes_moved_points:
            progress = progress._replace(points=with_block(progress.points, trial.x, progress.row))
        progress = self._noted(progress, trial)
        size = take(jnp.array(rounds.phase_sizes(bound, state, key)), progress.phase)
        whole = progress.told._replace(x=progress.points)
        return maybe(progress.row >= size, lambda _: accept(whole), (state, progress))

    def _noted(self, progress: Progress, trial: Trial) -> Progress:
        told = with_block(progress.told, Trial(None, *trial[1:]), progress.row)  # type: ignore[arg-type]
        return progress._replace(told=told, row=progress.row + self.bound.population)

    def _with_first(self, progress: Progress, first: Array) -> Progress:
        progress = progress._replace(phase=jnp.int32(FIRST_POPULATION), asked=jnp.asarray(True))
        if len(first) == self.bound.population:
            return progress._replace(points=rounds.filled_up(first, len(progress.points)))
        return progress._replace(first=rounds.filled_up(first, self._in_whole_rounds(len(first))))

    def _asked(self, progress: Progress) -> Array:
        """This round's flat points."""
        points, size = progress.points, self.bound.population
        if len(points) > size:
            points = block(points, progress.row, size)
        if progress.first is None:
            return points
        is_first = progress.phase == FIRST_POPULATION
        return where(is_first, block(progress.first, progress.row, size), points)

    def _in_whole_rounds(self, count: int) -> int:
        return -(-count // self.bound.population) * self.bound.population

    def _no_answer(self, count: int) -> Evaluation:
        unknown = jnp.full(count, jnp.inf, float)
        costs = jnp.zeros((count, self.objective_count)) if self.objective_count else None
        return Evaluation(unknown, unknown, jnp.zeros((count, self.constraint_count or 0)), costs)

    def _trial(self, points: Any, found: Evaluation) -> Trial:
        """The state's shapes cannot depend on whether `tell` is given constraints."""
        violation = jnp.zeros_like(found.value) if found.violation is None else found.violation
        margins = found.margins if self.constraint_count else None
        found = found._replace(violation=violation, margins=margins)
        return self.bound.without_unread(Trial.of(self.bound.task, points, found))

    def _maximized(self) -> tuple[Any, ...]:
        """A mark in the state's structure, which can be compared under `jit` too."""
        flags = self.bound.task.maximized
        flags = flags if isinstance(flags, tuple) else (flags,) * (self.objective_count or 1)
        return tuple(jnp.asarray(True) if flag else None for flag in flags)

    def _packed(self, state: State, progress: Progress) -> State:
        if self._points_field:
            swarm = state.swarm._replace(**{self._points_field: progress.points})
            state, progress = state._replace(swarm=swarm), progress._replace(points=None)
        return self.bound.as_shown(state, progress)

    def _unpacked(self, state: State) -> Pair:
        inner, progress = self.bound.as_searched(state), state.swarm.round
        if self._points_field:
            progress = progress._replace(points=getattr(inner.swarm, self._points_field))
        largest = max(rounds.phase_sizes(self.bound, inner, _key(progress.key)))
        shape = self._in_whole_rounds(largest), len(self.bound.task.space.lower)
        marks: Any = map(jax.tree.structure, (progress.maximized, self._maximized()))
        if progress.points.shape != shape or next(marks) != next(marks):
            raise ValueError("The state has another size or direction.")
        return inner, progress

    @property
    def _points_field(self) -> str | None:
        is_wrapped = self.bound.keeps_median or self.bound.endless
        return None if is_wrapped else self.bound.traits.points_field


def _awaiting(progress: Progress, phase: Array) -> Progress:
    return progress._replace(phase=phase, row=jnp.int32(0), asked=jnp.asarray(False))


def _words(key: Array) -> Array:
    """Two words, whatever the kind of key."""
    words = jax.random.key_data(key)
    return words if words.shape == (2,) else Draws(key).bits(2)


def _key(words: Array) -> Array:
    return jax.random.wrap_key_data(words, impl="threefry2x32")
