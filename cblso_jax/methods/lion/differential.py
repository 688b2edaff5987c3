"""The adaptive method's moves. They use differences between lions, never a position by itself."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from cblso_jax.compiler import fusion
from cblso_jax.compiler.rows import take
from cblso_jax.core.algorithm import Arena, Turn
from cblso_jax.core.draws import Draws
from cblso_jax.methods.lion import chaos

_MOST_ADULTS = 64  # at most this many adults shape the king's search


def count_adults(size: Array, progress: Array) -> Array:
    """Returns the number of adults: 17% of the pride at the start, and half that at the end."""
    return jnp.maximum(2, size.astype(float) * 0.17 * (1 - progress / 2)).astype(jnp.int32)


def choose_mates(rank: Array, adults: Array, turn: Turn, follow_king: bool) -> Array:
    """Picks a random adult for each lion. A cub gets the king with a chance that grows to 1/3."""
    mates = turn.draws.integers(adults, len(rank))
    to_king = (rank >= adults) & (turn.draws.uniform(len(rank)) < turn.progress / 3)
    return jnp.where(to_king & follow_king, 0, mates)


def differences(
    lions: Callable[[Array], Array], archive: Array, size: Array, rank: Array, draws: Draws
) -> Array:
    """Returns another lion's position minus that of a third lion or of an archived one."""
    ahead = draws.others(size, rank)
    behind, from_past = draws.others(size, ahead), draws.uniform((len(rank), 1)) < 0.5
    return lions(ahead) - jnp.where(from_past, take(archive, behind), lions(behind))


def cross(own: Array, moved: Array, rate: Array, arena: Arena, draws: Draws) -> Array:
    """Take each coordinate of `moved` with the chance `rate`, and one for certain."""
    forced = draws.integers(arena.variables, (len(own), 1)) == lax.iota(jnp.int32, arena.dim)
    return jnp.where(forced | (draws.uniform(own.shape) < rate), moved, own)


def kings_move(lions: Callable[[Array], Array], size: int, adults: Array, draws: Draws) -> Array:
    """A normal point around the adults' mean, with a random share of their covariance."""
    ranks, king = lax.iota(jnp.int32, min(size, _MOST_ADULTS)), lions(jnp.int32(0))
    among = ranks < jnp.maximum(adults, 4)
    count = among.sum().astype(float)
    noise = jnp.where(among, draws.normal(len(ranks)), 0) * draws.uniform() / jnp.sqrt(count)
    weights = jnp.where(among, (1 - noise.sum()) / count + noise, 0)
    return king + fusion.sum_of_rows(weights[:, None] * (lions(ranks) - king))


def scatter(arena: Arena, draws: Draws) -> Array:
    """The chaotic mutation: an orbit of the cubic map, laid over the box."""
    orbit = chaos.cubic_orbit(1 - 2 * draws.uniform(arena.dim), arena.population)
    return arena.lower + (arena.upper - arena.lower) * (1 + orbit) / 2
