"""`auto`'s portfolio, with a move for choices that have no order."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.categories import is_category, other_categories
from cblso_jax.core.method import Method
from cblso_jax.methods.portfolio import portfolio

_INTERVAL = 6  # generations


@Method.declare(**vars(portfolio.traits))
def portfolio_with_swaps(arena: Arena) -> Algorithm:
    """Now and then it tries the best point in other categories. A descent refines any gain."""
    inner, places = portfolio.build(arena), np.flatnonzero(arena.categories)
    if not arena.categories:
        return inner

    def swapped(swarm: Any, turn: Turn) -> tuple[Any, Array]:
        best, draws = jnp.broadcast_to(turn.best.x, arena.shape), turn.draws
        own = jnp.asarray(places)[draws.integers(len(places), (arena.population, 1))]
        also = (draws.uniform(arena.shape) < 0.7 / len(places)) & is_category(arena)
        changes = (own == jnp.arange(arena.dim)) | also
        return swarm, jnp.where(changes, other_categories(best, arena, draws), best)

    def is_due(swarm: Any, turn: Turn) -> Array:
        return turn.generation % _INTERVAL == 0

    return inner._replace(phases=[*inner.phases, Phase(swapped, lambda swarm, *_: swarm, is_due)])
