"""Derivatives of a search's answer, taken from the conditions of a minimum and not from its path.

`best_f` follows the envelope theorem, and `best_x` the implicit function theorem on the KKT
conditions of the active set. Where either has no derivative, the result is NaN.
"""

import functools
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from cblso_jax.calculus.minimum import Quadratic, Rows, dot, find_minimum, for_float32, rounding
from cblso_jax.compiler.closures import Hoisted, Inputs, hoist, nonzero_tangents, pushed, restricted
from cblso_jax.compiler.mesh import on_mesh_of, varying
from cblso_jax.compiler.padding import with_width
from cblso_jax.core.phases import usual_promotion
from cblso_jax.core.score import score_points
from cblso_jax.core.state import State
from cblso_jax.task.precision import full_products
from cblso_jax.task.task import Task

Problem = Callable[[Inputs, Array], tuple[Rows, Array]]


class _Minimum(NamedTuple):
    model: Quadratic
    found: Array
    fixed: Array  # real variables whose bounds are equal
    follows_upper: Array  # which bound such a variable would follow if the two parted


def differentiable(task: Task, search: Callable[[], State]) -> State:
    """Run `search`, and give its answer the derivatives of the task's minimum."""
    staged, traced, _ = hoist(search)
    state = staged(lax.stop_gradient(traced))
    if not traced:
        return state
    point = with_width(state.best_x, len(task.space.lower))
    problem, inputs, _ = _smooth_problem(task, point)
    answer = point, task.signed(state.best_f), state.violation
    is_narrow = task.space.types is not None
    point, value, violation = _answer(problem, task.noisy, is_narrow, inputs, answer)
    best_x = point[: task.space.dim]
    return state._replace(best_x=best_x, best_f=task.signed(value), violation=violation)


def _smooth_problem(task: Task, point: Array) -> Hoisted:
    """Floats of 16 bits are too coarse for Newton steps, so the functions get wider ones."""
    types = task.space.types
    if types is not None and any(dtype.itemsize < 4 for _, dtype in types.spans()):
        wide = replace(task, space=replace(task.space, types=None))
        with suppress(Exception):  # they may insist on their dtypes
            return hoist(functools.partial(_rows, wide), point)
    return hoist(functools.partial(_rows, task), point)


def _rows(task: Task, point: Array) -> tuple[Rows, Array]:
    """Returns the task's rows at a flat point, with the box last, and the mask of integers."""
    space = task.space
    objective = score_points(task, point[None], jax.random.key(0)[None]).score.value[0]
    box = point, space.lower, space.upper
    columns = map(jnp.concatenate, zip(task.constraint_values(point), box, strict=True))
    integer: Any = np.zeros(space.dim, bool) if space.integer is None else space.integer
    return Rows(objective, *columns), integer


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def _answer(problem: Problem, noisy: bool, is_narrow: bool, inputs: Inputs, answer: Any) -> Any:
    return answer


@functools.partial(_answer.defjvp, symbolic_zeros=True)
def _answer_jvp(problem: Problem, noisy: bool, is_narrow: bool, primals: Any, tangents: Any) -> Any:
    (inputs, answer), changes = primals, nonzero_tangents(tangents[0])
    if noisy:
        raise TypeError(
            "solve cannot be differentiated with a noisy objective, whose best value is an "
            "estimate. Fix the noise by passing its key in args, with noisy=False."
        )
    try:
        with for_float32(is_narrow), full_products():
            slopes = jax.jit(functools.partial(_slopes, problem))(inputs, answer, changes)
    except (ValueError, TypeError, NotImplementedError) as error:
        raise TypeError(
            "To differentiate solve, JAX must be able to differentiate the objective and the "
            "constraints twice, in forward and reverse mode. Give them a jax.custom_jvp, or put "
            f"jax.lax.stop_gradient around what goes into solve. JAX said: {error}"
        ) from error
    return _answer(problem, noisy, is_narrow, inputs, answer), slopes


def _slopes(problem: Problem, inputs: Inputs, answer: Any, changes: dict[int, Array]) -> Any:
    """How the point, its value and its violation change with the inputs."""
    start, _, violation = answer = lax.stop_gradient(answer)
    feasible = jnp.asarray(True) if violation is None else violation == 0
    with usual_promotion(), on_mesh_of(inputs, answer):
        minimum = _locate(problem, lax.stop_gradient(inputs), start, feasible)
        at = _Conditions(problem, minimum)
        # These carry derivatives of their own, which makes those of higher order right.
        x, multipliers = _root(problem, inputs, minimum)
        value = _push(lambda given: at.lagrangian(given, x, multipliers), inputs, changes)
        value += _undefined(inputs, changes, at.kinks(inputs, changes, of_value=True))
        value += _undefined(inputs, changes, outputs=~minimum.found)
        point = _push(lambda p: at.placed(p, _root(problem, p, minimum)[0]), inputs, changes)
        if violation is not None:
            violation = _undefined(inputs, changes, outputs=~feasible)
        return point, value, violation


def _locate(problem: Problem, inputs: Inputs, start: Array, feasible: Array) -> _Minimum:
    (first, integer), dim = problem(inputs, start), len(start)
    width = jnp.where(integer, 0, first.upper[-dim:] - first.lower[-dim:])
    width = jnp.where(jnp.isinf(width), 2 * jnp.maximum(jnp.abs(start), 1), width)  # an open side
    unlimited = jnp.pad(width == 0, (len(first.values) - dim, 0))

    def rows(x: Array) -> Rows:
        objective, values, lower, upper = problem(inputs, x)[0]
        lower, upper = jnp.where(unlimited, -jnp.inf, lower), jnp.where(unlimited, jnp.inf, upper)
        return Rows(objective, values, lower, upper)

    model, found = find_minimum(rows, start, width)
    weights = model.multipliers / model.norms
    pull = jax.grad(lambda x: rows(x).objective + dot(weights, rows(x).values))(model.x)
    return _Minimum(model, found & feasible, (width == 0) & ~integer, pull < 0)


class _Conditions(NamedTuple):
    """What holds at a minimum, as functions of the inputs."""

    problem: Problem
    minimum: _Minimum

    def placed(self, inputs: Inputs, x: Array) -> Array:
        """The point with its fixed variables on their bounds."""
        rows, dim = self.problem(inputs, lax.stop_gradient(x))[0], len(x)
        bound = jnp.where(self.minimum.follows_upper, rows.upper[-dim:], rows.lower[-dim:])
        return jnp.where(self.minimum.fixed, bound, x)

    def gaps(self, inputs: Inputs, x: Array) -> tuple[Array, Array]:
        """The objective, and each row's distance from its nearer limit."""
        model = self.minimum.model
        objective, values, lower, upper = self.problem(inputs, self.placed(inputs, x))[0]
        gaps = values - jnp.where(model.at_upper, upper, lower)
        return objective, jnp.where(jnp.isfinite(model.slack), gaps, 0) / model.norms

    def lagrangian(self, inputs: Inputs, x: Array, multipliers: Array) -> Array:
        objective, gaps = self.gaps(inputs, x)
        return objective + dot(multipliers, jnp.where(self.minimum.model.active, gaps, 0))

    def residual(self, inputs: Inputs, x: Array, multipliers: Array) -> tuple[Array, Array]:
        """The Lagrangian's gradient and the gaps: 0 at a minimum, on the active rows."""
        scale = self.minimum.model.scale
        gradient = jax.grad(self.lagrangian, argnums=1)(inputs, x, multipliers)
        return jnp.where(scale > 0, gradient, 0) * scale, self.gaps(inputs, x)[1]

    def kinks(self, inputs: Inputs, changes: dict[int, Array], of_value: bool) -> dict[int, Array]:
        """Marks the entries of the inputs where the effect of a change depends on its sign.

        Such a change tilts a flat direction, or moves a row that touches its limit without being
        active. That row affects the value only if it could replace an active one.
        """
        model = self.minimum.model
        touching = ~model.active & (model.slack <= model.row_noise)
        if of_value:
            touching &= ~model.independent
        # One arbitrary mixture of these directions and rows stands for all of them.
        dim, count = len(model.x), len(touching)
        mix = np.random.default_rng(0).uniform(1, 2, dim + count).astype(model.x.dtype)
        any_step, any_rows = mix[:dim], mix[dim:] * model.force
        step = dot(model.directions, jnp.where(model.flat, any_step, 0))
        rows = jnp.where(touching, any_rows, 0)
        absorbed = model.solve(dot(model.hessian, step) + dot(rows, model.normals), 0 * rows)

        def effect(x: Array, weights: Any) -> dict[int, Array]:
            def conditions(given: Inputs) -> Any:
                at = given, x, model.multipliers
                return self.residual(*at), self.lagrangian(*at)

            _, pull_back = jax.vjp(*restricted(conditions, lax.stop_gradient(inputs), changes))
            return pull_back(varying(weights))[0]

        # The effect is judged against an entry's usual one. That is also taken a little way along
        # the flat directions, since at the bottom of x**4 every effect vanishes.
        kink = (step - absorbed[0], rows - absorbed[1]), 0.0
        usual = (any_step, jnp.where(touching | model.active, any_rows, 0)), float(of_value)
        cases = (model.x, kink), (model.x, usual), (model.x + 0.03 * model.scale * step, usual)
        effects = jax.vmap(effect)(*jax.tree.map(lambda *parts: jnp.stack(parts), *cases))
        return {
            index: abs(found[0]) > rounding() ** 0.5 * jnp.nanmax(abs(found[1:]), axis=0)
            for index, found in effects.items()
        }


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _root(problem: Problem, inputs: Inputs, minimum: _Minimum) -> tuple[Array, Array]:
    """The minimum's point and multipliers, as a function of the inputs."""
    return minimum.model.x, minimum.model.multipliers


@functools.partial(_root.defjvp, symbolic_zeros=True)
def _root_jvp(problem: Problem, primals: Any, tangents: Any) -> Any:
    inputs, minimum = primals
    at, model, root = _Conditions(problem, minimum), minimum.model, _root(problem, *primals)
    changes = nonzero_tangents(tangents[0])
    imbalance = _push(lambda given: at.residual(given, *root), inputs, changes)
    linear, dim = jax.linearize(functools.partial(at.residual, inputs), *root)[1], len(model.x)

    # One vector, since JAX cannot transpose a solve of which one part is a constant 0.
    def kkt(vector: Array) -> Array:
        return jnp.concatenate(linear(vector[:dim] * model.scale, vector[dim:]))

    def solve(_: Any, vector: Array) -> Array:
        return jnp.concatenate(model.solve(vector[:dim], vector[dim:]))

    change = -lax.custom_linear_solve(kkt, jnp.concatenate(imbalance), solve, solve)
    kinks = at.kinks(inputs, changes, of_value=False)
    change += _undefined(inputs, changes, kinks, jnp.append(model.scale > 0, model.active))
    adrift = (jnp.where(model.flat, model.directions, 0) ** 2).sum(axis=1) > rounding()
    step = change[:dim] * model.scale + _undefined(inputs, changes, outputs=adrift | ~minimum.found)
    return root, (step, change[dim:])


def _push(fun: Callable[[Inputs], Any], inputs: Inputs, changes: dict[int, Array]) -> Any:
    return pushed(fun, inputs, changes)[1]


def _undefined(
    inputs: Inputs, changes: dict[int, Array], entries: Any = None, outputs: Any = True
) -> Array:
    """A tangent whose Jacobian is NaN from the marked entries to the marked outputs, else 0."""
    total = jnp.zeros(())
    for index, change in changes.items():
        marked = jnp.any(outputs) & (True if entries is None else entries[index])
        # This 1 depends on the input, so that the NaN also reaches derivatives of higher order.
        one = 1 + 0 * jnp.where(marked & jnp.isfinite(inputs[index]), inputs[index], 0)
        total += (jnp.where(marked, _nan_unless_zero(change), 0) * one).real.sum().astype(float)
    return jnp.where(outputs, _nan_unless_zero(jnp.broadcast_to(total, jnp.shape(outputs))), 0)


def _nan_unless_zero(tangent: Array) -> Array:
    """Multiplies by NaN but keeps zeros, so unrelated derivatives stay finite.

    It is written as a linear solve, the one operation that JAX batches and transposes by a given
    rule.
    """

    def spoil(_: Any, vector: Array) -> Array:
        return jnp.where(vector == 0, vector, jnp.nan)

    return lax.custom_linear_solve(lambda same: same, tangent, spoil, symmetric=True)
