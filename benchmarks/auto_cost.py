"""What `auto` itself costs: CPU time for an evaluation beside BIPOP-CMA-ES, and compilation.

On Rosenbrock's function in float64. Our time includes the function's, and minionpy's does not.
With --models, it times one run of each search that fits a model, beside the portfolio.
"""

import argparse
import time
from typing import Any

import jax
import minionpy
import numpy as np
from scipy.optimize import rosen

import cblso_jax as cb
import problems
from cblso_jax.methods.auto import model_nanoseconds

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


def cusp(x: Any) -> Any:
    """No descent finishes this early, so the model is fitted in nearly every generation."""
    return (abs(x - 1) ** 1.5 * np.arange(1, len(x) + 1)).sum()


def one_run(dim: int, budget: int, **options: Any) -> str:
    """CPU microseconds for an evaluation, once it is compiled."""
    call = {"method": "auto", "derivatives": False, "max_evaluations": budget} | options
    cb.minimize(cusp, [-5] * dim, 5, **call)
    started = time.process_time()
    again = cb.minimize(cusp, [-5] * dim, 5, **call)
    return f"{1e6 * (time.process_time() - started) / again.nfev:.0f}"


def models() -> None:
    print("| variables | with the model, µs | without | with host=True | without | assumed |")
    print("| --- " * 6 + "|")
    for dim in 5, 10, 20:
        ways = [{"host": a, "expensive": b} for a in (False, True) for b in (True, False)]
        figures = " | ".join(one_run(dim, 200 * dim, **way) for way in ways)
        print(f"| {dim} reals | {figures} | {model_nanoseconds(dim) / 1000:.0f} |", flush=True)
    for dim in 6, 40:
        kinds = {"integrality": np.arange(dim) % 2 == 0}
        times = [one_run(dim, b, host=a, **kinds) for a in (False, True) for b in (2500, 2501)]
        print(f"| {dim}, half of them integers |", " | ".join(times), "| |", flush=True)


def beside_rivals() -> None:
    print("| variables | evaluations | auto, µs | BIPOP, µs | compiles in, s | adaptive_cblso, s |")
    print("| --- " * 6 + "|")
    for dim, budget in (10, 10_000), (10, 100_000), (40, 40_000):
        (each, compiles), (_, other) = (ours(m, dim, budget) for m in ("auto", "adaptive_cblso"))
        figures = (f"{a:.2f}" for a in (1e6 * each, 1e6 * bipop(dim, budget), compiles, other))
        print(f"| {dim} | {budget:,} |", " | ".join(figures), "|", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", action="store_true")
    chosen = models if parser.parse_args().models else beside_rivals
    jax.config.update("jax_enable_x64", True)
    cb.minimize(problems.get("sphere", 2), generations=1)  # the first compilation loads XLA
    chosen()
