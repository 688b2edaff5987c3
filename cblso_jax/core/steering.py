"""A warm start, for every method and for both kinds of ask/tell."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cblso_jax.compiler.padding import with_width
from cblso_jax.compiler.roots import norm
from cblso_jax.core.algorithm import Arena
from cblso_jax.core.frames import Frame, spread_of
from cblso_jax.core.phases import BoundMethod, usual_promotion, with_firm_types
from cblso_jax.core.score import Score, Scored
from cblso_jax.core.state import State

_LEAST_SHARE = 1e-3


class Wish(NamedTuple):
    """The arguments of `warm_start`, as flat vectors. Each may be `None`."""

    centre: Any
    spread: Any
    size: Any  # the spreads' root mean square, if the user gave one number for them all


def standing(bound: BoundMethod, state: State, asked: Array) -> tuple[Array, Array]:
    """The estimate and the spread of a search that has begun, and has `asked` for these points."""
    algorithm, best, arena = bound.algorithm, bound.best(state), bound.arena
    has_members = bound.traits.keeps_members or bound.keeps_sample
    with usual_promotion():
        centre = best.x if algorithm.estimates is None else algorithm.estimates(state.swarm)[0]
        if has_members or algorithm.spread:
            spread = spread_of(algorithm, state.swarm, best, asked)
        else:
            spread = asked.std(axis=0)
    # It may come back as `sigma0`, where 0 is only for a fixed variable.
    least = jnp.finfo(spread.dtype).tiny / jnp.finfo(spread.dtype).eps
    return centre, jnp.where(arena.lower < arena.upper, jnp.maximum(spread, least), 0)


def frame_for(bound: BoundMethod, centre: Array, spread: Array, wish: Wish) -> Frame:
    """Where to start again, for a search that stands at `centre` with `spread`."""
    arena = bound.arena
    if wish.size is not None and bound.algorithm.recentred is not None:
        with usual_promotion():
            spread = wish.size * _shape(spread, arena)
    elif wish.spread is not None:
        spread = with_width(wish.spread, arena.dim)
    if wish.centre is not None:
        given = with_width(wish.centre, arena.dim)
        centre = jnp.where(jnp.isfinite(given), given, centre)
    with usual_promotion():
        return Frame.around(arena, centre, spread)


def forgotten(bound: BoundMethod, state: State, frame: Frame) -> State:
    """A state with no values and a whole budget. A distribution is moved to the frame."""

    def unknown(node: Any) -> Any:
        is_score = isinstance(node, Score)
        return jax.tree.map(lambda a: jnp.full_like(a, jnp.inf), node) if is_score else node

    swarm, zero = state.swarm, jnp.int32(0)
    if (recentred := bound.algorithm.recentred) is not None:
        swarm = jax.tree.map(unknown, swarm, is_leaf=lambda node: isinstance(node, Score))
        with usual_promotion():
            swarm = with_firm_types(recentred(swarm, frame.centre, frame.spread))
    best = Scored(frame.centre, unknown(bound.best(state).score))
    return State(*bound.reported(best), zero, zero, swarm)


def _shape(spread: Array, arena: Arena) -> Array:
    """The spreads of the real variables, scaled to a root mean square of 1. An integer gets 1."""
    width = arena.upper - arena.lower
    is_real = width > 0 if arena.integer is None else (width > 0) & ~arena.integer
    shares = jnp.where(is_real, spread / jnp.where(is_real, width, 1), 0)
    # A variable that has converged far ahead of the others must be able to move again.
    shares = jnp.fmax(shares / shares.max(), _LEAST_SHARE)
    shape = jnp.where(is_real, shares * width / width.max(), 0)
    return jnp.where(is_real, shape * jnp.sqrt(is_real.sum()) / norm(shape), 1)
