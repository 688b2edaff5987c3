"""How the king, the lionesses and the cubs move (Eqs. 3-9)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cblso_jax.core.algorithm import Arena
from cblso_jax.core.draws import Draws
from cblso_jax.core.score import take
from cblso_jax.lion.roles import Roles


class Luck(NamedTuple):
    """The random numbers of one hunt, a row per lion."""

    gamma: Array  # standard normal; one column, or one per coordinate
    choice: Array  # the paper's q: whom a cub follows
    partner: Array  # uniform: which lioness

    @classmethod
    def draw(cls, draws: Draws, population: int, columns: int) -> "Luck":
        return cls(
            draws.normal((population, columns)),
            draws.uniform(population),
            draws.uniform(population),
        )


def largest_step(arena: Arena, step_fraction: float | Array) -> Array:
    """Eq. 6."""
    return step_fraction * jnp.mean(arena.upper - arena.lower)


def lioness_range(progress: Array, rate: float, power: float, exponent: str) -> Array:
    """Eq. 5 without its step: alpha_f / step."""
    return jnp.exp(-rate * (progress**power if exponent == "inside" else progress * power))


def cub_range(progress: Array) -> Array:
    """Eq. 8 without its step: alpha_c / step."""
    return 1 - progress


def partner_rank(rank: Array, adults: Array, uniform: Array) -> Array:
    """The rank of a random lioness: for a lioness another one, or the king if she is alone."""
    is_lioness = (rank > 0) & (rank < adults)
    choices = jnp.where(is_lioness, adults - 2, adults - 1)
    drawn = 1 + jnp.minimum(
        (uniform * choices.astype(uniform.dtype)).astype(jnp.int32), choices - 1
    )
    other = jnp.where(is_lioness & (drawn >= rank), drawn + 1, drawn)
    return jnp.where(choices == 0, 0, other)


def hunt(
    arena: Arena,
    memory: Array,
    best: Array,
    roles: Roles,
    adults: Array,
    lioness_step: Array,
    cub_step: Array,
    luck: Luck,
) -> Array:
    """Every lion's next position, from its own best (`memory`) and the pride's (`best`).

    All three moves are a midpoint times (1 + spread * gamma), so one expression serves them.
    """
    is_king, is_cub = roles.rank == 0, roles.rank >= adults
    follows_best = is_king | (is_cub & (luck.choice <= 1 / 3))
    driven_out = is_cub & (luck.choice >= 2 / 3)

    lioness = take(memory, take(roles.order, partner_rank(roles.rank, adults, luck.partner)))
    opposite = arena.lower + arena.upper - best  # Eq. 9
    mate = jnp.where(follows_best[:, None], best, jnp.where(driven_out[:, None], opposite, lioness))
    own = jnp.where(is_king[:, None], best, memory)

    king_step = jnp.linalg.norm(take(memory, roles.order[0]) - best)
    spread = jnp.where(is_king, king_step, jnp.where(is_cub, cub_step, lioness_step))
    return (own + mate) * (0.5 + 0.5 * spread[:, None] * luck.gamma)
