"""Dispatch a hydropower cascade for the most energy, or evaluate a schedule."""

import argparse
import dataclasses
import math
import re
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from cblso_jax.cli import common
from cblso_jax.core.checks import unknown
from cblso_jax.entry.minimize import minimize
from cblso_jax.methods import METHODS
from cblso_jax.progress import progress_bar
from problems import hydropower
from problems.hydropower import Case, Schedule, reconstruction
from problems.hydropower.cascade import alike
from problems.hydropower.files.dates import month_number

INFEASIBLE = 1
_EVALUATIONS_PER_LEVEL, _MOST_EVALUATIONS = 10_000, 3_000_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "folder",
        nargs="?",
        type=Path,
        help="tables, or a workbook; by default the built-in Wujiang",
    )
    add("--example", type=Path, metavar="FOLDER", help="write tables to edit there, and stop")
    add("--year", help="such as 1975, or 1975-1977 for one span; for Wujiang wet, normal or dry")
    add("--all-years", action="store_true", help="each year of the record by itself")
    add("--start-month", metavar="MONTH", help="of a year (January; for Wujiang May)")
    add("--firm-power", type=float, metavar="MW", help="the cascade's least (0; for Wujiang 680)")
    add("--max-power", type=float, default=math.inf, metavar="MW", help="the cascade's most")
    add("--backwater", action="store_true", help="let the pool below raise a plant's tailwater")
    add("--method", default="adaptive_cblso", help="also dddp, or cblso as published (%(default)s)")
    add("--penalty", action="store_true", help="the paper's penalties, not feasible-first ranking")
    common.add_search_arguments(parser, runs=2)
    add("--evaluate", type=Path, metavar="FILE", help="simulate and check this schedule instead")
    add("--out", type=Path, metavar="FOLDER", help="for schedule and report (cblso-dispatch)")
    add = parser.add_argument_group("reading the tables").add_argument
    add("--total-inflows", action="store_true", help="they include the flow from upstream")
    add("--day-first", action="store_const", const=True, help="01/02 is in February")
    add("--month-first", dest="day_first", action="store_const", const=False, help="in January")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, . or ,")
    add("--encoding", help="of files that are not Unicode, GBK or Windows-1252")


def execute(options: argparse.Namespace) -> int:
    from cblso_jax.reports import dispatch_report

    if options.example:
        hydropower.write_example(options.example)
        hint = f"cblso dispatch {options.example} --year 2001 --start-month 5 --firm-power 680"
        print(f"{reconstruction.NOTE}\nEdit its tables in {options.example}, then: {hint}")
        return 0
    common.use_float64()
    started = time.perf_counter()
    built_in = options.folder is None or (
        str(options.folder) == "wujiang" and not options.folder.exists()
    )
    spelling = {name: getattr(options, name) for name in ("day_first", "decimal", "encoding")}
    limits = {"max_power": options.max_power, "backwater": options.backwater}
    limits["firm_power"] = options.firm_power
    if options.firm_power is None:
        limits["firm_power"] = reconstruction.FIRM_POWER if built_in else 0.0
    if built_in:
        cascade = hydropower.wujiang()[0].cascade
    else:
        cascade = hydropower.read(options.folder, total_inflows=options.total_inflows, **spelling)

    searches: list[Any]
    if options.evaluate:
        schedules = hydropower.read_schedules(options.evaluate, cascade, **spelling, **limits)
        folder, searches = (
            options.out and common.output_folder(options.out),
            [None] * len(schedules),
        )
        if folder and options.evaluate.resolve().parent == folder.resolve():
            raise ValueError("--out must be another folder than that of the evaluated schedule.")
    else:
        cases = _wujiang_cases(options, limits) if built_in else _cases(cascade, options, limits)
        if options.method not in (*METHODS, "dddp") and ":" not in options.method:
            raise ValueError(unknown("method", options.method, [*METHODS, "dddp"]))
        for case in cases:
            case.bounds()  # refuses one that is too large
        folder = common.output_folder(options.out or Path("cblso-dispatch"))
        schedules, searches = map(list, zip(*_solve(cases, options), strict=True))

    method = "as given" if options.evaluate else options.method
    outcome = dispatch_report.Outcome(schedules, searches, method, time.perf_counter() - started)
    if options.json:
        common.print_json(dispatch_report.as_records(outcome))
    else:
        print(dispatch_report.as_text(outcome), flush=True)
    for message in dispatch_report.warnings_of(outcome):
        warnings.warn(message, stacklevel=1)
    if folder:
        print(f"Report: {dispatch_report.export(outcome, folder)}", file=sys.stderr)
    for message in (failures := dispatch_report.failures(outcome)):
        print(f"cblso: {message}", file=sys.stderr)
    return INFEASIBLE if failures else 0


def _wujiang_cases(options: argparse.Namespace, limits: dict[str, Any]) -> list[Case]:
    cases = {case.name: dataclasses.replace(case, **limits) for case in hydropower.wujiang()}
    if options.start_month and month_number(options.start_month) != reconstruction.START_MONTH:
        raise ValueError("The years of the built-in Wujiang start in May. See --example.")
    if options.year and options.year not in cases:
        raise ValueError(unknown("Wujiang year", options.year, cases))
    return [cases[options.year]] if options.year else list(cases.values())


def _cases(cascade: Any, options: argparse.Namespace, limits: dict[str, Any]) -> list[Case]:
    month = month_number(options.start_month or 1)
    if month is None:
        raise ValueError(f"--start-month is 1 to 12 or a month's name, not {options.start_month}.")
    years = cascade.years(month)
    if options.year and options.all_years:
        raise ValueError("Give --year or --all-years, not both.")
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


def _solve(cases: list[Case], options: argparse.Namespace) -> list[tuple[Schedule, Any]]:
    """Each case's checked schedule, and the runs that led to it."""
    solved: dict[Case, tuple[Schedule, Any]] = {}
    with progress_bar(None if options.method == "dddp" else False, "dddp", len(cases)) as bar:
        for case in cases:
            if options.method == "dddp" or not len(case.bounds()[0]):
                solved[case] = case.schedule(hydropower.dddp(case)), None
            elif case not in solved:
                solved |= _search([other for other in cases if alike(case, other)], options)
            bar.update()
    return [solved[case] for case in cases]


def _search(cases: list[Case], options: argparse.Namespace) -> dict[Case, tuple[Schedule, Any]]:
    problem, datasets = hydropower.batch(cases, options.penalty)
    settings = common.search_settings(options)
    if options.generations is None and options.max_evaluations is None:
        settings["max_evaluations"] = min(_EVALUATIONS_PER_LEVEL * problem.dim, _MOST_EVALUATIONS)
    result = minimize(
        problem, method=common.find_method(options.method), datasets=datasets, **settings
    )
    found = {}
    for index, case in enumerate(cases):
        runs = result.select(np.flatnonzero(result.dataset == index))
        # The check has the last word: a penalty may rank an infeasible schedule first.
        ranked = [case.schedule(x) for x in runs.best_x[np.lexsort((runs.best_f, runs.violation))]]
        found[case] = next((schedule for schedule in ranked if schedule.feasible), ranked[0]), runs
    return found
