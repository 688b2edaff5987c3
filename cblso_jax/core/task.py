"""The user's problem, and the one place where its functions are called."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cblso_jax.core.constraints import Limits, make_limits
from cblso_jax.core.score import Score
from cblso_jax.core.space import Space, make_space
from cblso_jax.core.static import Function, freeze, static, thaw

_TRACING_ERRORS = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
    jax.errors.NonConcreteBooleanIndexError,
)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Task:
    """What to optimize. Its leaves are traced data, so new values do not recompile."""

    fun: Function
    space: Space
    limits: tuple[Limits, ...]
    args: tuple[Any, ...]
    maximize: bool = static()
    noisy: bool = static()
    vectorized: bool = static()

    def with_dataset(self, dataset: Any) -> "Task":
        return self if dataset is None else replace(self, args=(*self.args, dataset))

    def signed(self, value: Any) -> Any:
        """Turn the user's value into one to minimize, or back."""
        return -value if self.maximize else value

    def score(self, values: Any, violation: Any) -> Score:
        if violation is not None:
            violation = jnp.asarray(violation, float)
        return Score.of(self.signed(jnp.asarray(values, float)), violation)

    def evaluate(self, points: Array, keys: Array) -> Score:
        """Score a population of flat points under JAX's tracing."""
        xs, args, violation = self.space.decode(points), thaw(self.args), None

        def one(x: Any, key: Array) -> Array:
            return _checked(jnp, self._call(x, key, args), ())

        with _explaining_tracing_errors():
            if self.vectorized:
                values = _checked(jnp, self._call(xs, keys[0], args), (len(points),))
            else:
                values = jax.vmap(one)(xs, keys)
            if self.limits:
                violation = jax.vmap(lambda x: self._violation(jnp, x, args))(xs)
        return self.score(values, violation)

    def constraint_values(self, point: Array) -> tuple[Array, Array, Array]:
        """Every constraint's entries at one flat point, with their lower and upper limits."""
        x, args, columns = self.space.decode(point), thaw(self.args), [jnp.zeros((3, 0))]
        for limit in self.limits:
            row = limit.values(jnp, x, args), limit.lower, limit.upper
            columns.append(jnp.stack(jnp.broadcast_arrays(*row)))
        values, lower, upper = jnp.concatenate(columns, axis=1)
        return values, lower, upper

    def evaluate_on_host(self, xs: Any, keys: Array) -> tuple[Any, Any]:
        """Raw values and violations of points in the user's form, by ordinary Python calls."""
        args, count = thaw(self.args), len(keys)

        def point(index: Any) -> Any:
            # A copy, since a simulator may write into its argument.
            return jax.tree.map(lambda leaf: np.array(leaf[index], np.float64), xs)

        def call(rows: Any, index: int, shape: tuple[int, ...]) -> Any:
            key = keys[index] if self.noisy else None
            return _checked(np, self._call(point(rows), key, args), shape)

        if self.vectorized:
            values = call(slice(None), 0, (count,))
        else:
            values = np.array([call(index, index, ()) for index in range(count)])
        if not self.limits:
            return values, None
        return values, np.array([self._violation(np, point(i), args) for i in range(count)])

    def _call(self, x: Any, key: Array | None, args: tuple[Any, ...]) -> Any:
        return self.fun(x, key, *args) if self.noisy else self.fun(x, *args)

    def _violation(self, xp: Any, x: Any, args: tuple[Any, ...]) -> Any:
        return sum(limit.violation(xp, x, args) for limit in self.limits)


def make_task(
    fun: Any,
    lower: Any = None,
    upper: Any = None,
    *,
    maximize: bool | None = None,
    x0: Any = None,
    args: Any = None,
    constraints: Any = None,
    integrality: Any = None,
    noisy: bool | None = None,
    vectorized: bool = False,
) -> Task:
    """Check a problem's description. A problem object supplies whatever is left at `None`."""
    if all(hasattr(fun, name) for name in ("fun", "lower", "upper")):
        problem, fun = fun, fun.fun

        def given(value: Any, name: str) -> Any:
            return getattr(problem, name, None) if value is None else value

        lower, upper, args = given(lower, "lower"), given(upper, "upper"), given(args, "args")
        maximize, noisy = given(maximize, "maximize"), given(noisy, "noisy")
        constraints = given(constraints, "constraints")
        integrality = given(integrality, "integrality")
    if not callable(fun):
        raise TypeError(
            f"fun must be a function, or a problem that has fun, lower and upper, not {fun!r}."
        )
    args = () if args is None else args if type(args) is tuple else (args,)
    if noisy is None:
        noisy = not args and _second_parameter(fun) == "key"
    space = make_space(lower, upper, x0, integrality)
    limits = make_limits(constraints, space.dim)
    flags = bool(maximize), bool(noisy), bool(vectorized)
    return Task(Function.of(fun), space, limits, freeze(args), *flags)


TASK_OPTIONS = tuple(inspect.signature(make_task).parameters)[3:]


def _second_parameter(fun: Callable[..., Any]) -> str | None:
    try:
        return list(inspect.signature(fun).parameters)[1]
    except (TypeError, ValueError, IndexError):
        return None


def _checked(xp: Any, output: Any, shape: tuple[int, ...]) -> Any:
    expected = f"one number a point, shape {shape}" if shape else "one number (a scalar)"
    if output is None or isinstance(output, dict | str) or (type(output) is tuple and not shape):
        raise TypeError(f"fun must return {expected}, but it returned a {type(output).__name__}.")
    value = xp.asarray(output)
    if value.shape != shape:
        raise ValueError(
            f"fun must return {expected}, but it returned shape {value.shape}. Reduce it, for "
            "example with sum(). Set vectorized=True only if fun takes a whole population."
        )
    if value.dtype.kind == "c":
        raise TypeError("fun must return real numbers, but it returned complex ones.")
    return value.astype(float)


@contextmanager
def _explaining_tracing_errors() -> Iterator[None]:
    try:
        yield
    except _TRACING_ERRORS as error:
        raise TypeError(
            f"JAX cannot trace the objective or a constraint ({type(error).__name__}). Write it "
            "with jax.numpy in place of numpy and math, and jnp.where in place of `if`. Or keep "
            "it as it is and call minimize with host=True (--host on the command line), which "
            "is slower."
        ) from error
