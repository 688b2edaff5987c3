"""What `run` and `pareto` share: their flags, and saving before printing."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cblso_jax.cli import box, common, user_code

NO_SOLUTION = 1
_PASSED_ON = "max_seconds", "host", "workers", "on_error", "checkpoint"


def add_arguments(parser: argparse.ArgumentParser, runs: int) -> None:
    add = parser.add_argument
    common.add_search_arguments(parser, runs)
    add("--max-seconds", type=float, help="end by then; the schedules follow the clock")
    box.add_arguments(parser)
    add("--x0", nargs="+", metavar="X", help="a point of every first population")
    add("--sigma0", nargs="+", metavar="S", help="search around --x0 with this spread")
    add("--noisy", action="store_true", help="the function is random; measure the answer again")
    add(
        "--common-random-numbers",
        action="store_true",
        help="as --noisy, with one key for all points of a generation",
    )
    add("--integers", nargs="*", metavar="I", help="whole-number variables, from 0; alone, all")
    add("--constraints", metavar="FILE.py:FUNCTION", help="feasible where every entry is <= 0")
    add("--host", action="store_true", help="call the function as plain Python; one run by default")
    add("--workers", type=int, default=1, help="processes for --host; -1 for one a core")
    add("--on-error", choices=("raise", "worst"), default="raise", help="of a --host evaluation")
    add("--float64", action="store_true", help="in place of float32")
    add("--checkpoint", type=Path, metavar="FILE", help="kept up to date; the same call resumes")
    add("--out", type=Path, metavar="FILE", help="save the runs: .csv, .json, or .npz for load()")
    add("--plot", type=Path, metavar="FILE", help="draw the runs: .png, .svg or .pdf")


def settings(options: argparse.Namespace, find: Callable[[int | None], Any]) -> dict[str, Any]:
    """The keywords of the search. `find` gives the problem for a number of variables."""
    from cblso_jax.cli import run_files

    if options.float64:
        common.use_float64()
    run_files.check(options.out, options.plot, options.checkpoint)
    if options.host and "runs" not in options.typed:
        options.runs = 1
    x0 = None if options.x0 is None else box.numbers("x0", options.x0)
    sigma0 = None if options.sigma0 is None else box.numbers("sigma0", options.sigma0)
    given, dim = box.typed_bounds(options, x0)
    problem = find(dim)
    lower, upper = box.bounds_of(problem, given, dim, has_start=x0 is not None)
    size = box.size_of(problem, (lower, upper))
    if options.dim not in (None, size):
        raise ValueError(f"{options.problem} has {size} variables, but --dim is {options.dim}.")
    return (
        {"fun": problem, "lower": lower, "upper": upper, "x0": x0, "sigma0": sigma0}
        | {name: getattr(options, name) or None for name in ("noisy", "common_random_numbers")}
        | {"integrality": box.integers(options.integers, size)}
        | {"constraints": options.constraints and user_code.load(options.constraints)}
        | {name: getattr(options, name) for name in _PASSED_ON}
        | common.search_settings(options)
    )


def run_and_deliver(
    search: Callable[[], Any], options: argparse.Namespace, show: Callable[[Any], None]
) -> Any:
    from cblso_jax.cli import run_files
    from cblso_jax.results.fronts import Fronts
    from cblso_jax.results.result import Result

    def deliver(result: Any) -> None:
        try:
            run_files.save(result, options.out, options.plot)
        finally:  # if the disk is full, the user should still see the result
            show(result)

    try:
        result = search()
    except BaseException as error:  # Ctrl-C and the objective's own errors carry the best so far
        if isinstance(partial := getattr(error, "result", None), Result | Fronts):
            deliver(partial)
        raise
    deliver(result)
    return result
