"""What a search can say about a noisy objective, whose least value seen is luck."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cblso_jax.core.algorithm import Algorithm, Turn
from cblso_jax.core.draws import Draws
from cblso_jax.core.members import members_of, on_inner
from cblso_jax.core.score import Score, Scored, Trial

_DRAWS_FOR_A_TARGET = 48


def candidates(algorithm: Algorithm, swarm: Any, best: Scored) -> Array:
    """The points that may truly be better than `best`.

    They are the method's estimates, or else its leading members and two centres of its members.
    """
    if algorithm.estimates is not None:
        return algorithm.estimates(swarm)
    try:
        members = members_of(algorithm, swarm, best).sorted().x
    except TypeError:  # a user's method that shows no population
        return best.x[None]
    centres = [members[:count].mean(axis=0) for count in (max(2, len(members) // 4), len(members))]
    return jnp.concatenate([jnp.stack(centres), members[1:4]])


class _WithMedian(NamedTuple):
    inner: Any
    medians: Score  # of the last generations, newest first


def target_window(population: int) -> int:
    """The generations in a row in which half of the points must reach a target."""
    return max(2, -(-_DRAWS_FOR_A_TARGET // population))


def with_last_medians(algorithm: Algorithm, population: int) -> Algorithm:
    """The same search. It also keeps the medians of its last generations, to judge a target by."""

    def with_latest(medians: Score, trial: Scored | Trial) -> Score:
        return jax.tree.map(lambda a, b: jnp.append(a, b[:-1]), trial.score.median(), medians)

    def start(first: Scored | Trial, draws: Draws) -> _WithMedian:
        unknown = jax.tree.map(lambda _: jnp.full(target_window(population), jnp.inf), first.score)
        return _WithMedian(algorithm.start(first, draws), with_latest(unknown, first))

    def accept(swarm: _WithMedian, trial: Scored | Trial, turn: Turn) -> _WithMedian:
        told = algorithm.phases[0].accept(swarm.inner, trial, turn)
        return _WithMedian(told, with_latest(swarm.medians, trial))

    return on_inner(algorithm, start, accept)
