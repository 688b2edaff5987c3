"""The time to come within 0.02% of the yardstick on one year, beside SciPy's DE.

SciPy gets the same model, compiled by JAX for a whole population, and the same stopping rule.
"""

import argparse
import time

import jax
import numpy as np
from scipy.optimize import NonlinearConstraint, differential_evolution

import cblso_jax as cb
from problems import hydropower


def scipy_seconds(
    case: hydropower.Case, target: float, seed: int, patience: float
) -> tuple[float, float]:
    problem = case.problem()
    size = 15 * problem.dim  # SciPy's default population

    def on_columns(function):  # SciPy passes fewer columns as points turn infeasible
        compiled = jax.jit(jax.vmap(lambda x: function(x, *problem.args)))
        compiled(np.zeros((size, problem.dim)))

        def call(columns):
            points = np.atleast_2d(columns.T)
            values = np.asarray(compiled(np.resize(points, (size, problem.dim))))[: len(points)].T
            return values if columns.ndim == 2 else values[..., 0]

        return call

    fun, limits = on_columns(problem.fun), on_columns(problem.constraints)
    started = time.perf_counter()

    def good_enough(intermediate_result):
        return intermediate_result.fun <= target or time.perf_counter() - started > patience

    found = differential_evolution(
        fun,
        list(zip(problem.lower, problem.upper, strict=True)),
        constraints=NonlinearConstraint(limits, -np.inf, 0),
        callback=good_enough,
        rng=seed,
        **{"maxiter": 10**6, "tol": 0, "polish": False, "vectorized": True, "updating": "deferred"},
    )
    return time.perf_counter() - started, -found.fun


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--year", type=int, required=True)
    parser.add_argument("--firm-power", type=float, default=0)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--patience", type=float, default=60, help="seconds for one SciPy run")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    case = hydropower.read(options.folder).case(options.year, firm_power=options.firm_power)
    problem, target = case.problem(), -case.schedule(hydropower.dddp(case)).energy_gwh * (1 - 2e-4)
    print(f"target {-target:.2f} GWh")
    for seed in range(options.seeds):
        ours = cb.minimize(problem, method="adaptive_cblso", seed=seed, target=target)
        seconds, energy = scipy_seconds(case, target, seed, options.patience)
        print(
            f"adaptive_cblso {ours.run_seconds:.2f} s, {-ours.fun:.2f} GWh; "
            f"SciPy {seconds:.2f} s, {energy:.2f} GWh",
            flush=True,
        )


if __name__ == "__main__":
    main()
