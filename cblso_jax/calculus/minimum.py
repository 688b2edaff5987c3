"""Finds the exact local minimum near a search's answer, and its active constraints.

A swarm stops slightly inside the limits that bind, so distance cannot tell which ones do. An
active-set Newton method therefore finishes the descent (Nocedal and Wright, Numerical Optimization,
16.5 and 18.1). Every tolerance is a multiple of a rounding error, so units do not matter.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cblso_jax.compiler import loops

_IN_FLOAT32 = ContextVar("in_float32", default=False)
_REACH = 0.25  # of the box: a minimum further off is not the one that the search found
_LONGEST_STEP = 0.05  # of the box
_EQUALITY_BAND = 2.001e-4  # the most that an equality's default tolerance puts between its limits


class Rows(NamedTuple):
    """The value to minimize, and `lower <= values <= upper` for the constraints and the box."""

    objective: Array
    values: Array
    lower: Array
    upper: Array


class Quadratic(NamedTuple):
    """The problem to second order at a point, with the active rows held at their limits.

    Steps are in units of `scale`, and each row is divided by `norms`, its gradient's length.
    """

    x: Array
    active: Array
    rows: Rows
    scale: Array
    size: Array  # of x, which sets its rounding error
    norms: Array
    normals: Array  # of every row
    inverse: Array  # the pseudo-inverse of the active normals
    independent: Array  # the rows that can still move
    multipliers: Array
    hessian: Array  # of the Lagrangian
    directions: Array  # columns: the Hessian's eigenvectors along the active rows; 0 for the rest
    curvatures: Array
    least_curvature: Array  # any smaller curvature counts as zero
    slopes: Array  # along the directions
    slope_noise: Array
    multiplier_noise: Array
    row_noise: Array
    force: Array  # about how much the objective changes over one unit

    @property
    def flat(self) -> Array:
        return self.curvatures <= self.least_curvature

    @property
    def at_upper(self) -> Array:
        """Whether a row's nearer limit is its upper one."""
        return self.rows.upper - self.rows.values < self.rows.values - self.rows.lower

    @property
    def slack(self) -> Array:
        _, values, lower, upper = self.rows
        return jnp.minimum(upper - values, values - lower) / self.norms

    def solve(self, forces: Array, gaps: Array) -> tuple[Array, Array]:
        """Applies the inverse of the KKT matrix to a vector. Flat directions are left out."""
        step = dot(self.inverse, gaps)
        along = dot(forces - dot(self.hessian, step), self.directions)
        step += dot(self.directions, along / jnp.where(self.flat, jnp.inf, self.curvatures))
        return step, dot(forces - dot(self.hessian, step), self.inverse)


def dot(left: Array, right: Array) -> Array:
    return jnp.matmul(left, right, precision="highest")


def rounding() -> float:
    """The relative error allowed in a computed derivative: 6e-6 in 32 bits, 2e-12 in 64."""
    return _epsilon() ** 0.75


def _epsilon() -> float:
    return float(jnp.finfo("float32" if _IN_FLOAT32.get() else jnp.result_type(float)).eps)


@contextmanager
def for_float32(has_narrow_leaves: bool) -> Iterator[None]:
    """Under x64, a function that gets float32 leaves is no more precise than they are."""
    token = _IN_FLOAT32.set(has_narrow_leaves)
    try:
        yield
    finally:
        _IN_FLOAT32.reset(token)


def find_minimum(
    problem: Callable[[Array], Rows], start: Array, width: Array
) -> tuple[Quadratic, Array]:
    """Returns the model at the minimum near `start`, and whether a smooth minimum was found.

    The last rows are the box. Its `width` is 0 for a fixed variable.
    """
    first, dim = problem(start), len(start)
    scale = _balanced(jnp.diag(jax.hessian(lambda x: problem(x).objective)(start)), width)
    span = width / jnp.where(width > 0, scale, 1)

    def expand(x: Array, active: Array) -> Quadratic:
        return _expand(problem, x, active, scale, span)

    def descend(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        x, active, at_upper, _, count = carry
        return *_step(expand(x, active), at_upper, span), count + 1

    def unfinished(carry: tuple[Array, ...]) -> Array:
        x, _, _, settled, count = carry
        return ~settled & jnp.isfinite(x).all() & (count < 60 + 4 * dim)

    # Each step adds one row, so begin with the bounds that the search has landed on.
    at_upper, in_box = first.values >= first.upper, jnp.arange(len(first.values))[::-1] < dim
    active = in_box & (at_upper | (first.values <= first.lower))
    carry: tuple[Array, ...] = start, active, at_upper, jnp.asarray(False), jnp.int32(0)
    x, active, _, settled, _ = loops.while_loop(unfinished, descend, carry, 60 + 4 * dim)

    model = _without_false_curvature(problem, expand(x, active))
    settled &= (model.curvatures >= -model.least_curvature).all()
    settled &= (model.slack >= -model.row_noise).all() & (abs(x - start) <= _REACH * width).all()
    # Newton's method does not see a cliff, such as a penalty written with `where`.
    rise = model.rows.objective - first.objective
    return model, settled & (rise <= rounding() * (abs(first.objective) + model.force))


def _without_false_curvature(problem: Callable[[Array], Rows], model: Quadratic) -> Quadratic:
    """Treats as flat any curvature that a rounding error in the point could cause.

    This happens along the floor of a curved valley.
    """
    weights = model.multipliers / model.norms

    def lagrangian(step: Array) -> Array:
        rows = problem(jnp.where(model.scale > 0, model.x + model.scale * step, model.x))
        return rows.objective + dot(weights, rows.values)

    nudge = 8 * _epsilon() * dot(model.directions, dot(model.size, abs(model.directions)))
    change = jax.hessian(lagrangian)(nudge) - model.hessian
    blur = abs((model.directions * dot(change, model.directions)).sum(axis=0))
    return model._replace(least_curvature=model.least_curvature + blur)


def _balanced(curvatures: Array, width: Array) -> Array:
    """The box's widths, shrunk where they would make the Hessian needlessly ill-conditioned."""
    stiffness = jnp.sqrt(abs(curvatures)) * width
    stiffness = jnp.where(stiffness > 0, stiffness, jnp.inf)
    ratio = stiffness.min(initial=jnp.finfo(width.dtype).max) / stiffness
    return width * jnp.where(jnp.isfinite(stiffness), jnp.maximum(ratio, 0.01), 1)


def _expand(
    problem: Callable[[Array], Rows], x: Array, active: Array, scale: Array, span: Array
) -> Quadratic:
    tiny, movable, rows = rounding(), scale > 0, problem(x)

    def stacked(step: Array) -> Array:
        objective, values, _, _ = problem(jnp.where(movable, x + scale * step, x))
        return jnp.append(objective, values)

    origin = jnp.zeros_like(x)
    jacobian = jax.jacfwd(stacked)(origin)
    gradient, norms = jacobian[0], _lengths(jacobian[1:])
    normals = jacobian[1:] / norms[:, None]
    held = jnp.where(active[:, None], normals, 0)
    inverse = jnp.where(movable[:, None] & active, jnp.linalg.pinv(held, rtol=tiny), 0)
    free = jnp.diag(movable.astype(float)) - dot(inverse, held)
    free = dot(free, free.T)
    multipliers = -dot(gradient, inverse)
    # A second pass keeps a large multiplier's rounding error out of the small ones.
    multipliers -= dot(gradient + dot(multipliers, held), inverse)

    # The objective's and the constraints' curvatures may cancel, leaving only their errors.
    weights = jnp.stack([jnp.append(1.0, 0 * norms), jnp.append(0.0, multipliers / norms)])
    parts = jax.vmap(jax.hessian(lambda step, w: dot(w, stacked(step))), (None, 0))(origin, weights)
    hessian, bulk = parts.sum(axis=0), abs(parts).sum(axis=0)
    moves = jnp.diag(free) > tiny
    steepest = abs(gradient).max()
    stiffest = jnp.where(moves[:, None] & moves, bulk, 0).max()
    unit = jnp.where(stiffest > 0, stiffest, jnp.where(steepest > 0, tiny * steepest, 1))
    # The held directions get a curvature above all others, which keeps them apart.
    reduced = dot(free, dot(hessian / unit, free))
    apart = (1 + abs(reduced).sum(axis=0).max()) * (jnp.eye(len(x)) - free)
    curvatures, directions = jnp.linalg.eigh(reduced + apart)
    directions = dot(free, directions)
    directions = jnp.where((directions**2).sum(axis=0) > 0.5, directions, 0)

    size = abs(x) / jnp.where(movable, scale, jnp.inf) + 1e-3 * span
    noise = abs(gradient) + dot(abs(multipliers), abs(held)) + dot(bulk, size)
    noise += jnp.sqrt(abs(rows.objective)) * jnp.sqrt(jnp.diag(bulk))  # in a sum of squares
    flat_noise = jnp.where(curvatures <= tiny, stiffest * dot(size, abs(directions)), 0)
    row_noise = dot(abs(normals), size) + abs(rows.values) / norms
    row_noise += dot(abs(dot(normals, inverse)), row_noise)  # the active rows place the others
    return Quadratic(
        x=x,
        active=active,
        rows=rows,
        scale=scale,
        size=size,
        norms=norms,
        normals=normals,
        inverse=inverse,
        independent=(dot(normals, directions) ** 2).sum(axis=1) > (10 * tiny) ** 2,
        multipliers=multipliers,
        hessian=hessian,
        directions=directions,
        curvatures=curvatures * unit,
        least_curvature=tiny * unit,
        slopes=dot(gradient + dot(multipliers, held), directions),
        slope_noise=tiny * (dot(noise, abs(directions)) + flat_noise),
        multiplier_noise=tiny * dot(noise, abs(inverse)),
        row_noise=tiny * row_noise,
        force=steepest + unit,
    )


def _lengths(rows: Array) -> Array:
    """Each row's length without overflow, or 1 for a row of zeros."""
    largest = abs(rows).max(axis=1)
    largest = jnp.where(largest > 0, largest, 1)
    return largest * jnp.maximum(jnp.linalg.norm(rows / largest[:, None], axis=1), 1)


def _step(model: Quadratic, at_upper: Array, span: Array) -> tuple[Array, Array, Array, Array]:
    """Steps toward the model's minimum, and updates the active set.

    A row that blocks the step becomes active. At the minimum, one that pulls the wrong way is
    dropped.
    """
    _, values, lower, upper = model.rows
    active, index = model.active, jnp.arange(len(values))
    gaps = jnp.where(active, jnp.where(at_upper, upper, lower) - values, 0) / model.norms
    level = abs(model.slopes) <= model.slope_noise
    arrived = level.all() & (abs(gaps) <= model.row_noise).all()

    curvatures = jnp.maximum(abs(model.curvatures), model.least_curvature)
    along = jnp.where(level & model.flat, 0, model.slopes / curvatures)
    step = dot(model.inverse, gaps) - dot(model.directions, along)
    step /= jnp.maximum(1, (abs(step) / jnp.where(span > 0, span, 1)).max() / _LONGEST_STEP)

    rates = dot(model.normals, step)
    room = jnp.where(rates > 0, upper - values, values - lower) / model.norms
    shares = jnp.where(rates != 0, jnp.maximum(room, 0) / jnp.where(rates != 0, abs(rates), 1), 2)
    broken = model.slack < -model.row_noise
    shares = jnp.where(broken, 0, shares)
    shares = jnp.where(model.independent & ~active, shares, 2)
    added = (index == shares.argmin()) & (shares < 1)

    pull = jnp.where(at_upper, model.multipliers, -model.multipliers)
    wrong = jnp.where(active & (pull < -model.multiplier_noise), pull, 0)
    dropped = arrived & (index == wrong.argmin()) & (wrong < 0)
    settled = arrived & ~(added | dropped).any()

    # A row whose multiplier is zero leaves the active set, unless it is an equality.
    idle = settled & (pull <= model.multiplier_noise)
    equal = _equalities(model, span)
    return (
        model.x + jnp.minimum(shares.min(), 1) * model.scale * step,
        (active | added) & ~dropped & ~idle | (settled & equal & (active | model.independent)),
        jnp.where(added, jnp.where(broken, model.at_upper, rates > 0), at_upper),
        settled,
    )


def _equalities(model: Quadratic, span: Array) -> Array:
    """Returns a mask of the rows that are equalities.

    Their limits are within an equality's tolerance, and close together on the scale of the box.
    """
    band = model.rows.upper - model.rows.lower
    allowed = _EQUALITY_BAND + 6 * _epsilon() * abs(model.rows.upper)
    narrow = band < 1e-2 * model.norms * dot(abs(model.normals), span)
    return narrow & (band <= allowed)
