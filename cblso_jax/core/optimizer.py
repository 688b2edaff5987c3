"""`init` and `step`, written once for every algorithm."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from cblso_jax.compiler import exporting, loops, mesh
from cblso_jax.compiler.branching import maybe
from cblso_jax.compiler.methods import jitted
from cblso_jax.core import tuning
from cblso_jax.core.phases import FIRST_POPULATION, BoundMethod, usual_promotion
from cblso_jax.core.score import Trial, score_points
from cblso_jax.core.state import Carried, Info, State
from cblso_jax.core.status import Status
from cblso_jax.core.stopping import Stopping, ending, status_in_own_loop
from cblso_jax.task import objectives
from cblso_jax.task.checks import is_traced
from cblso_jax.task.derivatives import differentiated
from cblso_jax.task.trees import in_order


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Optimizer(BoundMethod):
    """A method bound to a problem: `init(key)` and a pure `step(state, key)`.

    Made by `cblso` and the other methods. It is a pytree, so it can be an argument of a jitted
    function. Outside `jit`, each of its methods is compiled at its first call.
    """

    def __repr__(self) -> str:
        return f"<Optimizer {self.summary()}>"

    def init(self, key: Array) -> State:
        """Draw and evaluate the first population."""
        return self.in_users_order(self._init(key))

    def step(self, state: State, key: Array) -> tuple[State, Info]:
        """Run one generation.

        Past `generations` the search goes on with its schedules at their last values. Once
        `max_evaluations` leaves no room for a generation, the state is returned unchanged.
        """
        state = self.in_users_order(self._step(state, key))
        return state, Info(state.best_f, state.evaluations)

    def members(self, state: State) -> tuple[Any, Array]:
        """`(x, f)`: the points that the method holds, in the form of the bounds, and their values.

        For a method that keeps a distribution, they are its last sample.
        """
        x, f = self._members(state)
        return self.task.space.for_user(x), f

    def estimate(self, state: State) -> Any:
        """The point that the method believes best. Under noise, prefer it to `state.best_x`.

        It is the mean of a method that keeps a distribution, and otherwise `best_x` itself.
        """
        return self.task.space.for_user(self._estimate(state), for_jit=is_traced(state))

    def status(self, state: State) -> Status:
        """Whether the run is still "running", or why it has ended. `step` does not look at it."""
        return self._status(state)

    def front(self, state: State) -> tuple[Any, Array, Array]:
        """With several objectives: the population's `(x, f)`, and a mask of its non-dominated rows.

        If no point is feasible, those are the least violating.
        """
        if not self.task.several_objectives:
            raise TypeError("Only a method for several objectives has a front.")
        x, f, mask = self.shown_front(self.as_searched(state))
        return self.task.space.for_user(self.task.space.translated(x)), f, mask

    def shown_front(self, state: State) -> tuple[Any, Array, Array]:
        members = state.swarm.members
        f = objectives.signed(jnp, members.f, self.task.directions)
        usable = jnp.isfinite(members.violation)
        with usual_promotion():
            mask = usable & ~members.dominated_by().any(axis=1)
        return self.task.space.decode(members.x), jnp.where(usable[:, None], f, jnp.nan), mask

    def as_shown(self, state: State, round: Any = None) -> State:
        """The state for a user's loop, whose best point has the form of the bounds."""
        space, swarm = self.task.space, state.swarm
        best_x = space.unflatten(state.best_x)
        if space.has_other_form:
            best_x, swarm = space.translated(best_x), Carried(swarm, state.best_x, round)
            best_x = best_x if space.held is None else space.held.value.with_buffers(best_x)
        elif round is not None:
            swarm = Carried(swarm, None, round)
        state = state._replace(best_x=best_x, swarm=exporting.without_empty_arrays(swarm))
        exporting.register_types_in((state, Info(state.best_f, state.evaluations)))
        return state

    def as_searched(self, state: State) -> State:
        """The inverse of `as_shown`."""
        carried = state.swarm if isinstance(state.swarm, Carried) else Carried(state.swarm)
        flat = carried.flat_best
        flat = self.task.space.flatten(state.best_x) if flat is None else flat
        return state._replace(best_x=flat, swarm=exporting.with_empty_arrays(carried.swarm))

    def in_users_order(self, state: State) -> State:
        """`jit` sorts the keys of a dict, so this comes after it."""
        return state._replace(best_x=in_order(state.best_x, self.task.space.shown_order))

    def summary(self) -> str:
        """One line that says what is searched, and for how long."""
        limits = {"generations": self.generations, "max_evaluations": self.max_evaluations}
        limits |= {"generations": math.inf, "max_evaluations": None} if self.endless else {}
        sizes = {"variables": self.task.space.dim, "population": self.population} | limits
        words = (
            f"{k}={'traced' if is_traced(a) else a}" for k, a in sizes.items() if a is not None
        )
        return f"{self.method.value.name}, {', '.join(words)}"

    def first_trial(self, key: Array) -> Trial:
        return self.evaluate(FIRST_POPULATION, self.first_points(key), key)

    def first_state(self, key: Array, first: Trial | None = None) -> State:
        first = self.first_trial(key) if first is None else first
        with mesh.on_mesh_of(self.detached(), key, first.score):
            return mesh.varying(self.start(key, first))

    def evaluate(self, index: int, points: Array, key: Array, with_gradients: Any = False) -> Trial:
        task, keys = self.task, self.noise_keys(index, len(points), key)

        def plainly() -> Trial:
            return self.without_unread(score_points(task, points, keys))

        def with_derivatives() -> Trial:
            return self.without_unread(Trial.of(task, points, differentiated(task, points, keys)))

        if with_gradients is False:
            return plainly()
        if with_gradients is True or not task.traced.worth_skipping:
            return with_derivatives()
        return loops.cond(loops.any_run(with_gradients), with_derivatives, plainly)

    def next_state(self, state: State, key: Array, wanted: Array | None = None) -> State:
        """One generation, for a caller who knows that its first phase fits the budget.

        Under `vmap`, the caller may throw the outcome away. It then passes whether it is `wanted`.
        """
        before, key = state, mesh.varying(key)
        for index, phase in enumerate(self.algorithm.phases):
            if index > 0 and phase.when is not None:
                due = self.is_due(index, state, key) & (True if wanted is None else wanted)
                run = functools.partial(self._run_phase, index, key, None)
                state = tuning.optional_phase(self, due, run, state)
            elif index > 0 and self.max_evaluations is not None:
                run = functools.partial(self._run_phase, index, key, wanted)
                due = self.is_due(index, state, key)
                state = maybe(due, run, state, expensive=self.task.traced.worth_skipping)
            else:
                state = self._run_phase(index, key, wanted, state)
        state = tuning.with_best_from_memory(self, before, state)
        return state._replace(generation=state.generation + 1)

    @jitted
    def _init(self, key: Array) -> State:
        return self.as_shown(self.first_state(key))

    @jitted
    def _step(self, state: State, key: Array) -> State:
        state = self.as_searched(state)
        if self.max_evaluations is None:
            return mesh.varying(self.as_shown(self.next_state(state, key)))
        lasts = self.is_due(0, state, key)
        wanted = lasts if any(phase.when for phase in self.algorithm.phases) else None
        advance = functools.partial(self.next_state, key=key, wanted=wanted)
        return self.as_shown(tuning.while_budget_lasts(self, lasts, advance, state))

    @jitted
    @mesh.with_automatic_axes
    def _status(self, state: State) -> Status:
        state, rules = self.as_searched(state), Stopping()
        return status_in_own_loop(self, state, rules, ending(self, state, rules))

    @jitted
    def _members(self, state: State) -> tuple[Any, Array]:
        state = self.as_searched(state)
        x, f = (
            self.shown_members(state)
            if not self.task.several_objectives
            else self.shown_front(state)[:2]
        )
        return self.task.space.translated(x), f

    @jitted
    def _estimate(self, state: State) -> Any:
        return self.task.space.translated(self.believed_best(self.as_searched(state)))

    def _run_phase(self, index: int, key: Array, wanted: Array | None, state: State) -> State:
        state, points, same_points = tuning.proposed_twice(self, index, state, key)
        asked = index, points, key, self.wants_gradients(index, state)
        found = tuning.if_wanted(self, wanted, lambda: self.evaluate(*asked)[1:])
        return self.accept(index, state, key, Trial(same_points, *found))
