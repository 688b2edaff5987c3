"""Fitting rule curves on some years with the swarm, and judging them on the others."""

import dataclasses
import time
from typing import Any

import numpy as np

from cblso_jax.core.method import Method
from cblso_jax.entry.minimize import minimize
from cblso_jax.hydropower.rules.result import FittedRules
from cblso_jax.hydropower.rules.years import Years, split
from cblso_jax.hydropower.slp.iteration import climb
from cblso_jax.hydropower.slp.linear_program import Goal
from cblso_jax.hydropower.solver import SEARCH_OPTIONS, dispatch
from cblso_jax.task.checks import unknown
from problems.hydropower import Cascade, Case, Schedule
from problems.hydropower.rules import CUTBACK, RuleCurves
from problems.hydropower.schedule import TOLERANCE

_GUARANTEE_RATE = 0.95
_LIMITS = "max_power", "backwater"
_POPULATION = 32
# A run's budget grows with the number of variables. It is capped where simulation is slow.
_EVALUATIONS_PER_VARIABLE, _MOST_PLANT_PERIODS, _FEWEST_EVALUATIONS = 300, 6e7, 2000


def fit_rules(
    cascade: Cascade,
    fit_years: Years | None = None,
    test_years: Years | None = None,
    *,
    firm_power: float = 0.0,
    guarantee_rate: float | None = None,
    cutback: float = CUTBACK,
    start_month: int = 1,
    method: str | Method = "adaptive_cblso",
    progress: bool | None = None,
    **options: Any,
) -> FittedRules:
    """Fit monthly rule curves for the most energy at a guarantee rate; test them on other years.

    Args:
        cascade: The plants, with at least two whole years of inflows.
        fit_years: The years to fit on: a year, `(first, last)` or a `range`. The default is the
            longest stretch outside `test_years`. If neither is given, it is the first 60% of the
            record.
        test_years: The years to test on, in the same forms. They must not overlap `fit_years`. The
            default is the longest stretch outside those.
        firm_power: The cascade's firm power, in MW.
        guarantee_rate: The share of the fitted periods that must reach the firm power. `None` means
            0.95, and 0 means as many as can be found.
        cutback: The share of the firm power that is given below the lower curves.
        start_month: The month in which each year starts.
        method: As in `minimize`.
        progress: As in `minimize`.
        **options: `max_power` and `backwater`, as in `Case`; `runs`, `seed`, `population`,
            `generations` and `max_evaluations`, as in `minimize`.
    """
    started = time.perf_counter()
    if not isinstance(cascade, Cascade):
        raise TypeError(f"Give a Cascade, such as read returns, not {type(cascade).__name__}.")
    for name in options.keys() - {*_LIMITS, *SEARCH_OPTIONS}:
        raise TypeError(unknown("argument of fit_rules:", name, _LIMITS + SEARCH_OPTIONS))
    wanted = _wanted_rate(firm_power, guarantee_rate)
    limits = {name: options.pop(name) for name in _LIMITS if name in options}
    # The firm power is made soft, so that a schedule's violations list only the hard limits.
    limits |= {"firm_power": firm_power, "guarantee_rate": 0.0 if firm_power else None}
    fitted, tested = (
        RuleCurves(cascade.case(years[0], start_month, len(years), **limits), cutback)
        for years in split(cascade.years(start_month), fit_years, test_years)
    )

    x = _search(fitted, wanted, options | {"method": method, "progress": progress})
    schedule, full = tested.schedule(x), tested.full_pools()
    schedules = {
        "fitted rule": schedule,
        "perfect foresight": _foresight(tested.case, schedule),
        "pools held full": tested.schedule(np.ones_like(full), cutback=0),
        "full, drawn for firm power": tested.schedule(full),
    }
    if not firm_power:
        del schedules["full, drawn for firm power"]
    details = wanted, cutback, time.perf_counter() - started
    return FittedRules(fitted.curves(x), schedules, fitted.schedule(x), *details)


def _wanted_rate(firm_power: float, guarantee_rate: float | None) -> float:
    if guarantee_rate is None:
        return _GUARANTEE_RATE if firm_power else 0.0
    if not 0 <= guarantee_rate <= 1:
        raise ValueError(
            f"The guarantee rate is a share from 0 to 1, such as 0.95, not {guarantee_rate:g}."
        )
    if not firm_power:
        raise ValueError("A guarantee rate is that of a firm power. Give the firm power too.")
    return guarantee_rate or 1.0


def _search(rules: RuleCurves, wanted: float, settings: dict[str, Any]) -> np.ndarray:
    problem = rules.problem(wanted)
    settings = {"population": _POPULATION} | {
        name: value for name, value in settings.items() if value is not None
    }
    if not settings.keys() & {"generations", "max_evaluations"}:
        affordable = int(_MOST_PLANT_PERIODS / rules.case.flows.local_inflow.size)
        most = min(_EVALUATIONS_PER_VARIABLE * problem.dim, affordable)
        settings["max_evaluations"] = max(most, _FEWEST_EVALUATIONS)
    plain = np.clip(rules.full_pools(), problem.lower, problem.upper)
    return np.asarray(minimize(problem, vectorized=True, x0=plain, **settings).x)


def _foresight(case: Case, rule: Schedule) -> Schedule:
    """The best schedule when every inflow is known in advance.

    It has the rule's first and last levels, and at least its guarantee rate. The rule's own
    schedule meets those conditions, so this optimum is an upper bound on it.
    """
    plants = tuple(
        dataclasses.replace(plant, final_level=float(level))
        for plant, level in zip(case.cascade.plants, rule.levels[:, -1], strict=True)
    )
    rate = rule.guarantee_rate if case.firm_power else 0
    case = dataclasses.replace(
        case,
        cascade=dataclasses.replace(case.cascade, plants=plants),
        firm_power=case.firm_power if rate else 0.0,
        guarantee_rate=rate or None,
    )
    # The solver is local. Starting it from the rule too keeps it from ending below a feasible rule.
    reached = rule.operation.power.sum(axis=0) >= case.firm_power - TOLERANCE
    improved = climb(case, Goal(case.firm_power * reached), rule.levels).schedule
    return max(dispatch(case), improved, key=lambda found: (found.feasible, found.energy_gwh))
