"""From cases to checked schedules."""

import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, overload

import numpy as np

from cblso_jax.core.method import Method
from cblso_jax.entry.minimize import minimize
from cblso_jax.hydropower.slp.optimum import check_size, optimum
from cblso_jax.methods.registry import METHODS, get_method
from cblso_jax.progress import progress_bar
from cblso_jax.results.result import Result
from cblso_jax.task.checks import unknown
from cblso_jax.task.precision import warn_of_float32
from problems import hydropower
from problems.hydropower import Case, Schedule
from problems.hydropower.cascade import alike

_EVALUATIONS_PER_LEVEL, _MOST_EVALUATIONS = 10_000, 3_000_000
_MOST_PLANT_PERIODS = 2e8  # that a run mends, which takes far longer than simulating them
WITHOUT_SWARM = "slp", "dddp"
SEARCH_OPTIONS = "runs", "seed", "population", "generations", "max_evaluations"

_Found = dict[Case, tuple[Schedule, Result | None]]


@dataclass(frozen=True, eq=False, repr=False)
class Solved(Schedule):
    """A schedule, and how it was found. The report shows both."""

    method: str
    search: Result | None
    seconds: float  # the call's time, divided evenly among its cases


@overload
def dispatch(cases: Case, **options: Any) -> Schedule: ...
@overload
def dispatch(cases: Iterable[Case], **options: Any) -> list[Schedule]: ...
def dispatch(
    cases: Case | Iterable[Case],
    *,
    method: str | Method | None = None,
    penalty: bool = False,
    progress: bool | None = None,
    **search: Any,
) -> Schedule | list[Schedule]:
    """Find the best schedule for each case. Its `feasible` says whether it keeps the limits.

    Args:
        cases: A `Case`, or several, which give a list of schedules. If cases differ only in their
            inflows, a swarm runs them as one batch.
        method: "slp" (successive linear programming), "dddp", or a swarm. A swarm is a name or a
            `Method`, as in `minimize`. Only a swarm takes search options. The default is "slp", or
            "adaptive_cblso" if `penalty` or a search option is given.
        penalty: Search the paper's way: levels, with the penalties of Eqs. 30-32. Otherwise a swarm
            searches the drawdowns of `Case.problem`, and ranks feasible schedules first.
        progress: As in `minimize`.
        **search: `runs` (2 by default), `seed`, `population`, `generations` and `max_evaluations`,
            as in `minimize`. By default, a run gets 10,000 evaluations for each level that it
            chooses, up to 3 million. A long case gets fewer. With that default budget, the swarm
            searches both drawdowns and levels, and keeps the better schedule.
    """
    started = time.perf_counter()
    listed = list(cases) if isinstance(cases, Iterable) else [cases]
    if method is None:
        method = "adaptive_cblso" if search or penalty else "slp"
    check_request(listed, method)
    for name in search.keys() - set(SEARCH_OPTIONS):
        raise TypeError(unknown("argument of dispatch:", name, SEARCH_OPTIONS))
    if method not in WITHOUT_SWARM:
        warn_of_float32("a schedule at a limit may fail its check")
    elif search or penalty:
        extra = ", ".join(search) or "penalty"
        raise ValueError(f"{method} is no swarm search. Leave out {extra}.")

    found: _Found = {}
    label = method if isinstance(method, str) else method.name
    with progress_bar(progress if method in WITHOUT_SWARM else False, label, len(listed)) as bar:
        for case in listed:
            if method == "slp":
                found[case] = optimum(case), None
            elif not len(case.bounds()[0]):  # nothing to choose
                found[case] = case.schedule([]), None
            elif method == "dddp":
                found[case] = case.schedule(hydropower.dddp(case)), None
            elif case not in found:
                batch = [other for other in listed if alike(case, other)]
                found |= _search(batch, penalty, search | {"method": method, "progress": progress})
            bar.update()
    share = (time.perf_counter() - started) / len(listed)
    schedules: list[Schedule] = [
        Solved(
            schedule.case,
            schedule.levels,
            label,
            runs,
            share,
            water_values=schedule.water_values,
            firm_power_value=schedule.firm_power_value,
            conflict=schedule.conflict,
        )
        for schedule, runs in (found[case] for case in listed)
    ]
    return schedules if isinstance(cases, Iterable) else schedules[0]


def check_request(cases: list[Case], method: str | Method) -> None:
    if not cases:
        raise ValueError("cases is empty.")
    for case in cases:
        if not isinstance(case, Case):
            raise TypeError(f"Give a Case, such as cascade.case(year), not {type(case).__name__}.")
        if method == "slp":
            check_size(case)
        else:
            case.check_searchable()
        if method == "dddp":
            case.refuse_travel_times("The method dddp")
    if not isinstance(method, str):
        get_method(method)
    elif method not in (*METHODS, *WITHOUT_SWARM):
        raise ValueError(unknown("method", method, [*METHODS, *WITHOUT_SWARM]))


def _search(cases: list[Case], penalty: bool, settings: dict[str, Any]) -> _Found:
    settings = {"runs": 2} | settings
    if settings.get("generations") is not None or settings.get("max_evaluations") is not None:
        return _runs(cases, settings, penalty, drawdown=not penalty)
    budget = min(_EVALUATIONS_PER_LEVEL * len(cases[0].bounds()[0]), _MOST_EVALUATIONS)
    by_levels = _runs(cases, settings | {"max_evaluations": budget}, penalty, drawdown=False)
    if penalty:
        return by_levels
    # Levels cost little beside drawdowns, and a strong method does better on them in a long flood.
    budget = min(budget, int(_MOST_PLANT_PERIODS / cases[0].flows.local_inflow.size))
    found = _runs(cases, settings | {"max_evaluations": budget}, penalty, drawdown=True)
    return {case: min(found[case], by_levels[case], key=_rank) for case in cases}


def _rank(found: tuple[Schedule, Result | None]) -> tuple[bool, float, float]:
    schedule, runs = found
    assert runs is not None
    return not schedule.feasible, *min(zip(runs.violation, runs.best_f, strict=True))


def _runs(cases: list[Case], settings: dict[str, Any], penalty: bool, drawdown: bool) -> _Found:
    problem, datasets = hydropower.batch(cases, penalty, drawdown=drawdown)
    result = minimize(problem, datasets=datasets, **settings)
    found: _Found = {}
    for index, case in enumerate(cases):
        runs = result.select(np.flatnonzero(result.dataset == index))
        # A penalty may rank an infeasible schedule first, so take the best that passes the check.
        points = runs.best_x[np.lexsort((runs.best_f, runs.violation))]
        ranked = [case.schedule(x, drawdown=drawdown) for x in points]
        found[case] = next((schedule for schedule in ranked if schedule.feasible), ranked[0]), runs
    return found
