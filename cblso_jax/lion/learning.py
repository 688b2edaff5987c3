"""Learning the step size F and the crossover rate CR from recent successes.

The memory is SHADE's (Tanabe and Fukunaga, 2013), with jSO's one fixed slot (Brest et al., 2017).
Successes are weighted by the distance moved (Viktorin et al., 2019), so that only the order of the
objective's values matters.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cblso_jax.core.draws import Draws

_SLOTS = 5  # the last is never overwritten, so large steps are always tried
_SPREAD = 0.1


class Lessons(NamedTuple):
    means: Array  # a row a slot: F and CR
    sums: Array  # over this round's successes, of weight x (F, CR) and of weight x their squares

    @property
    def any_success(self) -> Array:
        return self.sums[0, 0] > 0


def first_lessons() -> Lessons:
    return Lessons(jnp.array([[0.5, 0.5]] * (_SLOTS - 1) + [[0.9, 0.9]]), jnp.zeros((2, 2)))


def draw(lessons: Lessons, draws: Draws, count: int) -> Array:
    """F and CR for each hunter, as two rows."""
    slot = draws.integers(_SLOTS, count)
    mean_step, mean_rate = lessons.means[slot].T
    least = jnp.arctan(-lessons.means[:, 0] / _SPREAD)[slot]  # a Cauchy number, cut off below 0
    step = mean_step + _SPREAD * jnp.tan(least + draws.uniform(count) * (math.pi / 2 - least))
    rate = mean_rate + _SPREAD * draws.normal(count)
    return jnp.clip(jnp.stack([step, rate]), 0, 1)


def note(lessons: Lessons, tried: Array, weights: Array) -> Lessons:
    moments = jnp.stack([tried, tried**2]) * weights
    return lessons._replace(sums=lessons.sums + moments.sum(axis=-1))


def conclude(lessons: Lessons) -> Lessons:
    """End a round: the successes' Lehmer mean takes the place of the oldest slot."""
    first, second = lessons.sums
    lehmer = second / jnp.where(first > 0, first, 1)
    means = jnp.concatenate([lessons.means[1:-1], lehmer[None], lessons.means[-1:]])
    return Lessons(jnp.where(lessons.any_success, means, lessons.means), jnp.zeros((2, 2)))
