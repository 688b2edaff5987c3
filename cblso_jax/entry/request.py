"""The one step from an optimizer and an entry point's arguments to a job."""

from dataclasses import replace
from typing import Any, Literal, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from cblso_jax.calculus.finish import planned_finish
from cblso_jax.calculus.polish import Polish
from cblso_jax.core import dry_run, tuning
from cblso_jax.core.optimizer import Optimizer
from cblso_jax.core.stopping import Stopping
from cblso_jax.engine.auxiliary import fun_with_free_aux
from cblso_jax.engine.history import detailed_slots
from cblso_jax.engine.jacobians import calls_for_errors
from cblso_jax.engine.jobs import Apart, Job, Probe
from cblso_jax.engine.measurement import planned_measurement
from cblso_jax.task import checks
from cblso_jax.task.argument import Argument
from cblso_jax.task.traced import Traced

# XLA takes about a millisecond for an equation, and a round from Python a quarter of that. An
# objective of many steps takes so much longer that the round does not count.
_MANY_STEPS = 20_000
_LEAST_WIDTH, _AT_ONCE = 64, 16  # the same for most methods, so they share an objective's program

Group = TypeVar("Group", bound=tuple[Any, ...])


def group(kind: type[Group], given: dict[str, Any]) -> Group:
    """Those of an entry point's arguments that the named tuple has fields for."""
    return kind(**{name: given[name] for name in kind._fields if name in given})  # type: ignore[attr-defined]


class Goal(NamedTuple):
    """The keywords that may end a run before its budget does."""

    target: Any = None
    stop_at_target: Any = True
    patience: Any = None
    max_seconds: Any = None


_NO_GOAL = Goal()


def with_goal(optimizer: Optimizer, goal: Goal) -> tuple[Optimizer, Stopping]:
    """The rules for stopping, and the optimizer with what it must keep to apply them."""
    task, target, patience = optimizer.task, -np.inf, goal.patience
    if goal.target is not None and task.several_objectives:
        raise TypeError("target is for a single objective.")
    if goal.target is not None:
        target = task.signed(checks.real_number("target", goal.target))
        optimizer = replace(optimizer, keeps_median=task.noisy and not task.reports_least_seen)
    return optimizer, Stopping(
        target,
        checks.flag("stop_at_target", goal.stop_at_target),
        patience if patience is None else checks.whole_number("patience", patience),
    )


def make_job(
    optimizer: Optimizer,
    seed: Any,
    goal: Goal = _NO_GOAL,
    *,
    evaluated_by: Literal["minimize", "solve", "host", "user"] = "user",
    polish: Polish | None = None,
    by_clock_alone: bool = False,
    datasets: Argument | None = None,
    runs_per_dataset: int = 1,
    history: int | Literal["detailed"] = 0,
    starts: Any = None,
    is_apart: bool = False,
) -> Job:
    """Shares the budget between the search and its last step, a finish or a measurement.

    Args:
        evaluated_by: Who calls the objective. A user who does gets no last step.
        polish: It replaces a finish. The optimizer was bound without its evaluations.
        by_clock_alone: Whether the optimizer's generations only sized its populations.
        is_apart: Whether to compile the method and the objective apart, even if both are small.
    """
    if optimizer.endless and evaluated_by != "user":
        raise ValueError(
            "generations=math.inf never ends, so it is for Strategy, AskTell and step. To search "
            "for some time, give max_seconds alone."
        )
    if goal.patience is not None:  # it counts generations
        optimizer = replace(optimizer, counts_evaluations=False)
    task, timed, finish, measurement = optimizer.task, goal.max_seconds is not None, None, None
    sample, apart, at_once = jax.tree.map(lambda leaf: leaf[0], datasets), None, 1
    if evaluated_by == "minimize":
        size, length = (
            optimizer.population,
            np.inf if by_clock_alone else optimizer.most_generations,
        )
        if _is_slow_to_compile(task.traced, length):
            usual = size if task.vectorized else dry_run.usual_batch(tuning.padded(optimizer))
            at_once = max(usual, size // 2)
            apart = Apart(at_once, at_once, fun_with_free_aux(task.with_dataset(sample)))
        elif is_apart:
            width = max(_LEAST_WIDTH, 1 << (size - 1).bit_length())
            apart = Apart(size, size) if task.vectorized else Apart(width, _AT_ONCE)
        if apart and task.derivatives:
            usual = dry_run.usual_batch(tuning.padded(optimizer))
            apart = apart._replace(gradients_at_once=min(usual, apart.width))
    if evaluated_by != "user":
        measurement = planned_measurement(optimizer, timed, at_once)
    if evaluated_by in ("minimize", "solve") and polish is None:
        finish = planned_finish(optimizer, sample)
    kept = finish.steps if finish else measurement.evaluations if measurement else 0
    kept += calls_for_errors(task) if evaluated_by == "host" else 0
    if task.is_fit and (optimizer.max_evaluations or np.inf) < kept + optimizer.first_population:
        raise ValueError(
            f"max_evaluations must be at least {kept + optimizer.first_population}, for the first "
            "population and the standard errors."
        )
    # With both limits always present, one compiled program serves either kind of budget.
    generations, evaluations = optimizer.generations, optimizer.max_evaluations
    generations = checks.MAX_COUNT if generations is None or by_clock_alone else generations
    evaluations = checks.MAX_COUNT if evaluations is None else evaluations - kept
    optimizer, stopping = with_goal(tuning.padded(optimizer), goal)
    is_probed = evaluated_by == "minimize" and not (apart or task.noisy or task.traced.runs_eagerly)
    slots = history
    if history == "detailed":
        # With both limits, either may set the clock.
        limits = optimizer.generations, (optimizer.max_evaluations or 0) // optimizer.population
        slots = detailed_slots(checks.MAX_COUNT if timed else max(a or 1 for a in limits))
    return Job(
        replace(optimizer, generations=generations, max_evaluations=evaluations),
        seed_words(seed),
        stopping._replace(own_generations=generations if timed else None),
        datasets,
        runs_per_dataset,
        int(slots),
        starts,
        polish or finish,
        measurement,
        Probe(np.False_, np.zeros(task.space.dim, task.space.lower.dtype)) if is_probed else None,
        apart,
        is_detailed=history == "detailed",
    )


def _is_slow_to_compile(traced: Traced, generations: float) -> bool:
    """Whether more copies of the objective would cost more than calls from Python in each round."""
    is_worth_it = traced.least_steps >= _MANY_STEPS or generations <= 2 * traced.equations
    return traced.is_large and is_worth_it


def seed_words(seed: Any) -> Any:
    """Converts a whole number or a JAX key to two words. 7 and `jax.random.key(7)` agree."""
    if isinstance(seed, jax.Array) and jnp.issubdtype(seed.dtype, jax.dtypes.prng_key):
        seed = jax.random.key_data(seed)
    if np.ndim(seed) > 0:
        if np.shape(seed) not in ((2,), (4,)) or getattr(seed, "dtype", None) != np.uint32:
            raise TypeError("The seed must be one whole number or one JAX key.")
        return seed if len(seed) == 2 else seed[:2] + seed[2:] * np.uint32(3)
    if checks.is_traced(seed):
        return jax.random.key_data(jax.random.key(seed, impl="threefry2x32"))
    return np.array(divmod(checks.whole_number("seed", seed, 0, 2**64 - 1), 2**32), np.uint32)
