"""Selects from the last front, which fits only in part, so that the points cover it evenly."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from cblso_jax.compiler import loops
from cblso_jax.compiler.rows import Tree, take
from cblso_jax.methods.multiobjective.dominance import Members

_ROUNDS = 6  # of thinning; the last drops all that are still too many
_FAR = 1e9  # the greatest lead
_NOBODY = np.int32(2**31 - 1)  # comes after every lead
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
    """Drop the contested points that add least, in a few rounds, until so many are kept.

    What a point adds, its worth, is the product of its leads over its two nearest rivals (after the
    shift-based density of Li, Yang and Liu, 2014). A point that lags thus counts as crowded too.

    A round drops the points of least worth together. But a point waits if one of its two rivals is
    worth less, since its own worth grows once that rival has gone.
    """
    index = lax.iota(jnp.int32, len(f))
    # The last bits of a lead or a worth hold a point's index. That names a rival and breaks ties.
    tag = (1 << (len(f) - 1).bit_length()) - 1
    ends = (f == jnp.where(kept[:, None], f, jnp.inf).min(axis=0)).any(axis=1) & (f.shape[1] == 2)

    def tagged_leads() -> Array:
        """Entry [j, i] is i's lead over its rival j."""
        leads, rival = _leads(-f), index[:, None]
        leads = jnp.where((rival != index) & (leads < _FAR), leads, _FAR)
        # Of equal rivals the last is the nearest, so that all other copies go in one round.
        return (_ordered(leads) | tag) - rival

    def candidate(leads: Array, is_kept: Array) -> tuple[Array, Array]:
        return jnp.where(is_kept, leads, _NOBODY), jnp.full_like(leads, _NOBODY)

    @jax.jit  # traced once for both platforms
    def one_round(number: Array, kept: Array, leads: Array) -> Array:
        rivals = _merged(candidate, (leads, kept), _two_least, (_NOBODY, _NOBODY))
        worth = math.prod(lax.bitcast_convert_type(a & ~tag, jnp.float32) for a in rivals)
        worth = jnp.where(contested, jnp.where(ends & (worth > 0), 1e20, worth), 1e30)
        key = _ordered(worth) & ~tag | index
        nearest_is_less, second_is_less = (take(key, ~a & tag) < key for a in rivals)
        waits = nearest_is_less | (second_is_less & (worth > 0))

        is_last = number == _ROUNDS - 1
        key += jnp.where(is_last & waits, _guessed_growth(len(f)) & ~tag, 0)
        key = jnp.where(kept, key, -1)
        worthier = _merged(lambda a: (a > key).astype(jnp.int32), (key,), jnp.add, np.int32(0))
        return kept & ((worthier < wanted) | (waits & ~is_last))

    def until_few_enough() -> Array:
        leads = tagged_leads()
        return loops.while_loop(
            lambda pair: pair[1].sum() > wanted,
            lambda pair: (pair[0] + 1, one_round(*pair, leads)),
            (jnp.int32(0), kept),
            _ROUNDS,
        )[1]

    def without_waiting() -> Array:
        """Spare rounds change nothing. Each computes the leads again, so no table is stored."""
        return loops.fori_loop(_ROUNDS, lambda n, kept: one_round(n, kept, tagged_leads()), kept)

    return loops.by_platform(until_few_enough, without_waiting)


def _merged(
    term: Callable[..., Tree],
    rows: tuple[Array, ...],
    merge: Callable[[Tree, Tree], Tree],
    neutral: Any,
) -> Tree:
    """Reduces `term(*row)` over the rows. A term has an entry for each point."""

    def row_by_row() -> Tree:  # which a CPU vectorizes, unlike the reduction of a table
        first = jax.tree.map(lambda a: jnp.full(len(rows[0]), a), neutral)
        return loops.scan(lambda done, row: (merge(done, term(*row)), None), first, rows)[0]

    def at_once() -> Tree:
        return lax.reduce(jax.vmap(term)(*rows), neutral, merge, [0])

    return loops.by_platform(row_by_row, at_once)


def _two_least(a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
    """The least and the second least of two ascending pairs."""
    return lax.min(a[0], b[0]), lax.min(lax.max(a[0], b[0]), lax.min(a[1], b[1]))


def _guessed_growth(count: int) -> np.ndarray:
    """Factors from 2 to 128, as steps in the bits of a float32, for points that cannot wait.

    They are spread by the golden ratio, so that a row of waiting neighbours does not go as a whole.
    """
    doublings = 1 + 6 * (np.arange(count) * (math.sqrt(5) - 1) / 2 % 1)
    return (doublings * 2**23).astype(np.int32)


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
