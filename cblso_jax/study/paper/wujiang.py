"""Tables 13-14: the reconstructed Wujiang cascade, by the paper's variables and by drawdowns."""

import pandas as pd

from cblso_jax.study.paper.part import RIVALS, SIGNED_RANKS, Part, Setup, beside, signed_ranks
from cblso_jax.study.study import Study
from problems import hydropower

_ENERGY = "problem method feasible_runs best mean worst std dddp gap_percent paper_mean"
_TESTS = f"problem rival {SIGNED_RANKS}"
TABLES = {"energy": _ENERGY, "tests": _TESTS, "energy_drawdown": _ENERGY, "tests_drawdown": _TESTS}
_COST_OF_MENDING = 10  # a drawdown takes about so many times as long to evaluate as levels do


def rerun(setup: Setup) -> Part:
    cases = hydropower.wujiang()
    references = {case: case.schedule(hydropower.dddp(case)).energy_gwh for case in cases}
    generations = setup.dispatch_generations or (500 if setup.quick else 60_000)
    fewer = max(1, generations // _COST_OF_MENDING)
    levels = _compare(setup, generations, drawdown=False)
    drawdowns = _compare(setup._replace(folder=setup.folder / "drawdown"), fewer, drawdown=True)
    tables = {
        "energy": (
            "Table 13 the paper's way, with levels and penalties: energy less penalties, in GWh, "
            "and the feasible runs' mean gap to DDDP.",
            _energies(levels, references, drawdown=False),
        ),
        "tests": (
            "Table 14 the paper's way: CBLSO against each rival, run by run.",
            _tests(levels),
        ),
        "energy_drawdown": (
            f"Table 13 with drawdowns that are mended to keep the limits, in {fewer:,} "
            "generations. The origin of their box means full pools.",
            _energies(drawdowns, references, drawdown=True),
        ),
        "tests_drawdown": ("Table 14 with drawdowns.", _tests(drawdowns)),
    }
    return Part("Tables 13-14: hydropower dispatch", cases[0].cascade.note, levels, tables, False)


def _compare(setup: Setup, generations: int, drawdown: bool) -> Study:
    return setup.compare(
        ["cblso", "lso", "pso"] if setup.quick else ["cblso", "lso", *RIVALS],
        {case.name: case.problem(not drawdown, drawdown=drawdown) for case in hydropower.wujiang()},
        runs=10,
        population=100,
        generations=generations,
    )


def _energies(
    study: Study, references: dict[hydropower.Case, float], drawdown: bool
) -> pd.DataFrame:
    rows = []
    for case, reference in references.items():
        for method in study.settings["methods"]:
            result = study.results[case.name, method]
            energy = -result.best_f
            schedules = (case.schedule(x, drawdown=drawdown) for x in result.best_x)
            feasible = pd.Series([s.energy_gwh for s in schedules if s.feasible], dtype=float)
            rows.append(
                {"problem": case.name, "method": method, "feasible_runs": len(feasible)}
                | {"best": energy.max(), "mean": energy.mean(), "worst": energy.min()}
                | {"std": energy.std(ddof=1), "dddp": reference}
                | {"gap_percent": 100 * (1 - feasible.mean() / reference)}
            )
    energies = pd.DataFrame(rows)
    energies["paper_mean"] = [100 * figure for figure in beside(energies, "wujiang_means")]
    return energies


def _tests(study: Study) -> pd.DataFrame:
    return pd.DataFrame(
        {"problem": name, "rival": rival}
        | signed_ranks(study.scores(name, "cblso"), study.scores(name, rival))
        for name in study.settings["problems"]
        for rival in study.settings["methods"][1:]
    )
