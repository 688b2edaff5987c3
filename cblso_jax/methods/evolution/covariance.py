"""One run of active CMA-ES (Hansen and Ostermeier, 2001; Jastrebski and Arnold, 2006).

The constants are those of Hansen's tutorial (2016) and of pycma. The covariance C is held as a
factor A, with C = A A'. Updates are applied to that factor to first order, as in MA-ES (Beyer and
Sendhoff, 2017). That needs no decomposition, and tolerates the square of the usual condition
number. Shapes are fixed, so a generation of the strategy is a whole number of batches of
`arena.population`.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cblso_jax.compiler.branching import maybe, summed
from cblso_jax.compiler.fusion import product
from cblso_jax.compiler.roots import norm
from cblso_jax.compiler.rows import block, take, where, with_block
from cblso_jax.core.algorithm import Arena
from cblso_jax.core.draws import Draws
from cblso_jax.core.score import Score, order_of_first

_MARGIN = 0.02  # of the width, on either side of a bound, over which the fold is smooth
_INTEGER_SPREAD = 0.2  # caps the floor on an integer's spread, which keeps its neighbours in reach


class Strategy(NamedTuple):
    mean: Array
    factor: Array  # times the step size, in the variables' units; a diagonal if separable
    paths: Array  # two rows, for the step size and for the shape
    noise: Array  # this generation's normal numbers
    score: Score  # of their points
    batches: Array  # in a generation
    filled: Array
    age: Array
    record: Score  # the best median of a generation
    idle: Array  # generations since then
    ended: Array


def usual_population(dim: int) -> int:
    return 4 + int(3 * math.log(dim))


def blank(arena: Arena, like: Score, most_batches: int, separable: bool) -> Strategy:
    """Returns a strategy that is marked as ended, ready for `begin`."""
    rows, zero = most_batches * arena.population, jnp.int32(0)
    return Strategy(
        arena.lower,
        jnp.zeros(arena.dim if separable else (arena.dim, arena.dim)),
        jnp.zeros((2, arena.dim)),
        jnp.zeros((rows, arena.dim)),
        jax.tree.map(lambda _: jnp.zeros(rows), like),
        *(zero + 1, zero, zero),
        jax.tree.map(lambda _: jnp.asarray(jnp.inf), like),
        zero,
        jnp.asarray(True),
    )


def begin(old: Strategy, arena: Arena, mean: Array, spread: Any, batches: Any) -> Strategy:
    """Starts a run. `spread` is the standard deviation, as a share of each variable's range."""
    deviation, zero = spread * (arena.upper - arena.lower), jnp.int32(0)
    return old._replace(
        mean=mean,
        factor=deviation if old.factor.ndim == 1 else jnp.diag(deviation),
        paths=jnp.zeros_like(old.paths),
        batches=jnp.clip(batches, 1, len(old.noise) // arena.population).astype(jnp.int32),
        filled=zero,
        age=zero,
        record=jax.tree.map(lambda part: jnp.full_like(part, jnp.inf), old.record),
        idle=zero,
        ended=jnp.asarray(False),
    )


def propose(strategy: Strategy, arena: Arena, draws: Draws) -> tuple[Strategy, Array]:
    noise = draws.normal(arena.shape)
    points = _folded(strategy.mean + _stretched(strategy.factor, noise), arena)
    return strategy._replace(
        noise=with_block(strategy.noise, noise, strategy.filled * len(noise))
    ), points


def accept(strategy: Strategy, arena: Arena, score: Score, best: Score) -> Strategy:
    """Records a batch's scores, and updates the strategy once a generation is complete.

    `best` is the best score that any search has found.
    """
    noted = with_block(strategy.score, score, strategy.filled * arena.population)
    strategy = strategy._replace(score=noted, filled=strategy.filled + 1)
    return maybe(strategy.filled == strategy.batches, lambda s: _learn(s, arena, best), strategy)


def _stretched(factor: Array, noise: Array) -> Array:
    return noise * factor if factor.ndim == 1 else product(noise, factor.T)


def _folded(points: Array, arena: Arena) -> Array:
    """Mirrors points into the box, as in pycma.

    A parabola at each bound makes a minimum on that bound smooth.
    """
    width = arena.upper - arena.lower
    width = jnp.where(width > 0, width, 1)
    margin, period = _MARGIN * width, 2 * (1 + 2 * _MARGIN) * width
    depth = points - (arena.lower - margin)
    depth = jnp.abs(depth - period * jnp.floor(depth / period + 0.5))
    low, high = depth**2 / (4 * margin), (period / 2 - depth) ** 2 / (4 * margin)
    inside = jnp.where(
        (points > arena.lower) & (points < arena.upper), points, depth - margin + arena.lower
    )
    near_top = jnp.where(depth > period / 2 - 2 * margin, arena.upper - high, inside)
    return jnp.where(depth < 2 * margin, arena.lower + low, near_top)


class _Rates(NamedTuple):
    weights: Array  # by rank: positive for the better half, negative for the worse
    mass: Array  # mu_eff
    rank_one: Array
    rank_mu: Array
    paths: Array
    damping: Array


def _rates(population: int, most_batches: int, dim: int, separable: bool) -> _Rates:
    """Returns the weights and learning rates, with a row for each number of batches."""
    sizes = population * np.arange(1, most_batches + 1)[:, None]
    ranks = np.arange(1, population * most_batches + 1)
    raw = np.where(ranks <= sizes, np.log((sizes + 1) / 2 / ranks), 0)
    good, bad = (a / a.sum(axis=1, keepdims=True) for a in (raw.clip(0), (-raw).clip(0)))
    mass, bad_mass, root = 1 / (good**2).sum(axis=1), 1 / (bad**2).sum(axis=1), math.sqrt(dim)
    gain = mass + 1 / mass - 1.75
    if separable:  # Akimoto and Hansen (2020)
        one, many = 1 / (dim + 2 * root + mass / dim), gain / (dim + 4 * root + mass / 2)
        shape = (1 + 1 / dim + mass / dim) / (root + 1 / dim + 2 * mass / dim)
    else:
        one, many = 2 / ((dim + 1.3) ** 2 + mass), 2 * gain / ((dim + 2) ** 2 + mass)
        shape = (4 + mass / dim) / (dim + 4 + 2 * mass / dim)
    many, step = np.minimum(many, 1 - one), (mass + 2) / (dim + mass + 3)
    limits = [1 + one / many, 1 + 2 * bad_mass / (mass + 2), (1 - one - many) / (dim * many)]
    damping = 1 + step + 2 * np.maximum(0, np.sqrt((mass - 1) / (dim + 1)) - 1)
    weights = good - np.min(limits, axis=0)[:, None] * bad
    found = weights, mass, one, many, np.c_[step, shape.clip(max=1)], damping
    return _Rates(*(jnp.asarray(part, float) for part in found))


def _learn(strategy: Strategy, arena: Arena, best: Score) -> Strategy:
    (size, dim), factor = arena.shape, strategy.factor
    most, separable = len(strategy.noise) // size, factor.ndim == 1
    rates = take(_rates(size, most, dim, separable), strategy.batches - 1)
    order = order_of_first(strategy.score, strategy.batches * size)

    def moments(batch: Array) -> tuple[Array, Array, Array]:
        ranks, weights = block((order, rates.weights), batch * size, size)
        noise = take(strategy.noise, ranks)
        length = jnp.maximum((noise**2).sum(axis=1), 1e-30)
        weighted = jnp.where(weights < 0, weights * dim / length, weights)[:, None] * noise
        second = (weighted * noise).sum(axis=0) if separable else product(weighted.T, noise)
        return (jnp.maximum(weights, 0)[:, None] * noise).sum(axis=0), second, weights.sum()

    shift, second, total = summed(moments, strategy.batches, most)
    age, (step_rate, shape_rate) = strategy.age + 1, rates.paths
    pushes = jnp.sqrt(rates.paths * (2 - rates.paths) * rates.mass)
    step_path = (1 - step_rate) * strategy.paths[0] + pushes[0] * shift
    length = norm(step_path) / (math.sqrt(dim) * (1 - 1 / (4 * dim) + 1 / (21 * dim**2)))
    calm = length < (1.4 + 2 / (dim + 1)) * jnp.sqrt(1 - (1 - step_rate) ** (2 * age.astype(float)))
    path = (1 - shape_rate) * strategy.paths[1] + jnp.where(calm, pushes[1] * shift, 0)

    kept = jnp.where(calm, 1, 1 - shape_rate * (2 - shape_rate))
    decay = rates.rank_one * kept + rates.rank_mu * total
    outer = path**2 if separable else path[:, None] * path
    change = (rates.rank_one * outer + rates.rank_mu * second) / 2
    change -= decay / 2 * (1 if separable else jnp.eye(dim))
    moved = factor * (1 + change) if separable else factor + product(factor, change)
    moved *= jnp.exp(jnp.minimum(step_rate / rates.damping * (length - 1), 1))
    path -= change * path if separable else (change * path).sum(axis=1)  # into the new frame

    spread = jnp.abs(moved) if separable else norm(moved, axis=1)
    scale = _allowed(spread, arena, rates.mass) / jnp.where(spread > 0, spread, 1)
    return _with_stopping_tests(
        strategy._replace(
            mean=strategy.mean + _stretched(factor, shift),
            factor=moved * (scale if separable else scale[:, None]),
            paths=jnp.stack([step_path, path]),
            filled=jnp.int32(0),
            age=age,
        ),
        arena,
        spread,
        take(strategy.score, take(order, jnp.stack([0, strategy.batches * size // 2]))),
        best,
    )


def _allowed(spread: Array, arena: Arena, mass: Array) -> Array:
    width = arena.upper - arena.lower
    if arena.integer is not None:
        least = jnp.minimum(_INTEGER_SPREAD, mass / arena.dim)
        spread = jnp.where(arena.integer, jnp.maximum(spread, least), spread)
    return jnp.minimum(spread, width / 3)


def _with_stopping_tests(
    strategy: Strategy, arena: Arena, spread: Array, two: Score, best: Score
) -> Strategy:
    """Sets `ended` by stopping tests that do not depend on the units or the origin."""
    first, median = take(two, jnp.int32(0)), take(two, jnp.int32(1))
    improved, size = median.beats(strategy.record), strategy.batches * arena.population
    # If half the points tie, count the generation as several without progress.
    patience = 20 + 60 * arena.dim // size
    idle = jnp.where(improved, 0, strategy.idle + jnp.where(first.beats(median), 1, patience // 4))
    rounding = jnp.finfo(spread.dtype).eps * (
        jnp.abs(strategy.mean) + 1e-3 * (arena.upper - arena.lower)
    )
    # Its points differ so little that it cannot catch up with an earlier run.
    hopeless = 1e4 * jnp.abs(median.value - first.value) < first.value - best.value
    if first.violation is not None:
        hopeless &= median.violation == 0
    ended = (idle > patience) | hopeless | ~(spread > rounding).any() | ~jnp.isfinite(spread).all()
    return strategy._replace(
        record=where(improved, median, strategy.record), idle=idle, ended=ended
    )
