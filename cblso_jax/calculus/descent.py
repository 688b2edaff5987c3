"""One quasi-Newton descent on forward differences, in batches of `arena.population`.

An iteration spends some batches on the slopes, then one on many step lengths at once. Without
constraints it is BFGS in the box. With them it is sequential quadratic programming (Powell, 1978),
whose steps also repair an infeasible point along the constraints' Jacobian. Variables are measured
in box widths.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from cblso_jax.calculus.quadratic import FAR, constrained_step
from cblso_jax.compiler.branching import maybe
from cblso_jax.compiler.fusion import product
from cblso_jax.compiler.roots import norm
from cblso_jax.compiler.rows import block, take, where, with_block
from cblso_jax.core.algorithm import Arena
from cblso_jax.core.draws import Draws
from cblso_jax.core.score import Score, Trial

_FIRST_STEP = 0.1  # the length of the first step, before any curvature is known
_OPENING = -1  # the cursor while the starting point is evaluated


class Descent(NamedTuple):
    x: Array
    rows: Array  # at x: the value, then the constraints' margins
    slopes: Array  # of the rows, along each variable; whole batches of them
    old_slopes: Array
    step: Array  # the last one taken; zero if there is none to learn from
    curvature: Array  # the Hessian of the Lagrangian; without constraints, its inverse
    direction: Array
    multipliers: Array
    penalties: Array
    cursor: Array  # the next batch of slopes; after the last one comes the line search
    failures: Array  # line searches in a row that found nothing
    age: Array
    ended: Array


def blank(arena: Arena, margins: int) -> Descent:
    """Returns a descent that is marked as ended, ready for `begin`."""
    slopes = jnp.zeros((_batches(arena) * arena.population, 1 + margins))
    vector, duals, zero = jnp.zeros(arena.dim), jnp.zeros(margins), jnp.int32(0)
    arrays = vector, slopes[0], slopes, slopes, vector, jnp.eye(arena.dim), vector, duals, duals
    return Descent(*arrays, zero, zero, zero, jnp.asarray(True))


def begin(old: Descent, x: Array) -> Descent:
    zeros = {
        name: jnp.zeros_like(getattr(old, name)) for name in ("step", "failures", "age", "ended")
    }
    return old._replace(x=x, cursor=jnp.int32(_OPENING), **zeros)


def propose(descent: Descent, arena: Arena, draws: Draws) -> Array:
    """Returns the next batch: starting points, finite differences or a line search.

    The opening batch is filled up with random points, and its best point becomes the start.
    """
    spare = arena.sample(draws, arena.population)
    if len(descent.multipliers):  # the least violation would lead most starts to one minimum
        spare = descent.x + 0.01 * (spare - descent.x)
    moved = descent.cursor * arena.population + lax.iota(jnp.int32, arena.population)
    alone = moved[:, None] == lax.iota(jnp.int32, arena.dim)
    nudged = jnp.where(alone, _nudged(descent.x, arena), descent.x)
    along = descent.x + _lengths(arena.population)[:, None] * (descent.direction * _widths(arena))
    opening = where(moved == -arena.population, descent.x[None], spare)
    searching = descent.cursor == _batches(arena)
    return jnp.where(descent.cursor == _OPENING, opening, jnp.where(searching, along, nudged))


def accept(descent: Descent, arena: Arena, trial: Trial) -> Descent:
    rows, margins = trial.score.value[:, None], trial.margins
    if margins is None and trial.score.violation is not None:  # it cannot see the constraints
        rows = jnp.where(trial.score.violation[:, None] > 0, jnp.inf, rows)
    rows = rows if margins is None else jnp.concatenate([rows, margins], axis=1)
    sloping = (descent.cursor >= 0) & (descent.cursor < _batches(arena))
    descent = where(
        sloping, _with_slopes(descent, arena, rows), _moved(descent, arena, trial, rows)
    )
    aims = sloping & (descent.cursor == _batches(arena))
    return maybe(
        aims,
        lambda descent: _with_direction(descent, arena),
        descent,
        expensive=margins is not None,
    )


def _batches(arena: Arena) -> int:
    return -(-arena.dim // arena.population)


def _widths(arena: Arena) -> Array:
    return arena.upper - arena.lower


def _lengths(count: int) -> Array:
    """Returns the line search's step lengths. They are densest around 1."""
    places = np.arange(count) - count // 2
    return jnp.asarray(np.exp(4 * np.sign(places) * np.abs(places / (count // 2)) ** 1.5), float)


def _nudged(x: Array, arena: Arena) -> Array:
    eps = arena.precision
    nudge = jnp.maximum(eps**0.5 / 2 * _widths(arena), 8 * eps * jnp.abs(x))
    if arena.integer is not None:
        nudge = jnp.where(arena.integer, 0, nudge)
    lower, upper = arena.limits
    return jnp.clip(jnp.where(x + nudge <= upper, x + nudge, x - nudge), lower, upper)


def _with_slopes(descent: Descent, arena: Arena, rows: Array) -> Descent:
    run = (_nudged(descent.x, arena) - descent.x) / jnp.where(_widths(arena) > 0, _widths(arena), 1)
    start = descent.cursor * arena.population
    run = jnp.pad(run, (0, len(descent.slopes) - arena.dim))
    run = block(run, start, arena.population)[:, None]
    known = (run != 0) & jnp.isfinite(rows) & jnp.isfinite(descent.rows)
    rise = jnp.where(known, rows, 0) - jnp.where(known, descent.rows, 0)
    slopes = with_block(descent.slopes, rise / jnp.where(known, run, 1), start)
    return descent._replace(slopes=slopes, cursor=descent.cursor + 1)


def _moved(descent: Descent, arena: Arena, trial: Trial, rows: Array) -> Descent:
    """Moves to the best point of the opening batch, or of a line search that improved."""

    def merit(rows: Array) -> Array:
        excess = jnp.where(jnp.isfinite(rows[..., :1]), jnp.maximum(rows[..., 1:], 0), 0)
        return rows[..., 0] + (descent.penalties * excess).sum(axis=-1)

    opening, merits = descent.cursor == _OPENING, merit(rows)
    chosen = jnp.where(opening, trial.score.argbest(), Score(merits).argbest())
    moves = opening | (take(merits, chosen) < merit(descent.rows))
    x, failures = take(trial.x, chosen), jnp.where(moves, 0, descent.failures + 1)
    step = (x - descent.x) / jnp.where(_widths(arena) > 0, _widths(arena), 1)
    # Finite differences cannot resolve a step this small, so the descent has converged.
    settled = moves & ~opening & (jnp.abs(step).max() < np.min(arena.precision) ** 0.5 / 20)
    return descent._replace(
        x=jnp.where(moves, x, descent.x),
        rows=jnp.where(moves, take(rows, chosen), descent.rows),
        step=jnp.where(moves & ~opening, step, 0),
        direction=descent.direction * 1e-3,  # for another try, if this one failed
        cursor=jnp.where(moves, 0, descent.cursor),
        failures=failures,
        ended=(failures > 1) | settled | (descent.age > 100 + 20 * arena.dim),
    )


def _with_direction(descent: Descent, arena: Arena) -> Descent:
    """Updates the curvature from the new slopes, and chooses the next direction."""
    slopes, step, tiny = descent.slopes[: arena.dim], descent.step, jnp.finfo(descent.x.dtype).tiny
    weights = jnp.concatenate([jnp.ones(1), descent.multipliers])
    change = product(slopes - descent.old_slopes[: arena.dim], weights)
    gradient, fresh = slopes[:, 0], descent.age == 0
    widths = jnp.where(_widths(arena) > 0, _widths(arena), 1)
    low, high = (jnp.clip((side - descent.x) / widths, -FAR, FAR) for side in arena.limits)
    if arena.integer is not None:
        low, high = jnp.where(arena.integer, 0, low), jnp.where(arena.integer, 0, high)
    steepness = norm(gradient) / _FIRST_STEP
    steepness = jnp.where(steepness > tiny**0.5, steepness, 1)
    descent = descent._replace(old_slopes=descent.slopes, age=descent.age + 1)

    if not len(descent.multipliers):
        free = ~(((low >= 0) & (gradient > 0)) | ((high <= 0) & (gradient < 0)))
        inverse = _inverse_bfgs(descent.curvature, step, jnp.where(free, change, 0))
        inverse = jnp.where(fresh, jnp.eye(arena.dim) / steepness, inverse)
        direction = jnp.where(free, -product(inverse, jnp.where(free, gradient, 0)), 0)
        direction /= jnp.maximum(jnp.abs(direction).max(), 1)
        return descent._replace(curvature=inverse, direction=direction)

    hessian = _damped_bfgs(descent.curvature, step, change)
    hessian = jnp.where(fresh, jnp.eye(arena.dim) * steepness, hessian)
    direction, duals = constrained_step(
        gradient, hessian, descent.rows[1:], slopes[:, 1:].T, low, high
    )
    penalties = jnp.maximum(1.5 * duals, jnp.where(fresh, 0, (descent.penalties + duals) / 2))
    return descent._replace(
        curvature=hessian, direction=direction, multipliers=duals, penalties=penalties
    )


def _inverse_bfgs(inverse: Array, step: Array, change: Array) -> Array:
    along, image = (step * change).sum(), product(inverse, change)
    safe = jnp.where(along > 0, along, 1)
    cross = step[:, None] * image / safe
    updated = (
        inverse
        - cross
        - cross.T
        + (1 + (change * image).sum() / safe) / safe * jnp.outer(step, step)
    )
    return _if_finite(along > 0, updated, inverse)


def _damped_bfgs(hessian: Array, step: Array, change: Array) -> Array:
    """Returns the BFGS update with Powell's damping.

    The damping keeps the Hessian positive definite where the Lagrangian curves downward.
    """
    image, along = product(hessian, step), (step * change).sum()
    expected = (step * image).sum()
    safe = jnp.where(expected > 0, expected, 1)
    share = jnp.where(along < 0.2 * safe, 0.8 * safe / jnp.maximum(safe - along, 0.8 * safe), 1)
    change = share * change + (1 - share) * image
    along = jnp.maximum((step * change).sum(), 0.2 * safe)
    updated = hessian + jnp.outer(change, change / along) - jnp.outer(image, image / safe)
    return _if_finite(expected > 0, updated, hessian)


def _if_finite(wanted: Array, new: Array, old: Array) -> Array:
    return jax.lax.select(wanted & jnp.isfinite(new).all(), new, old)
