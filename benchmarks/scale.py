"""How time and memory grow. Each size runs in a new process, so that its peak memory is its own."""

import multiprocessing
import resource
import sys
import time
from dataclasses import replace

import numpy as np
from contenders import BOUND, Workload

import cblso_jax as cb

USUAL = Workload(runs=512)
SIZES = {
    "one run": Workload(dim=10, runs=1),
    "usual": USUAL,
    "10 x runs": replace(USUAL, runs=5120),
    "10 x variables": replace(USUAL, dim=300),
    "10 x generations": replace(USUAL, generations=2000),
    "100,000 runs": replace(USUAL, runs=100_000, generations=100),
}


def measure(name: str) -> str:
    work, started = SIZES[name], time.perf_counter()
    call = work.objective(), np.full(work.dim, -BOUND), BOUND
    results = [cb.minimize(*call, runs=work.runs, generations=work.generations)]
    first = time.perf_counter() - started
    while len(results) < 3 and results[0].run_seconds < 5:
        results.append(cb.minimize(*call, runs=work.runs, generations=work.generations))
    seconds, evaluations = (
        min(r.run_seconds for r in results),
        results[0].evaluations.sum(dtype=float),
    )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )
    return (
        f"| {name} | {first:.2f} | {seconds:.3f} | {seconds / evaluations * 1e9:.0f} | {peak:.0f} |"
    )


if __name__ == "__main__":
    print(
        "| size | first call, s | running, s | ns an evaluation | peak MB |",
        "| --- " * 5 + "|",
        sep="\n",
    )
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for row in pool.imap(measure, SIZES):
            print(row, flush=True)
