"""Where the next descent starts, and which kinds of hop have paid."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from cblso_jax.compiler.rows import take
from cblso_jax.core.algorithm import Arena
from cblso_jax.core.draws import Draws

# Noise on every variable, of three sizes; new values for a few variables, for a few neighbours, or
# for all; and a difference between two walkers' minima.
KINDS = _SMALL, _MEDIUM, _LARGE, _FEW, _NEIGHBOURS, ANYWHERE, _DIFFERENCE = range(7)
_SPREADS = 0.02, 0.06, 0.18  # in widths. Each is drawn within a factor of 1.7
_EVEN_SHARE = 0.15  # of the hops, whatever has paid
_FADING = 0.995  # of the record, at each hop


class Record(NamedTuple):
    """For each kind of hop."""

    wins: Array
    costs: Array  # in evaluations


def blank() -> Record:
    return Record(jnp.zeros(len(KINDS)), jnp.zeros(len(KINDS)))


def noted(record: Record, kinds: Array, ended: Array, rewards: Array, costs: Array) -> Record:
    """With the hops whose descents have ended. A kind of -1 was no hop."""
    own = ended[:, None] & (kinds[:, None] == lax.iota(jnp.int32, len(KINDS)))
    kept = _FADING ** own.sum(dtype=float)
    new = (jnp.where(own, a[:, None].astype(float), 0).sum(axis=0) for a in (rewards, costs))
    return Record(*(kept * old + added for old, added in zip(record, new, strict=True)))


def chosen(record: Record, count: int, draws: Draws) -> Array:
    """Kinds, each about as likely as it has won for an evaluation. One win is taken on trust."""
    usual = (record.costs.sum() + 1) / (record.wins.sum() + 1)
    rates = ((record.wins + 1) / (record.costs + usual)) ** 2
    shares = (1 - _EVEN_SHARE) * rates / rates.sum() + _EVEN_SHARE / len(KINDS)
    below = (shares * np.tri(len(KINDS) - 1, len(KINDS), dtype=bool)).sum(axis=1)
    return (draws.uniform((count, 1)) > below).sum(axis=1, dtype=jnp.int32)


def hopped(origin: Array, minima: Array, kinds: Array, arena: Arena, draws: Draws) -> Array:
    """A start for each walker. `minima` are their last."""
    (count, dim), origins = minima.shape, jnp.broadcast_to(origin, minima.shape)
    kinds, places, (lower, upper) = kinds[:, None], lax.iota(jnp.int32, dim), arena.limits
    spread = jnp.select([kinds == _MEDIUM, kinds == _LARGE], _SPREADS[1:], _SPREADS[0])
    spread *= 3 ** (draws.uniform((count, 1)) - 0.5)
    noise = spread * draws.normal(origins.shape) * (arena.upper - arena.lower)

    first, second = (take(minima, draws.integers(count, count)) for _ in range(2))
    difference = (first - second) * draws.uniform((count, 1))
    moved = origins + jnp.where(kinds == _DIFFERENCE, difference + noise / 2, noise)
    inside = jnp.clip(moved, lower, upper)

    some = 1 + draws.integers(min(4, dim), (count, 1))
    after = (places - draws.integers(dim, (count, 1))) % dim
    scattered = (after == 0) | (draws.uniform(origins.shape) * dim < some - 1)
    redrawn = (kinds == ANYWHERE) | jnp.where(kinds == _FEW, scattered, after < some)
    renewed = jnp.where(redrawn, arena.sample(draws, count), origins)
    is_renewed = (kinds == _FEW) | (kinds == _NEIGHBOURS) | (kinds == ANYWHERE)
    return jnp.where(is_renewed, renewed, jnp.clip(inside + (inside - moved), lower, upper))
