"""An evolution strategy on mirrored pairs, for noise and for thousands of variables.

Each direction z is tried on both sides of the mean. The difference of the two values is the slope
along z, and their sum is the curvature. Slopes move the mean, as in OpenES (Salimans et al., 2017).
Curvatures shape the distribution, as in HE-ES (Glasmachers and Krause, 2020). Both count by rank.

On a quadratic the slopes are exact at any spread. So the spread can stay wide, far above the noise,
while the steps get short. One pair, the probe, decides how short (Hansen's two-point adaptation).
"""

import math
from statistics import NormalDist
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from cblso_jax.compiler.fusion import as_columns, product
from cblso_jax.compiler.roots import norm
from cblso_jax.compiler.rows import take
from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.draws import Draws
from cblso_jax.core.method import Method
from cblso_jax.core.score import Score, Scored
from cblso_jax.core.traits import cec_generations
from cblso_jax.methods.evolution.cma import SEPARABLE_ABOVE, first_mean
from cblso_jax.methods.evolution.covariance import stretched

_STEP = 0.13  # in spreads, times the root of the number of pairs
_LEAST_GAIN = -6.0  # below it the spread must follow, or rounding would hide the slopes
_SHAPE_RATE, _DIAGONAL_RATE = 0.35, 0.1
_INTEGER_SPREAD = 0.3
# The probe takes turns: no step, the last step, the momentum, and the last step again.
_CENTRE, _MOMENTUM, _TURNS = 0, 2, 4


class Distribution(NamedTuple):
    """`momentum` and `last` are in the distribution's own coordinates, before `factor`."""

    mean: Array
    average: Array  # of the recent means
    factor: Array  # turns a normal vector into a step; a diagonal if separable
    normal: Array  # this generation's directions
    momentum: Array
    last: Array  # the direction of the last step
    gain: Array  # the logarithm of a step's length, over its usual length
    clarity: Array  # 1 if the pairs' differences dwarf the noise at the mean, 0 if they are noise


def usual_population(dim: int) -> int:
    return min(32, 8 + 2 * int(1.5 * math.log(dim)))


@Method.declare(
    population=usual_population,
    generations=cec_generations,
    keeps_members=False,
)
def mirrored_es(arena: Arena, *, separable: bool | None = None) -> Algorithm:
    """An evolution strategy for noise and for many variables. It does not restart.

    It follows slopes that it estimates from mirrored pairs of points. Above 100 variables, its time
    and memory are linear in their number.

    Args:
        separable: Whether to learn only the variances; by default above 100 variables.
    """
    diagonal = arena.dim > SEPARABLE_ABOVE if separable is None else separable

    def start(first: Scored, draws: Draws) -> Distribution:
        spread = (arena.upper - arena.lower) / 4
        return begin(arena, first_mean(first, arena), spread if diagonal else jnp.diag(spread))

    return Algorithm(
        start,
        [
            Phase(
                lambda now, turn: propose(now, arena, turn), lambda *a: accept(a[0], arena, *a[1:])
            )
        ],
        estimates=lambda now: jnp.stack([now.average, now.mean]),
    )


def begin(arena: Arena, mean: Array, factor: Array) -> Distribution:
    normal, zeros = jnp.zeros((arena.population // 2 - 1, arena.dim)), jnp.zeros(arena.dim)
    # In many variables a step must be short, even if the optimum is three spreads off in each.
    gain = 0.0 if arena.noisy else min(0.0, math.log(3 / math.sqrt(arena.dim) / _STEP))
    return Distribution(mean, mean, factor, normal, zeros, zeros, jnp.asarray(gain), jnp.ones(()))


def propose(now: Distribution, arena: Arena, turn: Turn) -> tuple[Distribution, Array]:
    """The pairs' first halves, then their second. An odd population ends with the average."""
    normal, kind = turn.draws.normal(now.normal.shape), _probe(turn)
    heading = now.momentum * math.sqrt(arena.dim) / jnp.maximum(norm(now.momentum), 1e-15)
    probe = jnp.where(kind == _CENTRE, 0, jnp.where(kind == _MOMENTUM, heading, now.last))
    steps = stretched(now.factor, jnp.concatenate([probe[None], normal]))
    # If the box cut only one side of a pair, its difference would not be a slope. So both are cut,
    # except so near a bound that no step would be left.
    room = jnp.maximum(_room(now.mean, arena), spreads(now.factor) / 4)
    steps = jnp.clip(steps, -room, room)
    spare = now.average[None][: arena.population % 2]
    return now._replace(normal=normal), jnp.concatenate([now.mean + steps, now.mean - steps, spare])


def accept(now: Distribution, arena: Arena, trial: Scored, turn: Turn) -> Distribution:
    count, kind = len(now.normal), _probe(turn)
    share = count / (arena.dim + count)  # of the gradient that one generation sees
    ahead, behind = trial.score.fitness()[: 2 * count + 2].reshape(2, -1)
    falls, bends = behind - ahead, behind + ahead
    sizes = jnp.abs(falls)
    weights = jnp.sign(falls[1:]) * _normal_scores(sizes[1:], lowest=0.5)
    downhill = (as_columns(weights) * now.normal).sum(axis=0)

    # From -1 to 1: how steeply the function falls along the probe, beside the other directions.
    pull = jnp.sign(falls[0]) * jnp.mean(sizes[1:] < sizes[0], dtype=float)
    clarity = now.clarity + jnp.where(kind == _CENTRE, 0.2 * (1 - 2 * abs(pull) - now.clarity), 0)
    caution = _temper(arena, turn)[1]
    damping = 0.4 * math.sqrt(share) if arena.noisy else 0.25
    gain = now.gain + jnp.where(kind % 2 == 1, damping * (pull - caution), 0)
    growth = _growth(gain, _clear(clarity), share, arena.noisy, turn)
    gain = jnp.maximum(gain - growth, _LEAST_GAIN)

    # Momentum builds up along a valley, and fades unless the probe finds it leading downhill.
    now = now._replace(gain=gain, clarity=clarity)
    step = step_length(now, arena, turn) * downhill
    push = jnp.where(kind == _MOMENTUM, min(16 * share, 1) * (pull - 0.3), 0)
    momentum = now.momentum * jnp.exp(push) + 0.4 * min(share, 1 / 16) * step
    mean = jnp.clip(now.mean + stretched(now.factor, step + momentum), *arena.limits)

    factor = _reshaped(now, _normal_scores(bends[1:], lowest=0.0), share) * jnp.exp(growth)
    return now._replace(
        mean=mean,
        average=now.average + forgetting(now, arena, turn) * (mean - now.average),
        factor=_within_limits(factor, mean, arena, share),
        momentum=momentum * jnp.exp(-growth),
        last=downhill,
    )


def step_length(now: Distribution, arena: Arena, turn: Turn) -> Array:
    """In spreads, along each variable."""
    return _temper(arena, turn)[0] * math.sqrt(len(now.normal)) * jnp.exp(now.gain)


def forgetting(now: Distribution, arena: Arena, turn: Turn) -> Array:
    """The newest mean's share of the average, which reaches far back only while noise limits it."""
    haste = _temper(arena, turn)[2]
    return jnp.minimum((haste + 200 * _clear(now.clarity) ** 2) / turn.generation, 1)


def _clear(clarity: Array) -> Array:
    return jnp.clip(2 * clarity - 1, 0, 1)


def _probe(turn: Turn) -> Array:
    """Whose turn it is. The last generation evaluates the mean, which is its best point."""
    return jnp.where(turn.time >= turn.horizon, _CENTRE, turn.generation % _TURNS)


def _temper(arena: Arena, turn: Turn) -> tuple[Any, float, float]:
    """A step's usual length in spreads, the pull that keeps it, and how fast the average forgets.

    Many variables under noise are usually a network's weights, whose best steps for the moment are
    too short to leave a plateau. So they get long steps, which shorten as the budget is spent.
    """
    if arena.noisy and arena.dim > SEPARABLE_ABOVE:
        return 0.26 * min(1, math.sqrt(1250 / arena.dim)) * (1 - 0.8 * turn.progress), 0.0, 10
    return _STEP, 0.15, 3


def _normal_scores(values: Array, lowest: float) -> Array:
    """For each value, the normal quantile of its rank, from `lowest` on. They have length 1."""
    shares = lowest + (1 - lowest) * (np.arange(len(values)) + 0.5) / len(values)
    table = np.array([NormalDist().inv_cdf(share) for share in shares])
    table /= np.linalg.norm(table) or 1
    scores = take(jnp.asarray(table, float), Score(values).ranking()[0])
    return jnp.where(values.min() < values.max(), scores, 0) if lowest == 0 else scores


def _growth(gain: Array, clear: Array, share: float, noisy: bool, turn: Turn) -> Array:
    """The change of the spread's logarithm. It follows the gain, but down only slowly and late.

    A wide spread smooths over ripples and kinks. It never shrinks into the noise.
    """
    rate = jnp.minimum(0.1 * share, 180 * turn.progress**3 / turn.horizon)
    shrinking = clear * jnp.minimum(rate * gain, gain - _LEAST_GAIN)
    return jnp.where(gain > 0, gain * (min(share, 0.2) if noisy else 0.2), shrinking)


def _reshaped(now: Distribution, bends: Array, share: float) -> Array:
    """The factor, narrower where the function curves more. Its volume stays the same."""
    weighted, dim = as_columns(bends * math.sqrt(share / 2)) * now.normal, len(now.mean)
    if now.factor.ndim == 1:
        change = _DIAGONAL_RATE * (weighted * now.normal).sum(axis=0)
        return now.factor * jnp.exp(change.mean() - change)
    change = _SHAPE_RATE / (dim + 4) * product(weighted.T, now.normal)
    change = jnp.trace(change) / dim * jnp.eye(dim) - change
    return now.factor + product(now.factor, change + product(change, change) / 2)


def _room(mean: Array, arena: Arena) -> Array:
    return jnp.minimum(mean - arena.limits[0], arena.limits[1] - mean)


def spreads(factor: Array) -> Array:
    return jnp.abs(factor) if factor.ndim == 1 else norm(factor, axis=1)


def _within_limits(factor: Array, mean: Array, arena: Arena, share: float) -> Array:
    """A spread stays above its rounding and below a third of its range. At a bound it shrinks."""
    spread = spreads(factor)
    rounding = jnp.finfo(mean.dtype).eps * (16 * jnp.abs(mean) + 1e-3 * (arena.upper - arena.lower))
    least = (
        rounding if arena.integer is None else jnp.where(arena.integer, _INTEGER_SPREAD, rounding)
    )
    wanted = spread * jnp.where(_room(mean, arena) < spread / 4, 1 - min(0.3 * share, 0.03), 1)
    allowed = jnp.clip(wanted, least, (arena.limits[1] - arena.limits[0]) / 3)
    scale = allowed / jnp.where(spread > 0, spread, 1)
    return factor * (scale if factor.ndim == 1 else scale[:, None])
