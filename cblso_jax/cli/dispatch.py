"""Dispatch a hydropower cascade for the most energy, or evaluate a schedule."""

import argparse
import math
import sys
import time
import warnings
from pathlib import Path
from typing import Any, TextIO

from cblso_jax.cli import common, flags
from cblso_jax.cli.streams import say

INFEASIBLE = 1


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


def execute(options: argparse.Namespace, stdout: TextIO) -> int:
    if options.example:
        return _write_example(options, stdout)
    from cblso_jax.applications.dispatch.report import outcome_of
    from cblso_jax.reports import dispatch_report

    common.prefer_float64([] if options.evaluate else [options.method])
    started = time.perf_counter()
    folder = options.out or (None if options.evaluate else Path("cblso-dispatch"))
    schedules = _evaluate(options) if options.evaluate else _solve(options, folder)
    method = "as given" if options.evaluate else options.method
    outcome = outcome_of(schedules)._replace(method=method, seconds=time.perf_counter() - started)
    try:
        report = folder and dispatch_report.export(outcome, folder)
    finally:
        if options.json:
            common.print_json(dispatch_report.as_records(outcome), stdout)
        else:
            print(dispatch_report.as_text(outcome), file=stdout, flush=True)
    for message in dispatch_report.warnings_of(outcome):
        warnings.warn(message, stacklevel=1)
    if report:
        print(f"Report: {report}", file=sys.stderr)
    for message in (failures := dispatch_report.failures(outcome)):
        say(message)
    return INFEASIBLE if failures else 0


def _write_example(options: argparse.Namespace, stdout: TextIO) -> int:
    from problems.hydropower import reconstruction

    reason = "--example only writes tables"
    if options.folder and str(options.folder) not in ("wujiang", str(options.example)):
        raise ValueError(f"Leave out {options.folder}: {reason}.")
    flags.refuse(options, ["evaluate", "out"], reason)
    flags.warn_ignored(options, sorted(options.typed.keys() - {"example", "json"}), reason)
    reconstruction.write_example(options.example)
    hint = f"cblso dispatch {options.example} --year 2001 --start-month 5 --firm-power 680"
    if options.json:
        record = {"folder": str(options.example), "note": reconstruction.NOTE, "next": hint}
        common.print_json(record, stdout)
    else:
        print(reconstruction.NOTE, file=stdout)
        print(f"Edit its tables in {options.example}, then: {hint}", file=stdout)
    return 0


def _evaluate(options: argparse.Namespace) -> list[Any]:
    from cblso_jax.cli import dispatch_input
    from cblso_jax.reports import dispatch_report, ownership

    if options.out and options.out.resolve() == options.evaluate.resolve().parent:
        raise ValueError("--out must be another folder than that of the evaluated schedule.")
    schedules = dispatch_input.schedules(options)
    if options.out:
        ownership.check_folder(options.out, dispatch_report.FILES, inputs=[options.evaluate])
    flags.warn_ignored(
        options, ["method", "penalty", *common.SEARCH], "--evaluate searches nothing"
    )
    return schedules


def _solve(options: argparse.Namespace, folder: Any) -> list[Any]:
    from cblso_jax.applications.dispatch.solver import check_request, dispatch
    from cblso_jax.cli import dispatch_input, lookup
    from cblso_jax.reports import dispatch_report, ownership

    cases = dispatch_input.cases(options)
    method = lookup.find_method(options.method) if ":" in options.method else options.method
    check_request(cases, method)
    ownership.check_folder(folder, dispatch_report.FILES)
    if method == "dddp":
        flags.warn_ignored(options, ["penalty", *common.SEARCH], "dddp is no swarm search")
        return dispatch(cases, method=method)
    return dispatch(
        cases, method=method, penalty=options.penalty, **common.search_settings(options)
    )
