"""How the king, the lionesses and the cubs move (Eqs. 3-9)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cblso_jax.compiler import fusion
from cblso_jax.compiler.roots import norm
from cblso_jax.compiler.rows import take
from cblso_jax.core.algorithm import Arena
from cblso_jax.core.draws import Draws
from cblso_jax.methods.lion.roles import Roles


class HuntDraws(NamedTuple):
    """The random numbers of one hunt, a row per lion."""

    gamma: Array  # standard normal; one number, or one per coordinate
    choice: Array  # the paper's q: whom a cub follows
    partner: Array  # uniform: which lioness

    @classmethod
    def draw(cls, draws: Draws, population: int, per_lion: tuple[int, ...]) -> "HuntDraws":
        return cls(
            draws.normal((population, *per_lion)),
            draws.uniform(population),
            draws.uniform(population),
        )


class Moves(NamedTuple):
    """A hunt's outcome, a row per lion."""

    points: Array
    mates: Array
    spread: Array


def largest_step(arena: Arena, step_fraction: float | Array) -> Array:
    """Returns the largest step of a lion (Eq. 6)."""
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
    random: HuntDraws,
) -> Moves:
    """Every lion's next position, from its own best (`memory`) and the pride's (`best`).

    Each move is the midpoint of the lion and a mate, times (1 + spread * gamma):

    - the king (Eq. 3) starts from the best position, with his distance from it as the spread;
    - a lioness (Eq. 4) pairs with another lioness;
    - a cub (Eq. 7) follows the best position or a lioness, or is driven to the opposite point.
    """
    is_king, is_cub = roles.rank == 0, roles.rank >= adults
    follows_best = is_cub & (random.choice <= 1 / 3)
    driven_out = is_cub & (random.choice >= 2 / 3)

    # A mate is a lion, or one of three places that are numbered after the lions.
    places = jnp.stack([best, arena.lower + arena.upper - best, best])  # Eq. 9
    at_best, at_opposite, as_king = range(len(memory), len(memory) + 3)
    lioness = take(roles.order, partner_rank(roles.rank, adults, random.partner))
    mate = jnp.where(follows_best, at_best, jnp.where(driven_out, at_opposite, lioness))
    mate = fusion.computed_once(jnp.where(is_king, as_king, mate))

    king_step = norm(take(memory, roles.order[0]) - best)
    spread = jnp.where(is_king, king_step, jnp.where(is_cub, cub_step, lioness_step))
    if random.gamma.ndim == 1:
        half_scale = fusion.as_columns(0.5 + 0.5 * spread * random.gamma)
    else:
        half_scale = 0.5 + 0.5 * spread[:, None] * random.gamma
    # The king replaces his own position too. His mate's number says so, so that the loop over the
    # coordinates reads one number a lion.
    own = jnp.where(mate[:, None] == as_king, best, memory)
    mates = take(jnp.concatenate([memory, places]), mate)
    return Moves((own + mates) * half_scale, mates, spread)
