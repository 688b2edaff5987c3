"""The greatest firm power of a case, and why a case has no feasible schedule."""

import numpy as np

from cblso_jax.hydropower.slp.iteration import Iterate, climb, storage_ranges
from cblso_jax.hydropower.slp.linear_program import STRICT_PENALTY, Goal, best_step
from problems.hydropower import Case
from problems.hydropower.schedule import Conflict, Limit

# The weight of the mean power. Without it, periods with power to spare would drift.
_TIE_BREAK = 1e-4
_NEARBY = 0.05  # of each storage range
_NOISE = 1e-6  # a smaller dual counts as zero


def max_firm_power(case: Case, levels: np.ndarray) -> Iterate:
    """Maximise the power of the weakest period. The result is feasible if the other limits are."""
    point = climb(case, _max_min_goal(case, _TIE_BREAK), levels)
    if point.feasible:
        return point
    point = climb(case, _feasibility_goal(case, _TIE_BREAK), point.schedule.levels)
    if not point.feasible:
        return point
    return climb(
        case,
        _max_min_goal(case, _TIE_BREAK)._replace(penalty=STRICT_PENALTY),
        point.schedule.levels,
    )


def conflict_at(case: Case, point: Iterate) -> Conflict:
    """The limits that bind at the result of `max_firm_power`, found from their duals."""
    goal = _max_min_goal(case, 0) if point.feasible else _feasibility_goal(case, 0)
    values = best_step(case, goal, point.schedule, _NEARBY * storage_ranges(case)).limit_values
    names, periods = [plant.name for plant in case.cascade.plants], case.periods
    binding = {name: value > _NOISE for name, value in values.items()}
    lowest, highest = binding["minimum level"], binding["maximum level"]
    for level in lowest, highest:
        level[case.system.variable_row < 0] = False
    if case.final_level == "fixed":
        binding["final level"] = np.zeros_like(lowest)
        binding["final level"][:, -1] = lowest[:, -1] | highest[:, -1]
        lowest[:, -1] = highest[:, -1] = False

    limits = []
    if point.feasible and case.guarantee_rate:
        limits.append(Limit("guarantee rate", "the cascade", periods[0], periods[-1]))
    for name, rows in binding.items():
        owners = ["the cascade"] if name in ("firm power", "maximum power") else names
        for owner, row in zip(owners, rows, strict=True):
            limits += [Limit(name, owner, periods[a], periods[b - 1]) for a, b in stretches(row)]
    return Conflict(tuple(limits), point.schedule.firm_power_mw if point.feasible else None)


def stretches(mask: np.ndarray) -> np.ndarray:
    """Rows of (start, stop) for each run of True."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def _max_min_goal(case: Case, weight: float) -> Goal:
    count = case.stop - case.start
    beyond_reach = np.full(count, case.system.capacity.sum() + 1)
    return Goal(beyond_reach, firm_penalty=1.0, earnings=weight / count, max_min=True)


def _feasibility_goal(case: Case, weight: float) -> Goal:
    count = case.stop - case.start
    return Goal(np.zeros(count), earnings=weight / count)
