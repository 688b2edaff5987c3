"""`auto` beside SciPy's global searches on smooth problems, all given JAX's gradients.

A value with its gradient counts as one evaluation. Finished runs are kept in the folder, so this
resumes. Their times are only good if nothing else runs.
"""

import argparse
import json
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
import scipy.optimize
from smooth_problems import HELD_OUT, TUNED_ON, Smooth

import cblso_jax as cb
from cblso_jax.reports.tables import as_markdown

BUDGET = 10_000


class Spent(Exception):
    pass


class Counted:
    """The objective for SciPy. Asking for the gradient at the last point costs nothing."""

    def __init__(self, problem: Smooth) -> None:
        self._both = jax.jit(jax.value_and_grad(problem.fun))
        self._value = jax.jit(problem.fun)
        self.reset()

    def reset(self) -> None:
        self.best, self._count, self._last = np.inf, 0, None

    def both(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self._both(x)
        return self._noted(x, float(value)), np.array(gradient)

    def value(self, x: np.ndarray) -> float:
        return self._noted(x, float(self._value(x)))

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self.both(x)[1]

    def _noted(self, x: np.ndarray, value: float) -> float:
        key, self._last = self._last, x.tobytes()
        self._count += key != self._last
        if self._count > BUDGET:
            raise Spent
        self.best = min(self.best, value)
        return value


def restarts(counted: Counted, box: Any, rng: np.random.Generator) -> None:
    start = rng.uniform(box.lb, box.ub)
    scipy.optimize.minimize(counted.both, start, jac=True, method="L-BFGS-B", bounds=box)


def basinhopping(counted: Counted, box: Any, rng: np.random.Generator) -> None:
    local = {"method": "L-BFGS-B", "jac": True, "bounds": box}
    step = 0.1 * np.mean(box.ub - box.lb)  # its default of 0.5 ignores the units; it adapts this
    start = rng.uniform(box.lb, box.ub)
    scipy.optimize.basinhopping(
        counted.both, start, BUDGET, stepsize=step, minimizer_kwargs=local, rng=rng
    )


def dual_annealing(counted: Counted, box: Any, rng: np.random.Generator) -> None:
    local = {"method": "L-BFGS-B", "jac": counted.gradient, "bounds": box}
    scipy.optimize.dual_annealing(counted.value, box, minimizer_kwargs=local, rng=rng)


def by_scipy(search: Callable[..., None], problem: Smooth, runs: int) -> list[float]:
    counted, box, found = Counted(problem), scipy.optimize.Bounds(*problem[1:]), []
    for seed in range(runs):
        counted.reset()
        rng = np.random.default_rng(
            1000 + seed
        )  # not a seed of the problems, whose answer it would draw
        with suppress(Spent), np.errstate(all="ignore"):
            while True:
                search(counted, box, rng)
        found.append(counted.best)
    return found


def by_ours(method: str, problem: Smooth, runs: int) -> list[float]:
    return cb.minimize(*problem, method=method, runs=runs, max_evaluations=BUDGET).best_f.tolist()


def kept(path: Path, work: Callable[..., list[float]], *given: Any) -> dict[str, Any]:
    if not path.exists():
        started = time.perf_counter()
        values = work(*given)
        path.write_text(json.dumps({"values": values, "seconds": time.perf_counter() - started}))
    return json.loads(path.read_text())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--scipy-runs", type=int, default=15)
    parser.add_argument("--methods", nargs="*", default=["auto", "basin_hopping"])
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    jax.config.update("jax_enable_x64", True)
    rows = []
    for make in (*TUNED_ON, *HELD_OUT):
        problem = make()
        work = {name: (by_ours, name, problem, 64) for name in options.methods}
        for search in restarts, basinhopping, dual_annealing:
            work[search.__name__] = by_scipy, search, problem, options.scipy_runs
        for name, job in work.items():
            found = kept(options.folder / f"{make.__name__}-{name}.json", *job)
            quartiles = np.quantile(found["values"], [0.25, 0.5, 0.75])
            seconds = 64 * found["seconds"] / len(found["values"])
            rows.append([make.__name__, len(problem.lower), name, *quartiles, seconds])
    names = (
        "problem",
        "variables",
        "method",
        "quartile 1",
        "median",
        "quartile 3",
        "seconds for 64 runs",
    )
    print(as_markdown(pd.DataFrame(rows, columns=names), digits=6))


if __name__ == "__main__":
    main()
