"""NSGA-II (Deb, Pratap, Agarwal and Meyarivan, 2002)."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from cblso_jax.compiler.rows import take, where
from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.draws import Draws
from cblso_jax.core.score import Score, Trial, inverse
from cblso_jax.methods.multiobjective import variation
from cblso_jax.methods.multiobjective.dominance import Members, for_several_objectives
from cblso_jax.task.checks import Fraction, NonNegative


class Herd(NamedTuple):
    members: Members  # by front, and within it from the least crowded


def crowding(f: Array, fronts: Array) -> Array:
    """The gaps between each point's neighbours in its front, summed over the objectives."""
    # Sorted by front and then by any objective, a point's front lies between these two places.
    first = (fronts[:, None] < fronts).sum(axis=0, dtype=jnp.int32)
    last = (fronts[:, None] <= fronts).sum(axis=0, dtype=jnp.int32) - 1
    total = jnp.zeros(len(f))
    for column in f.T:
        order = lax.sort((fronts, column, lax.iota(jnp.int32, len(f))), num_keys=2)[-1]
        values, place = take(column, order), inverse(order)
        before, after = jnp.maximum(place - 1, first), jnp.minimum(place + 1, last)
        least, below, above, most = take(values, jnp.stack([first, before, after, last]))
        gap = jnp.where((first < place) & (place < last), above - below, jnp.inf)
        span = most - least
        total += jnp.where(span > 0, gap / jnp.where(span > 0, span, 1), 0)
    return total


@for_several_objectives
def nsga2(
    arena: Arena,
    *,
    crossover_probability: Fraction = 0.9,
    crossover_index: NonNegative = 15.0,
    mutation_index: NonNegative = 20.0,
) -> Algorithm:
    """The usual genetic algorithm for several objectives: selection by front, then by crowding.

    The defaults are pymoo's. Unlike there, a pair has one child, and a child that equals a parent
    is evaluated, and then ranked last in its front.

    Args:
        crossover_probability: For each child.
        crossover_index: eta of the simulated binary crossover. A larger one keeps a child nearer to
            its parents.
        mutation_index: eta of the polynomial mutation, which takes one coordinate on average.
    """
    size = arena.population

    def best(members: Members) -> Herd:
        fronts, _ = members.layers(size)
        same = functools.reduce(jnp.logical_and, (a == a[:, None] for a in (fronts, *members.f.T)))
        repeated = jnp.triu(same, 1).any(axis=0)
        room = crowding(members.f, 2 * fronts + repeated)
        order = Score(-room, (2 * fronts + repeated).astype(float)).ranking()[1]
        return Herd(take(members, order[:size]))

    def start(first: Trial, draws: Draws) -> Herd:
        return best(Members.of(first))

    def propose(swarm: Herd, turn: Turn) -> tuple[Herd, Array]:
        draws = turn.draws
        own, mate = take(swarm.members.x, draws.integers(size, (2, 2, size)).min(axis=0))
        children = variation.crossed(own, mate, crossover_index, arena, draws)
        children = where(draws.uniform(size) < crossover_probability, children, own)
        return swarm, variation.mutated(children, 1.0, mutation_index, arena, draws)

    def accept(swarm: Herd, trial: Trial, turn: Turn) -> Herd:
        return best(swarm.members.join(Members.of(trial)))

    return Algorithm(start, [Phase(propose, accept)], members=lambda a, best: a.members.scored)
