"""Which of JAX's derivatives a task has.

A callback has none. A `while_loop` has none in reverse mode, and a `custom_vjp`, which most solvers
of differential equations are, has none in forward mode.
"""

import functools
from collections.abc import Callable
from typing import Any, Literal

import jax
from jax import Array

from cblso_jax.core.score import score_points
from cblso_jax.task.task import Task

Mode = Literal["reverse", "forward", "twice"]


def has_derivative(task: Task, mode: Mode) -> bool:
    """Whether the objective has it. "twice" asks for both modes, and of the constraints too."""
    leaves, structure = jax.tree.flatten(task)
    return _traces(structure, tuple(map(jax.typeof, leaves)), mode)


@functools.lru_cache(maxsize=64)
def _traces(structure: Any, types: tuple[Any, ...], mode: Mode) -> bool:
    def derivative(leaves: list[Any]) -> Any:
        task = structure.unflatten(leaves)

        def total(x: Array) -> Array:
            _, score, margins, _ = score_points(task, x[None], jax.random.key(0)[None])
            return score.value[0] + (margins.sum() if mode == "twice" and task.constraints else 0)

        x = task.space.frame()[0]
        if mode == "reverse":
            return jax.grad(total)(x)
        return _forward(total, x), _forward(jax.grad(total), x) if mode == "twice" else None

    shapes = [jax.ShapeDtypeStruct(a.shape, a.dtype, weak_type=a.weak_type) for a in types]
    try:
        jax.eval_shape(derivative, shapes)
    except Exception:  # JAX has no one error for a missing rule
        return False
    return True


def _forward(fun: Callable[[Array], Array], x: Array) -> Array:
    # Along a single direction, JAX would refuse a custom_vjp only when it compiles.
    return jax.vmap(lambda direction: jax.jvp(fun, (x,), (direction,))[1])(x[None])
