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
_GOOD_RATIO = 0.9  # the steps widen if they achieve this share of the predicted gain
_MONTH = 2.63e6  # seconds
_PROGRESS = 2e-7  # the steps narrow if they gain less than this share of the merit
_CONVERGED = 1e-8  # stop if the predicted gain is below this share of the merit


class Iterate(NamedTuple):
    """A schedule, its merit under a goal, and its worst violation of that goal's limits.

    `ended_infeasible` says that the search which found it went on to end outside the limits. That
    means that the penalty was too low.
    """

    schedule: Schedule
    merit: float
    violation: float
    ended_infeasible: bool = False

    @property
    def feasible(self) -> bool:
        return self.violation <= TOLERANCE / 2

    @property
    def rank(self) -> tuple[bool, float]:
        return self.feasible, self.merit


def evaluate(case: Case, goal: Goal, levels: np.ndarray) -> Iterate:
    schedule = Schedule(case, levels)
    operation = schedule.operation
    violations = {name: np.maximum(-m, 0) for name, m in margins_for(case, goal, operation).items()}
    earned = model.earnings(operation.power, case.flows).sum()
    earned += model.worth_left(np, case.system, operation.end_storage)
    merit = goal.earnings * earned / goal_unit(case)
    firm = violations.pop("firm power")
    merit -= goal.firm_penalty * (firm.max() if goal.max_min else firm.sum())
    merit -= goal.penalty * sum(miss.sum() for miss in violations.values())
    worst = max(0 if goal.max_min else firm.max(), *(miss.max() for miss in violations.values()))
    return Iterate(schedule, float(merit), float(worst))


def storage_ranges(case: Case) -> np.ndarray:
    lowest, highest = storage_limits(case)
    return (highest.max(axis=1) - lowest.min(axis=1))[:, None] * np.ones(case.stop - case.start)


def climb(case: Case, goal: Goal, levels: np.ndarray, most_steps: int = _MOST_STEPS) -> Iterate:
    """Take linear-programming steps from `levels`, and return the best iterate.

    Every step is accepted. If one overshoots a curved limit, the next corrects it.
    """
    ranges = storage_ranges(case)
    flow_ranges = case.system.drains_through @ ranges * (2e6 / _MONTH)
    best = point = evaluate(case, goal, levels)
    share, best_merit = _WIDEST, point.merit
    scales, last = np.ones((2, *ranges.shape)), np.zeros((2, *ranges.shape))
    for _ in range(most_steps):
        # In a short period, a small change of storage is a large flow. So limit the outflows too.
        outflow = point.schedule.operation.outflow
        radii = share * scales * np.stack([ranges, flow_ranges + 2 * np.abs(outflow)])
        step = best_step(case, goal, point.schedule, *radii)
        predicted = step.merit - point.merit
        converged = predicted <= _CONVERGED * max(abs(point.merit), 1)
        storage = model.interpolate(np, case.system.storage, point.schedule.levels)
        storage[:, 1:] += step.change
        before, point = point, evaluate(case, goal, levels_at(case, storage))
        best = max(best, point, key=lambda found: found.rank)
        if share < _NARROWEST or (converged and (point.feasible or step.violation > TOLERANCE)):
            break
        if point.merit <= best_merit + _PROGRESS * abs(best_merit):
            share *= _NARROWING
        elif not converged and point.merit - before.merit > _GOOD_RATIO * predicted:
            share = min(share / _NARROWING, _WIDEST)
        best_merit = max(best_merit, point.merit)
        # A variable that oscillates is near its best. Narrow its steps, but not the others'.
        change = np.stack([step.change, point.schedule.operation.outflow - outflow])
        change[np.abs(change) < radii / 2] = 0
        turn = change * last
        scales = np.clip(scales * np.select([turn < 0, turn > 0], [0.5, 1.5], 1), 1e-3, 1)
        last = change
    return best._replace(ended_infeasible=not point.feasible)


def starts(case: Case) -> list[np.ndarray]:
    """Levels to start from: a straight line, full pools and empty pools."""
    lowest, highest = storage_limits(case)
    last = np.clip(lowest[:, 0], lowest[:, -1], highest[:, -1])
    line = np.linspace(lowest[:, 0], last, lowest.shape[1], axis=1)
    return [levels_at(case, storage) for storage in (line, highest, lowest)]
