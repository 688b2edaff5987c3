"""The public functions that write a report of schedules or of a cascade's tables."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from cblso_jax.files import PathLike
from cblso_jax.hydropower.reports import check
from cblso_jax.hydropower.reports.content import Outcome
from cblso_jax.hydropower.reports.formats import export
from cblso_jax.hydropower.solver import Solved
from problems.hydropower import Cascade, Schedule

Schedules = Schedule | Iterable[Schedule]


def dispatch_report(
    schedules: Schedules,
    folder: PathLike,
    *,
    beside: Schedules | None = None,
    trade_off: pd.DataFrame | None = None,
) -> Path:
    """Write `schedule.csv`, the other tables and `report.html`, and return the page's path.

    Args:
        schedules: One schedule or several, all of one cascade. They need not come from `dispatch`.
        folder: Where to write. It is made if it is missing. An earlier report in it is replaced,
            but no other file is.
        beside: Schedules of the same cases by another method, to compare.
        trade_off: A table from `firm_power_trade_off`, to write and draw.
    """
    return export(outcome_of(schedules, beside, trade_off), Path(folder))


def cascade_report(cascade: Cascade, folder: PathLike, *, start_month: int = 1) -> Path:
    """Write `check.html`, and return its path.

    The page shows in words and plots how the cascade's tables were understood.
    """
    if not isinstance(cascade, Cascade):
        raise TypeError(
            f"Give a Cascade, as hydropower.read returns, not {type(cascade).__name__}."
        )
    return check.export(check.CheckedCascade(cascade, start_month), Path(folder))


def outcome_of(
    schedules: Schedules, beside: Schedules | None = None, trade_off: pd.DataFrame | None = None
) -> Outcome:
    listed = list(schedules) if isinstance(schedules, Iterable) else [schedules]
    if not listed or not all(isinstance(schedule, Schedule) for schedule in listed):
        raise TypeError("schedules must be a Schedule or a list of them, such as dispatch returns.")
    if len({schedule.case.cascade for schedule in listed}) > 1:
        raise ValueError("The schedules belong to several cascades. Write a report for each.")
    if len({schedule.case.name for schedule in listed}) < len(listed):
        # schedule.csv tells them apart by name alone.
        raise ValueError("Two schedules have cases of the same name. Write a report for each.")
    other = None if beside is None else outcome_of(beside)
    if other and _stretches(other.schedules) != _stretches(listed):
        raise ValueError("beside must hold schedules of the same cases, in the same order.")
    if trade_off is not None and not {"firm_power_mw", "energy_gwh"} <= {
        *getattr(trade_off, "columns", ())
    }:
        raise TypeError("trade_off must be a table from firm_power_trade_off.")
    solved = [schedule for schedule in listed if isinstance(schedule, Solved)]
    return Outcome(
        listed,
        [schedule.search if isinstance(schedule, Solved) else None for schedule in listed],
        ", ".join(dict.fromkeys(schedule.method for schedule in solved)) or "as given",
        sum(schedule.seconds for schedule in solved),
        other,
        trade_off,
    )


def _stretches(schedules: list[Schedule]) -> list[tuple[Cascade, int, int]]:
    return [(one.case.cascade, one.case.start, one.case.stop) for one in schedules]
