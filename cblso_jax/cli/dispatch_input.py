"""What the flags of `cblso dispatch` name: a cascade, and its cases or a file's schedules."""

import argparse
import dataclasses
import re
import warnings
from typing import Any

from cblso_jax.cli import flags
from cblso_jax.cli.dispatch_flags import YEARS
from cblso_jax.cli.streams import say
from cblso_jax.task.checks import unknown
from problems import hydropower
from problems.hydropower import Cascade, Case, Schedule, reconstruction
from problems.hydropower.files.dates import month_number

_SPELLING = "day_first", "decimal", "encoding"
_EXCEEDED = {"wet": 25, "normal": 50, "dry": 75}  # percent of the time


def cascade(options: argparse.Namespace) -> Cascade:
    """Its notes are said at once: they may explain an error that follows."""
    if _is_built_in(options):
        flags.refuse(options, ["total_inflows"], "the inflows of the built-in Wujiang are local")
        flags.refuse(options, ["period"], "the built-in Wujiang is monthly")
        unused = ["column", *(() if options.evaluate else _SPELLING)]
        flags.warn_ignored(options, unused, "no table of yours is read")
        return hydropower.wujiang()[0].cascade
    with warnings.catch_warnings(record=True) as caught:  # most are notes too: say each once
        warnings.simplefilter("always", UserWarning)
        found = hydropower.read(
            options.folder,
            total_inflows=options.total_inflows,
            columns=_columns(options.column or []),
            period=options.period,
            **_spelling(options),
        )
    kinds = {str(warning.message): "warning" for warning in caught}
    listed = options.check and not options.json  # in the answer itself
    for text in dict.fromkeys([*kinds, *(() if listed else found.notes)]):
        say(f"{kinds.get(text, 'note')}: {text}")
    return found


def cases(river: Cascade, options: argparse.Namespace) -> list[Case]:
    if len(given := [options.typed[name] for name in YEARS if name in options.typed]) > 1:
        raise ValueError(f"Give {given[0]} or {given[1]}, not both.")
    if options.whole_record:
        flags.warn_ignored(options, ["start_month"], "--whole-record starts with the record")
        return [river.case(**limits(options))]
    return _wujiang_cases(options) if _is_built_in(options) else _own_cases(river, options)


def remarks(chosen: list[Case], options: argparse.Namespace) -> list[str]:
    if options.year not in _EXCEEDED or _is_built_in(options):
        return []
    count = len(chosen[0].cascade.years(start_month(options)))
    return [
        f"The {options.year} year is {chosen[0].name}: of the record's {count}, the one whose "
        f"inflow is nearest to being exceeded {_EXCEEDED[options.year]}% of the time."
    ]


def schedules(river: Cascade, options: argparse.Namespace) -> list[Schedule]:
    found = hydropower.read_schedules(
        options.evaluate, river, **_spelling(options), **limits(options)
    )
    if options.year and options.year != "all":
        first_month = river.boundaries[found[0].case.start].item().month
        month = options.start_month or (None if _is_built_in(options) else first_month)
        (named,) = cases(river, argparse.Namespace(**vars(options) | {"start_month": month}))
        if any(s.case.start < named.start or s.case.stop > named.stop for s in found):
            reason = f"--evaluate takes all of {options.evaluate}, which has other periods"
            flags.refuse(options, ["year"], reason)
    flags.warn_ignored(options, [*YEARS, "start_month"], "the schedule gives the periods")
    return found


def limits(options: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `Case`."""
    usual = reconstruction.FIRM_POWER if _is_built_in(options) else 0.0
    firm_power = usual if options.firm_power is None else options.firm_power
    if not firm_power:
        flags.refuse(options, ["guarantee_rate"], "there is no --firm-power to guarantee")
    if options.final_level == "fixed":
        flags.refuse(options, ["water_value"], "fixed final levels leave no water to value")
    names = "max_power", "backwater", "guarantee_rate", "objective", "final_level", "water_value"
    return (
        {"firm_power": firm_power}
        | ({} if options.water_value is None else {"final_level": "free"})
        | {name: getattr(options, name) for name in names if name in options.typed}
    )


def start_month(options: argparse.Namespace) -> int:
    usual = reconstruction.START_MONTH if _is_built_in(options) else 1
    month = month_number(options.start_month or usual)
    if month is None:
        raise ValueError(f"--start-month is 1 to 12 or a month's name, not {options.start_month}.")
    return month


def span(text: str, flag: str, others: str = "") -> tuple[int, int]:
    """The first and the last year."""
    found = re.fullmatch(r"(\d{4})(?:[-:](\d{4}))?", text)
    if not found:
        raise ValueError(f"{flag} is {others}a year or a span such as 1975-1977, not {text}.")
    return int(found[1]), int(found[2] or found[1])


def _is_built_in(options: argparse.Namespace) -> bool:
    return options.folder is None or (
        str(options.folder) == "wujiang" and not options.folder.exists()
    )


def _spelling(options: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(options, name) for name in _SPELLING}


def _columns(pairs: list[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for pair in pairs:
        title, _, meaning = (part.strip() for part in pair.rpartition("="))
        if not title or not meaning:
            raise ValueError(f"--column is TITLE=MEANING, such as Cota=level_m, not {pair}.")
        if found.setdefault(title, meaning) != meaning:
            raise ValueError(f"--column gives {title} two meanings, {found[title]} and {meaning}.")
    return found


def _wujiang_cases(options: argparse.Namespace) -> list[Case]:
    found = {c.name: dataclasses.replace(c, **limits(options)) for c in hydropower.wujiang()}
    if start_month(options) != reconstruction.START_MONTH:
        raise ValueError("The years of the built-in Wujiang start in May. See --example.")
    if options.year and options.year not in found:
        raise ValueError(unknown("Wujiang year", options.year, found))
    return [found[options.year]] if options.year else list(found.values())


def _own_cases(river: Cascade, options: argparse.Namespace) -> list[Case]:
    month, given = start_month(options), limits(options)
    years = river.years(month)
    if options.all_years or options.year == "all":
        if not years:
            raise ValueError("The inflows do not cover a whole year from the start month.")
        return [river.case(year, month, **given) for year in years]
    if options.year is None:
        if len(years) > 1 or options.start_month:
            found = f"{years[0]} to {years[-1]}" if years else "no whole year"
            raise ValueError(
                f"The inflows cover {found}. Give --year, --all-years or --whole-record."
            )
        return [river.case(**given)]
    if options.year in _EXCEEDED:
        return [river.case(river.typical_year(options.year, month), month, **given)]
    first, last = span(options.year, "--year", "wet, normal, dry, ")
    return [river.case(first, month, last - first + 1, **given)]
