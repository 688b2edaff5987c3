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
from cblso_jax.methods.evolution import factors, noisy_steps, optax_steps
from cblso_jax.methods.evolution.cma import SEPARABLE_ABOVE, first_mean
from cblso_jax.methods.evolution.covariance import stretched
from cblso_jax.methods.evolution.factors import spreads

_STEP = 0.13  # in spreads, times the root of the number of pairs
_CAUTION = 0.15  # the pull that keeps a step's length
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
    success: Any = None  # under noise; see `noisy_steps.py`
    optax_state: Any = None


def usual_population(dim: int) -> int:
    return min(32, 8 + 2 * int(1.5 * math.log(dim)))


@Method.declare(
    population=usual_population,
    generations=cec_generations,
    keeps_members=False,
)
def mirrored_es(arena: Arena, *, separable: bool | None = None, optimizer: Any = None) -> Algorithm:
    """An evolution strategy for noise and for many variables. It does not restart.

    It follows slopes that it estimates from mirrored pairs of points. Above 100 variables, its time
    and memory are linear in their number.

    Args:
        separable: Whether to learn only the variances; by default above 100 variables.
        optimizer: An Optax transformation that sets the mean's steps, or a schedule for Adam's
            rate. It gets one flat vector, whose gradient is estimated from ranks. The spread then
            keeps its size.
    """
    diagonal = arena.dim > SEPARABLE_ABOVE if separable is None else separable
    steps = optax_steps.transformation_of(optimizer)

    def with_optax(now: Distribution) -> Distribution:
        return now if steps is None else now._replace(optax_state=steps.init(now.mean))

    def start(first: Scored, draws: Draws) -> Distribution:
        spread = (arena.upper - arena.lower) / 4
        factor = spread if diagonal else jnp.diag(spread)
        return with_optax(begin(arena, first_mean(first, arena), factor))

    phase = Phase(
        lambda now, turn: propose(now, arena, turn),
        lambda now, trial, turn: accept(now, arena, trial, turn, steps),
    )
    return Algorithm(
        start,
        [phase],
        estimates=lambda now: jnp.stack([now.average, now.mean]),
        spread=lambda now: spreads(now.factor),
        recentred=lambda now, *start: with_optax(recentred(now, arena, *start)),
    )


def begin(arena: Arena, mean: Array, factor: Array) -> Distribution:
    normal, zeros = jnp.zeros((arena.population // 2 - 1, arena.dim)), jnp.zeros(arena.dim)
    # In many variables a step must be short, even if the optimum is three spreads off in each.
    gain = jnp.asarray(min(0.0, math.log(3 / math.sqrt(arena.dim) / _STEP)))
    success = jnp.asarray(noisy_steps.FIRST_SUCCESS) if arena.noisy else None
    return Distribution(mean, mean, factor, normal, zeros, zeros, gain, jnp.ones(()), success)


def recentred(now: Distribution, arena: Arena, mean: Array, spread: Array) -> Distribution:
    return begin(arena, mean, factors.with_spreads(now.factor, spread))


def propose(now: Distribution, arena: Arena, turn: Turn) -> tuple[Distribution, Array]:
    now = now._replace(normal=turn.draws.normal(now.normal.shape))
    return now, _points(now, arena, turn)


def _points(now: Distribution, arena: Arena, turn: Turn) -> Array:
    """The pairs' first halves, then their second. An odd population ends with the average."""
    # A long probe sees past the minimum. Under noise it would feed the momentum until that ran off.
    length = math.sqrt(min(arena.dim, 16) if arena.noisy else arena.dim)
    kind, heading = _probe(turn), now.momentum * length / jnp.maximum(norm(now.momentum), 1e-15)
    probe = jnp.where(kind == _CENTRE, 0, jnp.where(kind == _MOMENTUM, heading, now.last))
    steps = stretched(now.factor, jnp.concatenate([probe[None], now.normal]))
    # If the box cut only one side of a pair, its difference would not be a slope. So both are cut,
    # except so near a bound that no step would be left.
    room = jnp.maximum(_room(now.mean, arena), spreads(now.factor) / 4)
    steps = jnp.clip(steps, -room, room)
    spare = now.average[None][: arena.population % 2]
    return jnp.concatenate([now.mean + steps, now.mean - steps, spare])


def accept(
    now: Distribution, arena: Arena, trial: Scored, turn: Turn, steps: Any = None
) -> Distribution:
    """`steps` is the user's Optax transformation."""
    count, share, kind = len(now.normal), _share(now), _probe(turn)
    values = trial.score.fitness()[: 2 * count + 2].reshape(2, -1)
    falls, bends = values[1] - values[0], values[1] + values[0]
    sizes = jnp.abs(falls)
    weights = jnp.sign(falls[1:]) * _normal_scores(sizes[1:], lowest=0.5)
    downhill = (as_columns(weights) * now.normal).sum(axis=0)
    origin = now.mean + _drift(now, arena, trial, turn) if arena.takes_moved_points else now.mean

    # From -1 to 1: how steeply the function falls along the probe, beside the other directions.
    pull = jnp.sign(falls[0]) * jnp.mean(sizes[1:] < sizes[0], dtype=float)
    clarity = now.clarity + jnp.where(kind == _CENTRE, 0.2 * (1 - 2 * abs(pull) - now.clarity), 0)
    now = now._replace(clarity=clarity)
    now = _with_success(now, arena, values, turn) if arena.noisy else now
    if steps is None:
        now, move, growth = _own_step(now, arena, downhill, pull, turn)
    else:
        variances = spreads(now.factor) ** 2 * math.sqrt(count)
        slope = -stretched(now.factor, downhill) / jnp.where(variances > 0, variances, 1)
        memory, move = optax_steps.step(steps, now.optax_state, origin, slope, values.mean())
        now, growth = now._replace(optax_state=memory), jnp.zeros(())
    mean = jnp.clip(origin + move, *arena.limits)

    bends = _normal_scores(bends[1:], lowest=0.0)
    bends *= jnp.maximum(_clear(clarity), 0.25) if arena.noisy else 1  # or noise would shape it
    return now._replace(
        mean=mean,
        average=now.average + forgetting(now, arena, turn) * (mean - now.average),
        factor=_within_limits(_reshaped(now, bends, share) * jnp.exp(growth), mean, arena, share),
        last=downhill,
    )


def _own_step(
    now: Distribution, arena: Arena, downhill: Array, pull: Array, turn: Turn
) -> tuple[Distribution, Array, Array]:
    """Also returns the mean's move, and the change of the spread's logarithm."""
    share, kind, clear = _share(now), _probe(turn), _clear(now.clarity)
    damping = 0.25 + (1 - clear) * (0.4 * math.sqrt(share) - 0.25) if arena.noisy else 0.25
    gain = now.gain + jnp.where(kind % 2 == 1, damping * (pull - _CAUTION), 0)
    clear *= noisy_steps.narrowing(now.success) if arena.noisy else 1
    growth = _growth(gain, clear, share, arena.noisy, turn)
    now = now._replace(gain=jnp.maximum(gain - growth, _LEAST_GAIN))
    growth += noisy_steps.widening(now.success, turn) if arena.noisy else 0

    # Momentum builds up along a valley, and fades unless the probe finds it leading downhill.
    step = step_length(now, arena, turn) * downhill
    push = jnp.where(kind == _MOMENTUM, min(16 * share, 1) * (pull - 0.3), 0)
    momentum = now.momentum * jnp.exp(push) + 0.4 * min(share, 1 / 16) * step
    move = stretched(now.factor, step + momentum)
    return now._replace(momentum=momentum * jnp.exp(-growth)), move, growth


def _with_success(now: Distribution, arena: Arena, values: Array, turn: Turn) -> Distribution:
    """The first probe is at the mean too, since there was no last step."""
    is_first, pairs = turn.generation == 1, len(now.normal)
    seen = values[:, 0], values[:, 1:].ravel(), turn.generation // _TURNS
    success = noisy_steps.with_sample(now.success, *seen)
    success = jnp.where(is_first | (_probe(turn) == _CENTRE), success, now.success)
    first = noisy_steps.least_step(success, pairs, arena.dim, turn) / (_STEP * math.sqrt(pairs))
    gain = jnp.where(is_first, jnp.maximum(jnp.log(first), _LEAST_GAIN), now.gain)
    return now._replace(success=success, gain=gain)


def _drift(now: Distribution, arena: Arena, trial: Scored, turn: Turn) -> Array:
    """How the user has moved the better half of the points, with more weight on the best."""
    shifts, _ = factors.shifts(now.factor, _points(now, arena, turn), trial.x, arena)
    table = np.log((len(shifts) + 1) / 2 / np.arange(1, len(shifts) + 1)).clip(0)
    weights = take(jnp.asarray(table / table.sum(), float), trial.score.ranking()[0])
    shifts = factors.shortened(factors.whitened(now.factor, shifts))
    return stretched(now.factor, (weights[:, None] * shifts).sum(axis=0))


def step_length(now: Distribution, arena: Arena, turn: Turn) -> Array:
    """In spreads, along each variable."""
    pairs = len(now.normal)
    own = _STEP * math.sqrt(pairs) * jnp.exp(now.gain)
    if not arena.noisy:
        return own
    return jnp.maximum(own, noisy_steps.least_step(now.success, pairs, arena.dim, turn))


def forgetting(now: Distribution, arena: Arena, turn: Turn) -> Array:
    """The newest mean's share of the average, which reaches far back only while noise limits it."""
    haste = noisy_steps.haste(_share(now), turn) if arena.noisy else 3
    age = turn.time if arena.endless else turn.generation
    return jnp.minimum((haste + 200 * _clear(now.clarity) ** 2) / age, 1)


def _share(now: Distribution) -> float:
    """Of the gradient, that one generation sees."""
    return len(now.normal) / sum(now.normal.shape)


def _clear(clarity: Array) -> Array:
    return jnp.clip(2 * clarity - 1, 0, 1)


def _probe(turn: Turn) -> Array:
    """Whose turn it is. The last generation evaluates the mean, which is its best point."""
    return jnp.where(turn.time >= turn.horizon, _CENTRE, turn.generation % _TURNS)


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


def _within_limits(factor: Array, mean: Array, arena: Arena, share: float) -> Array:
    """A spread stays above its rounding and below a third of its range. At a bound it shrinks."""
    spread = spreads(factor)
    rounding = jnp.finfo(mean.dtype).eps * (16 * jnp.abs(mean) + 1e-3 * (arena.upper - arena.lower))
    least = (
        rounding if arena.integer is None else jnp.where(arena.integer, _INTEGER_SPREAD, rounding)
    )
    wanted = spread * jnp.where(_room(mean, arena) < spread / 4, 1 - min(0.3 * share, 0.03), 1)
    widest = (arena.limits[1] - arena.limits[0]) / 3
    return factors.with_spreads(factor, jnp.clip(wanted, least, widest))
