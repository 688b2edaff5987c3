"""Steps that several rivals have in common."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cblso_jax.compiler.branching import summed
from cblso_jax.compiler.fusion import computed_once
from cblso_jax.compiler.roots import norm
from cblso_jax.compiler.rows import take
from cblso_jax.core.algorithm import Arena
from cblso_jax.core.draws import Draws, nth_key
from cblso_jax.core.score import Score, Scored


class Bodies(NamedTuple):
    now: Scored
    velocity: Array


def shuffled(draws: Draws, count: int) -> Array:
    """A random permutation."""
    return Score(computed_once(draws.uniform(count))).ranking()[1]


def badness(score: Score) -> Array:
    """0 for the best point and 1 for the worst, in proportion to fitness. 0 if all are equal."""
    excess = score.fitness() - score.fitness().min()
    return excess / jnp.where(excess.max() > 0, excess.max(), 1)


def random_pulls(
    now: Scored, count: Array, strength: Callable[[Array, Array], Array], draws: Draws
) -> Array:
    """The summed pull of the best `count` bodies on each, with a random weight per coordinate.

    `strength(puller, distances)` is the pull's size on each body.
    """
    # With the bodies along the last axis, the loops vectorize also in two or three variables.
    columns, order, key = now.x.T, now.score.ranking()[1], draws.keys(1)[0]

    count = jnp.clip(count.astype(jnp.int32), 1, len(order))

    def pull_of(rank: Array) -> Array:
        offsets = take(now.x, take(order, rank))[:, None] - columns
        distances = norm(offsets, axis=0)
        pull = strength(take(order, rank), distances) / (distances + 2.0**-52)
        pull = jnp.where(distances > 0, pull, 0)  # on itself: huge, and ruinous to a gradient
        return Draws(nth_key(key, rank)).uniform(columns.shape) * pull * offsets

    return summed(pull_of, count, len(order)).T


def accelerate(bodies: Bodies, by: Array, arena: Arena, draws: Draws) -> tuple[Bodies, Array]:
    """GSA's and ASO's move. A coordinate that leaves the box is drawn anew."""
    velocity = draws.uniform(arena.shape) * bodies.velocity + by
    points = redrawn_outside(bodies.now.x + velocity, arena, draws)
    return bodies._replace(velocity=jnp.where(jnp.isfinite(velocity), velocity, 0)), points


class Particles(NamedTuple):
    x: Array
    velocity: Array
    memory: Scored  # each particle's best point so far

    @classmethod
    def first(cls, first: Scored, limit: Array, draws: Draws) -> "Particles":
        return cls(first.x, limit * (2 * draws.uniform(first.x.shape) - 1), first)

    def moved(self, velocity: Array, limit: Array) -> tuple["Particles", Array]:
        """A particle may leave the box. The nearest point inside is evaluated in its place."""
        velocity = jnp.clip(velocity, -limit, limit)
        return self._replace(x=self.x + velocity, velocity=velocity), self.x + velocity


def distinct_others(draws: Draws, population: int, count: int) -> list[Array]:
    """Draws `count` members for each member, all different from it and from each other."""
    chosen, ascending = [], [jnp.arange(population, dtype=jnp.int32)]
    for taken in range(1, count + 1):
        pick = draws.integers(population - taken, population)
        for earlier in ascending:
            pick += pick >= earlier
        chosen.append(pick := computed_once(pick))
        for place, earlier in enumerate(ascending):
            ascending[place], pick = jnp.minimum(earlier, pick), jnp.maximum(earlier, pick)
        ascending.append(pick)
    return chosen


def one_coordinate(arena: Arena, draws: Draws, count: int) -> Array:
    """A mask with one random coordinate in each row."""
    return computed_once(draws.integers(arena.variables, count))[:, None] == jnp.arange(arena.dim)


def binomial(rate: Array, arena: Arena, draws: Draws) -> Array:
    """Returns the binomial crossover's mask: each coordinate with chance `rate`, and one always."""
    by_chance = draws.uniform(arena.shape) < rate[:, None]
    return by_chance | one_coordinate(arena, draws, arena.population)


def redrawn_outside(points: Array, arena: Arena, draws: Draws) -> Array:
    lower, upper = arena.limits
    inside = (points >= lower) & (points <= upper)
    return jnp.where(inside, points, arena.sample(draws, len(points)))
