"""Check the methods on the device that JAX finds, and time them beside evosax's PSO and CMA-ES."""

import argparse
from typing import Any, TextIO

from cblso_jax.cli import common

_USUAL, _QUICK = {"repeats": 3}, {"runs": 256, "generations": 50, "repeats": 1}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--runs", type=common.count, help="independent runs (4096)")
    add(
        "--strategy-runs",
        type=common.count,
        help="runs of cma_es, auto and evosax's CMA-ES (as --runs, but a 16th of that on a CPU)",
    )
    add("--dim", type=common.count, help="the number of variables (30)")
    add("--generations", type=common.count, help="of a run (200)")
    add("--repeats", type=common.count, help="the best of these times counts (3)")
    add("--quick", action="store_true", help="by default 256 runs of 50 generations, timed once")
    add("--de", action="store_true", help="also evosax's differential evolution, which is slow")
    parser.epilog = (
        "Prints Markdown, to paste into a report of a fault or a timing. Exits with 1 if a check "
        "fails or a program raises. The rivals need: pip install evosax"
    )


def execute(options: argparse.Namespace, stdout: TextIO) -> int:
    from cblso_jax.study.speed import report
    from cblso_jax.study.speed.benchmark import benchmark
    from cblso_jax.study.speed.workload import Workload

    chosen: dict[str, Any] = dict(_QUICK if options.quick else _USUAL)
    for name in options.typed.keys() & {"runs", "dim", "generations", "repeats"}:
        chosen[name] = getattr(options, name)
    repeats = chosen.pop("repeats")
    record = benchmark(Workload(**chosen), repeats, options.de, options.strategy_runs)
    if options.json:
        common.print_json(record, stdout)
    else:
        print(report.as_text(record), end="", file=stdout)
    return 0 if record["passed"] else 1
