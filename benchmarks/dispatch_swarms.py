"""How far swarms end from `slp`, with the defaults of `cblso dispatch`.

It takes the three years of the built-in Wujiang, or years of a folder of tables. There, the firm
power lies `--share` of the way from the greatest that costs nothing to the greatest that can be
held. Beside the swarms stand the origin of the box, and the best of 1,000 random points.
"""

import argparse
import dataclasses

import jax
import numpy as np

import cblso_jax as cb
from cblso_jax.hydropower.cases import record_cases
from problems import hydropower
from problems.hydropower import drawdown

SAMPLES = 1000


def with_firm_power(case: hydropower.Case, share: float) -> hydropower.Case:
    least, greatest = cb.firm_power_trade_off(case, points=2).firm_power_mw.iloc[[0, -1]]
    return dataclasses.replace(case, firm_power=float(int(least + share * (greatest - least))))


def gap(schedule: hydropower.Schedule, best: hydropower.Schedule) -> str:
    percent = 100 * (1 - schedule.energy_gwh / best.energy_gwh)
    return f"{percent:z.4f}%" + ("" if schedule.feasible else " (infeasible)")


def mirrored(case: hydropower.Case, method: str) -> hydropower.Schedule:
    """The same search with the box turned round, so that its origin means empty pools."""
    plain = case.problem(drawdown=True)
    problem = dataclasses.replace(plain, fun=turned_objective, constraints=turned_constraints)
    budget = 10_000 * len(case.bounds()[0])
    result = cb.minimize(problem, method=method, runs=2, max_evaluations=budget, progress=False)
    return case.schedule(1 - result.x, drawdown=True)


def turned_objective(x, *data):
    return drawdown.negative_energy(1 - x, *data)


def turned_constraints(x, *data):
    return drawdown.shortfalls(1 - x, *data)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?")
    parser.add_argument("--years", nargs="+", default=["wet", "dry"])
    parser.add_argument("--share", type=float, default=0.8)
    parser.add_argument("--methods", nargs="*", default=["cblso", "adaptive_cblso"])
    parser.add_argument("--mirror", action="store_true", help="search 1 - x in place of x")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)

    cases = list(hydropower.wujiang())
    if options.folder:
        cascade = hydropower.read(options.folder)
        cases = [case for year in options.years for case in record_cases(cascade, year, None, {})]
        cases = [with_firm_power(case, options.share) for case in cases]
    for case in cases:
        best, size = cb.dispatch(case, progress=False), case.problem(drawdown=True).dim
        points = np.random.default_rng(0).random((SAMPLES, size))
        random = [s for x in points if (s := case.schedule(x, drawdown=True)).feasible]
        print(f"{case.name}, {case.firm_power:,g} MW: slp {best.energy_gwh:,.2f} GWh")
        print(f"  origin {gap(case.schedule(np.zeros(size), drawdown=True), best)}")
        print(f"  random points: {len(random) / SAMPLES:.1%} feasible")
        if random:
            print(f"  the best of them {gap(max(random, key=lambda s: s.energy_gwh), best)}")
        for method in options.methods:
            if options.mirror:
                found = mirrored(case, method)
            else:
                found = cb.dispatch(case, method=method, progress=False)
            print(f"  {method} {gap(found, best)}", flush=True)


if __name__ == "__main__":
    main()
