"""Compare methods on problems at an equal budget, or audit them for a bias to the centre."""

import argparse
import contextlib
import sys
from collections.abc import Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TextIO

from cblso_jax.cli import box, common, flags, user_code
from cblso_jax.cli.streams import say

_SUITES = "classic", "cec2014", "cec2017", "cec2022", "engineering"
_COMPARED = "sphere", "rosenbrock", "rastrigin", "ackley"
_AUDITED = "sphere", "schwefel_1_2", "schwefel_2_22", "rastrigin", "griewank", "ackley"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--methods",
        nargs="+",
        default=["cblso", "adaptive_cblso", "pso"],
        metavar="M",
        help="names, FILE.py:METHOD, or all; the first is tested against the others",
    )
    add("--problems", nargs="+", metavar="P", help=f"ids, names, FILE.py:NAME, or {_SUITES}")
    common.add_search_arguments(parser, runs=30)
    box.add_arguments(parser)
    common.add_problem_arguments(parser)
    add("--audit", action="store_true", help="the ratio of errors with and without a shift")
    add("--success-tolerance", type=float, metavar="E", help="the largest error of a success")
    add("--host", action="store_true", help="call the problems as plain Python")
    add("--workers", type=int, default=1, help="processes for plain Python; -1 for one a core")
    add("--float32", action="store_true", help="in place of float64, as by default on a TPU")
    add("--out", type=Path, metavar="FOLDER", help="for runs, tables and report; resumes from it")
    parser.epilog = "Without a limit, each run gets 50,000 evaluations."


def execute(options: argparse.Namespace, stdout: TextIO) -> int:
    from cblso_jax.reports import ownership, tables
    from cblso_jax.study import notes, report
    from cblso_jax.study.audit import centre_bias
    from cblso_jax.study.experiment import compare

    methods, tasks = _methods_and_problems(options)
    settings = common.search_settings(options) | {"folder": options.out}
    settings |= {name: getattr(options, name) for name in ("success_tolerance", "host", "workers")}
    if options.out:
        ownership.check_folder(options.out, report.AUDIT if options.audit else report.FILES)

    if options.audit:
        title, shown = "Error with the optimum moved, over error with it in place.", {}
        shown["audit"] = centre_bias(methods, tasks, **settings)
    else:
        study = compare(methods, tasks, **settings)
        title = report.describe(study)
        shown = {"summary": study.summary(), "across_problems": study.across_problems()}
        shown["ranks"] = study.ranks()
        for note in notes.records(study):
            say(note)
    try:
        if options.out and options.audit:
            tables.write_formats(shown["audit"], options.out, "audit")
        elif options.out:
            print(f"Report: {study.export(options.out)}", file=sys.stderr)
    finally:
        if options.json:
            common.print_json(shown, stdout)
        else:
            brief = ["min", "max", "sem", "evaluations_to_success", "seconds", "ert"]
            printed = (table.drop(columns=brief, errors="ignore") for table in shown.values())
            if not options.audit:
                reference = study.settings["methods"][0]
                printed = (report.in_words(table, reference) for table in printed)
            texts = (tables.as_text(table, digits=4) for table in printed)
            print(title, *texts, sep="\n\n", file=stdout)
    return 0


def _methods_and_problems(options: argparse.Namespace) -> tuple[list[Any], dict[str, Any]]:
    import jax

    import problems
    from cblso_jax.cli import lookup
    from cblso_jax.methods.registry import METHODS

    if options.float32:
        common.use_float64(False)
    else:
        common.prefer_float64(_expanded([*options.methods, *(options.problems or ())], {}))
    names = _expanded(options.methods, {"all": list(METHODS)})
    methods = [user_code.load(a) if user_code.is_reference(a) else a for a in names]
    wanted = options.problems or (_AUDITED if options.audit else _COMPARED)
    names = _expanded(wanted, {suite: problems.names(suite) for suite in _SUITES})
    given, dim = box.typed_bounds(options)
    tasks = lookup.find_problems(names, options, dim)
    bare = [not hasattr(task, "lower") for task in tasks]
    if not any(bare):
        flags.refuse(options, ["lower", "upper"], "each of these problems has bounds of its own")
    for place in (place for place, is_bare in enumerate(bare) if is_bare):
        lower, upper = box.bounds_of(tasks[place], given, dim)
        tasks[place] = SimpleNamespace(fun=tasks[place], lower=lower, upper=upper)
    if jax.config.read("jax_enable_x64"):
        flags.warn_ignored(options, ["float32"], "your own code switches JAX to float64")
    for name, task in zip(names, tasks, strict=True):
        size = box.size_of(task)
        if size and options.dim not in (None, size):
            if all(map(user_code.is_reference, names)):
                raise ValueError(f"{name} has {size} variables, but --dim is {options.dim}.")
            say(f"warning: --dim does not apply to {name}, which keeps its {size} variables.")
    return methods, dict(zip(_labels(names, tasks, options.out), tasks, strict=True))


def _labels(names: list[str], tasks: list[Any], folder: Path | None) -> list[str]:
    """The problems' labels: their names as typed, or their ids if the folder's study uses ids."""
    from cblso_jax.study import store
    from cblso_jax.study.experiment import problem_label

    ids = [problem_label(task) for task in tasks]
    with contextlib.suppress(OSError, ValueError):
        if folder and store.Store(folder).settings["problems"] == ids:
            return ids
    return names


def _expanded(words: Sequence[str], groups: dict[str, list[str]]) -> list[str]:
    names = [name for word in words for name in word.split(",") if name]
    return list(dict.fromkeys(member for name in names for member in groups.get(name, [name])))
