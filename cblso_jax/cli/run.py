"""Run a method many times on a built-in problem or on your own function."""

import argparse
from pathlib import Path
from typing import Any, TextIO

from cblso_jax.cli import common, searching, user_code
from cblso_jax.cli.streams import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("problem", nargs="?", default="branin", help="an id, a name, or FILE.py:FUNCTION (branin)")
    add("--method", help="a name, or FILE.py:METHOD (cblso); auto for a problem of your own")
    searching.add_arguments(parser, runs=1000)
    common.add_problem_arguments(parser)
    add("--patience", type=common.count, help="end a run after so many generations without gain")
    add("--start-from", type=Path, metavar="FILE", help="go on from the .npz that --out wrote")
    add("--target", type=float, help="end a run at this value")
    add("--maximize", action="store_true", help="seek the greatest value")
    add("--polish", action="store_true", help="refine each run's best point with L-BFGS")


def execute(options: argparse.Namespace, stdout: TextIO) -> int:
    from cblso_jax.cli import lookup, run_files
    from cblso_jax.entry.minimize import minimize
    from cblso_jax.results.loading import load_results

    def show(result: Any) -> None:
        if options.json:
            common.print_json(run_files.record(result), stdout)
        else:
            print(result, file=stdout)

    name = options.problem
    settings = searching.settings(
        options, lambda dim: lookup.find_problems([name], options, dim)[0]
    )
    settings |= {flag: getattr(options, flag) for flag in ("target", "patience", "polish")}
    settings["method"] = lookup.find_method("cblso" if options.method is None else options.method)
    settings["maximize"] = options.maximize or None
    settings["start_from"] = options.start_from and load_results(options.start_from)
    result = searching.run_and_deliver(lambda: minimize(**settings), options, show)
    if options.method is None and user_code.is_reference(name):
        say("note: the default is the paper's CBLSO. For your own function, try --method auto.")
    return 0 if result.feasible.any() else searching.NO_SOLUTION
