"""A Gaussian process that says which untried points look best. It fits no parameter."""

import jax.numpy as jnp
from jax import Array

from cblso_jax.compiler.fusion import product
from cblso_jax.compiler.linear_algebra import solve_by_root, solve_definite
from cblso_jax.core.algorithm import Arena
from cblso_jax.core.categories import is_category
from cblso_jax.core.score import Scored

_OTHER_CATEGORY = 0.4  # counts as this share of a range


def squared_distances(first: Array, second: Array, arena: Arena) -> Array:
    """Between all rows of the two, in widths of the box."""
    gaps, width = first[:, None] - second[None], arena.upper - arena.lower
    squares = (gaps / jnp.where(width > 0, width, 1)) ** 2
    return jnp.where(is_category(arena), _OTHER_CATEGORY**2 * (gaps != 0), squares).sum(axis=-1)


def promise(
    seen: Scored, points: Array, arena: Arena, *, reach: float, roughness: float, optimism: float
) -> Array:
    """A low guess at each point's value, on a scale of its own; infinite for a point in `seen`.

    Args:
        seen: Rows with an infinite value are left out.
        reach: The kernel's length, over the usual distance between the points seen.
        roughness: The share of the variance that the model need not explain.
        optimism: The standard deviations that are taken off the prediction.
    """
    known = jnp.isfinite(seen.score.value)
    pairs, count = known[:, None] & known, jnp.maximum(known.sum(), 1)
    # The logarithm keeps a few very bad points from flattening the rest.
    excess = seen.score.fitness() - seen.score.fitness().min()
    values = jnp.log1p(excess / jnp.maximum(jnp.where(known, excess / count, 0).sum(), 1e-30))
    # Far from the points seen, it expects the worst of them.
    values = jnp.where(known, values / jnp.maximum(values.max(), 1e-30) - 1, 0)

    among, apart = (squared_distances(rows, seen.x, arena) for rows in (seen.x, points))
    length = reach**2 * jnp.maximum(jnp.where(pairs, among, 0).sum() / count**2, 1e-30)
    kernel = jnp.where(pairs, _matern(among / length), 0) + jnp.diag(jnp.where(known, roughness, 1))
    similarities = jnp.where(known, _matern(apart / length), 0)
    if optimism:
        solved = solve_by_root(kernel, jnp.c_[values, similarities.T])
        deviation = jnp.sqrt(jnp.maximum(1 - (solved[:, 1:] ** 2).sum(axis=0), 0))
        guess = product(solved[:, 0], solved[:, 1:]) - optimism * deviation
    else:  # the mean alone needs one solution, not one for each point
        guess = product(similarities, solve_definite(kernel, values))
    return jnp.where(((apart == 0) & known).any(axis=1), jnp.inf, jnp.nan_to_num(guess))


def _matern(squared: Array) -> Array:
    scaled = jnp.sqrt(5 * squared)
    return (1 + scaled + scaled**2 / 3) * jnp.exp(-scaled)
