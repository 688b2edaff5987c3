"""A quadratic, fitted to the latest points in the coordinates of a CMA-ES distribution."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from cblso_jax.compiler.fusion import product
from cblso_jax.compiler.linear_algebra import solve, solve_by_root, solve_definite
from cblso_jax.compiler.roots import sqrt
from cblso_jax.core.score import Score, Scored

# OpenBLAS factors in threads from 128 rows of float64, or 256 of float32. On a busy machine they
# spin for far longer than they work. So larger fits take float32, which also halves their work.
_MOST_IN_FULL_PRECISION = 127  # coefficients


class Quadratic(NamedTuple):
    centre: Array
    whitening: Array  # turns an offset from the centre into the model's coordinates
    level: Array
    slope: Array
    curvature: Array

    def at(self, points: Array) -> Array:
        own = product(points - self.centre, self.whitening.T)
        return self.level + (own * (self.slope + product(own, self.curvature) / 2)).sum(axis=-1)

    def lowest(self) -> Array:
        """Its minimum; NaN if it has none."""
        step = solve_definite(invertible(self.curvature), -self.slope)
        return self.centre + solve(self.whitening, step)


def invertible(matrix: Array) -> Array:
    """With a 1 on the diagonal in each row of zeros, as a fixed variable has."""
    return matrix + jnp.diag((matrix == 0).all(axis=1).astype(matrix.dtype))


def flat(dim: int) -> Quadratic:
    return Quadratic(
        jnp.zeros(dim), jnp.eye(dim), jnp.zeros(()), jnp.zeros(dim), jnp.zeros((dim, dim))
    )


def coefficients(dim: int) -> int:
    return (dim + 1) * (dim + 2) // 2


def fitted(seen: Scored, centre: Array, factor: Array, before: Quadratic) -> Quadratic:
    """By least squares, in which better and nearer points weigh more.

    Infinite values are left out. While points are few, a ridge on the mixed terms keeps the
    model near a sum of squares. Only the change from the model `before` is solved for, so each
    fit mends the rounding of the last.
    """
    dim, known = len(centre), jnp.isfinite(seen.score.value)
    whitening, is_free = solve(invertible(factor), jnp.eye(dim)), (factor != 0).any(axis=1)
    own = jnp.where(known & is_free[:, None], product(whitening, (seen.x - centre).T), 0)
    weights = jnp.where(known, (1 - 0.95 * seen.score.ranking()[0] / known.sum()), 0)
    weights /= 1 + (own**2).mean(axis=0)
    # With a 1 before each point, a quadratic is one symmetric matrix: its form.
    columns = sqrt(weights) * jnp.concatenate([jnp.ones_like(own[:1]), own])
    least, few = seen.score.value.min(), known.sum() < coefficients(dim)
    values = weights * jnp.where(known, seen.score.value - least, 0)

    form = _form_of(before._replace(level=before.level - least), centre, factor * is_free)
    form = jnp.where(few & _is_mixed(dim + 1), 0, form)
    misses = values - (product(form, columns) * columns).sum(axis=0)
    helps = jnp.abs(misses).max() < values.max()  # not if it is NaN, or knew only a penalty
    form = jnp.where(helps, form, 0) + _form_through(columns, jnp.where(helps, misses, values), few)
    form += form.T
    return Quadratic(centre, whitening, form[0, 0] / 2 + least, form[0, 1:], form[1:, 1:])


def _form_of(model: Quadratic, centre: Array, factor: Array) -> Array:
    """The model's form, in the coordinates of another distribution."""
    change = product(model.whitening, jnp.c_[centre - model.centre, factor])
    first = jnp.arange(len(centre) + 1) == 0
    linear = jnp.where(first[:, None], product(model.slope, change) + model.level * first, 0)
    return (product(change.T, product(model.curvature, change)) + linear + linear.T) / 2


def _is_mixed(size: int) -> np.ndarray:
    """The entries of a form that multiply two different variables."""
    return np.pad(~np.eye(size - 1, dtype=bool), (1, 0))


def _form_through(columns: Array, values: Array, few: Array) -> Array:
    """The form whose values at the columns fit best. It is not yet symmetric."""
    eye, spread = jnp.eye(len(columns)), product(columns, columns.T)
    # The points lie along a path. Whitening them keeps the equations within float32's reach.
    floor = 100 * jnp.finfo(spread.dtype).eps * jnp.trace(spread)
    whitening = solve_by_root(jnp.where(few, eye * spread, spread) + floor * eye, eye)
    pairs = np.triu_indices(len(columns))
    dtype = spread.dtype if len(pairs[0]) <= _MOST_IN_FULL_PRECISION else jnp.float32
    white = product(whitening, columns).astype(dtype)
    terms = white[pairs[0]] * white[pairs[1]]

    normal = product(terms, terms.T)
    sizes, is_mixed = jnp.diag(normal), _is_mixed(len(columns))[pairs]
    rounding = jnp.finfo(dtype).eps * (sizes + sizes.mean() / 100)  # a fixed variable has no size
    ridge = jnp.where(few, 10 * rounding + jnp.where(is_mixed, 1e-3 * sizes, 0), 100 * rounding)
    unit = jnp.where((values != 0).any(), jnp.abs(values).max(), 1)
    found = solve_definite(normal + jnp.diag(ridge), product(terms, (values / unit).astype(dtype)))
    upper = jnp.zeros_like(eye).at[pairs].set(unit * found.astype(float))
    return product(whitening.T, product(upper, whitening))


def agreement(guesses: Array, score: Score) -> Array:
    """Kendall's tau: 1 if the guesses put the points in their true order."""
    signs = [jnp.sign(a[:, None] - a) for a in (guesses, score.fitness())]
    return jnp.nan_to_num((signs[0] * signs[1]).sum() / (len(guesses) * (len(guesses) - 1)))
