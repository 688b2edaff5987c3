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
    model near a sum of squares. A large fit starts from the model `before`.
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
    if coefficients(dim) <= _MOST_IN_FULL_PRECISION:
        form = _least_squares(columns, values, few)
    else:
        form = _form_of(before._replace(level=before.level - least), centre, factor * is_free)
        form = _corrected(form, columns, values, few)
    return Quadratic(centre, whitening, form[0, 0] + least, 2 * form[0, 1:], 2 * form[1:, 1:])


def _least_squares(columns: Array, values: Array, few: Array) -> Array:
    """The form whose values at the columns fit best."""
    pairs, places = np.triu_indices(len(columns)), np.zeros((len(columns),) * 2, int)
    places[pairs] = places.T[pairs] = np.arange(len(pairs[0]))
    terms = columns[pairs[0]] * columns[pairs[1]]
    normal = product(terms, terms.T)
    sizes, is_mixed = jnp.diag(normal), _is_mixed(len(columns))[pairs]
    rounding = jnp.finfo(sizes.dtype).eps * (sizes + sizes.mean() / 100)  # a fixed variable's is 0
    ridge = jnp.where(few, 10 * rounding + jnp.where(is_mixed, 1e-3 * sizes, 0), 100 * rounding)
    found = solve_definite(normal + jnp.diag(ridge), product(terms, values))[places]
    return jnp.where(np.eye(len(columns), dtype=bool), found, found / 2)


def _corrected(form: Array, columns: Array, values: Array, few: Array) -> Array:
    """Solves in float32, for what the form misses. So each fit mends the rounding of the last."""
    form = jnp.where(few & _is_mixed(len(form)), 0, form)
    misses = values - (product(form, columns) * columns).sum(axis=0)
    # A form that is NaN, or that knew only a penalty, is worse than none.
    helps, unit = jnp.abs(misses).max() < values.max(), jnp.where(values.max() > 0, values.max(), 1)
    misses = jnp.where(helps, misses, values) / unit

    # The points lie along a path. Whitening them keeps the equations within float32's reach.
    eye, spread = jnp.eye(len(form)), product(columns, columns.T)
    floor = 100 * jnp.finfo(form.dtype).eps * jnp.trace(spread)
    whitening = solve_by_root(jnp.where(few, eye * spread, spread) + floor * eye, eye)
    white = product(whitening, columns)
    change = _least_squares(white.astype(jnp.float32), misses.astype(jnp.float32), few)
    change = product(whitening.T, product(change.astype(float), whitening))
    form = jnp.where(helps, form, 0) + unit * change
    return (form + form.T) / 2  # or rounding would pile up where no fit can see it


def _form_of(model: Quadratic, centre: Array, factor: Array) -> Array:
    """The model's form, in the coordinates of another distribution."""
    change = product(model.whitening, jnp.c_[centre - model.centre, factor])
    first = jnp.arange(len(centre) + 1) == 0
    linear = jnp.where(first[:, None], product(model.slope, change) + model.level * first, 0)
    return (product(change.T, product(model.curvature, change)) + linear + linear.T) / 2


def _is_mixed(size: int) -> np.ndarray:
    """The entries of a form that multiply two different variables."""
    return np.pad(~np.eye(size - 1, dtype=bool), (1, 0))


def agreement(guesses: Array, score: Score) -> Array:
    """Kendall's tau: 1 if the guesses put the points in their true order."""
    signs = [jnp.sign(a[:, None] - a) for a in (guesses, score.fitness())]
    return jnp.nan_to_num((signs[0] * signs[1]).sum() / (len(guesses) * (len(guesses) - 1)))
