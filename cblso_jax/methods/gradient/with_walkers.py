"""How `auto` shares a budget between basin hopping and a search by values.

The walkers go first. Then the other search has a trial. If it comes little further than a single
descent does, the landscape has no broad shape to find, and the walkers go on. If it comes near the
walkers' best, ripples mislead the gradient, and it goes on itself.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cblso_jax.calculus.lbfgs import LBFGS
from cblso_jax.compiler.branching import maybe
from cblso_jax.compiler.rows import where, with_block
from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.draws import Draws
from cblso_jax.core.method import Method
from cblso_jax.core.score import Score, Scored, Trial
from cblso_jax.methods.gradient.hopping import WALKERS, Walk, hopping, least_value, with_start

_FIRST_SHARE, _TRIAL_SHARE = 0.08, 0.08  # of the budget
_BROAD_SHAPE = 0.25  # of the way from a usual descent's end to the walkers' best
_LAST_SHARE = 0.02  # of the budget, to refine a point that the other search found


class Partner(NamedTuple):
    """The search by values, which has one phase."""

    algorithm: Algorithm
    # The share of a horizon after which it must not be interrupted, given its swarm.
    open_share: Callable[[Any], float] = lambda swarm: 1.0
    # Its swarm, told that a best point of this score needs no descent by differences.
    refined: Callable[[Any, Score], Any] = lambda swarm, score: swarm


class Shared(NamedTuple):
    walkers: Walk
    partner: Any
    sample: Trial  # the partner's generation, whose first rows go in the walkers' phase
    partners_best: Array
    has_descended: Array  # whether a step along the gradient has ever gained
    walkers_lead: Array
    walking: Array


def with_walkers(search: Method, partner: Callable[[Arena], Partner]) -> Method:
    """`search` lends its name and its traits."""

    def build(arena: Arena) -> Algorithm:
        return _in_turn(partner(arena), arena)

    build.__name__ = f"{search.name}_with_gradients"
    return Method(build, replace(search.traits, reads=("margins", "gradients"), keeps_members=True))


def _in_turn(partner: Partner, arena: Arena) -> Algorithm:
    # Few walkers come further in so many evaluations, and many in so many generations.
    count = min(WALKERS, arena.population) if arena.counts_evaluations else arena.population
    walking = hopping(LBFGS, arena._replace(population=count))
    (walk,), (search,) = walking.phases, partner.algorithm.phases
    trial_ends = _FIRST_SHARE + _TRIAL_SHARE

    def start(first: Trial, draws: Draws) -> Shared:
        values = first._replace(gradients=None)
        # The walkers begin at the best point, and at some that are not chosen.
        best = jax.tree.map(lambda part: part[None], first.scored.best())
        starts = best.join(jax.tree.map(lambda rows: rows[-count:], first.scored)).first(count)
        return Shared(
            walking.start(Trial(*starts), draws),
            partner.algorithm.start(values, draws),
            jax.tree.map(lambda rows: rows[: arena.population], values),
            jnp.asarray(jnp.inf),
            *[jnp.asarray(False)] * 3,
        )

    def is_walkers_turn(shared: Shared, turn: Turn) -> Array:
        now, violation = (turn.time - 1) / turn.horizon, turn.best.score.violation
        is_open = (now >= trial_ends) & (now < partner.open_share(shared.partner))
        due = (now < _FIRST_SHARE) | (shared.walkers_lead & (is_open | (now >= 1 - _LAST_SHARE)))
        # An ask/tell shows its constraints only once it has begun.
        return due & (shared.sample.margins is None) & (violation is None or violation == 0)

    def propose(shared: Shared, turn: Turn) -> tuple[Shared, Array]:
        is_due = is_walkers_turn(shared, turn)
        walkers = maybe(
            is_due & ~shared.walking, lambda a: with_start(a, turn.best), shared.walkers
        )
        is_refined = shared.walking & shared.has_descended
        swarm = maybe(
            is_refined & ~is_due, lambda a: partner.refined(a, turn.best.score), shared.partner
        )
        moved, points = maybe(
            ~is_due, lambda a: search.propose(a[0], turn), (swarm, shared.sample.x)
        )
        sample = shared.sample._replace(x=points)
        shared = shared._replace(walkers=walkers, partner=moved, sample=sample, walking=is_due)
        return shared, jnp.where(is_due, walk.propose(walkers, turn)[1], points[:count])

    def accept(shared: Shared, trial: Trial, turn: Turn) -> Shared:
        # The walk goes back to the best point as its own time runs out.
        own = turn._replace(horizon=partner.open_share(shared.partner) * turn.horizon)
        walkers = maybe(shared.walking, lambda a: walk.accept(a, trial, own), shared.walkers)
        sample = with_block(shared.sample, trial._replace(gradients=None), jnp.int32(0))
        old, new = shared.walkers.descents, walkers.descents
        has_descended = shared.has_descended | ((old.age > 0) & (new.lowest < old.lowest)).any()
        shared = shared._replace(walkers=walkers, sample=sample, has_descended=has_descended)
        if count < arena.population:
            return shared
        return maybe(~shared.walking, lambda a: told(a, sample, turn), shared)

    def accept_rest(shared: Shared, trial: Trial, turn: Turn) -> Shared:
        rest = trial._replace(gradients=None)
        return told(shared, with_block(shared.sample, rest, jnp.int32(count)), turn)

    def told(shared: Shared, sample: Trial, turn: Turn) -> Shared:
        swarm = search.accept(shared.partner, sample, turn)
        least = jnp.minimum(shared.partners_best, sample.score.value.min())
        on_trial = (turn.time - 1) / turn.horizon < trial_ends
        lead = shared.has_descended & ~_shows_broad_shape(least, shared.walkers)
        lead = jnp.where(on_trial, lead, shared.walkers_lead)
        return shared._replace(partner=swarm, sample=sample, partners_best=least, walkers_lead=lead)

    def members(shared: Shared, best: Scored) -> Scored:
        own = with_block(shared.sample.scored, shared.walkers.found, jnp.int32(0))
        return where(shared.walking, own, shared.sample.scored)

    rest = Phase(lambda a, turn: (a, a.sample.x[count:]), accept_rest, lambda a, turn: ~a.walking)
    return Algorithm(
        start,
        [Phase(propose, accept), rest][: 1 + (count < arena.population)],
        members=members,
        wants_gradients=lambda shared, index: index == 0 and shared.walking,
    )


def _shows_broad_shape(partners_best: Array, walkers: Walk) -> Array:
    usual, best = walkers.first_values.sort()[len(walkers.first_values) // 2], least_value(walkers)
    usual = jnp.where(jnp.isfinite(usual), usual, best)
    return partners_best < (1 - _BROAD_SHAPE) * usual + _BROAD_SHAPE * best
