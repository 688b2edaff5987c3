"""List the methods and the built-in problems."""

import argparse
from typing import Any, TextIO

from cblso_jax.cli.common import print_json

_FIELDS = "id", "name", "category", "dim", "f_min"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("what", nargs="?", choices=["methods", "problems"], help="only these")


def execute(options: argparse.Namespace, stdout: TextIO) -> int:
    import pandas as pd

    import problems
    from cblso_jax.methods.registry import FOR_FRONTS, METHODS
    from cblso_jax.reports.tables import as_text

    lists = {
        "methods": [
            {"name": name, "summary": str(method.__doc__).splitlines()[0]}
            for name, method in (METHODS | FOR_FRONTS).items()
        ],
        "problems": [_row(name) for name in problems.names() + problems.names("pareto")],
    }
    chosen = {name: rows for name, rows in lists.items() if options.what in (None, name)}
    if options.json:
        print_json(chosen, stdout)
    else:
        texts = (as_text(pd.DataFrame(rows), digits=7) for rows in chosen.values())
        print(*texts, sep="\n\n", file=stdout)
    return 0


def _row(name: str) -> dict[str, Any]:
    import problems
    from problems.catalog import CEC_SUITES

    # A CEC problem is listed without its data, which may not be installed.
    if suite := CEC_SUITES.get(name.partition("/")[0]):
        number = int(name[-2:])
        row = name, *suite.describe(number), suite.default_dim, float(suite.minima[number])
        return dict(zip(_FIELDS, row, strict=True))
    return {field: getattr(problems.get(name), field) for field in _FIELDS}
