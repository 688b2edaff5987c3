"""One run of active CMA-ES (Hansen and Ostermeier, 2001; Jastrebski and Arnold, 2006).

The constants are those of Hansen's tutorial (2016) and of pycma. The covariance C is held as a
factor A, with C = A A'. Updates are applied to that factor to first order, as in MA-ES (Beyer and
Sendhoff, 2017). That needs no decomposition, and tolerates the square of the usual condition
number.

Shapes are fixed, so a larger population is several batches of `arena.population`. A point gets its
weight at once, by its rank among the generation's points so far, and is added to the update's sums.
So no point need be kept, and a large population costs hardly more memory than a small one.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cblso_jax.compiler.branching import maybe
from cblso_jax.compiler.fusion import as_columns, computed_once, product
from cblso_jax.compiler.roots import norm
from cblso_jax.compiler.rows import take, where, with_block
from cblso_jax.core.algorithm import Arena
from cblso_jax.core.draws import Draws
from cblso_jax.core.score import Score
from cblso_jax.methods.evolution import factors

MOST_BATCHES = 32
_RANKED_BATCHES = 8  # a point is ranked among this many at most, which is nearly exact
_MARGIN = 0.02  # of the width, on either side of a bound, over which the fold is smooth
_INTEGER_SPREAD = 0.2  # caps the floor on an integer's spread, which keeps its neighbours in reach


class Sums(NamedTuple):
    """What the batches of a generation have shown so far."""

    shift: Array  # the weighted sum of the better normal vectors
    second: Array  # that of all their outer products
    total: Array  # of the weights
    scores: Score  # of the first batches, and in the last place the latest
    best: Score
    median: Score  # the mean of the batches' medians


class Strategy(NamedTuple):
    mean: Array
    factor: Array  # times the step size, in the variables' units; a diagonal if separable
    paths: Array  # two rows, for the step size and for the shape
    noise: Array  # the normal vectors of the batch under way; flat, which vectorizes better
    sums: Sums  # of the batches that are filled; stale if none is
    batches: Array  # in a generation
    filled: Array
    age: Array
    record: Score  # the best median of a generation
    idle: Array  # generations since then
    ended: Array


def usual_population(dim: int) -> int:
    return 4 + int(3 * math.log(dim))


def affordable_batches(steps: Array, arena: Arena) -> Array:
    """The batches of as large a population as can converge in so many steps."""
    return jnp.round(steps / (150 + 15 * arena.dim))


def blank(arena: Arena, like: Score, separable: bool) -> Strategy:
    """Returns a strategy that is marked as ended, ready for `begin`."""
    matrix, zero = jnp.zeros(arena.dim if separable else (arena.dim, arena.dim)), jnp.int32(0)
    worst = jax.tree.map(lambda _: jnp.asarray(jnp.inf), like)
    arrays = arena.lower, matrix, jnp.zeros((2, arena.dim)), jnp.zeros(math.prod(arena.shape))
    scores = jax.tree.map(lambda _: jnp.zeros(_RANKED_BATCHES * arena.population), like)
    sums = Sums(jnp.zeros(arena.dim), matrix, jnp.zeros(()), scores, worst, worst)
    return Strategy(*arrays, sums, zero + 1, zero, zero, worst, zero, jnp.asarray(True))


def begin(old: Strategy, arena: Arena, mean: Array, spread: Any, batches: Any) -> Strategy:
    """Starts a run. `spread` is the standard deviation, as a share of each variable's range."""
    deviation, zero = spread * (arena.upper - arena.lower), jnp.int32(0)
    return old._replace(
        mean=mean,
        factor=deviation if old.factor.ndim == 1 else jnp.diag(deviation),
        paths=jnp.zeros_like(old.paths),
        batches=jnp.clip(batches, 1, MOST_BATCHES).astype(jnp.int32),
        filled=zero,
        age=zero,
        record=jax.tree.map(lambda part: jnp.full_like(part, jnp.inf), old.record),
        idle=zero,
        ended=jnp.asarray(False),
    )


def propose(strategy: Strategy, arena: Arena, draws: Draws) -> tuple[Strategy, Array]:
    noise = computed_once(draws.normal(math.prod(arena.shape)))
    points = folded(strategy.mean + stretched(strategy.factor, noise.reshape(arena.shape)), arena)
    return strategy._replace(noise=noise), points


def recentred(old: Strategy, arena: Arena, mean: Array, spread: Array) -> Strategy:
    """Starts a run with the correlations of the old one."""
    factor = factors.with_spreads(mirrored_into_box(old, arena).factor, spread)
    fresh = begin(old, arena, mean, 0, 1)._replace(factor=factor)
    plain = spread if factor.ndim == 1 else jnp.diag(spread)
    is_sound = (jnp.abs(factors.spreads(factor) - spread) <= 1e-3 * spread).all()
    # A little of the plain shape keeps a long series of runs from losing a direction for good.
    return fresh._replace(factor=jnp.where(is_sound, factor + 1e-4 * plain, plain))


def with_points(strategy: Strategy, arena: Arena, points: Array) -> Strategy:
    """The batch under way, as if it had drawn the points that the user evaluated."""
    if not arena.takes_moved_points:
        return strategy
    noise, factor = strategy.noise.reshape(arena.shape), strategy.factor
    drawn = strategy.mean + stretched(factor, noise)
    asked, slopes = jax.jvp(lambda a: folded(a, arena), (drawn,), (jnp.ones_like(drawn),))
    shifts, is_moved = factors.shifts(factor, asked, points, arena)
    shifts = factors.whitened(factor, jnp.where(slopes < 0, -shifts, shifts))
    return strategy._replace(
        noise=where(is_moved, factors.shortened(noise + shifts), noise).ravel()
    )


def accept(
    strategy: Strategy, arena: Arena, score: Score, best: Score, widest: float | None = None
) -> Strategy:
    """Adds a batch to the sums, and updates the strategy once a generation is complete.

    `best` is the best score that any search has found. `widest` caps the spread of a single batch,
    as a share of each range. The cap grows with the root of the number of batches.
    """
    rates = take(_rates(*arena.shape, strategy.factor.ndim == 1), strategy.batches - 1)
    sums = _with_batch(strategy, score, rates.negative)
    strategy = strategy._replace(sums=sums, filled=strategy.filled + 1)
    complete = strategy.filled == strategy.batches
    return maybe(complete, lambda whole: _learn(whole, arena, rates, best, widest), strategy)


def _with_batch(strategy: Strategy, score: Score, negative: Array) -> Sums:
    size, dim, old = len(score.value), len(strategy.mean), strategy.sums
    noise = strategy.noise.reshape(size, dim)
    rank, is_first = score.ranking()[0], strategy.filled == 0
    earlier = jnp.minimum(strategy.filled, _RANKED_BATCHES - 1)

    def earlier_ahead(_: Array) -> Array:
        rows = jax.tree.map(lambda part: part[:, None], score)
        ahead = ~rows.beats(jax.tree.map(lambda part: part[None], old.scores))
        counts = jnp.arange(_RANKED_BATCHES * size) < earlier * size
        return (ahead & counts).sum(axis=1, dtype=jnp.int32)

    overall = rank + maybe(~is_first, earlier_ahead, jnp.zeros_like(rank))
    table = jnp.asarray(_weights(size).ravel(), float)
    weights = take(table, earlier * _RANKED_BATCHES * size + overall)
    weights *= jnp.where(weights < 0, negative, 1) / strategy.batches
    length = jnp.maximum((noise**2).sum(axis=1), 1e-30)
    weighted = as_columns(jnp.where(weights < 0, weights * dim / length, weights)) * noise
    shift = (jnp.maximum(weights, 0)[:, None] * noise).sum(axis=0)
    second = (
        (weighted * noise).sum(axis=0)
        if old.second.ndim == 1
        else product(computed_once(weighted.T), noise)
    )

    def at_rank(place: int) -> Score:
        return jax.tree.map(lambda part: jnp.where(rank == place, part, -jnp.inf).max(), score)

    def averaged(mean: Array, new: Array) -> Array:
        finite = jnp.isfinite(mean) & jnp.isfinite(new)
        gap = jnp.where(finite, new, 0) - jnp.where(finite, mean, 0)
        return jnp.where(finite, mean + gap / (strategy.filled + 1), jnp.inf)

    best, median = at_rank(0), at_rank(size // 2)
    return Sums(
        shift + jnp.where(is_first, 0, old.shift),
        second + jnp.where(is_first, 0, old.second),
        weights.sum() + jnp.where(is_first, 0, old.total),
        with_block(old.scores, score, earlier * size),
        where(is_first | best.beats(old.best), best, old.best),
        where(is_first, median, jax.tree.map(averaged, old.median, median)),
    )


def stretched(factor: Array, noise: Array) -> Array:
    return noise * factor if factor.ndim == 1 else product(noise, factor.T)


def folded(points: Array, arena: Arena) -> Array:
    """Mirrors points into the box, as in pycma.

    A parabola at each bound makes a minimum on that bound smooth.
    """
    width = arena.upper - arena.lower
    width = jnp.where(width > 0, width, 1)
    if arena.around is not None:
        return _folded_once(points, *arena.limits, _MARGIN * width)
    margin, period = _MARGIN * width, 2 * (1 + 2 * _MARGIN) * width
    depth = points - (arena.lower - margin)
    depth = jnp.abs(depth - period * jnp.floor(depth / period + 0.5))
    low, high = depth**2 / (4 * margin), (period / 2 - depth) ** 2 / (4 * margin)
    inside = jnp.where(
        (points > arena.lower) & (points < arena.upper), points, depth - margin + arena.lower
    )
    near_top = jnp.where(depth > period / 2 - 2 * margin, arena.upper - high, inside)
    return jnp.where(depth < 2 * margin, arena.lower + low, near_top)


def mirrored_into_box(strategy: Strategy, arena: Arena) -> Strategy:
    """The mirror image whose mean is in the box. Once folded, its points are the same."""
    margin = _MARGIN * (arena.upper - arena.lower)
    wall = jnp.clip(strategy.mean, arena.limits[0] - margin, arena.limits[1] + margin)
    sign = jnp.where(wall == strategy.mean, 1.0, -1.0)
    factor = strategy.factor * (sign if strategy.factor.ndim == 1 else sign[:, None])
    return strategy._replace(mean=wall + (wall - strategy.mean), factor=factor)


def _folded_once(points: Array, lower: Array, upper: Array, margin: Array) -> Array:
    """The same mirror, for limits so far apart that their distance would swallow the points."""

    def smooth(depth: Array) -> Array:
        return jnp.where(depth < 2 * margin, depth**2 / (4 * margin), depth - margin)

    low, high = jnp.abs(points - lower + margin), jnp.abs(upper + margin - points)
    inside = jnp.where(points > upper - margin, upper - smooth(high), points)
    return jnp.clip(jnp.where(points < lower + margin, lower + smooth(low), inside), lower, upper)


class _Rates(NamedTuple):
    negative: Array  # scales the weights of the worse half
    mass: Array  # mu_eff
    rank_one: Array
    rank_mu: Array
    paths: Array
    damping: Array


def _weights(population: int) -> np.ndarray:
    """Row j has the weights by rank among j + 1 batches.

    They are positive in the better half, and add up to 1 a batch there. The others add up to -1.
    """
    batches = np.arange(1, _RANKED_BATCHES + 1)[:, None]
    ranks, sizes = np.arange(1, _RANKED_BATCHES * population + 1), batches * population
    raw = np.where(ranks <= sizes, np.log((sizes + 1) / 2 / ranks), 0)
    good, bad = (a / a.sum(axis=1, keepdims=True) for a in (raw.clip(0), (-raw).clip(0)))
    return batches * (good - bad)


def _rates(population: int, dim: int, separable: bool) -> _Rates:
    """The rates for each possible number of batches, one row each."""
    batches, weights = np.arange(1, MOST_BATCHES + 1), _weights(population)
    among = np.minimum(batches, _RANKED_BATCHES)
    # Each batch draws its weights from a row of the table.
    squares = (
        (a**2).sum(axis=1)[among - 1] / among for a in (weights.clip(0), weights.clip(max=0))
    )
    mass, bad_mass = (batches**2 / a.cumsum() for a in squares)
    root = math.sqrt(dim)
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
    found = np.min(limits, axis=0), mass, one, many, np.c_[step, shape.clip(max=1)], damping
    return _Rates(*(jnp.asarray(part, float) for part in found))


def _learn(
    strategy: Strategy, arena: Arena, rates: _Rates, best: Score, widest: float | None
) -> Strategy:
    dim, factor, (shift, second, total, *_) = arena.dim, strategy.factor, strategy.sums
    separable = factor.ndim == 1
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

    spread = factors.spreads(moved)
    wanted = spread if widest is None else _narrowed(spread, arena, widest, strategy.batches)
    return _with_stopping_tests(
        strategy._replace(
            mean=strategy.mean + stretched(factor, shift),
            factor=factors.with_spreads(moved, _allowed(wanted, arena, rates.mass)),
            paths=jnp.stack([step_path, path]),
            filled=jnp.int32(0),
            age=age,
        ),
        arena,
        spread,
        best,
    )


def _narrowed(spread: Array, arena: Arena, widest: float, batches: Array) -> Array:
    """All real variables shrink by one factor, which keeps the shape that was learnt."""
    room = widest * jnp.sqrt(batches.astype(float)) * (arena.limits[1] - arena.limits[0])
    is_real = True if arena.integer is None else ~arena.integer
    excess = jnp.where(is_real & (room > 0), spread / jnp.where(room > 0, room, 1), 0).max()
    return jnp.where(is_real, spread / jnp.maximum(excess, 1), spread)


def _allowed(spread: Array, arena: Arena, mass: Array) -> Array:
    width = arena.limits[1] - arena.limits[0]
    if arena.integer is not None:
        least = jnp.minimum(_INTEGER_SPREAD, mass / arena.dim)
        spread = jnp.where(arena.integer, jnp.maximum(spread, least), spread)
    return jnp.minimum(spread, width / 3)


def _with_stopping_tests(strategy: Strategy, arena: Arena, spread: Array, best: Score) -> Strategy:
    """Sets `ended` by stopping tests that do not depend on the units or the origin."""
    first, median = strategy.sums.best, strategy.sums.median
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
