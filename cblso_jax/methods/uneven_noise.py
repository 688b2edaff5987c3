"""A second attempt, for noise that is much larger in some places than in others.

A search that selects its best values is drawn to a noisy region, since luck is best there. So a run
begins with a survey, which evaluates some random points several times. Usually it finds the noise
even, and the search gets all the rest. Otherwise the search runs twice: first on values that count
noise as a cost, then on the plain ones. A race by mean values chooses between their estimates.

The survey also shows whether the points' ranks mean anything, or are drowned by the noise.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cblso_jax.compiler.branching import maybe
from cblso_jax.compiler.roots import norm
from cblso_jax.compiler.rows import take, where, with_block
from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.draws import Draws
from cblso_jax.core.score import Score, Trial

_SURVEY, _WARY, _PLAIN, _RACE = range(4)
_REPEATS = 6  # of each point in a round of the survey
_LONGEST_SURVEY, _WARY_SHARE, _RACE_SHARE = 0.15, 0.3, 0.1  # of the run
# Wald's sequential test, on the sum of the rounds' standard scores less the drift for each.
_DRIFT, _EVEN_BELOW, _UNEVEN_ABOVE = 0.9, -0.6, 2.4
_DROWNED_BELOW = 0.3  # the correlation of two repeats
_AVERSION = 2.0  # the cost of a difference between two values of one point


class Race(NamedTuple):
    """Each array has an entry for each estimate: the plain attempt's, then the wary one's."""

    points: Array
    size: Array
    mean: Array
    deviation: Array  # the mean distance of a value from the mean before it
    violation: Array

    def standing(self, caution: float = 1) -> Score:
        """Each mean plus `caution` standard errors, so that no estimate wins by being noisier."""
        value = self.mean + caution * 1.25 * self.deviation / jnp.sqrt(jnp.maximum(self.size, 1))
        return Score.of(jnp.where(self.size > 0, value, jnp.inf), self.violation)


class Attempts(NamedTuple):
    inner: Any
    unbegun: Any  # the inner search at its start
    stage: Array
    age: Array  # generations of this stage
    began: Array  # its time
    points: Array  # those that are evaluated again
    values: Array  # a row for each repeat
    evidence: Array  # that the noise is uneven
    race: Race


def with_wary_attempt(
    inner: Algorithm, arena: Arena, if_drowned: Callable[[Any], Any]
) -> Algorithm:
    """`inner` has one phase, and estimates. `if_drowned` changes its swarm before it begins."""
    (phase,), estimates = inner.phases, inner.estimates
    assert estimates is not None

    def start(first: Trial, draws: Draws) -> Attempts:
        begun, zero = inner.start(first, draws), jnp.int32(0)
        points = jnp.tile(estimates(begun), (2, 1))
        race = Race(points, *[jnp.zeros(len(points))] * 4)
        repeated = jnp.zeros(arena.shape), jnp.zeros((_REPEATS, arena.population))
        return Attempts(begun, begun, zero, zero, jnp.zeros(()), *repeated, jnp.zeros(()), race)

    def end_of_stage(now: Attempts, turn: Turn) -> Array:
        plain = jnp.where(_is_uneven(now), 1 - _RACE_SHARE, 1) * turn.horizon
        wary = now.began + _WARY_SHARE * turn.horizon
        return jnp.ceil(jnp.where(now.stage == _WARY, wary, plain))

    def own_turn(now: Attempts, turn: Turn) -> Turn:
        repeats = jnp.where(now.stage == _WARY, 2, 1)
        time, horizon = (
            jnp.maximum(jnp.ceil((a - now.began) / repeats), 1)
            for a in (turn.time, end_of_stage(now, turn))
        )
        generation = (now.age // repeats + 1).astype(jnp.int32)
        return turn._replace(
            generation=generation, time=jnp.minimum(time, horizon), horizon=horizon
        )

    def entrants(now: Attempts) -> Array:
        """A third take turns. The others go to the estimate that may yet prove the best."""
        turns = now.age * arena.population + jnp.arange(arena.population)
        in_turn = turns // 3 % len(now.race.size)
        return jnp.where(turns % 3 == 0, in_turn, now.race.standing(-2.5).argbest())

    def propose(now: Attempts, turn: Turn) -> tuple[Attempts, Array]:
        asks = (now.stage == _PLAIN) | ((now.stage == _WARY) & (now.age % 2 == 0))
        moved, points = maybe(
            asks, lambda a: phase.propose(a[0], own_turn(now, turn)), (now.inner, now.points)
        )
        opens = (now.stage == _SURVEY) & (now.age % _REPEATS == 0)
        points = maybe(opens, lambda _: arena.sample(turn.draws, arena.population), points)
        points = jnp.where(now.stage == _RACE, take(now.race.points, entrants(now)), points)
        return now._replace(inner=moved, points=points), points

    def next_stage(now: Attempts, turn: Turn) -> Attempts:
        stage = jnp.where((now.stage == _SURVEY) & ~_is_uneven(now), _PLAIN, now.stage + 1)
        found = estimates(now.inner)
        points = with_block(now.race.points, found, jnp.where(now.stage == _WARY, len(found), 0))
        is_drowned = (now.stage == _SURVEY) & (_agreement(now.values) < _DROWNED_BELOW)
        unbegun = where(is_drowned, if_drowned(now.unbegun), now.unbegun)
        return now._replace(
            inner=where(stage == _RACE, now.inner, unbegun),
            unbegun=unbegun,
            stage=stage.astype(jnp.int32),
            age=jnp.int32(0),
            began=turn.time,
            race=now.race._replace(points=points),
        )

    def accept(now: Attempts, trial: Trial, turn: Turn) -> Attempts:
        value, before, is_wary = trial.score.value, now.values[0], now.stage == _WARY
        wary = (value + before) / 2 + _AVERSION * jnp.abs(value - before)
        told = trial._replace(
            score=Score.of(jnp.where(is_wary, wary, value), trial.score.violation)
        )
        tells = (now.stage == _PLAIN) | (is_wary & (now.age % 2 == 1))
        moved = maybe(tells, lambda a: phase.accept(a, told, own_turn(now, turn)), now.inner)
        race = maybe(now.stage == _RACE, lambda a: _raced(a, entrants(now), trial.score), now.race)

        row = jnp.where(now.stage == _SURVEY, now.age % _REPEATS, 0)
        values, closes = with_block(now.values, value[None], row), row == _REPEATS - 1
        evidence = maybe(closes, lambda a: a + _unevenness(values) - _DRIFT, now.evidence)
        now = now._replace(
            inner=moved, age=now.age + 1, values=values, evidence=evidence, race=race
        )
        surveyed = (evidence < _EVEN_BELOW) | _is_uneven(now) | (turn.progress > _LONGEST_SURVEY)
        attempted = (now.stage < _RACE) & _is_uneven(now) & (turn.time >= end_of_stage(now, turn))
        ends = jnp.where(now.stage == _SURVEY, surveyed, attempted)
        return maybe(ends, lambda now: next_stage(now, turn), now)

    def believed(now: Attempts) -> Array:
        own = estimates(now.inner)
        # A run that is stopped in its second attempt still has the first one's estimate.
        has_both = _is_uneven(now) & (now.stage >= _PLAIN)
        own = own.at[-1].set(jnp.where(has_both, now.race.points[len(own)], own[-1]))
        leaders = take(now.race.points, now.race.standing().ranking()[1][: len(own)])
        return jnp.where(now.stage == _RACE, leaders, own)

    return Algorithm(start, [Phase(propose, accept)], estimates=believed)


def _is_uneven(now: Attempts) -> Array:
    return now.evidence > _UNEVEN_ABOVE


def _unevenness(values: Array) -> Array:
    """How well two halves of the repeats agree on which points are noisy, as a standard score.

    It is a correlation of ranks, so heavy tails do not mislead it. The part that the points' values
    explain is left out: noise that grows with the value draws a search to no wrong place.
    """
    level = _direction(_ranks(values.mean(axis=0)))
    ranges = (_ranks(half.max(axis=0) - half.min(axis=0)) for half in jnp.split(values, 2))
    first, second = (_direction(a - (a * level).sum() * level) for a in ranges)
    return (first * second).sum() * math.sqrt(values.shape[1] - 2)


def _agreement(values: Array) -> Array:
    """The mean correlation of ranks between two repeats; 1 if a short run made fewer than two."""
    rows = jax.vmap(lambda row: _direction(_ranks(row)))(values)
    count = (rows**2).sum()
    pairs = count * (count - 1)
    return jnp.where(pairs > 1, ((rows.sum(axis=0) ** 2).sum() - count) / pairs.clip(1), 1)


def _ranks(row: Array) -> Array:
    return jnp.nan_to_num(jnp.sign(row[:, None] - row)).sum(axis=1)


def _direction(row: Array) -> Array:
    return row / jnp.maximum(norm(row), 1e-3)


def _raced(race: Race, entrants: Array, score: Score) -> Race:
    own = (entrants == jnp.arange(len(race.size))[:, None]) & jnp.isfinite(score.value)
    size = race.size + own.sum(axis=1)
    mean = race.mean + jnp.where(own, score.value - race.mean[:, None], 0).sum(1) / size.clip(1)
    gaps = jnp.abs(score.value - mean[:, None]) - race.deviation[:, None]
    deviation = race.deviation + jnp.where(own, gaps, 0).sum(axis=1) / size.clip(1)
    violation = race.violation
    if score.violation is not None:
        violation = jnp.maximum(violation, jnp.where(own, score.violation, 0).max(axis=1))
    return Race(race.points, size, mean, deviation, violation)
