"""Every kind of constraint, reduced to `lower <= fun(x) <= upper`."""

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from cblso_jax.compiler.static import static_field
from cblso_jax.task import checks
from cblso_jax.task.argument import Argument
from cblso_jax.task.outputs import unmasked
from cblso_jax.task.trees import leaves_in_order

_SLACK = 1e-4  # of an equality: the convention of the CEC 2006 constrained suite
_SLACK_SHARE = 1e-3  # the slack as a share of the equality's scale, if that is less


@dataclass(frozen=True)
class Equality:
    """The constraint `abs(fun(x)) <= tolerance`, on every entry.

    The default tolerance is 1e-4, or a thousandth of an entry's range in the box if that is less.
    """

    fun: Callable[..., Any]
    tolerance: float | None = None


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Constraint:
    """`lower <= fun(x) <= upper`."""

    fun: Argument
    lower: Any
    upper: Any
    takes_args: bool = static_field()
    two_sided: bool = static_field(default=True)
    lacks_slack: bool = static_field(default=False)  # whether equalities await `with_slack`
    kept: tuple[bool, ...] = static_field(default=(False,))  # SciPy's `keep_feasible`, by entry

    def allows(self, xp: Any, values: Any) -> Any:
        """Whether the objective may be evaluated at a point with these values."""
        inside = (values >= self.lower) & (values <= self.upper)
        return (inside | ~np.broadcast_to(self.kept, values.shape)).all()

    def margins(self, xp: Any, values: Any) -> Any:
        """By how much each entry is past each of its limits; negative inside them."""
        sides = [(values, self.upper)] + [(-values, -self.lower)] * self.two_sided
        return xp.concatenate([xp.where(xp.isfinite(b), a - b, -1.0) for a, b in sides])

    def values(self, xp: Any, x: Any, args: tuple[Any, ...]) -> Any:
        output = self.fun.value(x, *(args if self.takes_args else ()))
        entries = [xp.ravel(real_values(xp, leaf)) for leaf in leaves_in_order(output)]
        if not entries and output is None:
            raise TypeError("A constraint returned nothing. Does it lack a return statement?")
        values = xp.concatenate(entries or [xp.zeros(0)])
        for bound in (self.lower, self.upper):
            if np.size(bound) not in (1, values.size):
                raise ValueError(
                    f"A constraint returned {values.size} values but has {np.size(bound)} bounds."
                )
        return values

    def with_slack(self, xp: Any, samples: Any) -> "Constraint":
        """Widen the equalities, given the constraint's values at points all over the box."""
        finite = xp.isfinite(samples)
        highest, lowest = (xp.where(finite, a, -xp.inf).max(axis=0) for a in (samples, -samples))
        equal = self.lower == self.upper
        level = xp.abs(xp.where(equal, self.lower, 0))
        scale = xp.minimum(*(xp.where(a > 0, a, xp.inf) for a in (highest + lowest, level)))
        rounding = 2 * xp.finfo(samples.dtype).eps * level
        slack = xp.where(equal, xp.maximum(xp.minimum(_SLACK, _SLACK_SHARE * scale), rounding), 0)
        return replace(self, lower=self.lower - slack, upper=self.upper + slack, lacks_slack=False)


def real_values(xp: Any, output: Any) -> Any:
    """A constraint's output as floats."""
    values = xp.asarray(unmasked(output))
    if values.dtype == bool or (
        values.dtype == object and any(isinstance(a, bool | np.bool_) for a in values.flat)
    ):
        raise TypeError(
            "A constraint returned True or False. Return a number that is <= 0 where the "
            "point is feasible: x[0] - 3 in place of x[0] <= 3."
        )
    if values.dtype.kind == "c":
        raise TypeError("A constraint must return real numbers, but it returned complex ones.")
    return values.astype(float)


def excess(xp: Any, values: Any, lower: Any, upper: Any) -> Any:
    """How far values lie outside their limits, summed over the last axis. NaN stays NaN."""
    inside = (values >= lower) & (values <= upper)
    with np.errstate(invalid="ignore"):
        return xp.where(inside, 0, abs(values - xp.clip(values, lower, upper))).sum(axis=-1)


def listed(constraints: Any) -> list[Any]:
    if constraints is None:
        return []
    return list(constraints) if isinstance(constraints, list | tuple) else [constraints]


def make_constraints(
    constraints: Any, dim: int, arguments: list[str | None]
) -> tuple[Constraint, ...]:
    """Normalize the `constraints` argument: one constraint, or a list of them.

    `arguments` has the objective's name for each of `args`, and for the data set.
    """
    every = listed(constraints)
    codes = [getattr(getattr(one, "fun", one), "__code__", None) for one in every]
    found = []
    for one, code in zip(every, codes, strict=True):
        if isinstance(one, Equality) or callable(one):
            fun = one.fun if isinstance(one, Equality) else one
            from_loop = code is not None and sum(other is code for other in codes) > 1
            takes_args = _takes_args(fun, arguments, from_loop)
            found.append(_own(one, Argument.static(fun), takes_args))
        else:
            found.append(_of_scipy(one, dim))
    return tuple(found)


def is_linear(constraint: Any) -> bool:
    # SciPy's classes are recognized by their fields, which spares importing scipy.optimize.
    return hasattr(constraint, "lb") and hasattr(constraint, "A")


def _own(constraint: Any, fun: Argument, takes_args: bool) -> Constraint:
    if not isinstance(constraint, Equality):
        return Constraint(fun, -np.inf, 0.0, takes_args, two_sided=False)
    if constraint.tolerance is None:
        return Constraint(fun, 0.0, 0.0, takes_args, lacks_slack=True)
    tolerance = checks.real_number("The tolerance of an Equality", constraint.tolerance, low=0)
    return Constraint(fun, -tolerance, tolerance, takes_args)


def _of_scipy(constraint: Any, dim: int) -> Constraint:
    if is_linear(constraint):
        matrix = constraint.A.toarray() if hasattr(constraint.A, "toarray") else constraint.A
        if matrix.shape[1] != dim:
            raise ValueError(
                f"A LinearConstraint has {matrix.shape[1]} columns, but there are {dim} variables."
            )
        fun = jax.tree_util.Partial(_linear, np.array(matrix, float))
    elif hasattr(constraint, "lb") and hasattr(constraint, "fun"):
        fun = constraint.fun
    else:
        raise TypeError(
            "constraints must be a function (feasible where <= 0), an Equality, SciPy's "
            f"LinearConstraint or NonlinearConstraint, or a list of those, not {constraint!r}."
        )
    sides = np.broadcast_arrays(np.ravel(constraint.lb), np.ravel(constraint.ub))
    lower, upper = np.array(sides, float)
    if not np.all(lower <= upper):
        raise ValueError(f"A constraint needs lb <= ub, but has lb = {lower} and ub = {upper}.")
    # As in SciPy, `keep_feasible` has no effect on an equality.
    kept = np.ravel(getattr(constraint, "keep_feasible", False)).astype(bool) & (lower < upper)
    flags: Any = {"lacks_slack": bool((lower == upper).any()), "kept": tuple(kept.tolist())}
    return Constraint(Argument.static(fun), lower, upper, False, **flags)


def _linear(matrix: Any, x: Any) -> Any:
    leaves = leaves_in_order(x)
    if not any(isinstance(leaf, jax.Array) for leaf in leaves):
        return matrix @ np.concatenate([np.ravel(leaf) for leaf in leaves])
    return jnp.matmul(matrix, jnp.concatenate([jnp.ravel(a) for a in leaves]), precision="highest")


def parameters_after_point(fun: Callable[..., Any]) -> list[inspect.Parameter]:
    try:
        every = list(inspect.signature(fun).parameters.values())[1:]
    except (TypeError, ValueError):
        return []
    return [p for p in every if p.kind not in (p.KEYWORD_ONLY, p.VAR_KEYWORD)]


def _takes_args(fun: Callable[..., Any], arguments: list[str | None], from_loop: bool) -> bool:
    """Returns whether to pass `args` to the function. Raises if a default makes that unclear."""
    own = parameters_after_point(fun) if arguments else []
    if any(p.default is p.empty for p in own):
        return True
    if not own or from_loop or all(_captures(fun, p.name) for p in own):
        return False
    names = [p.name for p in own]
    if names[: len(arguments)] == arguments:
        return True
    if len(names) < len(arguments) and not set(names) & set(arguments):
        return False
    raise TypeError(
        f"A constraint has a default for {names[0]!r}, so it is unclear whether it should be "
        "given args. To get them, remove the default. To keep it, make the parameter "
        f"keyword-only: (x, *, {names[0]}=...)."
    )


def _captures(fun: Callable[..., Any], name: str) -> bool:
    """Whether the default is the idiom `lambda x, limit=limit`, which binds a variable's value."""
    try:
        return bool(re.search(rf",\s*{name}\s*=\s*{name}\s*[,:)]", inspect.getsource(fun)))
    except (OSError, TypeError):
        return False
