"""Arguments and output that several commands share."""

import argparse
import json
import math
from pathlib import Path
from typing import Any

import jax
import numpy as np

import problems
from cblso_jax.cli import user_code
from cblso_jax.core.method import Method
from cblso_jax.files import check_writable
from cblso_jax.methods import get_method


def count(text: str) -> int:
    """A whole number, also written as 1e5."""
    if not float(text).is_integer():
        raise ValueError(text)
    return int(float(text))


def add_search_arguments(parser: argparse.ArgumentParser, runs: int) -> None:
    parser.add_argument("--runs", type=count, default=runs, help="independent runs (%(default)s)")
    parser.add_argument("--seed", type=int, default=0, help="of all the runs (%(default)s)")
    parser.add_argument("--population", type=count, help="points in a generation")
    parser.add_argument("--generations", type=count, help="the most generations of a run")
    parser.add_argument("--max-evaluations", type=count, help="the most evaluations of a run")


def search_settings(options: argparse.Namespace) -> dict[str, Any]:
    names = "runs", "seed", "population", "generations", "max_evaluations"
    return {name: getattr(options, name) for name in names}


def add_problem_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--dim", type=count, help="the number of variables")
    parser.add_argument("--shifted", action="store_true", help="move the optimum off its place")
    parser.add_argument("--rotated", action="store_true", help="turn the problem about it")
    parser.add_argument("--cec-data", metavar="FOLDER", help="the official CEC2014 data files")


def use_float64(wanted: bool = True) -> None:
    if wanted:
        jax.config.update("jax_enable_x64", True)


def find_method(name: str) -> Method:
    return get_method(user_code.load(name) if user_code.is_reference(name) else name)


def find_problem(name: str, options: argparse.Namespace) -> Any:
    """A built-in problem, or the user's own problem or function."""
    if user_code.is_reference(name):
        found = user_code.load(name)
    else:
        found = problems.get(name, options.dim, data_folder=options.cec_data)
    if (options.rotated or options.shifted) and not isinstance(found, problems.Problem):
        raise ValueError("--shifted and --rotated need a problem whose optimum is known.")
    found = problems.rotated(found) if options.rotated else found
    return problems.shifted(found) if options.shifted else found


def output_folder(path: Path) -> Path:
    """Made and checked before the work, so that none is lost."""
    if path.exists() and not path.is_dir():
        raise ValueError(f"{path} is a file; give a folder.")
    path.mkdir(parents=True, exist_ok=True)
    check_writable(path / "report.html")
    return path


def print_json(content: Any) -> None:
    print(json.dumps(_plain(content), indent=1, allow_nan=False))


def _plain(content: Any) -> Any:
    """Tables as lists of records, and null for NaN and infinity, which JSON lacks."""
    if hasattr(content, "columns"):
        content = content.to_dict("records")
    if isinstance(content, np.ndarray | np.generic):
        content = content.tolist()
    if isinstance(content, dict):
        return {str(key): _plain(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [_plain(item) for item in content]
    return None if isinstance(content, float) and not math.isfinite(content) else content
