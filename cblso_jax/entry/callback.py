"""Calls the user's callback as SciPy does."""

import inspect
from collections.abc import Callable
from typing import Any

from cblso_jax.results.result import Result


def asks_for_result(callback: Any) -> bool:
    """Returns whether SciPy would pass `intermediate_result` to this callback by keyword."""
    try:
        return set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except (TypeError, ValueError):
        return False


def watcher(callback: Any) -> Callable[[Result], bool] | None:
    """Wraps the callback as a function that takes the result so far and says whether to stop."""
    if callback is None:
        return None
    if not callable(callback):
        raise TypeError(f"callback must be a function of intermediate_result, not {callback!r}.")
    from scipy.optimize import OptimizeResult

    by_keyword = asks_for_result(callback)
    try:
        by_keyword or inspect.signature(callback).bind(None)
    except ValueError:  # it has no signature
        pass
    except TypeError:
        raise TypeError("callback must take one argument, intermediate_result.") from None

    def watch(result: Result) -> bool:
        violation = float(result.violation[result.best_run])
        now = OptimizeResult(x=result.x, fun=result.fun, nfev=result.nfev, nit=result.nit)
        now.update(constr_violation=violation)
        try:
            answer = callback(intermediate_result=now) if by_keyword else callback(now)
        except StopIteration:
            return True
        return getattr(answer, "dtype", type(answer)) == bool and bool(answer)  # noqa: E721

    return watch
