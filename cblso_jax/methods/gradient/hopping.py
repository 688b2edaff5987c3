"""Basin hopping (Wales and Doye, 1997): descend, hop from the best minimum, and descend again."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cblso_jax.calculus import local
from cblso_jax.calculus.lbfgs import LBFGS
from cblso_jax.calculus.marquardt import MARQUARDT
from cblso_jax.compiler.branching import maybe
from cblso_jax.compiler.rows import take, where
from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.draws import Draws
from cblso_jax.core.method import Method
from cblso_jax.core.score import Score, Scored, Trial
from cblso_jax.core.traits import cec_generations
from cblso_jax.methods.gradient import hops

WALKERS = 4
_YOUNGEST = 4  # rounds, before which its pace says little
_FAILURES = 60  # hops in a row without a gain, after which the walk starts afresh
_LAST_SHARE = 0.15  # of the budget, in which it goes back to the best point instead
_SAME = 0.03  # of the usual gap: minima that differ by less count as one
_TEMPERATURE = 0.6  # in usual gaps: how much worse a minimum may be, and still be walked to
_SAMPLES = 32  # among which a fit chooses its first starts, since many models fail in places
_NO_HOP = -1


class Walk(NamedTuple):
    """One walk from minimum to minimum. Its walkers try hops side by side, and have a row each."""

    descents: local.Descent
    kinds: Array  # of the hop that began the descent
    goals: Array  # how far above the origin the descent may end, and still replace it
    found: Scored  # the last minimum
    first_values: Array  # how far the first descent came
    is_first: Array
    origin: Scored  # the minimum from which they hop
    lowest: Array  # value, since the walk last started afresh
    failures: Array
    gap: Array  # by which a new minimum is usually worse than the origin; 0 until one was
    record: hops.Record


@Method.declare(
    population=WALKERS,
    smallest_population=1,
    generations=lambda variables, population: max(1, cec_generations(variables, population) // 10),
    reads=("gradients",),
    descends_only=True,
)
def basin_hopping(arena: Arena) -> Algorithm:
    """Walkers that descend by L-BFGS, and hop from one minimum to a better one.

    The population is the number of walkers. They learn which kinds of hop find better minima. They
    give up a descent that is too slow, and start afresh after many hops without an improvement.
    """
    return hopping(LBFGS, arena)


@Method.declare(
    population=WALKERS,
    smallest_population=1,
    generations=lambda variables, population: max(1, 1000 * variables // population),
    first_population=lambda variables, population, evaluations, parameters: max(
        population, min(_SAMPLES, (evaluations or 0) // 10)
    ),
    reads=("gradients", "curvatures"),
)
def fitting(arena: Arena) -> Algorithm:
    """Basin hopping whose descents are Levenberg and Marquardt's."""
    return hopping(MARQUARDT, arena)


def hopping(rule: local.Rule, arena: Arena) -> Algorithm:
    count = arena.population

    def start(first: Trial, draws: Draws) -> Walk:
        starts, zero = first.scored, jnp.zeros(())
        if len(starts.x) > count:  # the first may be x0, whose value says little of its basin
            others = jax.tree.map(lambda rows: rows[1:], starts).sorted()
            starts = starts.first(1).join(others).first(count)
        descents = jax.vmap(lambda point: local.blank(rule, arena, point))(starts)
        none, origin = jnp.full(count, _NO_HOP, jnp.int32), _unknown(starts.best())
        rows = none, jnp.zeros(count), starts, starts.score.value, none == _NO_HOP
        return Walk(descents, *rows, origin, zero + jnp.inf, jnp.int32(0), zero, hops.blank())

    def propose(walk: Walk, turn: Turn) -> tuple[Walk, Array]:
        return walk, local.propose(walk.descents, arena)

    def accept(walk: Walk, trial: Trial, turn: Turn) -> Walk:
        descents = local.accept_each(rule, arena, walk.descents, trial)
        values = jnp.where(walk.is_first, descents.lowest, walk.first_values)
        walk = walk._replace(descents=descents, first_values=values)
        ended = descents.ended | _is_hopeless(walk, turn, rule.outlook)
        return maybe(ended.any(), lambda walk: hop(_noted(walk, ended), ended, turn), walk)

    def hop(walk: Walk, ended: Array, turn: Turn) -> Walk:
        is_late = turn.progress > 1 - _LAST_SHARE
        gives_up = ~is_late & (walk.failures >= _FAILURES)
        goes_back = is_late & (turn.best.score.value < walk.lowest)
        origin = where(gives_up, _unknown(walk.origin), where(goes_back, turn.best, walk.origin))
        # A descent that holds the best point may finish, and leaves the new walk alone.
        ended |= gives_up & (walk.descents.lowest > turn.best.score.value)
        is_lost = ~local.usable(origin.score)
        kinds = jnp.where(is_lost, hops.ANYWHERE, hops.chosen(walk.record, count, turn.draws))
        starts = hops.hopped(origin.x, walk.found.x, kinds, arena, turn.draws)
        goals = -_TEMPERATURE * walk.gap * jnp.log(turn.draws.uniform(count))
        return walk._replace(
            descents=where(ended, local.begun(walk.descents, starts), walk.descents),
            kinds=jnp.where(ended, jnp.where(is_lost, _NO_HOP, kinds), walk.kinds),
            goals=jnp.where(ended, goals, walk.goals),
            is_first=walk.is_first & ~ended,
            origin=origin,
            lowest=jnp.where(gives_up | goes_back, origin.score.value, walk.lowest),
            failures=jnp.where(gives_up, 0, walk.failures),
        )

    return Algorithm(start, [Phase(propose, accept)], members=lambda walk, best: walk.found)


def with_start(walk: Walk, point: Scored) -> Walk:
    """If the walk has not been as low as this point, its highest walker descends from there."""
    values = walk.descents.lowest
    takes = (point.score.value < least_value(walk)) & (jnp.arange(len(values)) == values.argmax())
    fresh = local.begun(walk.descents, jnp.broadcast_to(point.x, walk.found.x.shape))
    return walk._replace(
        descents=where(takes, fresh, walk.descents),
        kinds=jnp.where(takes, _NO_HOP, walk.kinds),
        is_first=walk.is_first & ~takes,
    )


def least_value(walk: Walk) -> Array:
    return jnp.minimum(walk.lowest, walk.descents.lowest.min())


def _noted(walk: Walk, ended: Array) -> Walk:
    """Learns from the descents that have ended. One that met its goal becomes the origin."""
    here, origin = walk.descents.here, walk.origin
    counts = ended & local.usable(here.score)
    values, margin = jnp.where(counts, here.score.value, jnp.inf), _margin(walk, here.score.value)
    gaps = jnp.where(
        counts & local.usable(origin.score), local.excess(values, origin.score.value), jnp.inf
    )
    is_new, is_higher = jnp.abs(gaps) > margin, (gaps > margin) & jnp.isfinite(gaps)
    # Few hops win, so one that comes near counts for something.
    higher = jnp.where(is_higher, gaps, 1)
    nearness = jnp.exp(-2 * higher / jnp.where(walk.gap > 0, walk.gap, higher)) / 2
    rewards = jnp.where(is_higher, nearness, is_new & (gaps < 0))
    record = hops.noted(walk.record, walk.kinds, ended, rewards, walk.descents.age)

    # The gap follows a low quantile. It shrinks while all minima look alike.
    votes = jnp.where(
        is_higher, jnp.where(gaps > walk.gap, 0.1, -0.15), jnp.where(is_new, 0, -0.02)
    )
    first = jnp.where(is_higher, gaps, 0).max() / 2
    gap = jnp.where(walk.gap > 0, walk.gap * jnp.exp(votes.sum()), first)

    meets = counts & ((gaps < 0) | (is_higher & (gaps < walk.goals)) | ~local.usable(origin.score))
    chosen = take(here, Score(jnp.where(meets, values, jnp.inf)).argbest())
    gains = (values + margin < walk.lowest).any()
    return walk._replace(
        found=where(ended, here, walk.found),
        origin=where(meets.any(), chosen, origin),
        lowest=jnp.minimum(walk.lowest, values.min()),
        failures=jnp.where(gains, 0, walk.failures + ended.sum(dtype=jnp.int32)),
        gap=gap,
        record=record,
    )


def _is_hopeless(walk: Walk, turn: Turn, outlook: int) -> Array:
    """Only a descent that holds the best point is taken to full precision."""
    descents, values = walk.descents, walk.descents.lowest
    goals = jnp.where(walk.kinds == _NO_HOP, jnp.inf, walk.origin.score.value + walk.goals)
    behind = local.excess(values, turn.best.score.value)
    needed = jnp.maximum(
        local.excess(values, goals), jnp.maximum(behind / 100, _margin(walk, values))
    )
    return (descents.age > _YOUNGEST) & (outlook * descents.pace < needed) & (behind > 0)


def _margin(walk: Walk, values: Array) -> Array:
    """Two descents into one minimum end about this far apart."""
    rounding = jnp.finfo(values.dtype).eps ** 0.75 * jnp.abs(values)
    return jnp.where(jnp.isfinite(values), rounding, 0) + _SAME * walk.gap


def _unknown(point: Scored) -> Scored:
    return Scored(point.x, jax.tree.map(lambda part: jnp.full_like(part, jnp.inf), point.score))
