"""Run a method many times on a built-in problem or on your own function."""

import argparse
from pathlib import Path
from typing import Any, TextIO

from cblso_jax.cli import common, user_code
from cblso_jax.cli.streams import say

NO_SOLUTION = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("problem", nargs="?", default="branin", help="an id, a name, or FILE.py:FUNCTION (branin)")
    add("--method", help="a name, or FILE.py:METHOD (cblso); auto for a problem of your own")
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
    add("--out", type=Path, metavar="FILE", help="save the runs: .csv, .json, or .npz for load()")
    add("--plot", type=Path, metavar="FILE", help="draw the runs: .png, .svg or .pdf")


def execute(options: argparse.Namespace, stdout: TextIO) -> int:
    from cblso_jax.cli import lookup, run_files
    from cblso_jax.entry.minimize import minimize
    from cblso_jax.results.result import Result

    if options.float64:
        common.use_float64()
    run_files.check(options.out, options.plot, options.checkpoint)
    problem, bounds = _problem_and_bounds(options)
    constraints = None if options.constraints is None else user_code.load(options.constraints)
    try:
        result = minimize(
            problem,
            *bounds,
            method=lookup.find_method("cblso" if options.method is None else options.method),
            target=options.target,
            maximize=options.maximize or None,
            constraints=constraints,
            polish=options.polish,
            host=options.host,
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


def _problem_and_bounds(options: argparse.Namespace) -> tuple[Any, list[Any]]:
    import numpy as np

    from cblso_jax.cli import lookup
    from cblso_jax.core.checks import whole_number

    dim, bounds = options.dim, {}
    for name in ("lower", "upper"):
        if getattr(options, name) is None:
            continue
        words = " ".join(getattr(options, name)).replace(",", " ").split()
        try:
            numbers = np.array(words or [""], float)
        except ValueError:
            raise ValueError(f"--{name} takes numbers, not {' '.join(words)!r}.") from None
        if options.dim is not None and len(numbers) not in (1, options.dim):
            raise ValueError(f"--{name} has {len(numbers)} numbers, but --dim is {options.dim}.")
        bounds[name] = numbers[0] if len(numbers) == 1 else numbers
        # A built-in problem's optimum depends on its size, so the bounds must choose that too.
        dim = dim if len(numbers) == 1 else len(numbers)

    (problem,) = lookup.find_problems([options.problem], options, dim)
    own = {name: getattr(problem, name, None) for name in ("lower", "upper")}
    if any(bound is None for bound in (own | bounds).values()):
        raise ValueError("Your own function needs --lower and --upper.")
    if len(bounds) == 2 and all(map(np.isscalar, bounds.values())):
        size = (lookup.size_of(*own.values()) or 1) if dim is None else dim
        bounds["lower"] = np.full(whole_number("--dim", size, most=10**7), bounds["lower"])
    size = lookup.size_of(*(own | bounds).values())
    if options.dim not in (None, size):
        raise ValueError(f"{options.problem} has {size} variables, but --dim is {options.dim}.")
    return problem, [bounds.get(name) for name in own]


def _deliver(result: Any, options: argparse.Namespace, stdout: TextIO) -> None:
    from cblso_jax.cli import run_files

    try:
        run_files.save(result, options.out, options.plot)
    finally:  # on a full disk, the screen is all that is left
        if options.json:
            common.print_json(run_files.record(result), stdout)
        else:
            print(result, file=stdout)
