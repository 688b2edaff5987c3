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
from typing import Any, TextIO

from cblso_jax.cli import common, flags
from cblso_jax.cli.dispatch_flags import (
    AIMS,
    EXTRAS,
    LIMITS,
    RULE_YEARS,
    SWARM,
    YEARS,
    add_arguments,
)
from cblso_jax.cli.streams import say

__all__ = ["add_arguments", "execute"]

INFEASIBLE = 1
_FOLDER = Path("cblso-dispatch")


@contextlib.contextmanager
def _collecting_seldom() -> Iterator[None]:
    """Most of a short dispatch is imports, whose objects the collector would search in vain."""
    usual = gc.get_threshold()
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)  # and once more at the exit
    try:
        yield
    finally:
        gc.set_threshold(*usual)


@_collecting_seldom()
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
    from cblso_jax.cli import dispatch_input
    from cblso_jax.hydropower.reports import check

    cascade, month = dispatch_input.cascade(options), dispatch_input.start_month(options)
    unused = [*YEARS, *LIMITS, *AIMS, *EXTRAS, "method", *SWARM]
    flags.warn_ignored(options, unused, "--check solves nothing")
    understood = check.Understood(cascade, month)
    _deliver(check, understood, options.out or _FOLDER, options, stdout)
    return 0


def _evaluate(options: argparse.Namespace, stdout: TextIO) -> int:
    from cblso_jax.cli import dispatch_input
    from cblso_jax.hydropower.reports import formats
    from cblso_jax.hydropower.reports.writing import outcome_of
    from cblso_jax.reports import ownership

    common.prefer_float64()
    started = time.perf_counter()
    flags.refuse(options, EXTRAS, "--evaluate solves nothing")
    if options.out and options.out.resolve() == options.evaluate.resolve().parent:
        raise ValueError("--out must be another folder than that of the evaluated schedule.")
    schedules = dispatch_input.schedules(dispatch_input.cascade(options), options)
    if options.out:
        ownership.check_folder(options.out, formats.FILES, inputs=[options.evaluate])
    flags.warn_ignored(options, ["method", *SWARM], "--evaluate searches nothing")
    outcome = outcome_of(schedules)._replace(seconds=time.perf_counter() - started)
    return _conclude(outcome, options.out, options, stdout)


def _solve(options: argparse.Namespace, stdout: TextIO) -> int:
    from cblso_jax.cli.dispatch_work import Work
    from cblso_jax.hydropower.reports import formats
    from cblso_jax.reports import ownership

    common.prefer_float64(filter(None, [options.method, options.beside]))
    work, folder = Work(options), options.out or _FOLDER
    ownership.check_folder(folder, formats.FILES)
    try:
        work.run()
    finally:  # what is finished outlives Ctrl-C, and an error in a later step
        code = _conclude(work.outcome(), folder, options, stdout) if work.schedules else 0
    return code


def _fit_rules(options: argparse.Namespace, stdout: TextIO) -> int:
    from cblso_jax.cli import dispatch_input, lookup
    from cblso_jax.hydropower.rules import report
    from cblso_jax.hydropower.rules.fitting import fit_rules
    from cblso_jax.reports import ownership

    flags.refuse(options, YEARS, "--rules takes --fit-years and --test-years")
    flags.refuse(options, [*AIMS, *EXTRAS, "penalty"], "--rules does not use it")
    common.prefer_float64(filter(None, [options.method]))
    years = [
        (text := getattr(options, name)) and dispatch_input.span(text, options.typed[name])
        for name in RULE_YEARS
    ]
    settings = {
        name: getattr(options, name)
        for name in (*common.SEARCH, "cutback")
        if name in options.typed
    }
    if options.method:
        settings["method"] = lookup.find_method(options.method)
    settings |= dispatch_input.limits(options) | {
        "start_month": dispatch_input.start_month(options)
    }
    cascade, folder = dispatch_input.cascade(options), options.out or _FOLDER
    ownership.check_folder(folder, report.FILES)
    fitted = fit_rules(cascade, *years, **settings)
    _deliver(report, fitted, folder, options, stdout, fitted.warnings)
    return 0


def _conclude(
    outcome: Any, folder: Path | None, options: argparse.Namespace, stdout: TextIO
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
    """Save, and print even if that fails. `writer` is a module of `reports`."""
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
