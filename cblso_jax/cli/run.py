"""Run a method many times on a built-in problem or on your own function."""

import argparse
from pathlib import Path
from typing import Any, TextIO

from cblso_jax.cli import box, common, user_code
from cblso_jax.cli.streams import say

NO_SOLUTION = 1
_PASSED_ON = "max_seconds", "patience", "workers", "on_error"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("problem", nargs="?", default="branin", help="an id, a name, or FILE.py:FUNCTION (branin)")
    add("--method", help="a name, or FILE.py:METHOD (cblso); auto for a problem of your own")
    common.add_search_arguments(parser, runs=1000)
    add("--max-seconds", type=float, help="end by then; the schedules follow the clock")
    add("--patience", type=common.count, help="end a run after so many generations without gain")
    box.add_arguments(parser)
    add("--x0", nargs="+", metavar="X", help="a point of every first population")
    add("--start-from", type=Path, metavar="FILE", help="go on from the .npz that --out wrote")
    add("--integers", nargs="*", metavar="I", help="whole-number variables, from 0; alone, all")
    common.add_problem_arguments(parser)
    add("--constraints", metavar="FILE.py:FUNCTION", help="feasible where every entry is <= 0")
    add("--target", type=float, help="end a run at this value")
    add("--maximize", action="store_true", help="seek the greatest value")
    add("--polish", action="store_true", help="refine each run's best point with L-BFGS")
    add(
        "--host",
        action="store_true",
        help="call the function as plain Python, on NumPy arrays; one run by default",
    )
    add("--workers", type=int, default=1, help="processes for --host; -1 for one a core")
    add("--on-error", choices=("raise", "worst"), default="raise", help="of a --host evaluation")
    add("--float64", action="store_true", help="in place of float32")
    add("--checkpoint", type=Path, metavar="FILE", help="kept up to date; the same call resumes")
    add("--out", type=Path, metavar="FILE", help="save the runs: .csv, .json, or .npz for load()")
    add("--plot", type=Path, metavar="FILE", help="draw the runs: .png, .svg or .pdf")


def execute(options: argparse.Namespace, stdout: TextIO) -> int:
    from cblso_jax.cli import lookup, run_files
    from cblso_jax.entry.minimize import minimize
    from cblso_jax.results.result import Result, load

    if options.float64:
        common.use_float64()
    run_files.check(options.out, options.plot, options.checkpoint)
    if options.host and "runs" not in options.typed:
        options.runs = 1
    x0 = None if options.x0 is None else box.numbers("x0", options.x0)
    given, dim = box.typed_bounds(options, x0)
    (problem,) = lookup.find_problems([options.problem], options, dim)
    bounds = box.bounds_of(problem, given, dim)
    size = box.size_of(problem, bounds)
    if options.dim not in (None, size):
        raise ValueError(f"{options.problem} has {size} variables, but --dim is {options.dim}.")
    constraints = None if options.constraints is None else user_code.load(options.constraints)
    try:
        result = minimize(
            problem,
            bounds[0],
            bounds[1],
            method=lookup.find_method("cblso" if options.method is None else options.method),
            target=options.target,
            maximize=options.maximize or None,
            constraints=constraints,
            polish=options.polish,
            host=options.host,
            x0=x0,
            integrality=box.integers(options.integers, size),
            start_from=options.start_from and load(options.start_from),
            **{name: getattr(options, name) for name in _PASSED_ON},
            checkpoint=options.checkpoint,
            **common.search_settings(options),
        )
    except BaseException as error:  # Ctrl-C and the objective's own errors carry the best so far
        if isinstance(partial := getattr(error, "result", None), Result):
            _deliver(partial, options, stdout)
        raise
    _deliver(result, options, stdout)
    if options.method is None and user_code.is_reference(options.problem):
        say("note: the default is the paper's CBLSO. For your own function, try --method auto.")
    return 0 if result.feasible.any() else NO_SOLUTION


def _deliver(result: Any, options: argparse.Namespace, stdout: TextIO) -> None:
    from cblso_jax.cli import run_files

    try:
        run_files.save(result, options.out, options.plot)
    finally:  # on a full disk, the screen is all that is left
        if options.json:
            common.print_json(run_files.record(result), stdout)
        else:
            print(result, file=stdout)
