"""From schedules to their report."""

from collections.abc import Iterable
from pathlib import Path

from cblso_jax.applications.dispatch.solver import Solved
from cblso_jax.files import PathLike
from cblso_jax.reports.dispatch_report import Outcome, export
from problems.hydropower import Schedule


def dispatch_report(schedules: Schedule | Iterable[Schedule], folder: PathLike) -> Path:
    """Write `schedule.csv`, `summary.csv`, `margins.csv` and `report.html`; return the last's path.

    Args:
        schedules: One or several of one cascade, from `dispatch` or from anywhere else.
        folder: Made if need be. An earlier report in it is replaced, and any other file never.
    """
    listed = list(schedules) if isinstance(schedules, Iterable) else [schedules]
    return export(outcome_of(listed), Path(folder))


def outcome_of(schedules: list[Schedule]) -> Outcome:
    if not schedules or not all(isinstance(schedule, Schedule) for schedule in schedules):
        raise TypeError("schedules must be a Schedule or a list of them, such as dispatch returns.")
    if len({schedule.case.cascade for schedule in schedules}) > 1:
        raise ValueError("The schedules belong to several cascades. Write a report for each.")
    if len({schedule.case.name for schedule in schedules}) < len(schedules):
        # schedule.csv tells them apart by name alone.
        raise ValueError("Two schedules have cases of the same name. Write a report for each.")
    solved = [schedule for schedule in schedules if isinstance(schedule, Solved)]
    return Outcome(
        schedules,
        [schedule.search if isinstance(schedule, Solved) else None for schedule in schedules],
        ", ".join(dict.fromkeys(schedule.method for schedule in solved)) or "as given",
        sum(schedule.seconds for schedule in solved),
    )
