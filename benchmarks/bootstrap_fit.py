"""100 bootstrap data sets of an oscillating ODE: `least_squares` beside Optimistix.

Each is timed from the call, compilation included. Run it once with each effort, in a new process.
The optimum of a data set is where SciPy's descent from the true parameters ends.
"""

import argparse
import time
from concurrent.futures import ThreadPoolExecutor

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import optimistix
import scipy.optimize
from jax import Array

import cblso_jax as cb

jax.config.update("jax_enable_x64", True)
TIMES, SETS = np.linspace(0, 20, 60), 100
TRUE, LOWER, UPPER = np.array([1.1, 0.4, 0.9, 0.25]), np.full(4, 0.05), np.array([4.0, 2, 4, 2])


def populations(rates: Array) -> Array:
    """Lotka and Volterra's prey and predators."""

    def slope(t: Array, y: Array, _: None) -> Array:
        return y * jnp.array([rates[0] - rates[1] * y[1], rates[3] * y[0] - rates[2]])

    return diffrax.diffeqsolve(
        diffrax.ODETerm(slope),
        diffrax.Tsit5(),
        *(0, TIMES[-1], 0.1, jnp.array([6.0, 2.0])),
        saveat=diffrax.SaveAt(ts=TIMES),
        stepsize_controller=diffrax.PIDController(rtol=1e-6, atol=1e-6),
        adjoint=diffrax.ForwardMode(),
        max_steps=500,
        throw=False,
    ).ys


def residuals(rates: Array, counted: Array) -> Array:
    return (populations(rates) - counted).ravel()


def by_optimistix(datasets: np.ndarray, starts: int) -> np.ndarray:
    """It has no bounds, and may leave the box. Each data set has the same starts."""
    solver = optimistix.LevenbergMarquardt(rtol=1e-6, atol=1e-6)

    def fit(start: Array, counted: Array) -> Array:
        found = optimistix.least_squares(
            residuals, solver, start, counted, max_steps=50, throw=False
        )
        return (residuals(found.value, counted) ** 2).sum()

    points = np.random.default_rng(1).uniform(LOWER, UPPER, (starts, 4))
    # One at a time, since under vmap each would wait for the slowest.
    of_set = jax.jit(lambda counted: jax.lax.map(lambda start: fit(start, counted), points))
    with ThreadPoolExecutor() as pool:
        first = of_set(datasets[0])
        return np.nanmin([first, *pool.map(lambda a: np.asarray(of_set(a)), datasets[1:])], axis=1)


def by_ours(datasets: np.ndarray, evaluations: int) -> np.ndarray:
    return cb.least_squares(
        residuals, LOWER, UPPER, datasets=datasets, max_evaluations=evaluations
    ).best_f


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("who", choices=["ours", "optimistix"])
    parser.add_argument("effort", type=int, help="our evaluations, or Optimistix's starts")
    options = parser.parse_args()
    rng, exact = np.random.default_rng(0), np.asarray(populations(TRUE))
    noise = rng.normal(0, 0.3, exact.shape)
    datasets = exact + noise[rng.integers(len(TIMES), size=(SETS, len(TIMES)))]
    started = time.perf_counter()
    found = (by_ours if options.who == "ours" else by_optimistix)(datasets, options.effort)
    seconds, compiled = time.perf_counter() - started, jax.jit(residuals)
    least = [2 * scipy.optimize.least_squares(compiled, TRUE, args=(a,)).cost for a in datasets]
    print(
        f"{np.sum(found < np.multiply(least, 1.0001))} of {SETS} at the optimum, in {seconds:.1f} s"
    )


if __name__ == "__main__":
    main()
