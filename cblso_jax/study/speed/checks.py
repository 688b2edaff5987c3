"""Whether each timed method reaches a known minimum on this device."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from cblso_jax.entry.minimize import minimize
from cblso_jax.entry.solve import solve
from cblso_jax.progress import progress_bar
from cblso_jax.study.speed.timing import error_text
from cblso_jax.study.speed.workload import BOUND

# The variables of each method's problem. With 4, about 1 run of `cblso` in 150 stalls with a
# variable near 0. With 2, the worst of 10,000 runs ended 1e-6 above the minimum.
VARIABLES = {"cblso": 2, "adaptive_cblso": 4, "pso": 4, "cma_es": 4, "auto": 4}
RUNS = 8
EVALUATIONS = 20_000  # enough for `auto` to use all three of its searches
MINIMUM = 1.0  # not 0, which a buffer that was never written may hold
TOLERANCE = 1e-4  # as many random points get about 0.001 with 2 variables, and 0.3 with 4
AGREEMENT = 1e-5  # relative; about a hundred roundings in float32

SHIFT = np.array([0.55, -0.92, -1.84, -1.93])

Route = Callable[[str], tuple[Any, Any]]  # a method -> each run's best point and value


def objective(x: Any) -> Any:
    """Takes JAX's arrays or NumPy's."""
    return MINIMUM + ((x - SHIFT[: x.shape[-1]]) ** 2).sum(axis=-1)


def by_minimize(method: str) -> tuple[Any, Any]:
    sizes: dict[str, Any] = {"runs": RUNS, "max_evaluations": EVALUATIONS}
    result = minimize(objective, *_box(method), method=method, progress=False, **sizes)
    return result.best_x, result.best_f


def by_vmap(method: str) -> tuple[Any, Any]:
    # Newton steps would hide a fault in the search before them. `by_minimize` covers those.
    options: dict[str, Any] = {"derivatives": False} if method == "auto" else {}
    options |= {"method": method, "max_evaluations": EVALUATIONS}

    def one_run(key: jax.Array) -> tuple[Any, Any]:
        state = solve(objective, *_box(method), key=key, **options)
        return state.best_x, state.best_f

    return jax.jit(jax.vmap(one_run))(jax.random.split(jax.random.key(0), RUNS))


ROUTES: dict[str, Route] = {"minimize": by_minimize, "vmap(solve)": by_vmap}


def check_all() -> list[dict[str, Any]]:
    rows = []
    with progress_bar(None, "checks", len(VARIABLES) * len(ROUTES)) as bar:
        for method in VARIABLES:
            for name, route in ROUTES.items():
                row = {"program": f"{method}, {name}", "variables": VARIABLES[method]}
                rows.append(row | check(method, route))
                bar.update()
    return rows


def check(method: str, route: Route) -> dict[str, Any]:
    """Judges the worst run, by NumPy's value of its point. An exception counts as a failure."""
    try:
        points, reported = (np.asarray(array, dtype=float) for array in route(method))
        values = objective(points)
        gap, mismatch = float(values.max() - MINIMUM), float(abs(reported / values - 1).max())
    except Exception as error:
        return _verdict(np.nan, np.nan, [error_text(error)])
    # A NaN fails every one of these.
    demands = {
        "a point is not inside the bounds": (abs(points) <= BOUND + 1e-6).all(),
        "a run did not reach the minimum": gap <= TOLERANCE,
        "a reported value is not that of its point": mismatch <= AGREEMENT,
    }
    return _verdict(gap, mismatch, [fault for fault, met in demands.items() if not met])


def _box(method: str) -> tuple[np.ndarray, float]:
    return np.full(VARIABLES[method], -BOUND), BOUND


def _verdict(gap: float, mismatch: float, faults: list[str]) -> dict[str, Any]:
    return {
        "passed": not faults,
        "above the minimum": gap,
        "relative difference from NumPy": mismatch,
        "error": "; ".join(faults) or None,
    }
