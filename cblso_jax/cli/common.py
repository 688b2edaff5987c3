"""Arguments and output that several commands share."""

import argparse
from collections.abc import Iterable
from typing import Any, TextIO

from cblso_jax.cli import user_code
from cblso_jax.cli.streams import say

SEARCH = "runs", "seed", "population", "generations", "max_evaluations"


def count(text: str) -> int:
    """Parse a whole number, which may be written as 1e5."""
    if not float(text).is_integer():
        raise ValueError(text)
    return int(float(text))


def add_search_arguments(parser: argparse._ActionsContainer, runs: int) -> None:
    parser.add_argument("--runs", type=count, default=runs, help="independent runs (%(default)s)")
    parser.add_argument("--seed", type=int, default=0, help="of all the runs (%(default)s)")
    parser.add_argument("--population", type=count, help="points in a generation")
    parser.add_argument("--generations", type=count, help="the most generations of a run")
    parser.add_argument("--max-evaluations", type=count, help="the most evaluations of a run")


def search_settings(options: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(options, name) for name in SEARCH}


def add_problem_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--dim", type=count, help="the number of variables")
    parser.add_argument("--shifted", action="store_true", help="move the optimum off its place")
    parser.add_argument("--rotated", action="store_true", help="turn the problem about it")
    parser.add_argument("--cec-data", metavar="FOLDER", help="a CEC suite's official data files")


def use_float64(wanted: bool = True) -> None:
    import jax

    jax.config.update("jax_enable_x64", wanted)


def prefer_float64(names: Iterable[str] = ()) -> None:
    """Switch JAX to float64, except on a TPU, where JAX's own setting stays.

    The user's code among `names` is loaded first. It may choose JAX's devices, and that is possible
    only until JAX is first asked for them.
    """
    import jax

    asked_for = jax.config.read("jax_enable_x64")
    use_float64()
    for name in filter(user_code.is_reference, names):
        user_code.load(name)
    if not asked_for and jax.default_backend() == "tpu":
        use_float64(False)
        say(
            "warning: JAX stays in float32, because a TPU has no native float64. For float64 on "
            "the CPU, set JAX_PLATFORMS=cpu."
        )


def print_json(content: Any, stdout: TextIO) -> None:
    from cblso_jax.reports.records import as_json

    print(as_json(content), file=stdout)
