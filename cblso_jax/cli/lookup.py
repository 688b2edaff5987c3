"""From the names on a command line to methods and problems."""

import argparse
from typing import Any

import problems
from cblso_jax.cli import flags, user_code
from cblso_jax.core.method import Method
from cblso_jax.methods.registry import get_method
from problems.catalog import CEC_SUITES


def find_method(name: str) -> Method:
    return get_method(user_code.load(name) if user_code.is_reference(name) else name)


def find_problems(names: list[str], options: argparse.Namespace, dim: int | None) -> list[Any]:
    """Built-in problems, or the user's own problems or functions."""
    own = user_code.is_reference
    found = [
        user_code.load(name) if own(name) else problems.get(name, dim, data_folder=options.cec_data)
        for name in names
    ]
    built_in = [problem for name, problem in zip(names, found, strict=True) if not own(name)]
    suites = sorted({problem.id.partition("/")[0] for problem in built_in} & CEC_SUITES.keys())
    if not suites:
        flags.warn_ignored(options, ["cec_data"], "no built-in CEC problem is named")
    elif len(suites) > 1 and options.cec_data:
        # The suites' files have the same names, so one suite would read another's numbers.
        variables = " and ".join(f"${suite.upper()}_DATA" for suite in suites)
        raise ValueError(f"--cec-data holds the files of one suite. For several, set {variables}.")
    return [_transformed(problem, options) for problem in found]


def _transformed(problem: Any, options: argparse.Namespace) -> Any:
    if (options.rotated or options.shifted) and not isinstance(problem, problems.Problem):
        raise ValueError("--shifted and --rotated need a problem whose optimum is known.")
    problem = problems.rotated(problem) if options.rotated else problem
    return problems.shifted(problem) if options.shifted else problem
