"""How `auto` shares a budget between basin hopping and a search by values.

The walkers go first. Then the other search has a trial. If it comes no further than a single
descent does, the landscape has no broad shape to find, and the walkers get most of the rest. If it
passes the walkers' best, ripples mislead the gradient, and they get nothing more.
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
from cblso_jax.core.score import Scored, Trial
from cblso_jax.methods.gradient.hopping import WALKERS, Walk, hopping, least_value, with_start

_FIRST_SHARE, _TRIAL_SHARE = 0.08, 0.08  # of the budget
_MOST_SHARE = 0.95  # of what is then left
_FULL_SHARE_FROM = 0.7  # of the way from the walkers' best to a usual descent's end
_LAST_SHARE = 0.02  # of the budget, to refine a point that the other search found


class Partner(NamedTuple):
    """The search by values, which has one phase."""

    algorithm: Algorithm
    # The share of a horizon after which it must not be interrupted, given its swarm.
    open_share: Callable[[Any], float] = lambda swarm: 1.0
    # Whether its swarm is refining the best point, which shows nothing of the landscape.
    refines: Callable[[Any], Any] = lambda swarm: False


class Shared(NamedTuple):
    walkers: Walk
    partner: Any
    sample: Trial  # the partner's generation, whose first rows go in the walkers' phase
    partners_best: Array
    share: Array  # the walkers', of the time that is open after the trial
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
        starts = best.join(jax.tree.map(lambda rows: rows[-count:], first.scored))
        return Shared(
            walking.start(Trial(*starts), draws),
            partner.algorithm.start(values, draws),
            jax.tree.map(lambda rows: rows[: arena.population], values),
            jnp.asarray(jnp.inf),
            jnp.zeros(()),
            jnp.asarray(False),
        )

    def second_stage_ends(shared: Shared) -> Array:
        return trial_ends + shared.share * (partner.open_share(shared.partner) - trial_ends)

    def is_walkers_turn(shared: Shared, turn: Turn) -> Array:
        now, violation = (turn.time - 1) / turn.horizon, turn.best.score.violation
        due = (now < _FIRST_SHARE) | ((now >= trial_ends) & (now < second_stage_ends(shared)))
        due |= (now >= 1 - _LAST_SHARE) & (shared.share > 0)
        # An ask/tell shows its constraints only once it has begun.
        return due & (shared.sample.margins is None) & (violation is None or violation == 0)

    def partners_turn(shared: Shared, turn: Turn) -> Turn:
        """In its trial, it plans for no more than that."""
        on_trial = ((turn.time - 1) / turn.horizon < trial_ends) & (shared.sample.margins is None)
        horizon = turn.horizon * trial_ends / partner.open_share(shared.partner) + 2
        return turn._replace(horizon=jnp.where(on_trial, horizon, turn.horizon))

    def propose(shared: Shared, turn: Turn) -> tuple[Shared, Array]:
        is_due = is_walkers_turn(shared, turn)
        walkers = maybe(
            is_due & ~shared.walking, lambda a: with_start(a, turn.best), shared.walkers
        )
        own = partners_turn(shared, turn)
        moved, points = maybe(
            ~is_due, lambda a: search.propose(a[0], own), (shared.partner, shared.sample.x)
        )
        sample = shared.sample._replace(x=points)
        shared = shared._replace(walkers=walkers, partner=moved, sample=sample, walking=is_due)
        return shared, jnp.where(is_due, walk.propose(walkers, turn)[1], points[:count])

    def accept(shared: Shared, trial: Trial, turn: Turn) -> Shared:
        # The walk goes back to the best point as its own time runs out.
        horizon = jnp.where(shared.share > 0, second_stage_ends(shared), 1) * turn.horizon
        own = turn._replace(horizon=horizon)
        walkers = maybe(shared.walking, lambda a: walk.accept(a, trial, own), shared.walkers)
        sample = with_block(shared.sample, trial._replace(gradients=None), jnp.int32(0))
        shared = shared._replace(walkers=walkers, sample=sample)
        if count < arena.population:
            return shared
        return maybe(~shared.walking, lambda a: told(a, sample, turn), shared)

    def accept_rest(shared: Shared, trial: Trial, turn: Turn) -> Shared:
        rest = trial._replace(gradients=None)
        return told(shared, with_block(shared.sample, rest, jnp.int32(count)), turn)

    def told(shared: Shared, sample: Trial, turn: Turn) -> Shared:
        swarm = search.accept(shared.partner, sample, partners_turn(shared, turn))
        least = jnp.where(partner.refines(shared.partner), jnp.inf, sample.score.value.min())
        least = jnp.minimum(shared.partners_best, least)
        on_trial = (turn.time - 1) / turn.horizon < trial_ends
        share = jnp.where(on_trial, _earned(shared.walkers, least, turn), shared.share)
        return shared._replace(partner=swarm, sample=sample, partners_best=least, share=share)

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


def _earned(walkers: Walk, partners_best: Array, turn: Turn) -> Array:
    """The walkers' share, by where the partner's best lies between theirs and a usual descent."""
    best = least_value(walkers)
    usual = walkers.first_values.sort()[len(walkers.first_values) // 2]
    place = (partners_best - best) / jnp.where(usual > best, usual - best, 1)
    place = jnp.where(usual > best, place, partners_best > best)
    place = jnp.where(jnp.isfinite(best), jnp.nan_to_num(place, nan=0.5), 0)
    return _MOST_SHARE * jnp.clip(place / _FULL_SHARE_FROM, 0, 1)
