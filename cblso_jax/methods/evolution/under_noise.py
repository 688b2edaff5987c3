"""What `auto` runs under noise: CMA-ES until noise halts it, then mirrored pairs.

While ranks still mean something, CMA-ES learns the function's shape fastest. After that it only
wanders. `mirrored_es` then takes over its mean and shape, at a spread wide enough to see slopes.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cblso_jax.compiler.branching import maybe
from cblso_jax.compiler.roots import norm
from cblso_jax.compiler.rows import where
from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.draws import Draws
from cblso_jax.core.method import Method
from cblso_jax.core.score import Score, Scored, Trial
from cblso_jax.methods.evolution import constrained_pairs, covariance, mirrored
from cblso_jax.methods.evolution.cma import first_mean

_MOST_BATCHES = 3  # of CMA-ES: a larger population bears more noise, but takes longer
_MOST_WITH_CONSTRAINTS = 0.3  # of the time, for CMA-ES, whose medians may never be feasible


class _Trend(NamedTuple):
    """The generations' medians, in windows of time."""

    size: Array
    mean: Array
    squares: Array  # of the differences from the mean
    before: Array  # the mean of the window before


class Relay(NamedTuple):
    strategy: covariance.Strategy
    pairs: constrained_pairs.Pairs
    trend: _Trend
    handed_over: Array  # the time at which; 0 until then


@Method.declare(**vars(mirrored.mirrored_es.traits))
def under_noise(arena: Arena) -> Algorithm:
    """CMA-ES, then `mirrored_es`."""

    def start(first: Scored | Trial, draws: Draws) -> Relay:
        blank, zero = covariance.blank(arena, first.score, False), jnp.zeros(())
        mean = first_mean(Scored(first.x, first.score), arena)
        strategy = covariance.begin(blank, arena, mean, 0.25, 1)
        pairs = constrained_pairs.begin(arena, strategy.mean, strategy.factor, first)
        return Relay(strategy, pairs, _Trend(zero, zero, zero, zero + jnp.inf), zero)

    def own_turn(relay: Relay, turn: Turn) -> Turn:
        time = jnp.maximum(turn.time - relay.handed_over, 1)
        horizon = jnp.maximum(turn.horizon - relay.handed_over, 1)
        generation = turn.generation - relay.handed_over.astype(jnp.int32)
        return turn._replace(generation=jnp.maximum(generation, 1), time=time, horizon=horizon)

    def propose(relay: Relay, turn: Turn) -> tuple[Relay, Array]:
        late, points = relay.handed_over > 0, jnp.zeros(arena.shape)
        batches = jnp.clip(covariance.affordable_batches(turn.horizon, arena), 1, _MOST_BATCHES)
        batches = jnp.where(turn.generation == 1, batches.astype(jnp.int32), relay.strategy.batches)
        strategy = relay.strategy._replace(batches=batches)
        strategy, points = maybe(
            ~late, lambda a: covariance.propose(a[0], arena, turn.draws), (strategy, points)
        )
        pairs, points = maybe(
            late,
            lambda a: constrained_pairs.propose(a[0], arena, own_turn(relay, turn)),
            (relay.pairs, points),
        )
        return relay._replace(strategy=strategy, pairs=pairs), points

    def hand_over(relay: Relay, trial: Scored | Trial, turn: Turn) -> Relay:
        factor, width = relay.strategy.factor, arena.upper - arena.lower
        widest = (4 * norm(factor, axis=1) / jnp.where(width > 0, width, 1)).max()
        mean = covariance.folded(relay.strategy.mean, arena)
        pairs = constrained_pairs.begin(arena, mean, factor / jnp.clip(widest, 1e-30, 1), trial)
        return relay._replace(pairs=pairs, handed_over=turn.time)

    def accept(relay: Relay, trial: Scored | Trial, turn: Turn) -> Relay:
        def by_cma(relay: Relay) -> Relay:
            strategy = covariance.with_points(relay.strategy, arena, trial.x)
            strategy = covariance.accept(strategy, arena, trial.score, turn.best.score)
            window = jnp.maximum(10 + 1.5 * arena.dim, 0.2 * turn.time)
            trend, halted = _with_median(relay.trend, trial.score.median(), window)
            relay = relay._replace(strategy=strategy, trend=trend)
            if isinstance(relay.pairs, constrained_pairs.Constrained):
                # If none is feasible, as with an equality, its ranks say nothing of the objective.
                is_blind = (trial.score.violation > 0).all()
                halted |= is_blind | (turn.progress > _MOST_WITH_CONSTRAINTS)
            return maybe(halted, lambda relay: hand_over(relay, trial, turn), relay)

        late = relay.handed_over > 0
        pairs = maybe(
            late,
            lambda a: constrained_pairs.accept(a, arena, trial, own_turn(relay, turn)),
            relay.pairs,
        )
        return maybe(~late, by_cma, relay._replace(pairs=pairs))

    def estimates(relay: Relay) -> Array:
        first = covariance.folded(relay.strategy.mean, arena)
        every = jnp.vstack([constrained_pairs.estimates(relay.pairs), first])
        return jnp.where(relay.handed_over > 0, every, first)

    return Algorithm(start, [Phase(propose, accept)], estimates=estimates)


def without_cma(relay: Relay) -> Relay:
    """Hands over before the first generation. On ranks that are noise, CMA-ES only wanders off."""
    return relay._replace(handed_over=jnp.full_like(relay.handed_over, 1e-3))


def _with_median(trend: _Trend, median: Score, window: Array) -> tuple[_Trend, Array]:
    """Adds a generation. Also says whether a window has ended no lower than the one before it."""
    value = median.value
    if median.violation is not None:
        value = jnp.where(median.violation > 0, jnp.inf, value)
    known, count = jnp.isfinite(value), trend.size + 1
    gap = jnp.where(known, value, 0) - trend.mean
    mean = trend.mean + gap / count
    squares = trend.squares + gap**2 * trend.size / count
    error = jnp.sqrt(2 * squares / (count * jnp.maximum(count - 1, 1)))
    ends, zero = known & (count >= window), jnp.zeros(())
    moved = where(ends, _Trend(zero, zero, zero, mean), _Trend(count, mean, squares, trend.before))
    return where(known, moved, trend), ends & (trend.before - mean <= 1.5 * error)
