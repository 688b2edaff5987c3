"""cblso-jax as a `method=` of `scipy.optimize.minimize`."""

import inspect
from collections.abc import Iterator
from types import MethodType
from typing import Any

import numpy as np

from cblso_jax.entry.callback import asks_for_result
from cblso_jax.entry.minimize import minimize
from cblso_jax.methods.registry import get_method
from cblso_jax.task import checks
from cblso_jax.task.description import TASK_OPTIONS

_DEFAULTS: dict[str, Any] = {"method": "auto", "host": True}
_SCIPY_NAMES = {"maxiter": "generations", "maxfev": "max_evaluations", "maxfun": "max_evaluations"}
_SCIPY_NAMES |= {"rng": "seed", "disp": "progress"}


def scipy_method(
    fun: Any,
    x0: Any,
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Any = None,
    **options: Any,
) -> Any:
    """Pass it as `scipy.optimize.minimize(fun, x0, method=cb.scipy_method)`.

    Where a bound is missing, it searches around `x0`. An `x0` outside the bounds is moved to the
    nearest point inside. It uses `jac`, but no Hessian.

    `options` are those of `minimize`, with `method="auto"` and `host=True` by default; `maxiter`
    and `maxfev` are `generations` and `max_evaluations`. Any other option gets a warning.

    Returns:
        SciPy's `OptimizeResult`, with the whole `Result` as its `runs`.
    """
    from scipy.optimize import OptimizeResult

    options = _DEFAULTS | {
        _SCIPY_NAMES.get(name, name): value for name, value in options.items() if value is not None
    }
    known = {*inspect.signature(minimize).parameters, *TASK_OPTIONS}
    for name in options.keys() - known - get_method(options["method"]).parameters.keys():
        checks.ignored(name, "cblso-jax has no such option")
        del options[name]
    if callback is not None:
        modern = asks_for_result(callback)
        options["callback"] = callback if modern else lambda now: callback(np.copy(now.x))
    listed = constraints if isinstance(constraints, list | tuple) else [constraints]
    bounds = list(bounds) if isinstance(bounds, Iterator) else bounds
    jac = jac if options["host"] else None  # JAX takes its own
    if isinstance(jac, MethodType) and jac.__self__ is fun and hasattr(fun, "fun"):
        fun, jac = fun.fun, True  # SciPy split them by a cache, which threads would share
    gradient = jac
    result = minimize(
        lambda x: fun(x, *args),
        jac=(lambda x: gradient(x, *args)) if callable(jac) else jac,
        bounds=bounds,
        x0=_inside(x0, bounds),
        constraints=[_translated(one) for one in listed if one is not None],
        **options,
    )
    fields = {name: getattr(result, name) for name in ("fun", "success", "message", "nfev", "nit")}
    worst = {"constr_violation": float(result.violation[result.best_run])}
    worst |= {} if result.fun_error is None else {"fun_error": result.fun_error}
    x = np.array(result.x, float)
    return OptimizeResult(x=x, status=int(not result.success), runs=result, **fields, **worst)


def _inside(x0: Any, bounds: Any) -> Any:
    """SciPy's own methods clip `x0`, and `basinhopping` relies on it."""
    try:
        sides = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else np.array(bounds, float).T
        lower, upper = sides
        inside = np.fmin(np.fmax(x0, lower), upper)  # a bound of None is NaN, which these ignore
    except (TypeError, ValueError):  # there are no bounds, or `minimize` says what is wrong
        return x0
    return np.where(np.isnan(x0), x0, inside) if inside.shape == np.shape(x0) else x0


def _translated(constraint: Any) -> Any:
    """Converts SciPy's dict form to a constraint. An "ineq" is feasible where `fun` is >= 0."""
    from scipy.optimize import NonlinearConstraint

    if not isinstance(constraint, dict):
        return constraint
    kind = str(constraint.get("type")).lower()
    if kind not in ("eq", "ineq") or not callable(constraint.get("fun")):
        raise ValueError(f'A constraint needs a "fun" and a "type" of eq or ineq: {constraint!r}.')
    upper = 0 if kind == "eq" else np.inf
    return NonlinearConstraint(
        lambda x: constraint["fun"](x, *constraint.get("args", ())), 0, upper
    )
