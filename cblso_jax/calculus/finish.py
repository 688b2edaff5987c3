"""The Newton steps with which a method such as `auto` ends, where the objective has derivatives."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from cblso_jax.calculus import newton
from cblso_jax.calculus.polish import Polish
from cblso_jax.compiler.static import Static
from cblso_jax.core.optimizer import Optimizer
from cblso_jax.core.score import Scored, score_points
from cblso_jax.task.argument import Argument
from cblso_jax.task.derivatives import has_derivative

_SHARE = 10  # the finish gets at most a tenth of the budget
_MOST_STEPS = 500
_HESSIAN_UP_TO = 100  # variables; past that, L-BFGS


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Finish:
    steps: Any  # the most evaluations

    def refine(
        self, optimizer: Optimizer, start: Scored, key: jax.Array, allowance: jax.Array
    ) -> tuple[Scored, jax.Array]:
        """Returns the best point found from `start`, and the evaluations made.

        It makes at most `allowance` evaluations.
        """

        def evaluate(points: jax.Array) -> Any:
            trial = score_points(optimizer.task, points, optimizer.noise_keys(0, len(points), key))
            return trial.score, trial.margins

        budget = jnp.minimum(self.steps, allowance)
        return newton.refine(evaluate, optimizer.arena, start, budget, self.steps, key)


def planned_finish(optimizer: Optimizer, dataset: Argument | None) -> Finish | Polish | None:
    """The finish, if the method has one that the task allows. It fits inside `max_evaluations`."""
    task, limit = optimizer.task, optimizer.max_evaluations
    switch = optimizer.traits.derivatives_switch
    if switch is None or not optimizer.parameters[switch].value or task.noisy:
        return None
    if "curvatures" in optimizer.traits.reads:  # its own steps are of that kind
        return None
    cost = newton.step_cost(min(task.space.dim, _HESSIAN_UP_TO), bool(task.constraints))
    whole = optimizer.population * optimizer.generations if limit is None else limit
    least = min if isinstance(whole, int) else jnp.minimum
    steps = least(
        least(whole // _SHARE, _MOST_STEPS * cost), abs(whole - optimizer.first_population)
    )
    if isinstance(steps, int) and steps < cost:
        return None
    # A Hessian of many leaves is compiled leaf by leaf, which would take minutes.
    if task.space.dim > _HESSIAN_UP_TO or (task.space.has_many_leaves and not task.constraints):
        has_gradient = has_derivative(task.with_dataset(dataset), "reverse")
        return Polish(Static(None), steps) if has_gradient else None
    return Finish(steps) if has_derivative(task.with_dataset(dataset), "twice") else None
