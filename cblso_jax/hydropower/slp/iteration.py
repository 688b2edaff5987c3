"""Successive linear programming: from a start to a local optimum of a goal."""

from typing import NamedTuple

import numpy as np

from cblso_jax.hydropower.slp.linear_program import (
    Goal,
    best_step,
    goal_unit,
    levels_at,
    margins_for,
    storage_limits,
)
from problems.hydropower import Case, Schedule, model
from problems.hydropower.schedule import TOLERANCE

_WIDEST = 0.25  # the first step's limit, as a share of each storage range
_NARROWEST, _NARROWING, _MOST_STEPS = 1e-8, 0.6, 300
_KEPT_PROMISE = 0.9  # the share of a promised gain above which the steps widen again
_MONTH = 2.63e6  # seconds
_PROGRESS = 2e-7  # the share of the merit that a step must gain, or the steps narrow
_SETTLED = 1e-8  # the share of the merit below which a promised gain is not worth a step


class Point(NamedTuple):
    """A schedule, its merit under a goal, and its worst miss of a limit of that goal.

    `strayed` says that the climb which passed it ended outside the limits: the penalty was too low.
    """

    schedule: Schedule
    merit: float
    miss: float
    strayed: bool = False

    @property
    def feasible(self) -> bool:
        return self.miss <= TOLERANCE / 2

    @property
    def rank(self) -> tuple[bool, float]:
        return self.feasible, self.merit


def judge(case: Case, goal: Goal, levels: np.ndarray) -> Point:
    schedule = Schedule(case, levels)
    operation = schedule.operation
    misses = {name: np.maximum(-m, 0) for name, m in margins_for(case, goal, operation).items()}
    earned = model.earnings(operation.power, case.flows).sum()
    earned += model.worth_left(np, case.system, operation.end_storage)
    merit = goal.earnings * earned / goal_unit(case)
    firm = misses.pop("firm power")
    merit -= goal.firm_penalty * (firm.max() if goal.level_up else firm.sum())
    merit -= goal.penalty * sum(miss.sum() for miss in misses.values())
    worst = max(0 if goal.level_up else firm.max(), *(miss.max() for miss in misses.values()))
    return Point(schedule, float(merit), float(worst))


def storage_ranges(case: Case) -> np.ndarray:
    lowest, highest = storage_limits(case)
    return (highest.max(axis=1) - lowest.min(axis=1))[:, None] * np.ones(case.stop - case.start)


def climb(case: Case, goal: Goal, levels: np.ndarray, most_steps: int = _MOST_STEPS) -> Point:
    """The best point on the way from `levels`.

    A step is always taken: one that overshoots a curved limit is mended by the next.
    """
    ranges = storage_ranges(case)
    flow_ranges = case.system.drains_through @ ranges * (2e6 / _MONTH)
    best = point = judge(case, goal, levels)
    share, record = _WIDEST, point.merit
    own, last = np.ones((2, *ranges.shape)), np.zeros((2, *ranges.shape))
    for _ in range(most_steps):
        # Over short periods a small change of storage is a flood, so outflows have limits too.
        outflow = point.schedule.operation.outflow
        radii = share * own * np.stack([ranges, flow_ranges + 2 * np.abs(outflow)])
        step = best_step(case, goal, point.schedule, *radii)
        promised = step.merit - point.merit
        settled = promised <= _SETTLED * max(abs(point.merit), 1)
        storage = model.interpolate(np, case.system.storage, point.schedule.levels)
        storage[:, 1:] += step.change
        before, point = point, judge(case, goal, levels_at(case, storage))
        best = max(best, point, key=lambda found: found.rank)
        if share < _NARROWEST or (settled and (point.feasible or step.miss > TOLERANCE)):
            break
        if point.merit <= record + _PROGRESS * abs(record):
            share *= _NARROWING
        elif not settled and point.merit - before.merit > _KEPT_PROMISE * promised:
            share = min(share / _NARROWING, _WIDEST)
        record = max(record, point.merit)
        # A variable that swings to and fro is near its best, and must not hold back the others.
        change = np.stack([step.change, point.schedule.operation.outflow - outflow])
        change[np.abs(change) < radii / 2] = 0
        turn = change * last
        own = np.clip(own * np.select([turn < 0, turn > 0], [0.5, 1.5], 1), 1e-3, 1)
        last = change
    return best._replace(strayed=not point.feasible)


def starts(case: Case) -> list[np.ndarray]:
    """Levels to start from: a straight line, full pools and empty pools."""
    lowest, highest = storage_limits(case)
    last = np.clip(lowest[:, 0], lowest[:, -1], highest[:, -1])
    line = np.linspace(lowest[:, 0], last, lowest.shape[1], axis=1)
    return [levels_at(case, storage) for storage in (line, highest, lowest)]
