"""What the flags of `cblso dispatch` name: a cascade, and its cases or a file's schedules."""

import argparse
import dataclasses
import re
from typing import Any

from cblso_jax.cli import flags
from cblso_jax.core.checks import unknown
from problems import hydropower
from problems.hydropower import Cascade, Case, Schedule, reconstruction
from problems.hydropower.files.dates import month_number

_SPELLING = "day_first", "decimal", "encoding"


def cases(options: argparse.Namespace) -> list[Case]:
    if _is_built_in(options):
        flags.warn_ignored(options, _SPELLING, "no file of yours is read")
    return _chosen(_cascade(options), options)


def schedules(options: argparse.Namespace) -> list[Schedule]:
    cascade = _cascade(options)
    found = hydropower.read_schedules(
        options.evaluate, cascade, **_spelling(options), **_limits(options)
    )
    if options.year and options.year != "all":
        first_month = cascade.boundaries[found[0].case.start].item().month
        month = options.start_month or (None if _is_built_in(options) else first_month)
        (named,) = _chosen(cascade, argparse.Namespace(**vars(options) | {"start_month": month}))
        if any(s.case.start < named.start or s.case.stop > named.stop for s in found):
            reason = f"--evaluate takes all of {options.evaluate}, which has other periods"
            flags.refuse(options, ["year"], reason)
    flags.warn_ignored(
        options, ["year", "all_years", "start_month"], "the schedule gives the periods"
    )
    return found


def _is_built_in(options: argparse.Namespace) -> bool:
    return options.folder is None or (
        str(options.folder) == "wujiang" and not options.folder.exists()
    )


def _cascade(options: argparse.Namespace) -> Cascade:
    if _is_built_in(options):
        flags.refuse(options, ["total_inflows"], "the inflows of the built-in Wujiang are local")
        return hydropower.wujiang()[0].cascade
    return hydropower.read(
        options.folder, total_inflows=options.total_inflows, **_spelling(options)
    )


def _spelling(options: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(options, name) for name in _SPELLING}


def _limits(options: argparse.Namespace) -> dict[str, Any]:
    usual = reconstruction.FIRM_POWER if _is_built_in(options) else 0.0
    firm_power = usual if options.firm_power is None else options.firm_power
    return {
        "firm_power": firm_power,
        "max_power": options.max_power,
        "backwater": options.backwater,
    }


def _chosen(cascade: Cascade, options: argparse.Namespace) -> list[Case]:
    if options.year and options.all_years:
        raise ValueError("Give --year or --all-years, not both.")
    if _is_built_in(options):
        return _wujiang_cases(options, _limits(options))
    return _own_cases(cascade, options, _limits(options))


def _wujiang_cases(options: argparse.Namespace, limits: dict[str, Any]) -> list[Case]:
    cases = {case.name: dataclasses.replace(case, **limits) for case in hydropower.wujiang()}
    if options.start_month and month_number(options.start_month) != reconstruction.START_MONTH:
        raise ValueError("The years of the built-in Wujiang start in May. See --example.")
    if options.year and options.year not in cases:
        raise ValueError(unknown("Wujiang year", options.year, cases))
    return [cases[options.year]] if options.year else list(cases.values())


def _own_cases(cascade: Cascade, options: argparse.Namespace, limits: dict[str, Any]) -> list[Case]:
    month = month_number(options.start_month or 1)
    if month is None:
        raise ValueError(f"--start-month is 1 to 12 or a month's name, not {options.start_month}.")
    years = cascade.years(month)
    if options.all_years or options.year == "all":
        if not years:
            raise ValueError("The inflows do not cover a whole year from the start month.")
        return [cascade.case(year, month, **limits) for year in years]
    if options.year is None:
        if len(years) > 1 or options.start_month:
            found = f"{years[0]} to {years[-1]}" if years else "no whole year"
            raise ValueError(f"The inflows cover {found}. Give --year or --all-years.")
        return [cascade.case(**limits)]
    span = re.fullmatch(r"(\d{4})(?:[-:](\d{4}))?", options.year)
    if not span:
        raise ValueError(f"--year is a year or a span such as 1975-1977, not {options.year}.")
    first, last = int(span[1]), int(span[2] or span[1])
    return [cascade.case(first, month, last - first + 1, **limits)]
