"""Compare methods on problems at an equal budget, or audit them for a bias to the centre."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import problems
from cblso_jax.cli import common
from cblso_jax.methods import METHODS

_SUITES = "classic", "cec2014", "engineering"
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
    add("--problems", nargs="+", metavar="P", help=f"ids, names, FILE.py:PROBLEM, or {_SUITES}")
    common.add_search_arguments(parser, runs=30)
    common.add_problem_arguments(parser)
    add("--audit", action="store_true", help="the ratio of errors with and without a shift")
    add("--float32", action="store_true", help="in place of float64")
    add("--out", type=Path, metavar="FOLDER", help="for runs, tables and report; resumes from it")
    parser.epilog = "Without a limit, each run gets 50,000 evaluations."


def execute(options: argparse.Namespace) -> int:
    from cblso_jax.reports import tables
    from cblso_jax.reports.study_report import describe
    from cblso_jax.study.audit import centre_bias
    from cblso_jax.study.experiment import compare

    common.use_float64(not options.float32)
    names = _expanded(options.methods, {"all": list(METHODS)})
    methods = [common.find_method(name) for name in names]
    wanted = options.problems or (_AUDITED if options.audit else _COMPARED)
    names = _expanded(wanted, {suite: problems.names(suite) for suite in _SUITES})
    tasks = [common.find_problem(name, options) for name in names]
    settings = common.search_settings(options) | {"folder": options.out}
    if options.out:
        common.output_folder(options.out)

    if options.audit:
        title, shown = "Error with the optimum moved, over error with it in place.", {}
        shown["audit"] = centre_bias(methods, tasks, **settings)
    else:
        study = compare(methods, tasks, **settings)
        title = describe(study)
        shown = {"summary": study.summary(), "across_problems": study.across_problems()}
        shown["ranks"] = study.ranks()
    if options.json:
        common.print_json(shown)
    else:
        brief = ["min", "max", "sem", "evaluations_to_success", "seconds"]
        printed = (table.drop(columns=brief, errors="ignore") for table in shown.values())
        print(title, *(tables.as_text(table, digits=4) for table in printed), sep="\n\n")
    if options.out and options.audit:
        tables.write_formats(shown["audit"], options.out, "audit")
    elif options.out:
        print(f"Report: {study.export(options.out)}", file=sys.stderr)
    return 0


def _expanded(words: Sequence[str], groups: dict[str, list[str]]) -> list[str]:
    names = [name for word in words for name in word.split(",") if name]
    return list(dict.fromkeys(member for name in names for member in groups.get(name, [name])))
