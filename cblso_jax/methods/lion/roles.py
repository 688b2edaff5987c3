"""Who is king, lioness or cub (section II.B)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cblso_jax.compiler.branching import maybe, refreshed
from cblso_jax.core.score import Score, inverse


class Roles(NamedTuple):
    """Rank 0 is the king, ranks below the number of adults are lionesses, the rest are cubs."""

    rank: Array  # of each lion
    order: Array  # the lion at each rank


def count_adults(population: int, adult_fraction: float | Array) -> Array:
    """Eq. 2, keeping at least a king, one lioness and one cub."""
    # 0.2 * 15 is 3.0000000000000004, which must not round up to 4.
    adults = jnp.ceil(adult_fraction * population * (1 - 1e-6))
    return jnp.clip(adults.astype(jnp.int32), 2, population - 1)


def masks(rank: Array, adults: Array) -> dict[str, Array]:
    return {"king": rank == 0, "lionesses": (rank > 0) & (rank < adults), "cubs": rank >= adults}


def assign(score: Score) -> Roles:
    return Roles(*score.ranking())


def reassign(roles: Roles, score: Score, completed: Array, interval: int) -> Roles:
    """New roles after every `interval` completed generations."""
    due = completed % interval == 0
    rank = maybe(due, lambda _: assign(score).rank, roles.rank)
    return Roles(rank, refreshed(due, lambda: inverse(rank), roles.order))
