"""The Newton steps with which a method such as `auto` ends, where the objective has derivatives."""

import functools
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
    switch = optimizer.traits.finish_switch
    if switch is None or not optimizer.parameters[switch].value or task.noisy:
        return None
    cost = newton.step_cost(min(task.space.dim, _HESSIAN_UP_TO), bool(task.constraints))
    whole = optimizer.population * optimizer.generations if limit is None else limit
    least = min if isinstance(whole, int) else jnp.minimum
    steps = least(
        least(whole // _SHARE, _MOST_STEPS * cost), abs(whole - optimizer.first_population)
    )
    if (isinstance(steps, int) and steps < cost) or not _has_derivatives(
        task.with_dataset(dataset)
    ):
        return None
    return Finish(steps) if task.space.dim <= _HESSIAN_UP_TO else Polish(Static(None), steps)


def _has_derivatives(task: Any) -> bool:
    leaves, structure = jax.tree.flatten(task)
    return _traces_twice(structure, tuple(map(jax.typeof, leaves)))


@functools.lru_cache(maxsize=64)
def _traces_twice(structure: Any, types: tuple[Any, ...]) -> bool:
    """Returns whether JAX can differentiate the task twice.

    A callback has no derivative, and a `while_loop` has none in reverse mode.
    """

    def curvature(leaves: list[Any]) -> Any:
        task = structure.unflatten(leaves)

        def total(x: jax.Array) -> jax.Array:
            _, score, margins, _ = score_points(task, x[None], jax.random.key(0)[None])
            return score.value[0] + (0 if margins is None else margins.sum())

        x = task.space.frame()[0]
        return jax.jvp(jax.grad(total), (x,), (x,)), jax.jvp(total, (x,), (x,))

    shapes = [jax.ShapeDtypeStruct(a.shape, a.dtype, weak_type=a.weak_type) for a in types]
    try:
        jax.eval_shape(curvature, shapes)
    except Exception:  # JAX has no one error for a missing rule
        return False
    return True
