"""One run from start to finish, as pure functions. The plans map these over many runs."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from cblso_jax.compiler import loops
from cblso_jax.compiler.branching import maybe
from cblso_jax.compiler.fusion import on_cpu
from cblso_jax.compiler.mesh import with_automatic_axes
from cblso_jax.compiler.padding import with_width
from cblso_jax.compiler.rows import take, where
from cblso_jax.compiler.static import Static, static_field
from cblso_jax.core.draws import Draws, nth_key
from cblso_jax.core.optimizer import Optimizer
from cblso_jax.core.phases import FIRST_POPULATION, usual_promotion
from cblso_jax.core.score import Trial
from cblso_jax.core.state import State
from cblso_jax.core.status import Code
from cblso_jax.core.stopping import Stopping, ending, status
from cblso_jax.engine.history import detailed_slot, even_slot
from cblso_jax.engine.measurement import Measurement, Measurer
from cblso_jax.task.argument import Argument
from cblso_jax.task.checks import MAX_COUNT, is_traced
from cblso_jax.task.precision import full_products
from cblso_jax.task.task import Task

_SEARCH_OVER_FINISH = 30  # in evaluations, under a time limit: those of a finish are slower


class Run(NamedTuple):
    """A run under way. All zeros stands for one that has not begun."""

    state: State
    ending: Any  # a `Code`
    evaluations_to_target: Array  # 0 until the target is reached
    improved_at: Any  # the generation of the last improvement; None without patience
    only_value: Array  # the value that all of the first population had; else infinite
    front: Any  # the population, with several objectives; else None
    candidates: Any  # the points that a measurement will compare; else None
    history: Any  # the best value, in the slots of `history.py`
    history_evaluations: Any  # 0 in a slot that was passed over or not reached
    history_diversity: Any = None  # in a detailed history

    @property
    def active(self) -> Array:
        return self.ending == Code.RUNNING.value

    @property
    def is_flat(self) -> Array:
        """Whether the first population had one value, and no later point was better."""
        return self.only_value == self.state.best_f

    def without_swarm(self) -> "Run":
        return self._replace(state=self.state._replace(swarm=None))

    def ended_by(self, xp: Any, code: Code, due: Any = True) -> "Run":
        """The run, ended from outside where that is `due` and it was still going on."""
        return self._replace(ending=xp.where(self.active & due, code.byte, self.ending))

    def status(self, xp: Any) -> Any:
        return status(xp, self.ending, self.state, self.evaluations_to_target > 0, self.is_flat)


class Probe(NamedTuple):
    """Fills a first population with one point, so that the search's own program evaluates it."""

    is_set: Any
    point: Any


class Apart(NamedTuple):
    """The sizes of an objective's own program. See `compiled/apart.py`."""

    width: int  # the most points of a run in one call
    at_once: int  # how many of them it takes side by side
    fun_with_aux: Static | None = None  # if that program gives `aux` too
    gradients_at_once: int = 0  # how many it differentiates side by side


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Job:
    """All that decides a run's result, besides its index. Both limits of the optimizer are set."""

    optimizer: Optimizer
    seed: Any  # two 32-bit words
    stopping: Stopping
    datasets: Argument | None
    runs_per_dataset: Any
    history: int = static_field()
    starts: Any = None  # flat points for the first population: a block for each run, or one for all
    refiner: Any = None  # a polish or a finish
    measurement: Measurement | None = None
    probe: Probe | None = None
    apart: Apart | None = static_field(default=None)
    is_detailed: bool = static_field(default=False)  # whether the history is

    @property
    def timed(self) -> bool:
        """Whether the clock sets the generations."""
        return self.stopping.own_generations is not None

    def ending_at(self, generation: Any) -> "Job":
        return replace(self, optimizer=replace(self.optimizer, generations=generation))

    def with_measured(self, xp: Any, run: Run, state: State) -> Run:
        """The run with its measured state, whose mean now decides whether it reached the target."""
        reached = self.optimizer.has_reached(state, self.stopping.target)
        seen = run.evaluations_to_target
        until = xp.where(reached, xp.where(seen > 0, seen, state.evaluations), 0)
        return run._replace(state=state, evaluations_to_target=until.astype(seen.dtype))

    def task_of(self, index: int) -> Task:
        """The task of one run, with its data set, for calls outside JAX."""
        dataset = jax.tree.map(lambda leaf: leaf[index // self.runs_per_dataset], self.datasets)
        return self.optimizer.task.with_dataset(dataset)

    def single(self, index: Any) -> "SingleJob":
        dataset = take(self.datasets, index // self.runs_per_dataset)
        root = jax.random.wrap_key_data(self.seed, impl="threefry2x32")
        key = Draws(nth_key(root, index % self.runs_per_dataset)).keys(1)[0]
        optimizer = self.optimizer.with_dataset(dataset)
        if self.starts is not None:
            space, own = optimizer.task.space, take(self.starts, index % len(self.starts))
            own = jnp.pad(own, ((0, 0), (0, len(space.lower) - space.dim)))
            task = replace(optimizer.task, space=replace(space, x0=own))
            optimizer = replace(optimizer, task=task)
        return SingleJob(replace(self, optimizer=optimizer, datasets=None, starts=None), key)


def generations_a_wait(job: Job) -> int:
    """How many generations an accelerator runs before the host asks whether to go on."""
    return 1 if job.optimizer.task.traced.worth_skipping else 16


class SingleJob(NamedTuple):
    """One run of a job, with its own key and data set."""

    job: Job
    key: Array

    def first_key(self) -> Array:
        return nth_key(self.key, 0)

    def next_key(self, state: State) -> Array:
        return nth_key(self.key, state.generation + 1)

    def begin(self) -> Run:
        optimizer, key, probe = self.job.optimizer, self.first_key(), self.job.probe
        points = optimizer.first_points(key)
        if probe is not None:
            points = jnp.where(probe.is_set, with_width(probe.point[None], points.shape[1]), points)
        first = optimizer.evaluate(FIRST_POPULATION, points, key)
        return self.open_record(optimizer.first_state(key, first), first)

    def advance_alone(self, run: Run, until: Any) -> Run:
        """Go on until the run ends or has completed `until` generations."""

        def generation(run: Run) -> Run:
            moved = self.job.optimizer.next_state(run.state, self.next_key(run.state))
            return self.record(run, moved)

        run = lax.while_loop(lambda r: r.active & (r.state.generation < until), generation, run)
        return self.with_candidates(run)

    def advance_together(self, state: State, outcome: Run, until: Any, most: Any) -> Run:
        """Like `advance_alone`, for `vmap` and for accelerators.

        A run that has ended keeps its outcome while its swarm moves on with the others. So no swarm
        is masked, and the counters that all runs share stay shared. No run takes more than `most`
        generations.
        """

        def generation(_: Any, carry: tuple[State, Run]) -> tuple[State, Run]:
            state, outcome = carry
            wanted = outcome.active if self._ends_may_differ() else None
            moved = self.job.optimizer.next_state(state, self.next_key(state), wanted)
            counts = jnp.where(on_cpu(), loops.within_branch(outcome.active), outcome.active)
            shown = where(counts, moved._replace(swarm=None), outcome.state)
            noted = self._note(outcome, shown._replace(swarm=moved.swarm), self._slot(state))
            if self.job.measurement is not None:
                noted = noted._replace(
                    candidates=self._candidates_if(counts & ~noted.active, noted)
                )
            # These are read from the swarm, which has moved on even if the run has ended.
            read = "ending", "front", "candidates", "evaluations_to_target", "history_diversity"
            kept = {a: where(counts, getattr(noted, a), getattr(outcome, a)) for a in read}
            return moved, noted._replace(**kept).without_swarm()

        passes = jnp.where(on_cpu(), 1, generations_a_wait(self.job))
        state, outcome = loops.while_any_run(
            lambda carry: carry[1].active & (carry[0].generation < until),
            lambda carry: loops.fori_loop(passes, generation, carry),
            (state, outcome),
            (most - 1) // passes + 1,
        )
        run = outcome._replace(state=outcome.state._replace(swarm=state.swarm))
        if self.job.measurement is None:
            return run
        return run._replace(candidates=self._candidates_if(run.active, run))

    def open_record(self, state: State, first: Trial, used_up: Any = None) -> Run:
        slots, level = self.job.history + 1, only_value(self.job.optimizer.task, first)
        zero, history = jnp.int32(0), (jnp.zeros(slots), jnp.zeros(slots, "i4"))
        blank = Run(state, Code.RUNNING.byte, zero, zero, level, None, None, *history)
        if self.job.is_detailed:
            blank = blank._replace(history_diversity=jnp.zeros(slots))
        return self.with_candidates(self._note(blank, state, 0, used_up))

    def with_candidates(self, run: Run) -> Run:
        """The run with the points that a measurement would compare, if there will be one."""
        if self.job.measurement is None:
            return run
        return run._replace(candidates=self.job.optimizer.candidates(run.state))

    def measurer(self) -> Measurer:
        return Measurer(self.job.optimizer, self.job.measurement, self.key)  # type: ignore[arg-type]

    def _candidates_if(self, due: Array, run: Run) -> Array:
        return maybe(due, lambda _: self.with_candidates(run).candidates, run.candidates)

    def record(self, run: Run, state: State, used_up: Any = None) -> Run:
        """The run after a generation that led to `state`."""
        return self._note(run, state, self._slot(run.state), used_up)

    def refine(self, run: Run) -> Run:
        """The finished run after a polish or a finish, whose answer is its last entry."""
        job, optimizer, state = self.job, self.job.optimizer, run.state
        allowance = jnp.where(run.ending == Code.TARGET.value, 0, MAX_COUNT)
        if job.timed:
            allowance = jnp.minimum(allowance, state.evaluations // _SEARCH_OVER_FINISH)
        with usual_promotion(), full_products():
            best, spent = job.refiner.refine(optimizer, optimizer.best(state), self.key, allowance)
        state = State(*optimizer.reported(best), state.generation, state.evaluations + spent, None)
        last = run.history_evaluations == run.history_evaluations.max()
        return run._replace(
            state=state,
            evaluations_to_target=self._until_target(run, state),
            history=jnp.where(last, _shown(state), run.history),
            history_evaluations=jnp.where(last, state.evaluations, run.history_evaluations),
        )

    def _ends_may_differ(self) -> bool:
        """Whether one run may end before another."""
        job, optimizer = self.job, self.job.optimizer
        if is_traced(job.stopping.target, optimizer.generations, optimizer.max_evaluations):
            return True
        if optimizer.algorithm.has_converged is not None:
            return True
        has_optional_phase = any(phase.when for phase in optimizer.algorithm.phases)
        return job.stopping.target > -np.inf or (
            has_optional_phase and optimizer.max_evaluations < MAX_COUNT
        )

    def _slot(self, before: State) -> Array:
        time, horizon = (a.astype(jnp.int32) for a in self.job.optimizer.clock(before))
        if self.job.is_detailed:
            return jnp.minimum(detailed_slot(time), self.job.history)
        return even_slot(time, horizon, self.job.history)

    def _until_target(self, run: Run, state: State) -> Array:
        """The run's evaluations until it reached the target; 0 if it has not."""
        reached = self.job.optimizer.has_reached(state, self.job.stopping.target)
        just_reached = reached & (run.evaluations_to_target == 0)
        return jnp.where(just_reached, state.evaluations, run.evaluations_to_target)

    def _note(self, run: Run, state: State, slot: Any, used_up: Any = None) -> Run:
        optimizer, stopping, improved_at = self.job.optimizer, self.job.stopping, None
        if stopping.patience is not None:
            improved = optimizer.best(state).score.beats(optimizer.best(run.state).score)
            improved_at = jnp.where(improved, state.generation, run.improved_at)
        if (diversities := run.history_diversity) is not None:
            now = optimizer.diversity(state)
            diversities = lax.dynamic_update_index_in_dim(diversities, now, slot, 0)
        return Run(
            state,
            ending(optimizer, state, stopping, improved_at, used_up),
            self._until_target(run, state),
            improved_at,
            run.only_value,
            state.swarm.members if optimizer.task.several_objectives else None,
            run.candidates,
            lax.dynamic_update_index_in_dim(run.history, _shown(state), slot, 0),
            lax.dynamic_update_index_in_dim(run.history_evaluations, state.evaluations, slot, 0),
            diversities,
        )


@with_automatic_axes
def only_value(task: Task, trial: Trial) -> Array:
    """The value that all points with a finite one share, if they are not all one; else infinite."""
    values, points = trial.score.value, task.space.rounded(trial.x)
    least, finite = values.min(), jnp.isfinite(values)
    differ = (finite[:, None] & (points != take(points, trial.score.argbest())[None])).any()
    shared = jnp.where(finite, values, least).max() == least
    return jnp.where(shared & differ, task.signed(least), jnp.inf)


def _shown(state: State) -> Array:
    """The value of an infeasible point would make a convergence curve look better than it is."""
    if state.violation is None:
        return state.best_f
    return jnp.where(state.violation == 0, state.best_f, jnp.inf)  # NaN in the result
