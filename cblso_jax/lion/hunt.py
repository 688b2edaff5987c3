"""How the king, the lionesses and the cubs move (Eqs. 3-9)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cblso_jax.core.algorithm import Arena
from cblso_jax.core.draws import Draws
from cblso_jax.core.fusion import computed_once
from cblso_jax.core.score import take
from cblso_jax.lion.roles import Roles


class Luck(NamedTuple):
    """The random numbers of one hunt, a row per lion."""

    gamma: Array  # standard normal; one number, or one per coordinate
    choice: Array  # the paper's q: whom a cub follows
    partner: Array  # uniform: which lioness

    @classmethod
    def draw(cls, draws: Draws, population: int, per_lion: tuple[int, ...]) -> "Luck":
        return cls(
            draws.normal((population, *per_lion)),
            draws.uniform(population),
            draws.uniform(population),
        )


def largest_step(arena: Arena, step_fraction: float | Array) -> Array:
    """Eq. 6."""
    return step_fraction * jnp.sum(arena.upper - arena.lower) / arena.variables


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

    partner = take(roles.order, partner_rank(roles.rank, adults, luck.partner))
    king_step = jnp.linalg.norm(take(memory, roles.order[0]) - best)
    spread = jnp.where(is_king, king_step, jnp.where(is_cub, cub_step, lioness_step))
    if luck.gamma.ndim == 1:
        scale = computed_once(0.5 + 0.5 * spread * luck.gamma)[:, None]
    else:
        scale = 0.5 + 0.5 * spread[:, None] * luck.gamma

    places = jnp.concatenate(
        [memory, best[None], (arena.lower + arena.upper - best)[None]]
    )  # Eq. 9
    at_best, at_opposite = len(memory), len(memory) + 1
    mate = jnp.where(follows_best, at_best, jnp.where(driven_out, at_opposite, partner))
    mate = computed_once(jnp.where(is_king, -1, mate))
    own = jnp.where(mate[:, None] < 0, best, memory)
    return (own + take(places, jnp.where(mate < 0, at_best, mate))) * scale
