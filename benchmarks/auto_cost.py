"""What `auto` itself costs: CPU time for an evaluation beside BIPOP-CMA-ES, and compilation.

On Rosenbrock's function in float64. Our time includes the function's, and minionpy's does not.
"""

import time

import jax
import minionpy
import numpy as np
from scipy.optimize import rosen

import cblso_jax as cb
import problems

RUNS = 32


def bipop(dim: int, budget: int) -> float:
    evaluations, inside = 0, 0.0

    def fun(points: list[list[float]]) -> list[float]:
        nonlocal evaluations, inside
        started = time.process_time()
        values = rosen(np.transpose(points)).tolist()
        evaluations, inside = evaluations + len(values), inside + time.process_time() - started
        return values

    started = time.process_time()
    for seed in range(1, RUNS + 1):
        options = {"algo": "BIPOP_aCMAES", "maxevals": budget, "seed": seed}
        minionpy.Minimizer(fun, [(-30, 30)] * dim, **options).optimize()
    return (time.process_time() - started - inside) / evaluations


def ours(method: str, dim: int, budget: int) -> tuple[float, float]:
    """Seconds for an evaluation, and to compile."""
    jax.clear_caches()
    call = {"method": method, "runs": RUNS, "max_evaluations": budget}
    first = cb.minimize(problems.get("rosenbrock", dim), **call)
    started = time.process_time()
    again = cb.minimize(problems.get("rosenbrock", dim), **call)
    return (time.process_time() - started) / again.nfev, first.compile_seconds


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    cb.minimize(problems.get("sphere", 2), generations=1)  # the first compilation loads XLA
    print("| variables | evaluations | auto, µs | BIPOP, µs | compiles in, s | adaptive_cblso, s |")
    print("| --- " * 6 + "|")
    for dim, budget in (10, 10_000), (10, 100_000), (40, 40_000):
        (each, compiles), (_, other) = (ours(m, dim, budget) for m in ("auto", "adaptive_cblso"))
        figures = (f"{a:.2f}" for a in (1e6 * each, 1e6 * bipop(dim, budget), compiles, other))
        print(f"| {dim} | {budget:,} |", " | ".join(figures), "|", flush=True)
