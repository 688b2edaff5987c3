"""`init` and `step`, written once for every algorithm."""

import functools
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from cblso_jax.compiler.branching import maybe
from cblso_jax.core import tuning
from cblso_jax.core.phases import FIRST_POPULATION, BoundMethod, broadcasting
from cblso_jax.core.score import Score, score_points
from cblso_jax.core.state import Info, State
from cblso_jax.task import objectives


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Optimizer(BoundMethod):
    """A method bound to a problem: `init(key)` and a pure `step(state, key)`.

    Made by `cblso` and the other methods. It is a pytree, so it can be an argument of a jitted
    function. Only `init`, `step`, `front`, `population`, `generations` and `max_evaluations` are
    public.
    """

    def init(self, key: Array) -> State:
        """Draw and evaluate the first population."""
        points = self.first_points(key)
        return self.start(points, key, *self._evaluate(FIRST_POPULATION, points, key))

    def step(self, state: State, key: Array) -> tuple[State, Info]:
        """Run one generation.

        Past `generations` the search goes on with its schedules at their last values. Once
        `max_evaluations` leaves no room for a generation, the state is returned unchanged.
        """
        if self.max_evaluations is None:
            state = self.generation(state, key)
        else:
            advance = functools.partial(self.generation, key=key)
            state = tuning.while_budget_lasts(self, self.is_due(0, state, key), advance, state)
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
        with broadcasting():
            mask = usable & ~members.dominated_by().any(axis=1)
        return self.task.space.decode(members.x), jnp.where(usable[:, None], f, jnp.nan), mask

    def generation(self, state: State, key: Array) -> State:
        """One generation, for a caller who knows that its first phase fits the budget."""
        before = state
        for index, phase in enumerate(self.algorithm.phases):
            run = functools.partial(self._run_phase, index, key=key)
            if index == 0 or (phase.when is None and self.max_evaluations is None):
                state = run(state)
            else:
                due = self.is_due(index, state, key)
                state = maybe(due, run, state, expensive=self.task.expensive)
        state = tuning.with_best_from_memory(self, before, state)
        return state._replace(generation=state.generation + 1)

    def _run_phase(self, index: int, state: State, key: Array) -> State:
        state, points = self.propose(index, state, key)
        return self.accept(index, state, points, key, *self._evaluate(index, points, key))

    def _evaluate(self, index: int, points: Array, key: Array) -> tuple[Score, Any]:
        return score_points(self.task, points, self.noise_keys(index, len(points), key))
