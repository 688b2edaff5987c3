"""A lion swarm for several objectives. Its moves use only differences between lions."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from cblso_jax.compiler.fusion import computed_once
from cblso_jax.compiler.rows import take, where
from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.draws import Draws
from cblso_jax.core.score import Trial
from cblso_jax.methods.multiobjective import diversity, variation
from cblso_jax.methods.multiobjective.dominance import Members, for_several_objectives

_LEAST_SHARE, _MEMORY = 0.05, 0.9
_FEW, _NEARBY = 5, 0.7  # with chance 0.7, a partner is the nearest of 5 random lions


class Pride(NamedTuple):
    members: Members
    fronts: Array  # 0 for the adults, whom no lion dominates
    places: Array  # the objectives, scaled
    hunted: Array  # who hunted in this generation, and did not mate
    record: Array  # for mating and for hunting: the survivors, and the tries


@for_several_objectives
def pareto_lions(arena: Arena) -> Algorithm:
    """A lion swarm for several objectives, and the default method of `pareto`.

    Each lion makes one of two moves. Mating is a crossover, which changes coordinates one by one.
    Hunting steps along the difference of two other lions, which moves all coordinates together.
    The swarm favours the move whose points have lately survived more often.
    """
    size, own = arena.population, lax.iota(jnp.int32, arena.population)

    def settled(members: Members) -> tuple[Array, Members, Array, Array]:
        """Returns the mask of survivors, and their members, fronts and places."""
        fronts, last = members.layers(size)
        places = diversity.scaled(members, fronts == 0)
        many = places.shape[1] >= diversity.DIRECTIONS_FROM
        if many:
            behind = diversity.nearly_dominated(places, fronts == 0)
            places = diversity.scaled(members, (fronts == 0) & ~behind)
            fronts = 2 * fronts + behind
            last = 2 * last + ((fronts <= 2 * last).sum() < size)
        if len(fronts) == size:  # the first population, which has room for all
            return own >= 0, members, fronts, places
        choose = diversity.by_directions if many else diversity.thinned
        stays = choose(places, fronts <= last, fronts == last, size)
        rows = jnp.nonzero(stays, size=size)[0]
        return stays, *take((members, fronts, places), rows)

    def start(first: Trial, draws: Draws) -> Pride:
        _, members, fronts, places = settled(Members.of(first))
        return Pride(members, fronts, places, own < 0, jnp.ones((2, 2)))

    def neighbours(pride: Pride, of: Array, draws: Draws) -> Array:
        """Draws a few other lions for each, and returns the one nearest to it on the front."""
        few = draws.others(size, jnp.broadcast_to(of, (_FEW, size)))
        distances = ((take(pride.places, few) - take(pride.places, of)) ** 2).sum(axis=2)
        return jnp.where(distances == distances.min(axis=0), few, 0).max(axis=0)

    def propose(pride: Pride, turn: Turn) -> tuple[Pride, Array]:
        draws, x = turn.draws, pride.members.x
        rival = draws.others(size, own)
        leader = jnp.where(take(pride.fronts, rival) < pride.fronts, rival, own)
        near = draws.uniform(size) < _NEARBY
        mate = jnp.where(near, neighbours(pride, leader, draws), draws.others(size, leader))
        third = jnp.where(near, neighbours(pride, leader, draws), draws.others(size, mate))
        base, mate, third = (take(x, computed_once(who)) for who in (leader, mate, third))

        merits = ((pride.record[:, 0] + 0.1) / (pride.record[:, 1] + 1)) ** 2
        hunts = draws.uniform(size) < jnp.clip(
            merits[1] / merits.sum(), _LEAST_SHARE, 1 - _LEAST_SHARE
        )
        step = computed_once(0.3 + 0.6 * draws.uniform((size, 1)))
        hunted = jnp.clip(base + step * (mate - third), *arena.limits)
        points = where(hunts, hunted, variation.crossed(base, mate, 20.0, arena, draws))
        changes = jnp.where(hunts, 0.2, 1)[:, None]
        return pride._replace(hunted=hunts), variation.mutated(points, changes, 20.0, arena, draws)

    def accept(pride: Pride, trial: Trial, turn: Turn) -> Pride:
        # The young come first, so that one who only equals an old lion is the one to leave.
        stays, members, fronts, places = settled(Members.of(trial).join(pride.members))
        moves = jnp.stack([~pride.hunted, pride.hunted])
        counts = jnp.stack([(moves & stays[:size]).sum(axis=1), moves.sum(axis=1)], axis=1)
        return Pride(members, fronts, places, pride.hunted, _MEMORY * pride.record + counts)

    return Algorithm(start, [Phase(propose, accept)], members=lambda a, best: a.members.scored)
