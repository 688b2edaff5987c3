"""Dispatch a hydropower cascade; or check its tables, evaluate a schedule, or fit rules."""

import argparse
import atexit
import contextlib
import gc
import sys
import time
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from cblso_jax.cli import common, dispatch_flags, flags
from cblso_jax.cli.dispatch_flags import (
    AIMS,
    EXTRAS,
    FORMAT,
    LIMITS,
    RULE_YEARS,
    SWARM,
    YEARS,
    add_arguments,
)
from cblso_jax.cli.streams import say

if TYPE_CHECKING:
    from cblso_jax.hydropower.reports.content import Outcome
    from problems.hydropower import Cascade, Case, Schedule

__all__ = ["add_arguments", "execute"]

INFEASIBLE = 1
_FOLDER = Path("cblso-dispatch")


@contextlib.contextmanager
def _less_garbage_collection() -> Iterator[None]:
    """Collect garbage seldom.

    A short dispatch spends most of its time on imports, and those leave no garbage to find.
    """
    usual = gc.get_threshold()
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)  # skips the last collection, at the exit
    try:
        yield
    finally:
        gc.set_threshold(*usual)


@_less_garbage_collection()
def execute(options: argparse.Namespace, stdout: TextIO) -> int:
    tasks = {"example": _write_example, "check": _check, "evaluate": _evaluate, "rules": _fit_rules}
    asked = [name for name in tasks if name in options.typed]
    if len(asked) > 1:
        flags.refuse(options, asked[1:], f"--{asked[0]} is a task of its own")
    if not options.rules:
        flags.refuse(options, [*RULE_YEARS, "cutback"], "it belongs to --rules")
    return (tasks[asked[0]] if asked else _solve)(options, stdout)


def _write_example(options: argparse.Namespace, stdout: TextIO) -> int:
    from problems.hydropower import reconstruction

    reason = "--example only writes tables"
    if options.folder and str(options.folder) not in ("wujiang", str(options.example)):
        raise ValueError(f"Leave out {options.folder}: {reason}.")
    flags.refuse(options, ["out"], reason)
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


def _check(options: argparse.Namespace, stdout: TextIO) -> int:
    from cblso_jax.hydropower.reports import check

    cascade, month = _read_cascade(options), dispatch_flags.start_month(options)
    unused = [*YEARS, *LIMITS, *AIMS, *EXTRAS, "method", *SWARM]
    flags.warn_ignored(options, unused, "--check solves nothing")
    checked = check.CheckedCascade(cascade, month)
    _deliver(check, checked, options.out or _FOLDER, options, stdout)
    return 0


def _evaluate(options: argparse.Namespace, stdout: TextIO) -> int:
    from cblso_jax.hydropower.reports import formats
    from cblso_jax.hydropower.reports.writing import outcome_of
    from cblso_jax.reports import ownership

    common.prefer_float64()
    started = time.perf_counter()
    flags.refuse(options, EXTRAS, "--evaluate solves nothing")
    if options.out and options.out.resolve() == options.evaluate.resolve().parent:
        raise ValueError("--out must be another folder than that of the evaluated schedule.")
    schedules = _read_schedules(_read_cascade(options), options)
    if options.out:
        ownership.check_folder(options.out, formats.FILES, inputs=[options.evaluate])
    flags.warn_ignored(options, ["method", *SWARM], "--evaluate searches nothing")
    outcome = outcome_of(schedules)._replace(seconds=time.perf_counter() - started)
    return _conclude(outcome, options.out, options, stdout)


def _solve(options: argparse.Namespace, stdout: TextIO) -> int:
    from cblso_jax.cli import lookup
    from cblso_jax.hydropower.cases import explain_choice
    from cblso_jax.hydropower.job import DispatchJob
    from cblso_jax.hydropower.reports import formats
    from cblso_jax.reports import ownership

    common.prefer_float64(filter(None, [options.method, options.beside]))
    cases, remarks = _choose_cases(_read_cascade(options), options), []
    if not dispatch_flags.is_built_in(options):
        remarks = explain_choice(cases[0], options.year, dispatch_flags.start_month(options))
    names = [options.method or _default_method(options), *filter(None, [options.beside])]
    methods = [lookup.find_method(name) if ":" in name else name for name in names]
    swarm_options = {name: getattr(options, name) for name in SWARM}
    job = DispatchJob(cases, methods, names[0], swarm_options, options.trade_off, remarks)
    if not job.uses_swarm:
        flags.warn_ignored(options, SWARM, f"{names[0]} is no swarm search")
    if options.trade_off is not None and options.trade_off < 2:
        raise ValueError(f"--trade-off needs at least 2 points, not {options.trade_off}.")
    if len(cases) > 1:
        flags.refuse(options, ["trade_off"], "it needs one case, from --year or --whole-record")
    folder = options.out or _FOLDER
    ownership.check_folder(folder, formats.FILES)
    try:
        job.run()
    finally:  # report the finished cases even after Ctrl-C or a later error
        code = _conclude(job.outcome(), folder, options, stdout) if job.schedules else 0
    return code


def _fit_rules(options: argparse.Namespace, stdout: TextIO) -> int:
    from cblso_jax.cli import lookup
    from cblso_jax.hydropower.cases import year_span
    from cblso_jax.hydropower.rules import report
    from cblso_jax.hydropower.rules.fitting import fit_rules
    from cblso_jax.reports import ownership

    flags.refuse(options, YEARS, "--rules takes --fit-years and --test-years")
    flags.refuse(options, [*AIMS, *EXTRAS, "penalty"], "--rules does not use it")
    common.prefer_float64(filter(None, [options.method]))
    years = [
        (text := getattr(options, name)) and year_span(text, options.typed[name])
        for name in RULE_YEARS
    ]
    settings = {
        name: getattr(options, name)
        for name in (*common.SEARCH, "cutback")
        if name in options.typed
    }
    if options.method:
        settings["method"] = lookup.find_method(options.method)
    settings |= dispatch_flags.limits(options)
    settings["start_month"] = dispatch_flags.start_month(options)
    cascade, folder = _read_cascade(options), options.out or _FOLDER
    ownership.check_folder(folder, report.FILES)
    fitted = fit_rules(cascade, *years, **settings)
    _deliver(report, fitted, folder, options, stdout, fitted.warnings)
    return 0


def _read_cascade(options: argparse.Namespace) -> "Cascade":
    """Read the tables and print their notes at once, because those may explain a later error."""
    from problems import hydropower

    if dispatch_flags.is_built_in(options):
        flags.refuse(options, ["total_inflows"], "the inflows of the built-in Wujiang are local")
        flags.refuse(options, ["period"], "the built-in Wujiang is monthly")
        unused = ["column", *(() if options.evaluate else FORMAT)]
        flags.warn_ignored(options, unused, "no table of yours is read")
        return hydropower.wujiang()[0].cascade
    # Most of the warnings are notes too. They are caught so that each is printed once.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        cascade = hydropower.read(
            options.folder,
            total_inflows=options.total_inflows,
            columns=dispatch_flags.columns(options.column or []),
            period=options.period,
            **dispatch_flags.file_format(options),
        )
    kinds = {str(warning.message): "warning" for warning in caught}
    notes_in_answer = options.check and not options.json
    for text in dict.fromkeys([*kinds, *(() if notes_in_answer else cascade.notes)]):
        say(f"{kinds.get(text, 'note')}: {text}")
    return cascade


def _choose_cases(cascade: "Cascade", options: argparse.Namespace) -> list["Case"]:
    from cblso_jax.hydropower.cases import record_cases, wujiang_cases

    if len(given := [options.typed[name] for name in YEARS if name in options.typed]) > 1:
        raise ValueError(f"Give {given[0]} or {given[1]}, not both.")
    if options.whole_record:
        flags.warn_ignored(options, ["start_month"], "--whole-record starts with the record")
        return [cascade.case(**dispatch_flags.limits(options))]
    if dispatch_flags.is_built_in(options):
        limits = dispatch_flags.limits(options)
        return wujiang_cases(options.year, dispatch_flags.start_month(options), limits)
    year = "all" if options.all_years else options.year
    month = dispatch_flags.start_month(options) if options.start_month else None
    return record_cases(cascade, year, month, dispatch_flags.limits(options))


def _read_schedules(cascade: "Cascade", options: argparse.Namespace) -> list["Schedule"]:
    from cblso_jax.hydropower.cases import covers, first_month
    from problems.hydropower import read_schedules

    settings = dispatch_flags.file_format(options) | dispatch_flags.limits(options)
    schedules = read_schedules(options.evaluate, cascade, **settings)
    if options.year and options.year != "all":
        if not (options.start_month or dispatch_flags.is_built_in(options)):
            month = first_month(schedules[0])
            options = argparse.Namespace(**vars(options) | {"start_month": month})
        (named,) = _choose_cases(cascade, options)
        if not covers(named, schedules):
            reason = f"--evaluate takes all of {options.evaluate}, which has other periods"
            flags.refuse(options, ["year"], reason)
    flags.warn_ignored(options, [*YEARS, "start_month"], "the schedule gives the periods")
    return schedules


def _default_method(options: argparse.Namespace) -> str:
    if options.beside or not (given := flags.typed(options, SWARM)):
        return "slp"
    say(f"note: {given} asks for a swarm, so the method is adaptive_cblso in place of slp.")
    return "adaptive_cblso"


def _conclude(
    outcome: "Outcome", folder: Path | None, options: argparse.Namespace, stdout: TextIO
) -> int:
    from cblso_jax.hydropower.reports import content, formats

    _deliver(formats, outcome, folder, options, stdout, content.warnings_of(outcome))
    for message in (failures := content.failures(outcome)):
        say(message)
    return INFEASIBLE if failures else 0


def _deliver(
    writer: Any,
    subject: Any,
    folder: Path | None,
    options: argparse.Namespace,
    stdout: TextIO,
    cautions: Iterable[str] = (),
) -> None:
    """Save the report, and print the answer even if saving fails.

    `writer` is a module with the functions `export`, `as_records` and `as_text`.
    """
    try:
        report = folder and writer.export(subject, folder)
    finally:
        if options.json:
            common.print_json(writer.as_records(subject), stdout)
        else:
            print(writer.as_text(subject), file=stdout, flush=True)
    for message in cautions:
        warnings.warn(message, stacklevel=1)
    if report:
        print(f"Report: {report}", file=sys.stderr)
