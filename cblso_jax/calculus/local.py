"""A bounded local descent that takes one evaluation a round, with its derivatives.

That point may be a start, a new step, or a shorter try at the last one. So a descent has no inner
loop, and none of a batch waits for another. Steps and slopes are in units of the box's widths.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cblso_jax.compiler.rows import where
from cblso_jax.core.algorithm import Arena
from cblso_jax.core.score import Score, Scored, Trial

_PATIENCE = 8  # rounds in a row whose gain is lost in rounding


class Move(NamedTuple):
    """What a round has shown. Slopes are 0 along the variables that are held at a bound."""

    is_first: Array
    is_taken: Array
    step: Array  # from the old point to the one that was tried
    rise: Array  # of the value, along that step
    expected: Array  # the rise by the old slope
    change: Array  # of the slope, along that step
    slope: Array  # where the descent now stands
    curvature: Any  # at the point that was tried, for a fit
    free: Array
    stalls: Array  # so far, if this round is one too; otherwise 0


class Rule(NamedTuple):
    """How a descent chooses its steps."""

    blank: Callable[[int], Any]  # its memory, for so many variables
    next_step: Callable[[Any, Move], tuple[Any, Array]]
    outlook: int  # the rounds for which a descent may be expected to keep its pace


class Descent(NamedTuple):
    here: Scored
    slope: Array
    step: Array  # the next to try
    memory: Any
    lowest: Array  # of its values. It may stand a rounding error higher
    pace: Array  # a running mean of its gains in a round
    stalls: Array
    age: Array  # in rounds
    ended: Array


def blank(rule: Rule, arena: Arena, start: Scored) -> Descent:
    """A descent that will begin at `start`."""
    vector, number, count = jnp.zeros(arena.dim), jnp.zeros(()), jnp.int32(0)
    memory = rule.blank(arena.dim)
    return Descent(start, vector, vector, memory, number, number, count, count, jnp.asarray(False))


def begun(old: Descent, x: Array) -> Descent:
    """Takes a batch of descents too."""
    zeros = {name: jnp.zeros_like(getattr(old, name)) for name in ("step", "age", "ended")}
    return old._replace(here=old.here._replace(x=x), **zeros)


def propose(descent: Descent, arena: Arena) -> Array:
    """Takes a batch of descents too."""
    return jnp.clip(descent.here.x + descent.step * (arena.upper - arena.lower), *arena.limits)


def accept(rule: Rule, arena: Arena, descent: Descent, trial: Trial) -> Descent:
    """`trial` is one point. An infeasible one counts as a wall."""
    (lower, upper), widths, (x, score) = arena.limits, arena.upper - arena.lower, descent.here
    is_first, is_usable = descent.age == 0, usable(trial.score)
    moves = widths > 0 if arena.integer is None else (widths > 0) & ~arena.integer
    step = (trial.x - x) / jnp.where(widths > 0, widths, 1)
    found = jnp.where(moves, _finite(trial.gradients * widths), 0)
    # An infinite slope, as of a root at 0, still tells which way is down.
    steep = jnp.sign(trial.gradients) * jnp.maximum(
        jnp.abs(found).max(), jnp.abs(_finite(trial.score.value))
    )
    found = jnp.where(moves & jnp.isinf(trial.gradients), _finite(steep), found)
    rise = jnp.where(is_usable & ~is_first, excess(trial.score.value, score.value), jnp.inf)
    eps = jnp.finfo(x.dtype).eps
    rounding, expected = 2 * eps * jnp.abs(_finite(score.value)), (descent.slope * step).sum()
    # Where the values differ only by rounding, the slopes still show the way.
    is_taken = is_first | (rise < 0) | ((rise <= rounding) & (expected + (found * step).sum() < 0))
    here, slope = where(is_taken, (trial.scored, found), (descent.here, descent.slope))
    free = moves & ~(((here.x <= lower) & (slope > 0)) | ((here.x >= upper) & (slope < 0)))

    gain = jnp.where(
        is_taken & ~is_first, jnp.maximum(excess(descent.lowest, here.score.value), 0), 0
    )
    is_tiny = jnp.abs(step).max() < eps**2
    is_stall = is_tiny | (jnp.where(is_taken, gain, jnp.abs(expected)) <= rounding)
    stalls = jnp.where(is_stall, descent.stalls + 1, jnp.where(is_taken, 0, descent.stalls))
    stalls = jnp.where(is_first, 0, stalls)
    change, free_slope = (jnp.where(free, a, 0) for a in (found - descent.slope, slope))
    curvature = trial.curvatures
    curvature = None if curvature is None else _finite(curvature * widths * widths[:, None])
    stalled = jnp.where(is_stall, stalls, 0)
    move = Move(
        is_first, is_taken, step, rise, expected, change, free_slope, curvature, free, stalled
    )
    memory, following = rule.next_step(descent.memory, move)
    # A step that failed may still have been meant to gain much.
    pace = jnp.where(is_taken, (descent.pace + gain) / 2, descent.pace)
    return Descent(
        here,
        slope,
        _finite(following),
        memory,
        jnp.where(is_first, here.score.value, jnp.minimum(descent.lowest, here.score.value)),
        jnp.where(is_first, jnp.abs(free_slope).max() / 100, pace),
        stalls,
        descent.age + 1,
        (stalls >= _PATIENCE) | ~usable(here.score) | ~(free_slope != 0).any(),
    )


def accept_each(rule: Rule, arena: Arena, descents: Descent, trial: Trial) -> Descent:
    return jax.vmap(lambda descent, row: accept(rule, arena, descent, row))(descents, trial)


def usable(score: Score) -> Array:
    is_finite = jnp.isfinite(score.value)
    return is_finite if score.violation is None else is_finite & (score.violation == 0)


def excess(value: Array, other: Array) -> Array:
    """`value - other`, which is 0 if both are infinite."""
    return jnp.where(value == other, 0, value) - jnp.where(value == other, 0, other)


def _finite(array: Array) -> Array:
    return jnp.where(jnp.isfinite(array), array, 0)
