"""Choosing the cases to dispatch from a year as a user writes it, such as 1975-1977 or dry."""

import dataclasses
import re
from typing import Any

from cblso_jax.task.checks import unknown
from problems.hydropower import Cascade, Case, Schedule, reconstruction, wujiang
from problems.hydropower.cascade import EXCEEDANCE


def wujiang_cases(year: str | None, start_month: int, limits: dict[str, Any]) -> list[Case]:
    """The named year of the built-in Wujiang, or all three. `limits` are arguments of `Case`."""
    found = {case.name: dataclasses.replace(case, **limits) for case in wujiang()}
    if start_month != reconstruction.START_MONTH:
        raise ValueError("The years of the built-in Wujiang start in May. See --example.")
    if year and year not in found:
        raise ValueError(unknown("Wujiang year", year, found))
    return [found[year]] if year else list(found.values())


def record_cases(
    cascade: Cascade, year: str | None, start_month: int | None, limits: dict[str, Any]
) -> list[Case]:
    """The cases that `year` names in a cascade's record.

    Args:
        cascade: The plants and their inflows.
        year: A year, a span of years, "wet", "normal", "dry", or "all" for a case a year. `None`
            takes the whole record, if it has at most one whole year and no start month is given.
        start_month: The first month of a year. It is January if `None`.
        limits: Arguments of `Case`.
    """
    month = start_month or 1
    years = cascade.years(month)
    if year == "all":
        if not years:
            raise ValueError("The inflows do not cover a whole year from the start month.")
        return [cascade.case(each, month, **limits) for each in years]
    if year is None:
        if len(years) > 1 or start_month:
            found = f"{years[0]} to {years[-1]}" if years else "no whole year"
            raise ValueError(
                f"The inflows cover {found}. Give --year, --all-years or --whole-record."
            )
        return [cascade.case(**limits)]
    if year in EXCEEDANCE:
        return [cascade.case(cascade.typical_year(year, month), month, **limits)]
    first, last = year_span(year, "--year", "wet, normal, dry, ")
    return [cascade.case(first, month, last - first + 1, **limits)]


def year_span(text: str, argument: str, alternatives: str = "") -> tuple[int, int]:
    """The first and the last year in `text`. The other parameters word the error message."""
    found = re.fullmatch(r"(\d{4})(?:[-:](\d{4}))?", text)
    if not found:
        raise ValueError(
            f"{argument} is {alternatives}a year or a span such as 1975-1977, not {text}."
        )
    return int(found[1]), int(found[2] or found[1])


def explain_choice(case: Case, year: str | None, start_month: int) -> list[str]:
    """A sentence on why this case is the wet, normal or dry year. Other years need none."""
    if year not in EXCEEDANCE:
        return []
    return [
        f"The {year} year is {case.name}: of the record's {len(case.cascade.years(start_month))}, "
        f"the one whose inflow is nearest to being exceeded {EXCEEDANCE[year]:.0%} of the time."
    ]


def first_month(schedule: Schedule) -> int:
    return schedule.case.cascade.boundaries[schedule.case.start].item().month


def covers(case: Case, schedules: list[Schedule]) -> bool:
    """Whether every period of the schedules is a period of the case."""
    return all(case.start <= s.case.start and s.case.stop <= case.stop for s in schedules)
