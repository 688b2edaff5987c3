"""Refining a run's best point with its gradient."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from cblso_jax.calculus import local
from cblso_jax.calculus.lbfgs import LBFGS
from cblso_jax.compiler import loops, mesh
from cblso_jax.compiler.padding import with_width
from cblso_jax.compiler.rows import take, where
from cblso_jax.compiler.static import Static
from cblso_jax.core.draws import nth_key
from cblso_jax.core.optimizer import Optimizer
from cblso_jax.core.score import Scored, Trial, score_points
from cblso_jax.task import checks
from cblso_jax.task.derivatives import differentiated, source_for
from cblso_jax.task.task import Task

_Value = Callable[[Array], tuple[Array, Scored]]


class _Descent(NamedTuple):
    best: Scored
    point: Array  # to evaluate next
    memory: Any
    evaluations: Array
    moving: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Polish:
    transformation: Static  # holds None for the built-in L-BFGS
    steps: Any

    def refine(
        self, optimizer: Optimizer, start: Scored, key: Array, allowance: Array
    ) -> tuple[Scored, Array]:
        """The best point found from `start`, and the evaluations made.

        A polish takes the steps that the user asked for, whatever the `allowance`.
        """
        task, keys = optimizer.task, optimizer.noise_keys(0, 1, nth_key(key, 0))
        task = replace(task, derivatives=source_for(task, ("gradients",)))
        if task.derivatives is None:
            raise TypeError(
                "polish needs the gradient of fun, but JAX cannot differentiate it in either mode. "
                "Leave polish out, or give fun a derivative with jax.custom_jvp."
            )
        if self.transformation.value is None:
            return _descended(replace(optimizer, task=task), start, keys, self.steps)

        def scored(point: Array) -> tuple[Array, Scored]:
            score = take(score_points(task, point[None], keys).score, jnp.int32(0))
            return score.value, Scored(point, score)

        value = _with_gradient(scored, task)
        memory, move = _follow(self.transformation.value, task.space, start, value)

        def step(descent: _Descent) -> _Descent:
            gradient, trial = jax.grad(value, has_aux=True)(descent.point)
            gradient = jnp.where(jnp.isfinite(gradient), gradient, 0)
            no_worse = trial.score.value <= descent.best.score.value
            better = trial.score.beats(descent.best.score) & no_worse
            point, memory, cost = move(descent.memory, trial, gradient)
            point = task.space.confine(jnp.where(jnp.isfinite(point), point, trial.x))
            best = where(better, trial, descent.best)
            return _Descent(
                best, point, memory, descent.evaluations + cost, (point != trial.x).any()
            )

        descent = loops.while_loop(
            lambda descent: descent.moving & (descent.evaluations < self.steps),
            step,
            _Descent(start, start.x, memory, jnp.int32(0), jnp.isfinite(start.score.value)),
            self.steps,
        )
        return descent.best, descent.evaluations


def _with_gradient(value: _Value, task: Task) -> _Value:
    """The same function, in a form that `jax.grad` takes. Optax's line searches call that too."""
    if task.derivatives == "reverse":
        return value

    def tangent_plane(point: Array) -> tuple[Array, Scored]:
        fixed = lax.stop_gradient(point)
        slope, trial = jax.jacfwd(value, has_aux=True)(fixed)
        rise = jnp.where(jnp.isfinite(slope), slope, 0) * (point - fixed)
        return trial.score.value + rise.sum(), trial

    return tangent_plane


def _descended(optimizer: Optimizer, start: Scored, keys: Array, most: Any) -> tuple[Scored, Array]:
    """By the L-BFGS of `lbfgs`."""
    task, arena = optimizer.task, optimizer.arena

    @mesh.with_automatic_axes
    def told(best: Scored, descent: local.Descent, trial: Trial) -> tuple[Scored, local.Descent]:
        trial = take(Trial(trial.x, trial.score, gradients=trial.gradients), jnp.int32(0))
        return best.keep_better(trial.scored), local.accept(LBFGS, arena, descent, trial)

    def step(pair: tuple[Scored, local.Descent]) -> tuple[Scored, local.Descent]:
        points = local.propose(pair[1], arena)[None]
        return told(*pair, Trial.of(task, points, differentiated(task, points, keys)))

    def goes_on(pair: tuple[Scored, local.Descent]) -> Array:
        return ~pair[1].ended & (pair[1].age < most)

    first = local.blank(LBFGS, arena, start)._replace(ended=~local.usable(start.score))
    best, descent = loops.while_loop(goes_on, step, (start, first), most)
    return best, descent.age


def _follow(transformation: Any, space: Any, start: Scored, value: Any) -> tuple[Any, Any]:
    """Returns the state and the update of a user's Optax transformation.

    The transformation sees the point in the user's own form and units.
    """
    import optax

    update = optax.with_extra_args_support(transformation).update

    def padded(tree: Any) -> Array:
        return with_width(space.flatten(tree), len(space.lower))

    def value_in_box(x: Any) -> Array:
        return value(space.confine(padded(x)))[0]

    def move(state: Any, trial: Scored, gradient: Array) -> tuple[Array, Any, Any]:
        x, slope = space.unflatten(trial.x), space.unflatten(gradient)
        extra = {"value": trial.score.value, "grad": slope, "value_fn": value_in_box}
        updates, state = update(slope, state, x, **extra)
        return trial.x + padded(updates), state, 1 + _line_search_steps(state)

    return transformation.init(space.unflatten(start.x)), move


def _line_search_steps(state: Any) -> Any:
    import optax

    found = optax.tree_utils.tree_get_all_with_path(state, "num_linesearch_steps")
    return sum(count.astype(jnp.int32) for _, count in found)


def make_polish(polish: Any, steps: Any, max_evaluations: Any) -> tuple[Polish | None, Any]:
    """The polish, and the evaluations that it leaves to the search."""
    if polish is None or polish is False:
        if steps != 200:
            checks.ignored("polish_evaluations", "polish is off")
        return None, max_evaluations
    if polish is not True and not (hasattr(polish, "init") and hasattr(polish, "update")):
        raise TypeError(
            "polish must be True (L-BFGS) or an Optax gradient transformation such as "
            f"optax.adam(1e-2), not {polish!r}."
        )
    steps = checks.whole_number("polish_evaluations", steps)
    if max_evaluations is not None:
        if polish is not True and _has_line_search(polish):
            raise ValueError(
                "This polish has its own line search, whose evaluations cannot be held to "
                "max_evaluations. Use polish=True, which is L-BFGS, or give generations."
            )
        if checks.is_traced(max_evaluations):
            steps = jnp.minimum(steps, max_evaluations // 10)
        else:
            max_evaluations = checks.whole_number("max_evaluations", max_evaluations)
            steps = min(steps, max_evaluations // 10)
        max_evaluations = max_evaluations - steps
    return Polish(Static(None if polish is True else polish), steps), max_evaluations


def _has_line_search(transformation: Any) -> bool:
    try:
        return not isinstance(_line_search_steps(transformation.init(jnp.zeros(1))), int)
    except (TypeError, ValueError):  # it is tied to the user's own pytree
        return False
