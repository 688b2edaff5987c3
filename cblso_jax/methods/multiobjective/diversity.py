"""Selects from the last front, which fits only in part, so that the points cover it evenly."""

import functools
import itertools
import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from cblso_jax.compiler import loops
from cblso_jax.compiler.rows import block, take
from cblso_jax.methods.multiobjective.dominance import Members

_PASSES_A_DROP = 3  # on average, at most; past that, points are dropped by their earlier worths
DIRECTIONS_FROM = 5  # objectives
_LEAST_LEAD = 0.03  # the ratio of lead to lag below which a point is nearly dominated


def scaled(members: Members, leading: Array) -> Array:
    """The objectives in units of the leading points' range, from their least values."""
    low = jnp.where(leading[:, None], members.f, jnp.inf).min(axis=0)
    span = jnp.where(leading[:, None], members.f, -jnp.inf).max(axis=0) - low
    usable = jnp.isfinite(members.violation)[:, None]
    whole = jnp.where(usable, jnp.abs(members.f - low), 0).max(axis=0)
    span = jnp.where(span > 0, span, jnp.where(whole > 0, whole, 1))
    return lax.stop_gradient(jnp.clip((members.f - low) / span, -1e6, 1e6).astype(jnp.float32))


def _ordered(positive: Array) -> Array:
    """Casts to integers in the same order. Their minimum vectorizes better, as they have no NaN."""
    return lax.bitcast_convert_type(positive, jnp.int32)


def _leads(f: Array) -> Array:
    """Entry [i, j] is the square of how far i is ahead of j, in the objectives in which it is."""
    return functools.reduce(jnp.add, (jnp.maximum(a - a[:, None], 0) ** 2 for a in f.T))


def nearly_dominated(f: Array, among: Array) -> Array:
    """Marks the points that barely lead another point, and otherwise lag far behind it.

    With many objectives no point dominates them, and they would distort the front's range.
    """
    leads = _leads(f)
    return ((leads < _LEAST_LEAD**2 * leads.T) & among).any(axis=1)


def thinned(f: Array, kept: Array, contested: Array, wanted: int) -> Array:
    """Drop the contested point that adds least, one at a time, until so many are kept.

    What a point adds is the product of its leads over its two nearest rivals (after the shift-based
    density of Li, Yang and Liu, 2014). A point that lags thus counts as crowded too.
    """
    index = lax.iota(jnp.int32, len(f))
    leads = jnp.where(index == index[:, None], jnp.inf, _leads(f))
    ends = (f == jnp.where(kept[:, None], f, jnp.inf).min(axis=0)).any(axis=1) & (f.shape[1] == 2)

    def worth(rows: Array, end: Array, kept: Array) -> Array:
        rows = _ordered(jnp.where(kept, jnp.minimum(rows, 1e9), 1e9))
        nearest = rows.min(axis=-1, keepdims=True)
        second = jnp.where(rows > nearest, rows, _ordered(jnp.float32(1e9))).min(axis=-1)
        value = math.prod(
            lax.bitcast_convert_type(a, jnp.float32) for a in (nearest[..., 0], second)
        )
        return jnp.where(end & (value > 0), 1e20, value)

    def drop(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        # Worths only grow as points are dropped, so only the least one needs recomputing.
        kept, worths, count, passes_left = carry
        least = jnp.where(_ordered(worths) == _ordered(worths).min(), index, len(f) - 1).min()
        now = worth(block(leads, least, 1)[0], take(ends, least), kept)
        goes = ~(now > take(worths, least)) | (passes_left <= count - wanted)
        worths = jnp.where(index == least, jnp.where(goes, jnp.inf, now), worths)
        return kept & ~(goes & (index == least)), worths, count - goes, passes_left - 1

    most = _PASSES_A_DROP * (len(f) - wanted)
    worths = jnp.where(contested, worth(leads, ends, kept), jnp.inf)
    first: tuple[Array, ...] = kept, worths, kept.sum(dtype=jnp.int32), jnp.int32(most)
    return loops.short_loop(lambda carry: carry[2] > wanted, drop, first, most)[0]


def by_directions(f: Array, kept: Array, contested: Array, wanted: int) -> Array:
    """Each reference direction keeps the point that leads by most, and the others are thinned.

    There are half as many directions as places. With one for each, a point would stay for its
    direction alone, however far behind, and a front that is hard to reach would never be reached.
    """
    lines = directions(f.shape[1], max(wanted // 2, 1))
    along = sum(column[:, None] * line for column, line in zip(f.T, lines.T, strict=True))
    niche, index = jnp.argmax(along, axis=1), lax.iota(jnp.int32, len(f))
    lead = jnp.where(kept & (index != index[:, None]), _leads(f), jnp.inf).min(axis=1)
    lead = jnp.where(contested, lead, jnp.inf)
    ahead = (lead > lead[:, None]) | ((lead == lead[:, None]) & (index < index[:, None]))
    spare = contested & (ahead & kept & (niche == niche[:, None])).any(axis=1)
    enough = (kept & ~spare).sum() <= wanted
    return thinned(f, kept, jnp.where(enough, spare, contested), wanted)


@functools.lru_cache(maxsize=16)
def directions(objectives: int, count: int) -> np.ndarray:
    """Unit vectors: the finest lattice of Das and Dennis that fits, and more in its gaps."""

    def lattice(steps: int) -> np.ndarray:
        choices = itertools.combinations_with_replacement(range(objectives), steps)
        return np.array([np.bincount(choice, minlength=objectives) for choice in choices]) / steps

    def unit(rows: np.ndarray) -> np.ndarray:
        return rows / np.linalg.norm(rows, axis=1, keepdims=True)

    steps = 1
    while math.comb(objectives + steps, steps + 1) <= count:
        steps += 1
    chosen, finer = list(unit(lattice(steps))[:count]), lattice(steps + 1)
    spare = unit(np.r_[finer, (finer + 1 / objectives) / 2])
    nearness = (spare @ np.transpose(chosen)).max(axis=1)
    while len(chosen) < count:
        chosen.append(spare[nearness.round(9).argmin()])
        nearness = np.maximum(nearness, spare @ chosen[-1])
    return np.array(chosen, np.float32)
