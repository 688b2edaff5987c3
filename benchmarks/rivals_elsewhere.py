"""Our rivals beside pygmo's and mealpy's: the median error on shifted Rastrigin in 10 variables.

A check of the implementations, so generations are equal and each library keeps its own defaults.
"""

import sys
from functools import partial

import jax
import numpy as np
import pandas as pd
import pygmo
from mealpy import ABC, ASO, CSA, GA, GWO, PSO, SMA, TLO, FloatVar

import cblso_jax as cb
from cblso_jax.reports.tables import as_markdown

BOUND, POPULATION, GENERATIONS, RUNS = 5.12, 30, 150, 15
SHIFT = np.random.default_rng(0).uniform(-2, 2, 10)
PYGMO = {"ga": pygmo.sga, "pso": pygmo.pso, "abc": pygmo.bee_colony, "gwo": pygmo.gwo}
PYGMO["fips"] = partial(pygmo.pso, variant=6, neighb_type=2, neighb_param=2)
PYGMO["jde"] = partial(pygmo.sade, variant=7, variant_adptv=1, ftol=0, xtol=0)
MEALPY = {
    "ga": GA.BaseGA,
    "pso": PSO.LDW_PSO,
    "abc": ABC.OriginalABC,
    "cs": CSA.OriginalCSA,
    "gwo": GWO.OriginalGWO,
    "aso": ASO.OriginalASO,
    "sma": SMA.OriginalSMA,
    "clpso": PSO.CL_PSO,
    "tlbo": TLO.OriginalTLO,
}


def rastrigin(x, xp=np):
    return xp.sum((x - SHIFT) ** 2 + 10 - 10 * xp.cos(2 * np.pi * (x - SHIFT)))


def in_pygmo(name: str, seed: int) -> float:
    box = np.full(10, -BOUND), np.full(10, BOUND)

    class Problem:
        def fitness(self, x):
            return [rastrigin(x)]

        def get_bounds(self):
            return box

    # pygmo counts a colony's food sources, which are half of its bees.
    size, options = (POPULATION // 2, {"limit": 300}) if name == "abc" else (POPULATION, {})
    algorithm = pygmo.algorithm(PYGMO[name](gen=GENERATIONS, seed=seed, **options))
    return algorithm.evolve(pygmo.population(Problem(), size, seed=seed)).champion_f[0]


def in_mealpy(name: str, seed: int) -> float:
    bounds = FloatVar([-BOUND] * 10, [BOUND] * 10)
    problem = {"obj_func": rastrigin, "bounds": bounds, "log_to": None}
    return MEALPY[name](GENERATIONS, POPULATION).solve(problem, seed=seed).target.fitness


def row(name: str) -> dict[str, object]:
    budget = {"runs": RUNS, "population": POPULATION, "generations": GENERATIONS}
    ours = cb.minimize(
        lambda x: rastrigin(x, jax.numpy), np.full(10, -BOUND), BOUND, method=name, **budget
    )
    medians = {"method": name, "ours": np.median(ours.best_f)}
    for library, known, run in (("pygmo", PYGMO, in_pygmo), ("mealpy", MEALPY, in_mealpy)):
        if name in known:
            medians[library] = np.median([run(name, seed) for seed in range(RUNS)])
    return medians


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print(as_markdown(pd.DataFrame(map(row, sys.argv[1:] or MEALPY | PYGMO)), digits=3))
