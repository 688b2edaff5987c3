"""Soft firm power: a greedy choice of the periods that may fall short."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from cblso_jax.hydropower.slp.conflict import stretches
from cblso_jax.hydropower.slp.iteration import Iterate, climb, storage_ranges
from cblso_jax.hydropower.slp.linear_program import Goal, best_step
from problems.hydropower import Case
from problems.hydropower.schedule import TOLERANCE

_HARD = 2e3  # the penalty on the other limits, which must never give way to the firm power
_ROUGH_STEPS, _CAREFUL_ROUNDS, _SPENDING_ROUNDS = 8, 4, 6
_NEARBY = 0.02  # of each storage range
# Trials of single exchanges may solve this many periods in all, so long cases get few or none.
_TRIAL_PERIODS = 400


def with_guarantee(case: Case, unconstrained: Iterate) -> tuple[Goal, Iterate]:
    """Choose the periods that hold the firm power, and return that goal with its optimum.

    It is held in enough periods for the guarantee rate, or else in as many as possible.

    Args:
        case: A case with a guarantee rate.
        unconstrained: Its best schedule without any firm power.
    """
    count = case.stop - case.start
    allowed = math.floor((1 - case.guarantee_rate) * count + 1e-9) if case.guarantee_rate else 0
    if not unconstrained.feasible or (~_reached(case, unconstrained)).sum() <= allowed:
        return _goal(case, np.zeros(count, bool)), unconstrained

    def rank(found: tuple[Goal, Iterate]) -> tuple[bool, int, float]:
        point = found[1]
        return point.feasible, -max(int((~_reached(case, point)).sum()), allowed), point.merit

    best = _use_allowed_failures(case, *_fewest_failures(case, unconstrained), allowed)
    if allowed:
        power = unconstrained.schedule.operation.power.sum(axis=0)
        held = np.argsort(np.argsort(power)) >= allowed
        best = max(best, _solved(case, held, unconstrained), key=rank)
    best = max(best, (_goal(case, _reached(case, unconstrained)), unconstrained), key=rank)

    # Try to hold one more period. If that fails, exchange it for a held one that is expensive.
    trials = _TRIAL_PERIODS // count
    while trials > 0:
        held, before = _reached(case, best[1]), best
        for other in itertools.islice(_neighbours(case, best, held), trials):
            trials -= 1
            found = _solved(case, other, best[1])
            if rank(found) > (*rank(best)[:2], best[1].merit + 1e-7 * abs(best[1].merit)):
                best = found
                break
        if best is before:
            break
    return best


def _fewest_failures(case: Case, point: Iterate) -> tuple[Goal, Iterate]:
    """Give up the worst periods of each drought, whose water then serves the others."""
    held = np.ones(case.stop - case.start, bool)
    for attempt in itertools.count():
        goal = _goal(case, held)
        point = climb(case, goal, point.schedule.levels, most_steps=_ROUGH_STEPS)
        step = best_step(case, goal, point.schedule, _NEARBY * storage_ranges(case))
        short = step.shortfall
        if not (short > TOLERANCE).any():
            point = climb(case, goal, point.schedule.levels)
            short = goal.firm_power - point.schedule.operation.power.sum(axis=0)
            if not (short > TOLERANCE).any():
                break
        short = np.where(short > TOLERANCE, short, 0)
        growth = 1.5 ** max(0, attempt - _CAREFUL_ROUNDS)
        expensive = step.limit_values["firm power"][0] > goal.firm_penalty / 4
        for start, stop in stretches(expensive | (short > 0)):
            own = short[start:stop]
            needed = min(math.ceil(growth * own.sum() / case.firm_power), np.count_nonzero(own))
            held[start + np.argsort(-own)[:needed]] = False
    return goal, point


def _use_allowed_failures(
    case: Case, goal: Goal, point: Iterate, allowed: int
) -> tuple[Goal, Iterate]:
    """Use the failures that are still allowed where the firm power costs most."""
    for left in range(_SPENDING_ROUNDS, 0, -1):
        held = _reached(case, point)
        spare = allowed - int((~held).sum())
        if spare <= 0 or not point.feasible:
            break
        costliest = _costliest(case, _goal(case, held), point)[: math.ceil(spare / min(left, 2))]
        if not len(costliest):
            break
        held[costliest] = False
        goal, point = _solved(case, held, point)
    return goal, point


def _neighbours(case: Case, found: tuple[Goal, Iterate], held: np.ndarray) -> Iterator[np.ndarray]:
    power = found[1].schedule.operation.power.sum(axis=0)
    failing = [period for period in np.argsort(-power) if not held[period]]
    for given_up in [np.empty(0, int), *_costliest(case, *found)]:
        for won in failing:
            other = held.copy()
            other[won], other[given_up] = True, False
            yield other


def _costliest(case: Case, goal: Goal, point: Iterate) -> np.ndarray:
    """The periods in which the firm power costs something, the most expensive first."""
    step = best_step(case, goal, point.schedule, _NEARBY * storage_ranges(case))
    cost = step.limit_values["firm power"][0]
    return np.argsort(-cost)[: np.count_nonzero(cost > 1e-7)]


def _solved(case: Case, held: np.ndarray, start: Iterate) -> tuple[Goal, Iterate]:
    goal = _goal(case, held)
    return goal, climb(case, goal, start.schedule.levels)


def _reached(case: Case, point: Iterate) -> np.ndarray:
    return point.schedule.operation.power.sum(axis=0) >= case.firm_power - TOLERANCE / 2


def _goal(case: Case, held: np.ndarray) -> Goal:
    return Goal(np.where(held, case.firm_power, 0.0), penalty=_HARD)
