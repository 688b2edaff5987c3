"""Run a method many times on a built-in problem or on your own function."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from cblso_jax.cli import common, user_code
from cblso_jax.core.checks import whole_number
from cblso_jax.entry.minimize import Interrupted, minimize
from cblso_jax.files import check_writable
from cblso_jax.results.result import Result
from cblso_jax.results.summary import spread

NO_SOLUTION = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("problem", nargs="?", default="branin", help="an id, a name, or FILE.py:FUNCTION (branin)")
    add("--method", default="cblso", help="a name, or FILE.py:METHOD (%(default)s)")
    common.add_search_arguments(parser, runs=1000)
    add("--lower", nargs="+", metavar="X", help="a bound for each variable, or one for all")
    add("--upper", nargs="+", metavar="X", help="likewise")
    common.add_problem_arguments(parser)
    add("--constraints", metavar="FILE.py:FUNCTION", help="feasible where every entry is <= 0")
    add("--target", type=float, help="end a run at this value")
    add("--maximize", action="store_true", help="seek the greatest value")
    add("--polish", action="store_true", help="refine each run's best point with L-BFGS")
    add("--host", action="store_true", help="call the function as plain Python, on NumPy arrays")
    add("--float64", action="store_true", help="in place of float32")
    add("--checkpoint", type=Path, metavar="FILE", help="kept up to date; the same call resumes")
    add("--out", type=Path, metavar="FILE", help="save the runs: a table if .csv, else for load()")
    add("--plot", type=Path, metavar="FILE", help="draw the runs: .png, .svg or .pdf")


def execute(options: argparse.Namespace) -> int:
    common.use_float64(options.float64)
    files = [
        check_writable(path) for path in (options.out, options.plot, options.checkpoint) if path
    ]
    if len({path.resolve() for path in files}) < len(files):
        raise ValueError("--out, --plot and --checkpoint must name different files.")
    if options.plot:
        from cblso_jax.reports.style import image_format

        image_format(options.plot)
    problem = common.find_problem(options.problem, options)
    try:
        result = minimize(
            problem,
            *_bounds(problem, options),
            method=common.find_method(options.method),
            target=options.target,
            maximize=options.maximize or None,
            constraints=options.constraints and user_code.load(options.constraints),
            polish=options.polish,
            host=options.host,
            checkpoint=options.checkpoint,
            **common.search_settings(options),
        )
    except Interrupted as interruption:
        _deliver(interruption.result, options)
        raise
    _deliver(result, options)
    return 0 if result.feasible.any() else NO_SOLUTION


def _bounds(problem: Any, options: argparse.Namespace) -> list[Any]:
    bounds = []
    for name in ("lower", "upper"):
        words = " ".join(getattr(options, name) or []).replace(",", " ").split()
        if not words and not hasattr(problem, name):
            raise ValueError("Your own function needs --lower and --upper.")
        try:
            numbers = np.array(words, float)
        except ValueError:
            raise ValueError(f"--{name} takes numbers, not {' '.join(words)!r}.") from None
        if words and options.dim is not None and len(numbers) not in (1, options.dim):
            raise ValueError(f"--{name} has {len(numbers)} numbers, but --dim is {options.dim}.")
        bounds.append(None if not words else numbers[0] if len(numbers) == 1 else numbers)
    if all(np.isscalar(bound) for bound in bounds):
        dim = options.dim if options.dim is not None else np.size(getattr(problem, "lower", 0))
        bounds[0] = np.full(whole_number("--dim", dim, most=10**7), bounds[0])
    return bounds


def _deliver(result: Result, options: argparse.Namespace) -> None:
    if options.json:
        fields = "x", "fun", "success_rate", "compile_seconds", "run_seconds", "settings"
        statuses = dict(zip(*np.unique(result.status, return_counts=True), strict=True))
        common.print_json(
            {name: getattr(result, name) for name in fields}
            | {"runs": len(result.best_f), "values": spread(result), "statuses": statuses}
            | {"best_f": result.best_f, "evaluations": result.evaluations}
        )
    else:
        print(result)
    if options.out and options.out.suffix.lower() == ".csv":
        from cblso_jax.reports.tables import write_csv

        write_csv(result.to_dataframe().reset_index(), options.out)
    elif options.out:
        result.save(options.out)
    if options.plot:
        from cblso_jax.reports.style import save

        save(result.plot(), options.plot)
