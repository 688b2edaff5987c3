"""The method slp: a case's best schedule with its marginal values, or its conflict."""

import dataclasses

import numpy as np

from cblso_jax.hydropower.slp.conflict import conflict_at, strongest
from cblso_jax.hydropower.slp.guarantee import with_guarantee
from cblso_jax.hydropower.slp.iteration import Point, climb, starts, storage_ranges
from cblso_jax.hydropower.slp.linear_program import STRICT_PENALTY, Goal, best_step, goal_unit
from problems.hydropower import Case, Schedule, dddp
from problems.hydropower.schedule import TOLERANCE

MAX_LEVELS = 100_000  # of all plants, since run-of-river ones have rows in the programs too
_LEVELS_FOR_STARTS = 1000  # summed over the starts, so a long case gets one
_LEVELS_FOR_DDDP = 800
_NEARBY = 1e-3  # of each storage range


def check_size(case: Case) -> None:
    levels = case.system.lowest[:, 1:].size
    if levels > MAX_LEVELS:
        raise ValueError(
            f"This dispatch has {levels:,} levels (plants times periods), and the limit is "
            f"{MAX_LEVELS:,}. Take fewer years or longer periods."
        )


def optimum(case: Case) -> Schedule:
    soft = case.guarantee_rate is not None and case.guarantee_rate < 1 and case.firm_power > 0
    goal = Goal(np.full(case.stop - case.start, 0.0 if soft else float(case.firm_power)))
    point = best_of_starts(case, goal)
    strong = None
    if point.feasible and point.strayed:
        goal, point = from_feasible(case, goal, point)
    if not point.feasible:
        strong = strongest(case, point.schedule.levels)
        if strong.feasible and strong.schedule.firm_power_mw >= goal.firm_power[0] - TOLERANCE:
            goal, point = from_feasible(case, goal, strong)
    if soft:
        goal, point = with_guarantee(case, point)
    if point.schedule.feasible:
        return with_values(case, goal, point)
    strong = strong or strongest(case, point.schedule.levels)
    nearest = strong if strong.feasible and not soft else point
    return dataclasses.replace(nearest.schedule, conflict=conflict_at(case, strong))


def best_of_starts(case: Case, goal: Goal) -> Point:
    # A reason to make less power is far from concave, and then the start matters.
    prices = case.flows.prices
    rugged = np.isfinite(case.max_power) or (prices is not None and prices.min() < 0)
    count = max(1, _LEVELS_FOR_STARTS * (15 if rugged else 1) // case.system.lowest.size)
    firsts = starts(case)[:count]
    if rugged and case.system.lowest.size <= _LEVELS_FOR_DDDP:  # its corridors see past the ridges
        plain = dataclasses.replace(case, firm_power=goal.firm_power[0], guarantee_rate=None)
        firsts.append(plain.schedule(dddp(plain)).levels)
    points = [climb(case, goal, levels) for levels in firsts]
    return max(points, key=lambda point: point.rank)


def from_feasible(case: Case, goal: Goal, start: Point) -> tuple[Goal, Point]:
    """Climb from a point that keeps the goal's limits, at penalties that keep it near them."""
    goal = goal._replace(penalty=STRICT_PENALTY, firm_penalty=STRICT_PENALTY)
    return goal, climb(case, goal, start.schedule.levels)


def with_values(case: Case, goal: Goal, point: Point) -> Schedule:
    step = best_step(case, goal, point.schedule, _NEARBY * storage_ranges(case))
    unit = 1e3 * goal_unit(case)  # from GWh to MWh, or from thousands to money
    return dataclasses.replace(
        point.schedule,
        water_values=unit * step.water_values + 0.0,
        firm_power_value=unit * float(step.limit_values["firm power"].sum()) + 0.0,
    )
