"""`pareto` beside pymoo, by hypervolume at equal evaluations; and with --speed, beside pygmo too.

A case is a problem and its objectives, as in dtlz2-5. The variables of ZDT and DTLZ are moved and
rescaled, and an optimum on a bound is folded into the box. pymoo has NSGA-II up to three objectives
and NSGA-III beyond. Its fronts are kept in the folder, so the same command resumes.
"""

import argparse
import time
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import moocore
import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from pymoo.util.ref_dirs import get_reference_directions

import cblso_jax as cb
import problems
from cblso_jax.study.statistics import rank_sum

BUDGET = {"population": 100, "max_evaluations": 20_000}
CASES = [
    *(f"zdt{number}-2" for number in (1, 2, 3, 4, 6)),
    *(f"dtlz{number}-3" for number in range(1, 8)),
    *(f"wfg{number}-{objectives}" for objectives in (2, 3) for number in (1, 4, 9)),
    *(f"dtlz{number}-{objectives}" for objectives in (5, 8) for number in range(1, 5)),
    *(f"wfg{number}-{objectives}" for objectives in (5, 8) for number in range(1, 10)),
]


def disguised(name: str, objectives: int) -> tuple[dict[str, Any], Any]:
    """The arguments of `pareto`, and the function of a population."""
    if name.startswith("wfg"):  # pymoo's own, and not used for tuning
        suite = get_problem(
            name, n_var=2 * objectives + 18 + 2 * (objectives == 2), n_obj=objectives
        )
        call = {"fun": suite.evaluate, "lower": suite.xl, "upper": suite.xu}
        return call | {"host": True, "vectorized": True}, suite.evaluate
    problem, rng = problems.get(name, objectives=objectives), np.random.default_rng(0)
    unit, origin = 10 ** rng.uniform(-1, 2, problem.dim), rng.uniform(-50, 50, problem.dim)
    fold, scales = rng.uniform(0.2, 0.8, problem.dim), 3.0 ** np.arange(objectives)
    folds = name in ("zdt1", "zdt2", "zdt3", "zdt6", "dtlz6", "dtlz7")
    folded = folds & (np.arange(problem.dim) >= objectives - 1)

    def fun(y: Any) -> Any:
        x = jnp.clip((y - origin) / unit, problem.lower, problem.upper)
        return scales * problem.fun(jnp.where(folded, jnp.abs(x - fold), x))

    box = {"lower": origin + unit * problem.lower, "upper": origin + unit * problem.upper}
    return {"fun": fun} | box, jax.jit(jax.vmap(fun))


def by_pymoo(call: dict[str, Any], many: Any, objectives: int, seed: int) -> np.ndarray:
    class Task(Problem):
        def _evaluate(self, x: Any, out: dict[str, Any]) -> None:
            out["F"] = np.array(many(x))

    task = Task(len(call["lower"]), objectives, xl=call["lower"], xu=call["upper"])
    if objectives <= 3:
        return minimize(task, NSGA2(100), ("n_eval", 20_000), seed=seed).F
    lines = DIRECTIONS.get(objectives)
    if lines is None:
        lines = DIRECTIONS[objectives] = get_reference_directions("energy", objectives, 100, seed=1)
    return minimize(task, NSGA3(lines, 100), ("n_eval", 20_000), seed=seed).pop.get("F")


DIRECTIONS: dict[int, np.ndarray] = {}


def volumes(sets: list[list[np.ndarray]], true_range: bool = False) -> list[np.ndarray]:
    """Up to 1.1 times the range of pymoo's median run, so that the scale favours neither."""
    leading = [moocore.filter_dominated(f) for f in sets[-1]]
    low = np.min([f.min(axis=0) for f in leading], axis=0)
    high = np.median([f.max(axis=0) for f in leading], axis=0)
    if true_range:  # WFG's fronts span 2, 4, 6 and so on
        low, high = 0 * low, 2.0 * np.arange(1, len(low) + 1)
    measure = moocore.hypervolume if len(low) < 7 else moocore.hv_approx
    corner = np.full(len(low), 1.1)
    return [
        np.array([measure((f - low) / (high - low), ref=corner) for f in runs]) for runs in sets
    ]


def quality(
    folder: Path, cases: list[str], methods: list[str], runs: int, true_range: bool
) -> None:
    print("| case |", " | ".join(methods), "| pymoo |\n" + "| --- " * (len(methods) + 2) + "|")
    for case in cases:
        name, count = case.split("-")[0], int(case.split("-")[1])
        (call, many), path = disguised(name, count), folder / f"{case}.npz"
        if not path.exists():
            np.savez(path, *(by_pymoo(call, many, count, seed) for seed in range(runs)))
        found = (cb.pareto(**call, **BUDGET, method=method, runs=runs) for method in methods)
        sets = [[fronts.front(run)[1] for run in range(runs)] for fronts in found]
        *ours, theirs = volumes([*sets, list(np.load(path).values())], true_range and "wfg" in name)
        cells = [f"{np.median(own):.4f} {rank_sum(-own, -theirs)[1]}" for own in ours]
        print(f"| {case} |", " | ".join(cells), f"| {np.median(theirs):.4f} |", flush=True)


def speed() -> None:
    """32 runs on ZDT1. The rivals run on one core, and are credited with a perfect use of all."""
    import pygmo

    from cblso_jax.machine import cores

    def timed(work: Any) -> float:
        started = time.perf_counter()
        work()
        return time.perf_counter() - started

    def in_pygmo() -> None:
        pygmo.algorithm(pygmo.nsga2(gen=199)).evolve(pygmo.population(pygmo.zdt(1, 30), 100))

    rivals = {
        "pymoo": lambda: minimize(get_problem("zdt1"), NSGA2(100), ("n_eval", 20_000)),
        "pygmo": in_pygmo,
    }
    for name, work in rivals.items():
        print(f"{name}: {min(timed(work) for _ in range(4)) * 32 / cores():.2f} s")
    for method in ("pareto_lions", "nsga2"):
        call = {"fun": problems.get("zdt1"), "method": method, "runs": 32, **BUDGET}
        first, *later = (timed(lambda call=call: cb.pareto(**call)) for _ in range(4))
        print(f"{method}: {min(later):.2f} s, or {first:.2f} s with compilation")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("cases", nargs="*", default=CASES, help="by default, those of the docs")
    parser.add_argument("--methods", nargs="+", default=["pareto_lions", "nsga2"])
    parser.add_argument("--runs", type=int, default=7)
    parser.add_argument("--true-range", action="store_true", help="for WFG, and not pymoo's range")
    parser.add_argument("--speed", action="store_true")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    if options.speed:
        speed()
    elif options.folder is None:
        parser.error("give a folder for pymoo's fronts, or --speed")
    else:
        options.folder.mkdir(parents=True, exist_ok=True)
        quality(options.folder, options.cases, options.methods, options.runs, options.true_range)
