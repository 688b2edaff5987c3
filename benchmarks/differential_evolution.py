"""`de`, `lshade` and `jso` on CEC2014: beside minionpy's, and L-SHADE beside its published table.

The figures are mean errors with their standard deviations, after 10,000 evaluations a variable.
"""

import argparse
from collections.abc import Iterator

import jax
import minionpy
import numpy as np
import pandas as pd
from scipy import stats

import cblso_jax as cb
import problems
from cblso_jax.reports.tables import as_markdown
from cblso_jax.study.statistics import rank_sum

# minionpy's defaults are not the papers', so it is given our settings in 10 variables.
CLASSIC = {"mutation_strategy": "rand1bin", "mutation_rate": 0.5, "crossover_rate": 0.9}
MINIONPY = {
    "de": (minionpy.Differential_Evolution, {"population_size": 50, **CLASSIC}),
    "lshade": (minionpy.LSHADE, {"population_size": 180}),
    "jso": (minionpy.jSO, {"population_size": 182}),
}
# Mean and standard deviation of 51 runs in 30 variables. Tanabe and Fukunaga, "Improving the Search
# Performance of SHADE Using Linear Population Size Reduction", IEEE CEC 2014, Table I.
PUBLISHED = {
    1: (0, 0),
    4: (0, 0),
    9: (6.8, 1.5),
    11: (1200, 180),
    13: (0.12, 0.017),
    15: (2.1, 0.25),
    17: (190, 75),
    18: (5.9, 2.9),
    20: (3.1, 1.5),
}


def errors(values: np.ndarray, number: int) -> np.ndarray:
    """As the competition counts them. They are rounded, so that runs in the same optimum tie."""
    above = np.asarray(values) - 100 * number
    return np.where(above < 1e-8, 0, above).round(8)


def ours(method: str, number: int, dim: int, runs: int, **options: str) -> np.ndarray:
    problem = problems.get(f"cec2014/F{number:02d}", dim)
    result = cb.minimize(problem, method=method, runs=runs, max_evaluations=10_000 * dim, **options)
    return errors(result.best_f, number)


def in_minionpy(method: str, number: int, runs: int) -> np.ndarray:
    (rival, options), fun = MINIONPY[method], minionpy.CEC2014Functions(number, 10)
    options = options | {"x_tol": 0.0, "bound_strategy": "reflect-random"}
    found = [
        rival(fun, [(-100, 100)] * 10, maxevals=100_000, seed=seed, options=options).optimize().fun
        for seed in range(1, runs + 1)
    ]
    return errors(np.array(found), number)


def cell(values: np.ndarray) -> str:
    return f"{values.mean():.3g} ± {values.std(ddof=1):.2g}"


def beside_minionpy(functions: list[int] | None, runs: int) -> Iterator[dict[str, object]]:
    for method in MINIONPY:
        for number in functions or (1, 4, 9, 11, 18):
            own, theirs = ours(method, number, 10, runs), in_minionpy(method, number, runs)
            p, verdict = rank_sum(own, theirs)
            cells = {"ours": cell(own), "minionpy": cell(theirs), "p": p, "ours is": verdict}
            yield {"method": method, "function": f"F{number:02d}", **cells}


def beside_the_table(
    functions: list[int] | None, runs: int, archive: str
) -> Iterator[dict[str, object]]:
    for number in functions or PUBLISHED:
        own, (mean, deviation) = (
            ours("lshade", number, 30, runs, archive=archive),
            PUBLISHED[number],
        )
        samples = own.mean(), own.std(ddof=1), runs, mean, deviation, 51
        p = stats.ttest_ind_from_stats(*samples, equal_var=False).pvalue if own.any() or mean else 1
        cells = {"ours": cell(own), "published": f"{mean} ± {deviation}", "p": p}
        yield {"function": f"F{number:02d}", **cells}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("against", choices=("minionpy", "published"))
    parser.add_argument("--functions", nargs="+", type=int)
    parser.add_argument("--runs", type=int, default=15)
    parser.add_argument("--archive", choices=("parents", "trials"), default="parents")
    options = parser.parse_args()
    if options.against == "published" and not set(options.functions or ()) <= PUBLISHED.keys():
        parser.error(f"the published figures here are for the functions {list(PUBLISHED)}")
    jax.config.update("jax_enable_x64", True)
    if options.against == "minionpy":
        rows = beside_minionpy(options.functions, options.runs)
    else:
        rows = beside_the_table(options.functions, options.runs, options.archive)
    print(as_markdown(pd.DataFrame(rows), digits=2))


if __name__ == "__main__":
    main()
