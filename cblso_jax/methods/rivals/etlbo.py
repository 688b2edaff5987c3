"""Elitist teaching-learning-based optimization (Rao and Patel, 2012)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cblso_jax.compiler.rows import take, where
from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.method import Method
from cblso_jax.core.score import Scored
from cblso_jax.methods.rivals.shared import one_coordinate
from cblso_jax.methods.rivals.tlbo import tlbo
from cblso_jax.task.checks import Count


class School(NamedTuple):
    learners: Scored
    elite: Array  # the best at the generation's start


@Method
def etlbo(arena: Arena, *, elites: Count = 4) -> Algorithm:
    """TLBO with elites: the best learners at a generation's start replace the worst at its end.

    An elite that is still in the class gets one coordinate drawn anew. Here all learners move at
    once, and all elites are evaluated. The original moves one learner at a time, and skips
    unchanged elites.

    Args:
        elites: E; at most half the class is used.
    """
    count, (teacher, pairs) = min(elites, arena.population // 2), tlbo.build(arena).phases

    def teach(school: School, turn: Turn) -> tuple[School, Array]:
        learners, points = teacher.propose(school.learners, turn)
        return School(learners, take(learners.x, learners.score.ranking()[1][:count])), points

    def discuss(school: School, turn: Turn) -> tuple[School, Array]:
        return school, pairs.propose(school.learners, turn)[1]

    def accept(school: School, trial: Scored, turn: Turn) -> School:
        return school._replace(learners=school.learners.keep_better(trial))

    def recall(school: School, turn: Turn) -> tuple[School, Array]:
        duplicate = (school.elite[:, None] == school.learners.x).all(axis=2).any(axis=1)
        redrawn = duplicate[:, None] & one_coordinate(arena, turn.draws, count)
        return school, jnp.where(redrawn, arena.sample(turn.draws, count), school.elite)

    def replace_worst(school: School, trial: Scored, turn: Turn) -> School:
        place = school.learners.score.ranking()[0] - (arena.population - count)
        learners = where(place >= 0, take(trial, jnp.maximum(place, 0)), school.learners)
        return school._replace(learners=learners)

    phases = [Phase(teach, accept), Phase(discuss, accept), Phase(recall, replace_worst)]
    return Algorithm(lambda first, _: School(first, first.x[:count]), phases)
