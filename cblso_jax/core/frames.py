"""Where a search starts: in the problem's own box, or around a point after a warm start."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cblso_jax.core.algorithm import Algorithm, Arena
from cblso_jax.core.draws import Draws
from cblso_jax.core.members import members_of
from cblso_jax.core.score import Scored
from cblso_jax.task.space import Around

_INTEGER_SPREAD = 0.3


class Frame(NamedTuple):
    """The first population's centre and spread, and the box in which a method's `start` works."""

    centre: Array
    spread: Array
    lower: Array
    upper: Array

    @classmethod
    def of(cls, arena: Arena) -> "Frame":
        lower, upper = arena.lower, arena.upper
        if arena.around is not None:
            return cls(arena.around.centre, arena.around.spread, lower, upper)
        return cls((lower + upper) / 2, (upper - lower) / math.sqrt(12), lower, upper)

    @classmethod
    def around(cls, arena: Arena, centre: Array, spread: Array) -> "Frame":
        """A spread that has collapsed gets just enough room to grow again."""
        lower, upper = arena.limits
        centre, width = jnp.clip(centre, lower, upper), arena.upper - arena.lower
        least = 16 * arena.precision * (jnp.abs(centre) + 1e-3 * width)
        least = least if arena.integer is None else jnp.where(arena.integer, _INTEGER_SPREAD, least)
        spread = jnp.minimum(jnp.fmax(spread, least), (upper - lower) / 2)
        return cls(centre, spread, *Around(centre, spread, lower, upper).frame())

    def applied_to(self, arena: Arena) -> Arena:
        around = arena.around and arena.around._replace(centre=self.centre, spread=self.spread)
        return arena._replace(lower=self.lower, upper=self.upper, around=around)

    def points(self, arena: Arena, draws: Draws, count: int) -> Array:
        """A first population, which begins with the centre."""
        normal = draws.normal((count, arena.dim)).at[0].set(0)
        return Around(self.centre, self.spread, *arena.limits).points(normal)


def spread_of(algorithm: Algorithm, swarm: object, best: Scored, sample: Array) -> Array:
    """Each variable's standard deviation: of the distribution, the members, or else `sample`."""
    if algorithm.spread is not None:
        return algorithm.spread(swarm)
    try:
        return members_of(algorithm, swarm, best).x.std(axis=0)
    except TypeError:  # a user's method that shows no population
        return sample.std(axis=0)
