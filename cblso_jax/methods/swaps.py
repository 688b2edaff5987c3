"""`auto`'s portfolio, with moves for what its descents hold fixed: categories and integers."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from cblso_jax.calculus import descent
from cblso_jax.compiler.rows import where
from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.categories import is_category, other_categories
from cblso_jax.core.draws import Draws
from cblso_jax.core.method import Method
from cblso_jax.core.score import Trial
from cblso_jax.methods.portfolio import Portfolio, follows_constraints, portfolio

_INTERVAL = 6  # generations


@Method.declare(**vars(portfolio.traits))
def portfolio_with_swaps(arena: Arena) -> Algorithm:
    """Now and then it tries the best point in other categories. A descent refines any gain.

    With constraints it also tries neighbouring integers, since CMA-ES is blind along an equality.
    """
    inner = portfolio.build(arena)

    def propose(swarm: Portfolio, turn: Turn) -> tuple[Portfolio, Array]:
        best = jnp.broadcast_to(turn.best.x, arena.shape)
        points = _swapped(best, arena, turn.draws) if arena.categories else best
        if not follows_constraints(swarm) or arena.integer is None:
            return swarm, points
        is_ordered = arena.integer & ~is_category(arena)
        steps = (np.arange(arena.population) % 2 == 0) | (not arena.categories)
        return swarm, where(
            steps & is_ordered.any(), _stepped(best, is_ordered, turn.draws), points
        )

    def accept(swarm: Portfolio, trial: Trial, turn: Turn) -> Portfolio:
        if not follows_constraints(swarm) or arena.integer is None:
            return swarm
        # The descent under way has the old values, and its end would mark this gain as refined.
        is_best = (trial.x == turn.best.x).all(axis=1)
        moved = swarm.descending & is_best.any() & turn.best.score.beats(swarm.refined)
        fresh = descent.begin(swarm.descent, turn.best.x)
        moved &= (arena.integer & (jnp.round(swarm.descent.x) != jnp.round(turn.best.x))).any()
        return swarm._replace(descent=where(moved, fresh, swarm.descent))

    def is_due(swarm: Portfolio, turn: Turn) -> Array:
        return turn.generation % _INTERVAL == 0

    return inner._replace(phases=[*inner.phases, Phase(propose, accept, is_due)])


def _swapped(best: Array, arena: Arena, draws: Draws) -> Array:
    places = np.flatnonzero(arena.categories)
    own = jnp.asarray(places)[draws.integers(len(places), (arena.population, 1))]
    also = (draws.uniform(arena.shape) < 0.7 / len(places)) & is_category(arena)
    changes = (own == jnp.arange(arena.dim)) | also
    return jnp.where(changes, other_categories(best, arena, draws), best)


def _stepped(best: Array, among: Array, draws: Draws) -> Array:
    """One of these variables goes up or down by 1. Half the time another goes the other way."""
    rows, places = (len(best), 1), jnp.arange(best.shape[1])
    first, second = (
        (among & (places == jnp.argmax(among * draws.uniform(best.shape), axis=1)[:, None]))
        for _ in range(2)
    )
    second &= ~first & (draws.uniform(rows) < 0.5)
    sign = jnp.where(draws.uniform(rows) < 0.5, -1, 1)
    return best + sign * (first.astype(float) - second.astype(float))
