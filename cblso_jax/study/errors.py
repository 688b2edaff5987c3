"""A run's values as errors, and as curves over its evaluations."""

from typing import Any

import numpy as np

from cblso_jax.results.result import Result

ERROR_FLOOR = 1e-8  # the CEC convention: smaller errors are ties
STEPS_OF_ROUNDING = 8  # by which a computed value may be off


def errors(result: Result, values: np.ndarray) -> np.ndarray:
    """The distance above `f_min`. Without one, the values, signed so that lower is better.

    An error is negative only if some run beat `f_min` by more than rounding and noise explain.
    """
    values, f_min = np.asarray(values, np.float64), result.settings["f_min"]
    if f_min is None:
        return -values if result.settings["maximize"] else values
    return np.maximum(values - f_min, -record_margin(result)) + 0.0  # no -0.0


def tied(result: Result, values: np.ndarray) -> np.ndarray:
    """The errors, with 0 for those below the floor."""
    found = errors(result, values)
    if result.settings["f_min"] is None:
        return found
    return np.where(np.abs(found) < ERROR_FLOOR, 0, found)


def record_margin(result: Result) -> float:
    """By how much the best feasible run beat `f_min`; 0 if none did."""
    if (f_min := result.settings["f_min"]) is None:
        return 0.0
    margins = np.where(result.feasible, f_min - result.best_f.astype(np.float64), 0)
    if margins.max() <= ERROR_FLOOR:
        return 0.0
    step = max(float32_step(result), float(np.finfo(result.settings["dtype"]).eps) * abs(f_min))
    noise = 0 if result.best_f_error is None else np.nan_to_num(result.best_f_error, nan=np.inf)
    return float(np.where(margins > STEPS_OF_ROUNDING * step + 4 * noise, margins, 0).max())


def float32_step(result: Result) -> float:
    """The finest step that the runs' values show, if float32 set it; else 0.

    It is the largest power of two that divides them all. So it also shows the rounding of large
    terms that cancel, as in Ackley's function.
    """
    values = np.unique(np.abs(result.history[np.isfinite(result.history)]).astype(np.float64))
    values = values[values > 0]
    with np.errstate(over="ignore"):
        if not len(values) or (values.astype(np.float32) != values).any():
            return 0.0
    fractions, exponents = np.frexp(values)
    digits = np.ldexp(fractions, 24).astype(np.int64)
    step = float(np.ldexp((digits & -digits).astype(float), exponents - 24).min())
    # A function that counts something has coarse steps of its own.
    is_own = step > 4 * np.spacing(np.float32(values.max()))
    if result.settings["dtype"] != "float32":
        return 0.0 if is_own or step >= 1 else step
    finest = 0.0 if (result.history == 0).any() else float(np.spacing(np.float32(values.min())))
    return finest if is_own else step


def history(result: Result) -> np.ndarray:
    """Each run's best value so far. Under noise, no better than its answer was measured to be."""
    if result.best_f_error is None:
        return result.history
    worse = np.minimum if result.settings["maximize"] else np.maximum
    return worse(result.history, result.best_f[:, None])


def evaluations_to(result: Result, target: float) -> np.ndarray:
    """The evaluations until each run reached a value; 0 if it did not."""
    if result.settings["target"] == target:
        return result.evaluations_to_target
    hits = result.history.astype(np.float64) <= target
    first = result.history_evaluations[np.arange(len(hits)), hits.argmax(axis=1)]
    is_known = hits.any(axis=1) & (result.best_f_error is None)  # under noise, a hit may be luck
    has_reached = result.feasible & (result.best_f.astype(np.float64) <= target)
    return np.where(has_reached, np.where(is_known, first, result.evaluations), 0)


def at_budgets(result: Result, curves: np.ndarray, budgets: np.ndarray, before: Any) -> np.ndarray:
    """Each run's latest entry of `curves` within each budget, or `before` if it has none yet."""
    rows = zip(result.history_evaluations, curves, strict=True)
    return np.array([np.r_[before, a][np.searchsorted(at, budgets, "right")] for at, a in rows])


def log_budgets(first: int, last: int, per_decade: int) -> np.ndarray:
    count = 2 + int(per_decade * np.log10(last / first))
    return np.unique(np.geomspace(first, last, count).round().astype(np.int64))
