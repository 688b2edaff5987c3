"""The method slp: a case's best schedule with its marginal values, or its conflict."""

import dataclasses

import numpy as np

from cblso_jax.hydropower.slp.conflict import conflict_at, max_firm_power
from cblso_jax.hydropower.slp.guarantee import with_guarantee
from cblso_jax.hydropower.slp.iteration import Iterate, climb, starts, storage_ranges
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
    firmest = None
    if point.feasible and point.ended_infeasible:
        goal, point = from_feasible(case, goal, point)
    if not point.feasible:
        firmest = max_firm_power(case, point.schedule.levels)
        if firmest.feasible and firmest.schedule.firm_power_mw >= goal.firm_power[0] - TOLERANCE:
            goal, point = from_feasible(case, goal, firmest)
    if soft:
        goal, point = with_guarantee(case, point)
    if point.schedule.feasible:
        return with_values(case, goal, point)
    firmest = firmest or max_firm_power(case, point.schedule.levels)
    nearest = firmest if firmest.feasible and not soft else point
    return dataclasses.replace(nearest.schedule, conflict=conflict_at(case, firmest))


def best_of_starts(case: Case, goal: Goal) -> Iterate:
    # A power limit or a negative price makes the problem far from concave, so the start matters.
    prices = case.flows.prices
    multimodal = np.isfinite(case.max_power) or (prices is not None and prices.min() < 0)
    count = max(1, _LEVELS_FOR_STARTS * (15 if multimodal else 1) // case.system.lowest.size)
    start_levels = starts(case)[:count]
    # DDDP's wide corridors can cross ridges.
    if multimodal and case.system.lowest.size <= _LEVELS_FOR_DDDP:
        # It cannot take travel times, but its schedule without them is still a start.
        plants = tuple(dataclasses.replace(p, travel_time=0.0) for p in case.cascade.plants)
        plain = dataclasses.replace(
            case,
            cascade=dataclasses.replace(case.cascade, plants=plants),
            firm_power=goal.firm_power[0],
            guarantee_rate=None,
        )
        start_levels.append(plain.schedule(dddp(plain)).levels)
    points = [climb(case, goal, levels) for levels in start_levels]
    return max(points, key=lambda point: point.rank)


def from_feasible(case: Case, goal: Goal, start: Iterate) -> tuple[Goal, Iterate]:
    """Climb from a feasible point, with penalties high enough to stay near the limits."""
    goal = goal._replace(penalty=STRICT_PENALTY, firm_penalty=STRICT_PENALTY)
    return goal, climb(case, goal, start.schedule.levels)


def with_values(case: Case, goal: Goal, point: Iterate) -> Schedule:
    step = best_step(case, goal, point.schedule, _NEARBY * storage_ranges(case))
    unit = 1e3 * goal_unit(case)  # from GWh to MWh, or from thousands to money
    return dataclasses.replace(
        point.schedule,
        water_values=unit * step.water_values + 0.0,
        firm_power_value=unit * float(step.limit_values["firm power"].sum()) + 0.0,
    )
