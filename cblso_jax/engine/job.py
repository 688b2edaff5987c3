"""One run from start to finish, as pure functions. The plans map these over many runs."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from cblso_jax.core.draws import Draws, nth_key
from cblso_jax.core.optimizer import Optimizer, State
from cblso_jax.core.score import take
from cblso_jax.core.static import Given, static


class Run(NamedTuple):
    """A run under way. All zeros stands for one that has not begun."""

    state: State
    active: Array
    evaluations_to_target: Array  # 0 until the target is reached
    history: Array  # the best value at even shares of the budget
    history_evaluations: Array  # 0 in a slot that was passed over or not reached

    def without_swarm(self) -> "Run":
        return self._replace(state=self.state._replace(swarm=None))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Job:
    """All that decides a run's result, besides its index. Both limits of the optimizer are set."""

    optimizer: Optimizer
    seed: Any  # two 32-bit words
    target: Any  # to minimize; -inf for none
    stop_at_target: Any
    datasets: Given | None
    runs_per_dataset: Any
    history: int = static()

    def single(self, index: Any) -> "Single":
        dataset = take(self.datasets, index // self.runs_per_dataset)
        root = jax.random.wrap_key_data(self.seed, impl="threefry2x32")
        key = Draws(nth_key(root, index % self.runs_per_dataset)).keys(1)[0]
        optimizer = self.optimizer.with_dataset(dataset)
        return Single(replace(self, optimizer=optimizer, datasets=None), key)


class Single(NamedTuple):
    """One run of a job, with its own key and data set."""

    job: Job
    key: Array

    def first_key(self) -> Array:
        return nth_key(self.key, 0)

    def next_key(self, state: State) -> Array:
        return nth_key(self.key, state.generation + 1)

    def begin(self) -> Run:
        return self.open_record(self.job.optimizer.init(self.first_key()))

    def generation(self, run: Run) -> Run:
        return self.record(run, self.job.optimizer.generation(run.state, self.next_key(run.state)))

    def advance(self, run: Run, until: Any) -> Run:
        """Go on until the run ends or has completed `until` generations."""
        return lax.while_loop(
            lambda run: run.active & (run.state.generation < until), self.generation, run
        )

    def open_record(self, state: State) -> Run:
        slots = self.job.history + 1
        blank = Run(
            state, jnp.asarray(True), jnp.int32(0), jnp.zeros(slots), jnp.zeros(slots, "i4")
        )
        return self._note(blank, state, 0)

    def record(self, run: Run, state: State) -> Run:
        """The run after a generation that led to `state`."""
        time, horizon = self.job.optimizer.clock(run.state)
        slots = jnp.minimum(self.job.history, horizon)
        slot = jnp.minimum(jnp.ceil(time * slots / horizon), slots)
        return self._note(run, state, slot.astype(jnp.int32))

    def amend(self, run: Run, state: State) -> Run:
        """The finished run with a better last entry."""
        last = jnp.argmax(run.history_evaluations).astype(jnp.int32)
        return self._note(run, state, last)._replace(active=run.active)

    def _note(self, run: Run, state: State, slot: Any) -> Run:
        job, optimizer = self.job, self.job.optimizer
        reached = optimizer.task.signed(state.best_f) <= job.target
        if state.violation is not None:
            reached &= state.violation == 0
        has_room = optimizer.is_due(0, state, self.key) & (state.generation < optimizer.generations)
        just_reached = reached & (run.evaluations_to_target == 0)
        return Run(
            state,
            has_room & ~(reached & job.stop_at_target),
            jnp.where(just_reached, state.evaluations, run.evaluations_to_target),
            lax.dynamic_update_index_in_dim(run.history, _shown(state), slot, 0),
            lax.dynamic_update_index_in_dim(run.history_evaluations, state.evaluations, slot, 0),
        )


def _shown(state: State) -> Array:
    """The value of an infeasible point would make a convergence curve look better than it is."""
    if state.violation is None:
        return state.best_f
    return jnp.where(state.violation == 0, state.best_f, jnp.inf)  # NaN in the result
