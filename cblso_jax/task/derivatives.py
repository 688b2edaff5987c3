"""JAX's derivatives of a task: which of them exist, and evaluations that come with them.

A callback has none. A `while_loop` has none in reverse mode, and a `custom_vjp`, which most solvers
of differential equations are, has none in forward mode.
"""

import functools
from collections.abc import Callable
from typing import Any, Literal

import jax
import jax.numpy as jnp
from jax import Array

from cblso_jax.compiler import mesh
from cblso_jax.compiler.vectorizing import vectorized
from cblso_jax.task.evaluation import Evaluation
from cblso_jax.task.precision import full_products
from cblso_jax.task.task import Source, Task

Mode = Literal["reverse", "forward", "twice"]


def source_for(task: Task, reads: tuple[str, ...]) -> Source | None:
    """The mode that gives a method what it reads.

    In reverse mode a Jacobian takes a pass for each residual, so differences serve better.
    """
    modes: Any = ("forward",) if "curvatures" in reads else ("reverse", "forward")
    return next((mode for mode in modes if has_derivative(task, mode)), None)


@full_products()  # a custom derivative is traced after its function has returned
def differentiated(task: Task, points: Array, keys: Array, with_aux: bool = False) -> Evaluation:
    """Like `task.evaluate`, with the derivatives that its source gives and without `aux`."""
    function = functools.partial(_differentiated, task, with_aux)
    return (vectorized(function) if task.space.has_many_leaves else function)(points, keys)


def _differentiated(task: Task, with_aux: bool, points: Array, keys: Array) -> Evaluation:
    def evaluate(points: Array) -> Evaluation:
        return task.evaluate(points, keys, with_aux)._replace(aux=None)

    def total(points: Array) -> tuple[Array, Evaluation]:
        found = evaluate(points)
        return found.value.sum(), found

    # Inside `shard_map`, the gradient by a shared point would be summed over the devices.
    points = mesh.varying(points)
    if task.derivatives == "reverse":
        gradients, found = jax.grad(total, has_aux=True)(points)
        return found._replace(gradients=gradients)
    found, changes = along_each_variable(evaluate, points)
    if changes.residuals is None:
        return found._replace(gradients=changes.value)
    return found.with_jacobian(jnp, changes.residuals)


@full_products()
def along_each_variable(evaluate: Callable[[Array], Any], points: Array) -> tuple[Any, Any]:
    """`evaluate(points)`, and in forward mode its derivatives, with the variable as a last axis."""

    def along(direction: Array) -> Any:
        return jax.jvp(evaluate, (points,), (jnp.zeros_like(points) + direction[None],))

    directions = jnp.eye(points.shape[1], dtype=points.dtype)
    return jax.vmap(along, out_axes=(None, -1))(directions)


def has_derivative(task: Task, mode: Mode) -> bool:
    """Whether the objective has it. "twice" asks for both modes, and of the constraints too."""
    leaves, structure = jax.tree.flatten(task)
    return _traces(structure, tuple(map(jax.typeof, leaves)), mode)


@functools.lru_cache(maxsize=64)
def _traces(structure: Any, types: tuple[Any, ...], mode: Mode) -> bool:
    def derivative(leaves: list[Any]) -> Any:
        task = structure.unflatten(leaves)

        def total(x: Array) -> Array:
            found = task.evaluate(x[None], jax.random.key(0)[None])
            is_constrained = mode == "twice" and task.constraints
            return found.value[0] + (found.margins.sum() if is_constrained else 0)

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
