"""How time and memory grow.

Each measurement has a new process, so that its peak memory is its own and nothing is compiled yet.
"""

import multiprocessing
import resource
import sys
from dataclasses import replace
from typing import Any

import numpy as np

import cblso_jax as cb
from cblso_jax.study.speed.workload import BOUND, Workload

USUAL = Workload(runs=512)
SIZES = {
    "usual": USUAL,
    "10 x runs": replace(USUAL, runs=5120),
    "10 x variables": replace(USUAL, dim=300),
    "10 x generations": replace(USUAL, generations=2000),
    "100,000 runs": replace(USUAL, runs=100_000, generations=100),
}


def minimize(work: Workload, fun: Any) -> cb.Result:
    lower = np.full(work.dim, -BOUND)
    return cb.minimize(fun, lower, BOUND, runs=work.runs, generations=work.generations)


def measure(name: str) -> str:
    work, fun = SIZES[name], SIZES[name].objective()
    results = [minimize(work, fun)]
    while len(results) < 3 and results[0].run_seconds < 5:
        results.append(minimize(work, fun))
    seconds = min(result.run_seconds for result in results)
    nanoseconds = seconds * 1e9 / results[0].evaluations.sum(dtype=float)
    units_a_megabyte = 1e6 if sys.platform == "darwin" else 1e3
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / units_a_megabyte
    return f"| {name} | {seconds:.3f} | {nanoseconds:.0f} | {peak:.0f} |"


if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        print("| size | running, s | ns an evaluation | peak MB |", "| --- " * 4 + "|", sep="\n")
        for row in pool.imap(measure, SIZES):
            print(row, flush=True)
