"""Mirrored pairs that follow constraints. Without any, each function here is that of `mirrored`.

Ranking by violation cannot follow an equality, whose band no sample hits. But the pairs also give
the constraints' slopes, and so their Jacobian. The pairs are ranked by the Lagrangian, and each
step of the mean is projected onto the constraints. The projection's duals correct the multipliers.

The mean is only nearly feasible. So one point of each generation is a Newton step that repairs it.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cblso_jax.compiler.fusion import product
from cblso_jax.compiler.linear_algebra import solve, solve_definite
from cblso_jax.compiler.roots import norm
from cblso_jax.compiler.rows import where
from cblso_jax.core.algorithm import Arena, Turn
from cblso_jax.core.score import Score, Scored, Trial
from cblso_jax.methods.evolution import factors, mirrored
from cblso_jax.methods.evolution.mirrored import Distribution
from cblso_jax.methods.evolution.projection import nearest_step

_LARGEST_JACOBIAN = 2**25  # entries
_MEAN, _REPAIRED = -2, -1  # their places in a generation, after the pairs
_SMALLEST_POPULATION = 6
_FARTHEST = 3.0  # in spreads: a constraint's slopes are not trusted over a longer way
_LEAST_SOFTNESS = 1e-4  # constraints that contradict each other then meet halfway
_DEAREST = 2.0  # a constraint's part of the Lagrangian's slope, over the objective's
_STEEPER = 3.0  # the most by which a row's foreseen differences may exceed the true ones
_MOST_REPAIRS = 12  # of one point


class Repair(NamedTuple):
    x: Array  # to evaluate next
    steps: Array
    answer: Array  # the last point that it made feasible; until then, the least violating
    violation: Array  # of the answer


class Constrained(NamedTuple):
    pairs: Distribution
    jacobian: Array
    doubts: Array  # for each row, the share of the recent differences that it did not foresee
    multipliers: Array
    margins: Array  # at the mean
    repair: Repair


Pairs = Distribution | Constrained


def begin(arena: Arena, mean: Array, factor: Array, first: Scored | Trial) -> Pairs:
    """`first` shows which constraints there are, since ask/tell learns that only from its user."""
    margins = getattr(first, "margins", None)
    count = 0 if margins is None else margins.shape[1]
    if not 0 < count * arena.dim <= _LARGEST_JACOBIAN or arena.population < _SMALLEST_POPULATION:
        return mirrored.begin(arena, mean, factor)
    return _without_slopes(mirrored.begin(_of_pairs(arena), mean, factor), count)


def recentred(now: Pairs, arena: Arena, mean: Array, spread: Array) -> Pairs:
    """The constraints may have changed too, so their slopes are learnt anew."""
    if isinstance(now, Distribution):
        return mirrored.recentred(now, arena, mean, spread)
    pairs = mirrored.recentred(now.pairs, _of_pairs(arena), mean, spread)
    return _without_slopes(pairs, len(now.margins))


def _without_slopes(pairs: Distribution, count: int) -> Constrained:
    mean, zeros = pairs.mean, jnp.zeros(count)
    repair = Repair(mean, jnp.int32(0), mean, jnp.asarray(jnp.inf, float))
    return Constrained(pairs, jnp.zeros((count, len(mean))), zeros + 1, zeros, zeros, repair)


def spread(now: Pairs) -> Array:
    return factors.spreads((now if isinstance(now, Distribution) else now.pairs).factor)


def propose(now: Pairs, arena: Arena, turn: Turn) -> tuple[Pairs, Array]:
    if isinstance(now, Distribution):
        return mirrored.propose(now, arena, turn)
    pairs, points = mirrored.propose(now.pairs, _of_pairs(arena), turn)
    return now._replace(pairs=pairs), jnp.vstack([points, pairs.mean, now.repair.x])


def accept(now: Pairs, arena: Arena, trial: Scored | Trial, turn: Turn) -> Pairs:
    if isinstance(now, Distribution):
        return mirrored.accept(now, arena, Scored(trial.x, trial.score), turn)
    assert isinstance(trial, Trial)
    at_mean = trial.margins[_MEAN]
    now = _with_slopes(now, arena, trial)
    now = now._replace(margins=jnp.where(jnp.isfinite(at_mean), at_mean, now.margins))
    ranked = Scored(trial.x, Score.of(_lagrangian(now, trial), None)).first(_MEAN)
    moved = mirrored.accept(now.pairs, _of_pairs(arena), ranked, turn)
    learnt = _projected(now, moved, ranked.score, arena, turn)
    now = learnt._replace(
        multipliers=jnp.where(_drowns(now, trial), 0.9 * now.multipliers, learnt.multipliers)
    )
    return now._replace(repair=_repaired(now, arena, trial))


def estimates(now: Pairs) -> Array:
    if isinstance(now, Distribution):
        return jnp.stack([now.average, now.mean])
    return jnp.stack([now.repair.answer, now.pairs.average])


def judged(now: Pairs, trial: Trial) -> Score:
    """Scores for points near the mean. A constraint that it follows has a price, not a veto."""
    if isinstance(now, Distribution):
        return trial.score
    reach = _reach(now)
    is_followed = (reach > 0) & (now.margins > -reach)
    violation = jnp.where(is_followed, 0, jnp.maximum(trial.margins, 0)).sum(axis=1)
    return Score.of(_lagrangian(now, trial), violation)


def _of_pairs(arena: Arena) -> Arena:
    return arena._replace(population=arena.population - 2)


def _lagrangian(now: Constrained, trial: Trial) -> Array:
    return trial.score.value + product(trial.margins - now.margins, now.multipliers)


def _differences(rows: Array, now: Constrained) -> Array:
    """Across each pair, the probe first."""
    count = len(now.pairs.normal) + 1
    return rows[:count] - rows[count : 2 * count]


def _with_slopes(now: Constrained, arena: Arena, trial: Trial) -> Constrained:
    """The least change of the Jacobian that explains the pairs' differences (Broyden's rule)."""
    x = trial.x if arena.integer is None else jnp.where(arena.integer, jnp.round(trial.x), trial.x)
    steps, rises = _differences(x, now), _differences(trial.margins, now)
    foreseen = product(steps, now.jacobian.T)
    # A generation renews only a few directions. So slopes from a cliff, or from a far steeper
    # region, would stay for most of the run unless their whole row shrinks.
    seen, expected = _STEEPER * norm(_finite(rises), axis=0), norm(foreseen, axis=0)
    shrunk = jnp.where(
        (seen > 0) & (expected > seen), seen / jnp.where(expected > 0, expected, 1), 1
    )
    now, misses = now._replace(jacobian=now.jacobian * shrunk[:, None]), rises - foreseen * shrunk
    spreads = factors.spreads(now.pairs.factor)
    spreads = jnp.where(spreads > 0, spreads, 1)
    steps /= spreads
    gram = product(steps, steps.T)
    gram += (0.05 * jnp.diag(gram).mean() + 1e-6) * jnp.eye(len(gram))
    change = product(solve_definite(gram, _finite(misses)).T, steps) / spreads
    missed = _finite(norm(_finite(misses), axis=0) / norm(_finite(rises), axis=0))
    doubts = now.doubts + 0.3 * (jnp.minimum(missed, 1) ** 2 - now.doubts)
    return now._replace(jacobian=now.jacobian + _finite(change), doubts=doubts)


def _step_within(
    jacobian: Array,
    x: Array,
    margins: Array,
    units: Array,
    wanted: Array,
    prices: Array,
    softness: Array,
    arena: Arena,
) -> tuple[Array, Array]:
    """Projects a step from x that was taken at these prices. Returns its end and new prices."""
    rows = jacobian * units
    lengths = norm(rows, axis=1)
    safe, inverse = (jnp.where(a > 0, 1 / jnp.where(a > 0, a, 1), 0) for a in (lengths, units))
    rows, duals = rows * safe[:, None], prices * lengths
    low, high = (jnp.clip((side - x) * inverse, -1e6, 1e6) for side in arena.limits)
    unpriced = wanted * inverse + product(duals, rows)
    step, duals = nearest_step(
        unpriced,
        jnp.clip(margins * safe, -1e6, _FARTHEST),
        rows,
        (low, high),
        duals,
        softness + _LEAST_SOFTNESS,
    )
    # A step that the rows can hardly give would be a long one.
    step = jnp.clip(step, -_FARTHEST, _FARTHEST)
    return jnp.clip(x + _finite(step * units), *arena.limits), _finite(duals * safe)


def _projected(
    now: Constrained, moved: Distribution, ranked: Score, arena: Arena, turn: Turn
) -> Constrained:
    """Projects the step to `moved`, and learns the multipliers from the force that this took."""
    old, count = now.pairs, len(now.pairs.normal)
    # On average, the step is this multiple of the Lagrangian's slope.
    falls = _differences(ranked.fitness(), now)[1:]
    size = jnp.abs(falls).max()
    size *= norm(falls / jnp.where(size > 0, size, 1))
    size = jnp.maximum(size, 1e-3 * product(now.multipliers, _reach(now)))
    stride = mirrored.step_length(old, arena, turn)
    rate = jnp.where(size > 0, 2 * count * stride / jnp.where(size > 0, size, 1), 0)

    units, step, prices = (
        factors.spreads(old.factor),
        moved.mean - old.mean,
        rate * now.multipliers,
    )
    # The mean must not outrun the Jacobian, of which a generation renews only a part.
    softness = now.doubts / (1.01 - now.doubts) * (arena.dim + count) / count
    mean, forces = _step_within(
        now.jacobian, old.mean, now.margins, units, step, prices, softness, arena
    )
    # A force that is far beyond a step's comes from a violation, and says little of the price.
    most = 2 * stride / jnp.where(_reach(now) > 0, _reach(now), jnp.inf)
    change = jnp.clip(forces - prices, -most, most) / jnp.where(rate > 0, rate, jnp.inf)
    share = 0.3 * count / (count + (now.multipliers > 0).sum())
    multipliers = jnp.maximum(now.multipliers + share * _finite(change), 0)
    average = moved.average + mirrored.forgetting(moved, arena, turn) * (mean - moved.mean)
    # The probe must judge the step that was taken. The one that was wanted may always lead down.
    shift = mean - old.mean
    taken = _finite(
        shift / old.factor
        if old.factor.ndim == 1
        else solve(old.factor + jnp.diag(units == 0), shift)
    )
    last = _finite(taken * (norm(moved.last) / norm(taken)))
    moved = moved._replace(mean=mean, average=average, last=last)
    return now._replace(pairs=moved, multipliers=multipliers)


def _drowns(now: Constrained, trial: Trial) -> Array:
    """Which multipliers hide the objective. The bounds add force too, which would raise them."""
    falls, rises = (_finite(_differences(a, now)) for a in (trial.score.value, trial.margins))
    return now.multipliers * jnp.abs(rises).sum(axis=0) > _DEAREST * jnp.abs(falls).sum()


def _reach(now: Constrained) -> Array:
    """How much each margin changes over one spread."""
    return norm(now.jacobian * factors.spreads(now.pairs.factor), axis=1)


def _repaired(now: Constrained, arena: Arena, trial: Trial) -> Repair:
    """Takes a Newton step towards the constraints. Once there, it starts again from the average."""
    old, x, margins = now.repair, trial.x[_REPAIRED], _finite(trial.margins[_REPAIRED])
    violation = trial.score.violation[_REPAIRED]
    kept = where(violation <= old.violation, (x, violation), (old.answer, old.violation))
    units = factors.spreads(now.pairs.factor)
    if arena.integer is not None:  # they move only once the reals have had their try
        is_early = (old.steps < _MOST_REPAIRS // 2) & ~arena.integer.all()
        units = jnp.where(arena.integer & is_early, 0, units)
    # Aim a little inside, or rounding and curvature would leave every step just outside.
    rounding = jnp.finfo(x.dtype).eps * norm(now.jacobian * x, axis=1)
    aim = jnp.where(margins > 0, 1.1 * margins + rounding, margins)
    zeros = jnp.zeros_like(x), jnp.zeros_like(aim), jnp.zeros_like(aim)
    stepped = _step_within(now.jacobian, x, aim, units, *zeros, arena)[0]
    is_over = (violation == 0) | (old.steps >= _MOST_REPAIRS)
    following = where(is_over, (now.pairs.average, jnp.int32(0)), (stepped, old.steps + 1))
    return Repair(*following, *kept)


def _finite(array: Array) -> Array:
    return jnp.where(jnp.isfinite(array), array, 0)
