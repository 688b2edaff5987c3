"""Find the trade-off between the objectives of a built-in problem or of your own function."""

import argparse
from typing import Any, TextIO

from cblso_jax.cli import box, common, searching, user_code


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("problem", nargs="?", default="zdt1", help="a name, or FILE.py:FUNCTION (%(default)s)")
    add("--method", default="pareto_lions", help="or nsga2 (%(default)s)")
    searching.add_arguments(parser, runs=1)
    add("--dim", type=common.count, help="the number of variables")
    add("--objectives", type=common.count, help="of a DTLZ problem (3)")
    add("--maximize", nargs="*", type=int, metavar="1|0", help="for each objective; alone, all")
    add("--weights", nargs="+", metavar="W", help="for the compromise; by default the knee")


def execute(options: argparse.Namespace, stdout: TextIO) -> int:
    import problems
    from cblso_jax.cli import flags
    from cblso_jax.entry.pareto import pareto

    def find(dim: int | None) -> Any:
        if not user_code.is_reference(options.problem):
            return problems.get(options.problem, dim, objectives=options.objectives)
        flags.refuse(options, ["objectives"], "your function decides their number")
        return user_code.load(options.problem)

    def shown(fronts: Any) -> None:
        from cblso_jax.reports.names import point_text

        content = {"settings": fronts.settings, "status": fronts.status}
        if len(fronts.f):
            content |= dict(zip("xf", fronts.front(), strict=True))
            content["compromise"] = dict(zip("xf", fronts.compromise(weights), strict=True))
        if options.json:
            return common.print_json(content, stdout)
        print(fronts, file=stdout)
        for name, value in content.get("compromise", {}).items():
            print(f"  {'compromise' * (name == 'x'):<11}{name} = {point_text(value)}", file=stdout)
        return None

    weights = options.weights and box.numbers("weights", options.weights)
    maximize = options.maximize if options.maximize is None else options.maximize or True
    settings = searching.settings(options, find)
    settings.update(method=options.method, maximize=maximize)
    fronts = searching.run_and_deliver(lambda: pareto(**settings), options, shown)
    return 0 if (fronts.violation == 0).any() else searching.NO_SOLUTION
