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


class SuccessHistory(NamedTuple):
    means: Array  # F and CR, in a row for each slot
    sums: Array  # over this round's successes, of weight x (F, CR) and of weight x their squares

    @property
    def any_success(self) -> Array:
        return self.sums[0, 0] > 0


def first_history() -> SuccessHistory:
    return SuccessHistory(jnp.array([[0.5, 0.5]] * (_SLOTS - 1) + [[0.9, 0.9]]), jnp.zeros((2, 2)))


def draw(history: SuccessHistory, draws: Draws, count: int) -> Array:
    """F and CR for each hunter, as two rows."""
    slot = draws.integers(len(history.means), count)
    mean_step, mean_rate = history.means[slot].T
    least = jnp.arctan(-history.means[:, 0] / _SPREAD)[slot]  # a Cauchy number, cut off below 0
    step = mean_step + _SPREAD * jnp.tan(least + draws.uniform(count) * (math.pi / 2 - least))
    rate = mean_rate + _SPREAD * draws.normal(count)
    return jnp.clip(jnp.stack([step, rate]), 0, 1)


def note(history: SuccessHistory, tried: Array, weights: Array) -> SuccessHistory:
    moments = jnp.stack([tried, tried**2]) * weights
    return history._replace(sums=history.sums + moments.sum(axis=-1))


def conclude(history: SuccessHistory) -> SuccessHistory:
    """End a round: the successes' Lehmer mean takes the place of the oldest slot."""
    first, second = history.sums
    lehmer = second / jnp.where(first > 0, first, 1)
    means = jnp.concatenate([history.means[1:-1], lehmer[None], history.means[-1:]])
    return SuccessHistory(jnp.where(history.any_success, means, history.means), jnp.zeros((2, 2)))
