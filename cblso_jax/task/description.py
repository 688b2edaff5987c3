"""From the user's description of a problem to a checked task."""

import inspect
import warnings
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.dtypes import prng_key

from cblso_jax.compiler.static import Static
from cblso_jax.task import checks
from cblso_jax.task.argument import Argument
from cblso_jax.task.bounds import make_space
from cblso_jax.task.constraints import is_linear, listed, make_constraints, parameters_after_point
from cblso_jax.task.task import Task
from cblso_jax.task.trees import key_order
from cblso_jax.task.variables import Translated, Variables, read_bounds

_CONVENTIONS = "reports_least_seen", "counts_repeats"  # of published studies


def make_task(
    fun: Any,
    lower: Any = None,
    upper: Any = None,
    has_dataset: bool = False,
    *,
    bounds: Any = None,
    maximize: bool | None = None,
    x0: Any = None,
    sigma0: Any = None,
    args: Any = None,
    constraints: Any = None,
    integrality: Any = None,
    noisy: bool | None = None,
    vectorized: bool | None = None,
    expensive: bool | None = None,
    jac: Any = None,
    common_random_numbers: bool | None = None,
) -> Task:
    """Returns a task that holds the user's own objects, uncopied.

    If `fun` is a problem, it supplies the arguments that are left at `None`.
    """
    variables, conventions = None, dict[str, Any]()
    if bounds is not None:
        if lower is not None or upper is not None:
            raise TypeError("Give bounds, or lower and upper, not both.")
        if not isinstance(box := read_bounds(bounds), Variables):
            lower, upper = box
        elif integrality is not None:
            raise TypeError("Beside Real, Integer and Choice, mark whole numbers with Integer.")
        else:
            variables, (lower, upper, integrality) = box, box.box()
            x0 = None if x0 is None else box.encode(x0, "x0")
            sigma0 = None if sigma0 is None else box.spreads(sigma0)
    if all(hasattr(fun, name) for name in ("fun", "lower", "upper")):
        problem, fun = fun, fun.fun

        def given(value: Any, name: str) -> Any:
            return getattr(problem, name, None) if value is None else value

        if not hasattr(lower, "lb"):
            lower, upper = given(lower, "lower"), given(upper, "upper")
        maximize, noisy = given(maximize, "maximize"), given(noisy, "noisy")
        args, integrality = given(args, "args"), given(integrality, "integrality")
        conventions = {a: getattr(problem, a, False) for a in _CONVENTIONS}
        constraints = _joined(getattr(problem, "constraints", None), constraints)
    if not callable(fun):
        raise TypeError(
            f"fun must be a function, or a problem that has fun, lower and upper, not {fun!r}."
        )
    args = () if args is None else args if type(args) is tuple else (args,)
    parameters = parameters_after_point(fun)
    names: list[Any] = [parameter.name for parameter in parameters]
    count = len(args) + has_dataset
    if noisy is None:
        # A default such as key="a" marks a setting of the function's own.
        noisy = names[:1] == ["key"] and not count and _is_key_default(parameters[0].default)
    noisy = checks.flag("noisy", noisy)
    keyless = noisy and _takes_no_key(fun, count)
    shares_keys = checks.flag("common_random_numbers", common_random_numbers)
    if shares_keys and (keyless or not noisy):
        raise ValueError(
            "common_random_numbers gives all points of a generation one key, so it needs "
            "noisy=True and a function that takes a key, as in fun(x, key)."
        )
    space = make_space(lower, upper, x0, integrality, sigma0)
    if any(map(is_linear, listed(constraints))):
        _check_same_order(lower, upper)
    limits = make_constraints(
        constraints, space.dim, (names[noisy and not keyless :] + [None] * count)[:count]
    )
    flags = checks.flag("maximize", maximize), noisy, checks.flag("vectorized", vectorized)
    if not callable(jac) and jac is not None and not isinstance(jac, bool | np.bool_):
        raise TypeError(f"jac must be a function, or True if fun returns it too, not {jac!r}.")
    jac = jac if callable(jac) else bool(jac)
    if variables is not None:
        fun, jac = (Translated(a, variables) if callable(a) else a for a in (fun, jac))
        space = replace(space, variables=Static(variables), categories=variables.categories)
        space = replace(space, reach=variables.reach())
        limits = tuple(
            replace(a, fun=Argument.static(Translated(a.fun.value, variables))) for a in limits
        )
    arguments = tuple(map(Argument.static, args))
    task = Task(Argument.static(fun), space, limits, arguments, *flags)
    expensive = None if expensive is None else checks.flag("expensive", expensive)
    task = replace(task, keeps_feasible=any(any(limit.kept) for limit in limits))
    task = replace(task, shares_keys=shares_keys)
    task = replace(task, jac=None if jac is False else Argument.static(jac))
    return replace(task, expensive=expensive, keyless=keyless, **conventions)


TASK_OPTIONS = tuple(inspect.signature(make_task).parameters)[4:]


def _is_key_default(default: Any) -> bool:
    is_array = isinstance(default, jax.Array | np.ndarray)
    is_key = is_array and (default.dtype == np.uint32 or jnp.issubdtype(default.dtype, prng_key))
    return default is None or default is inspect.Parameter.empty or is_key


def _takes_no_key(fun: Any, count: int) -> bool:
    """Whether a noisy function that gets `count` arguments of data has no place for a key."""
    try:
        parameters = inspect.signature(fun).parameters.values()
    except (TypeError, ValueError):
        return False
    if any(a.kind == a.VAR_POSITIONAL for a in parameters):
        return False
    places = parameters_after_point(fun)
    if len(places) <= count:
        return True
    has_setting = isinstance(places[0].default, int | float | str)
    return has_setting and not any(word in places[0].name for word in ("key", "rng", "seed"))


def _joined(own: Any, added: Any) -> list[Any]:
    """Returns the problem's constraints and the caller's. An empty list drops the problem's."""
    if added is None:
        return listed(own)
    missing = [one for one in listed(own) if not any(one is other for other in listed(added))]
    if not missing or not listed(added):
        return listed(added)
    warnings.warn(
        "The problem has constraints of its own, which hold beside those that were given. To "
        "replace them, pass its fun, lower and upper.",
        stacklevel=2,
    )
    return missing + listed(added)


def _check_same_order(lower: Any, upper: Any) -> None:
    def keys(order: Any) -> list[Any]:
        return [(key, keys(inner)) for node in order for key, inner in node or ()]

    orders = [keys(key_order(side)) for side in (lower, upper) if jax.tree.leaves(side)]
    if all(orders) and orders[0] != orders[-1]:
        raise ValueError(
            "The columns of a LinearConstraint follow the order of the bounds, but lower and "
            "upper list their keys in different orders."
        )
