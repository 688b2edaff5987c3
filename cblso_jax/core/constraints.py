"""Every kind of constraint, reduced to `lower <= fun(x) <= upper`."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from cblso_jax.core.checks import real_number
from cblso_jax.core.static import Function, static

EQUALITY_TOLERANCE = 1e-4  # the convention of the CEC 2006 constrained suite


@dataclass(frozen=True)
class Equality:
    """The constraint `abs(fun(x)) <= tolerance`, on every entry."""

    fun: Callable[..., Any]
    tolerance: float = EQUALITY_TOLERANCE


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Limits:
    """`lower <= fun(x) <= upper`."""

    fun: Function
    lower: Any
    upper: Any
    takes_args: bool = static()

    def violation(self, xp: Any, x: Any, args: tuple[Any, ...]) -> Any:
        """The summed excess of one point, computed with `xp`: NumPy or `jax.numpy`."""
        return excess(xp, self.values(xp, x, args), self.lower, self.upper)

    def values(self, xp: Any, x: Any, args: tuple[Any, ...]) -> Any:
        output = self.fun(x, *(args if self.takes_args else ()))
        entries = [xp.ravel(xp.asarray(leaf)) for leaf in jax.tree.leaves(output)]
        if any(entry.dtype == bool for entry in entries):
            raise TypeError(
                "A constraint returned True or False. Return a number that is <= 0 where the "
                "point is feasible: x[0] - 3 in place of x[0] <= 3."
            )
        if not entries:
            raise TypeError("A constraint returned nothing. Does it lack a return statement?")
        values = xp.concatenate([entry.astype(float) for entry in entries])
        for bound in (self.lower, self.upper):
            if np.size(bound) not in (1, values.size):
                raise ValueError(
                    f"A constraint returned {values.size} values but has {np.size(bound)} bounds."
                )
        return values


def excess(xp: Any, values: Any, lower: Any, upper: Any) -> Any:
    """How far values lie outside their limits, summed over the last axis. NaN stays NaN."""
    inside = (values >= lower) & (values <= upper)
    with np.errstate(invalid="ignore"):
        return xp.where(inside, 0, abs(values - xp.clip(values, lower, upper))).sum(axis=-1)


def make_limits(constraints: Any, dim: int) -> tuple[Limits, ...]:
    """Normalize the `constraints` argument: one constraint, or a list of them."""
    if constraints is None:
        return ()
    listed = constraints if isinstance(constraints, list | tuple) else [constraints]
    return tuple(_limits(constraint, dim) for constraint in listed)


def _limits(constraint: Any, dim: int) -> Limits:
    if isinstance(constraint, Equality):
        tolerance = real_number("The tolerance of an Equality", constraint.tolerance, low=0)
        fun = constraint.fun
        return Limits(Function.of(fun), -tolerance, tolerance, _takes_args(fun))
    if callable(constraint):
        return Limits(Function.of(constraint), -np.inf, 0.0, _takes_args(constraint))
    # SciPy's classes are recognized by their fields, which spares importing scipy.optimize.
    if hasattr(constraint, "lb") and hasattr(constraint, "A"):
        matrix = constraint.A.toarray() if hasattr(constraint.A, "toarray") else constraint.A
        if matrix.shape[1] != dim:
            raise ValueError(
                f"A LinearConstraint has {matrix.shape[1]} columns, but there are {dim} variables."
            )
        linear = jax.tree_util.Partial(_linear, np.asarray(matrix, float))
        return Limits(Function.of(linear), *_scipy_bounds(constraint), False)
    if hasattr(constraint, "lb") and hasattr(constraint, "fun"):
        return Limits(Function.of(constraint.fun), *_scipy_bounds(constraint), False)
    raise TypeError(
        "constraints must be a function (feasible where <= 0), an Equality, SciPy's "
        f"LinearConstraint or NonlinearConstraint, or a list of those, not {constraint!r}."
    )


def _linear(matrix: Any, x: Any) -> Any:
    flat = jnp.concatenate([jnp.ravel(leaf) for leaf in jax.tree.leaves(x)])
    return jnp.matmul(matrix, flat, precision="highest")


def _scipy_bounds(constraint: Any) -> tuple[Any, Any]:
    lower, upper = np.broadcast_arrays(np.ravel(constraint.lb), np.ravel(constraint.ub))
    if not np.all(lower <= upper):
        raise ValueError(f"A constraint needs lb <= ub, but has lb = {lower} and ub = {upper}.")
    slack = np.where(lower == upper, EQUALITY_TOLERANCE, 0.0)
    return lower - slack, upper + slack


def _takes_args(fun: Callable[..., Any]) -> bool:
    """Whether the function cannot do with the point alone, or asks for `*args`."""
    try:
        after_point = list(inspect.signature(fun).parameters.values())[1:]
    except (TypeError, ValueError):
        return False
    return any(
        p.kind is p.VAR_POSITIONAL or (p.default is p.empty and p.kind is not p.VAR_KEYWORD)
        for p in after_point
    )
