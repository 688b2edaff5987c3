"""Tables 13-14: the reconstructed Wujiang cascade."""

import pandas as pd

from cblso_jax.study.paper.part import RIVALS, SIGNED_RANKS, Part, Setup, beside, signed_ranks
from problems import hydropower

TABLES = {
    "energy": "problem method feasible_runs best mean worst std dddp gap_percent paper_mean",
    "tests": f"problem rival {SIGNED_RANKS}",
}


def rerun(setup: Setup) -> Part:
    cases = hydropower.wujiang()
    methods = ["cblso", "lso", "pso"] if setup.quick else ["cblso", "lso", *RIVALS]
    study = setup.compare(
        methods,
        {case.name: case.problem(penalty=True) for case in cases},
        runs=10,
        population=100,
        generations=setup.dispatch_generations or (500 if setup.quick else 60_000),
    )
    rows = []
    for case in cases:
        reference = case.schedule(hydropower.dddp(case)).energy_gwh
        for method in methods:
            result = study.results[case.name, method]
            energy, schedules = -result.best_f, map(case.schedule, result.best_x)
            feasible = pd.Series([s.energy_gwh for s in schedules if s.feasible], dtype=float)
            rows.append(
                {"problem": case.name, "method": method, "feasible_runs": len(feasible)}
                | {"best": energy.max(), "mean": energy.mean(), "worst": energy.min()}
                | {"std": energy.std(ddof=1), "dddp": reference}
                | {"gap_percent": 100 * (1 - feasible.mean() / reference)}
            )
    energies = pd.DataFrame(rows)
    energies["paper_mean"] = [100 * figure for figure in beside(energies, "wujiang_means")]
    tests = [
        {"problem": case.name, "rival": rival}
        | signed_ranks(study.scores(case.name, "cblso"), study.scores(case.name, rival))
        for case in cases
        for rival in methods[1:]
    ]
    tables = {
        "energy": (
            "Table 13: energy less penalties, in GWh, and the feasible runs' mean gap to DDDP.",
            energies,
        ),
        "tests": ("Table 14: CBLSO against each rival, run by run.", pd.DataFrame(tests)),
    }
    return Part("Tables 13-14: hydropower dispatch", cases[0].cascade.note, study, tables, False)
