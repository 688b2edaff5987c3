"""A quadratic, fitted to the latest points in the coordinates of a CMA-ES distribution."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from cblso_jax.compiler.fusion import product
from cblso_jax.compiler.linear_algebra import solve, solve_definite
from cblso_jax.core.score import Score, Scored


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


def fitted(seen: Scored, centre: Array, factor: Array) -> Quadratic:
    """By least squares, in which better and nearer points weigh more.

    Infinite values are left out. While points are few, a ridge on the mixed terms keeps the
    model near a sum of squares.
    """
    dim, known = len(centre), jnp.isfinite(seen.score.value)
    whitening = solve(invertible(factor), jnp.eye(dim))
    own = jnp.where(known[:, None], product(seen.x - centre, whitening.T), 0)
    rows, columns = np.triu_indices(dim)
    terms = jnp.c_[jnp.ones(len(own)), own, own[:, rows] * own[:, columns]]
    least = seen.score.value.min()
    values = jnp.where(known, seen.score.value - least, 0)
    weights = jnp.where(known, (1 - 0.95 * seen.score.ranking()[0] / known.sum()), 0)
    weights /= 1 + (own**2).mean(axis=1)
    terms, values = weights[:, None] * terms, weights * values

    normal = product(terms.T, terms)
    mixed = np.r_[np.zeros(dim + 1), rows != columns]
    ridge = 100 * jnp.finfo(normal.dtype).eps + mixed * jnp.where(known.sum() < len(mixed), 1e-3, 0)
    found = solve_definite(
        invertible(normal + jnp.diag(ridge * jnp.diag(normal))), product(values, terms)
    )
    upper = jnp.zeros((dim, dim)).at[rows, columns].set(found[dim + 1 :])
    return Quadratic(centre, whitening, found[0] + least, found[1 : dim + 1], upper + upper.T)


def agreement(guesses: Array, score: Score) -> Array:
    """Kendall's tau: 1 if the guesses put the points in their true order."""
    signs = [jnp.sign(a[:, None] - a) for a in (guesses, score.fitness())]
    return jnp.nan_to_num((signs[0] * signs[1]).sum() / (len(guesses) * (len(guesses) - 1)))
