"""`auto` beside evosax's linear strategies, in thousands of variables and without derivatives.

All start from the origin with a spread of 0.1 and a population of 32. A rival's error is that of
its mean or of its best point, whichever is less. Times are without compilation.
"""

import argparse
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from strategies import evosax_run

import cblso_jax as cb

RIVALS = "CR_FM_NES", "Sep_CMA_ES", "SNES"
SPREAD, POPULATION = 0.1, 32


def functions(dim: int) -> dict[str, Callable[[Any], Any]]:
    random = np.random.default_rng(dim)
    centre, signs = random.uniform(-0.5, 0.5, dim), random.choice([-1.0, 1.0], dim)
    axis = signs / np.sqrt(dim)
    places = np.linspace(0, 1, dim)
    rows = max(size for size in range(1, 41) if dim % size == 0)
    turns = [np.linalg.qr(random.normal(size=(n, n)))[0] for n in (rows, dim // rows)]

    def rotated(x: Any) -> Any:  # a Kronecker product mixes every variable with every other
        return (turns[0] @ (signs * (x - centre)).reshape(rows, -1) @ turns[1]).ravel()

    def along_and_across(x: Any) -> tuple[Any, Any]:
        along = jnp.sum(axis * (x - centre - 10 * axis))
        return along, jnp.sum((x - centre - (10 + along) * axis) ** 2)

    def cigar(x: Any) -> Any:
        along, across = along_and_across(x)
        return along**2 + 100 * across

    def sharp_ridge(x: Any) -> Any:
        along, across = along_and_across(x)
        return along**2 + 100 * jnp.sqrt(across)

    return {
        "sphere": lambda x: jnp.sum((x - centre) ** 2),
        "ellipsoid": lambda x: jnp.sum(100**places * (x - centre) ** 2),
        "steep ellipsoid": lambda x: jnp.sum(1e6**places * (x - centre) ** 2),
        "rotated ellipsoid": lambda x: jnp.sum(100**places * rotated(x) ** 2),
        "rotated cigar": cigar,
        "sharp ridge": sharp_ridge,
        "Rosenbrock": lambda x: jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2),
        # These took no part in the tuning.
        "rotated powers": lambda x: jnp.sum(jnp.abs(rotated(x)) ** (2 + 2 * places)),
        "running sums": lambda x: jnp.sum(jnp.cumsum(x - centre) ** 2),
        "absolute values": lambda x: jnp.sum(10**places * jnp.abs(x - centre)),
    }


def own_run(fun: Any, dim: int, evaluations: int, **options: Any) -> Callable[[Any], Any]:
    options = options or {"method": "auto", "derivatives": False}
    start = {"x0": np.zeros(dim), "sigma0": SPREAD, "max_evaluations": evaluations}
    return lambda key: cb.solve(fun, key=key, **start, **options).best_f


def rival_run(name: str, fun: Any, dim: int, evaluations: int) -> Callable[[Any], Any]:
    run = evosax_run(name, lambda x, _: fun(x), jnp.zeros(dim), evaluations, POPULATION)

    def error(key: Any) -> Any:
        mean, least, _ = run(key, SPREAD)
        return jnp.fmin(fun(mean), least)

    return error


def measured(run: Callable[[Any], Any], runs: int) -> tuple[float, float]:
    """The median error, and the least time of a run."""
    compiled, errors, seconds = jax.jit(run).lower(jax.random.key(0)).compile(), [], []
    for seed in range(runs):
        started = time.perf_counter()
        errors.append(float(compiled(jax.random.key(seed))))
        seconds.append(time.perf_counter() - started)
    return float(np.median(errors)), min(seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dims", type=int, nargs="+", default=[1000, 10_000])
    parser.add_argument("--evaluations", type=int, default=32_000)
    parser.add_argument("--runs", type=int, default=3)
    options = parser.parse_args()
    print("| function | variables | `auto` |", " | ".join(RIVALS), "| time over the best's |")
    print("| --- " * 7 + "|")
    for dim in options.dims:
        for label, fun in functions(dim).items():
            own = measured(own_run(fun, dim, options.evaluations), options.runs)
            rivals = [
                measured(rival_run(name, fun, dim, options.evaluations), options.runs)
                for name in RIVALS
            ]
            errors = " | ".join(f"{error:.3g}" for error, _ in (own, *rivals))
            print(f"| {label} | {dim:,} | {errors} | {own[1] / min(rivals)[1]:.2f} |", flush=True)


if __name__ == "__main__":
    main()
