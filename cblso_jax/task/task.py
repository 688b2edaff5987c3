"""The user's problem, and the one place where its functions are called."""

import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cblso_jax.compiler.splitting import split_among
from cblso_jax.compiler.static import static_field
from cblso_jax.task import objectives
from cblso_jax.task.argument import Argument
from cblso_jax.task.constraints import Constraint, excess
from cblso_jax.task.space import Space
from cblso_jax.task.trees import map_in_order

_TRACING_ERRORS = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
    jax.errors.NonConcreteBooleanIndexError,
)


class Evaluation(NamedTuple):
    """What the user's functions gave for one point, or with a row for each of many.

    Attributes:
        value: The objective. With several, their weighted sum.
        violation: The summed constraint violation; `None` without constraints.
        margins: How far the point is past each constraint; <= 0 where that holds.
        objectives: With several objectives, all of them, as costs to minimize.
        aux: With `has_aux` on the host, the objective's second output.
    """

    value: Any
    violation: Any = None
    margins: Any = None
    objectives: Any = None
    aux: Any = None


class Traced(NamedTuple):
    """What tracing showed about the user's functions. The defaults are for those not traced.

    Attributes:
        worth_skipping: Whether an accelerator should wait rather than evaluate needless points.
        runs_eagerly: Whether a call without `jit` is quick.
        has_control_flow: Whether they have a branch or a loop.
        coarsest_rounding: The precision of their least precise floats.
        is_repeatable: Whether a second trace was the same. See `frozen.py`.
    """

    worth_skipping: bool = True
    runs_eagerly: bool = True
    has_control_flow: bool = False
    coarsest_rounding: float = 0.0
    is_repeatable: bool = True


_NOT_TRACED = Traced()


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Task:
    """What to optimize. Its leaves are traced data, so new values do not recompile."""

    fun: Argument
    space: Space
    constraints: tuple[Constraint, ...]
    args: tuple[Argument, ...]
    maximize: bool = static_field()
    noisy: bool = static_field()
    vectorized: bool = static_field()
    # Whether a model of the objective is worth fitting; `None` until it is said or guessed.
    expensive: bool | None = static_field(default=None)
    traced: Traced = static_field(default=_NOT_TRACED)
    several_objectives: bool = static_field(default=False)
    directions: Any = static_field(default=False)  # whether to maximize them all, or each of them
    keyless: bool = static_field(default=False)  # whether a noisy fun draws its own random numbers
    reports_least_seen: bool = static_field(default=False)  # under noise, as the paper does
    devices: tuple[Any, ...] = static_field(default=())  # among which a population is split

    @property
    def takes_key(self) -> bool:
        return self.noisy and not self.keyless

    def with_dataset(self, dataset: Argument | None) -> "Task":
        return self if dataset is None else replace(self, args=(*self.args, dataset))

    def signed(self, value: Any) -> Any:
        """Turn the user's value into one to minimize, or back."""
        return -value if self.maximize else value

    def evaluate(self, points: Array, keys: Array) -> Evaluation:
        """Evaluates a population of flat points, in JAX."""
        args = self._arguments()

        def evaluated(points: Array, keys: Array) -> tuple[Array, Any, Any]:
            xs = self.space.decode(points)
            if self.vectorized:
                values = self._value(jnp, xs, keys[0], args, (len(points),))
            else:
                values = jax.vmap(lambda x, key: self._value(jnp, x, key, args))(xs, keys)
            if not self.constraints:
                return values, None, None
            limits = jax.vmap(lambda x: self._violation_and_margins(jnp, lambda: x, args))
            return values, *limits(xs)

        with _explaining_tracing_errors():
            values, violation, margins = split_among(
                self.devices, evaluated, (points, keys), by_row=not self.vectorized
            )
        return self._evaluation(jnp, values, violation, margins)

    def outputs(self, x: Any, key: Array, population: int) -> list[Array]:
        """Returns the output of each of the user's functions, for one point in the user's form."""
        args, shape = self._arguments(), (population,) if self.vectorized else ()
        xs = jax.tree.map(lambda a: jnp.broadcast_to(a, shape + a.shape), x) if shape else x
        with _explaining_tracing_errors():
            limits = [
                limit.values(jnp, self.space.presented(x), args) for limit in self.constraints
            ]
            return [self._value(jnp, xs, key, args, shape), *limits]

    def constraint_values(self, point: Array) -> tuple[Array, Array, Array]:
        """Every constraint's entries at one flat point, with their lower and upper limits."""
        x, args = self.space.presented(self.space.decode(point)), self._arguments()
        columns = [jnp.zeros((3, 0))]
        for limit in self.constraints:
            row = limit.values(jnp, x, args), limit.lower, limit.upper
            columns.append(jnp.stack(jnp.broadcast_arrays(*row)))
        values, lower, upper = jnp.concatenate(columns, axis=1)
        return values, lower, upper

    def sample(self, xp: Any, limit: Constraint, points: Any) -> Any:
        """One constraint's values, with a row for each of the flat points."""
        args, unflatten = self._arguments(), self._unflattener()
        if xp is np:
            return np.array([limit.values(np, unflatten(p.copy()), args) for p in points])
        return jax.vmap(lambda point: limit.values(jnp, unflatten(point), args))(points)

    def evaluate_on_host(
        self, points: np.ndarray, keys: Any, found: list[Evaluation], has_aux: bool = False
    ) -> None:
        """Append each flat point's evaluation to `found`, by plain calls.

        What was found stays in the list if a call raises.
        """
        args, unflatten, fun, aux = self._arguments(), self._unflattener(), self.fun.value, None
        # Copies, since a simulator may write into its argument.
        if self.vectorized:
            values = fun(unflatten(points.copy()), *([keys[0]] if self.takes_key else []), *args)
            values, rows = value_and_aux(values) if has_aux else (values, None)
            values = self._checked(np, values, (len(points),))
        for row, point in enumerate(points):
            if self.vectorized:
                value, aux = values[row], _row_of(rows, row, len(points)) if has_aux else None
            else:
                x = unflatten(point.copy())
                value = fun(x, keys[row], *args) if self.takes_key else fun(x, *args)
                value, aux = value_and_aux(value) if has_aux else (value, None)
                if not isinstance(value, float) or self.several_objectives:
                    value = self._checked(np, value, ())
            violation = margins = None
            if self.constraints:
                violation, margins = self._violation_and_margins(
                    np, lambda p=point: self.space.unflatten(p.copy()), args
                )
            found.append(self._evaluation(np, value, violation, margins, aux))

    def _evaluation(
        self, xp: Any, value: Any, violation: Any, margins: Any, aux: Any = None
    ) -> Evaluation:
        costs = None
        if self.several_objectives:
            value, costs = objectives.blended(xp, value, self.directions)
        return Evaluation(value, violation, margins, costs, aux)

    def _unflattener(self) -> Callable[[Any], Any]:
        space = self.space
        if space.structure.num_nodes == 1 and len(space.shapes[0]) == 1:
            return operator.itemgetter((..., slice(space.dim)))
        return lambda points: space.presented(space.unflatten(points))

    def _arguments(self) -> tuple[Any, ...]:
        return tuple(argument.value for argument in self.args)

    def _value(
        self, xp: Any, x: Any, key: Any, args: tuple[Any, ...], shape: tuple[int, ...] = ()
    ) -> Any:
        fun, x = self.fun.value, self.space.presented(x)
        return self._checked(xp, fun(x, key, *args) if self.takes_key else fun(x, *args), shape)

    def _checked(self, xp: Any, output: Any, shape: tuple[int, ...]) -> Any:
        if not self.several_objectives:
            return _checked(xp, output, shape)
        return objectives.checked(xp, output, shape, self.directions)

    def _violation_and_margins(
        self, xp: Any, point: Callable[..., Any], args: tuple[Any, ...]
    ) -> tuple[Any, Any]:
        """One point's summed violation, and its margins."""
        found = [(a, a.values(xp, self.space.presented(point()), args)) for a in self.constraints]
        violation = sum(excess(xp, values, a.lower, a.upper) for a, values in found)
        with np.errstate(invalid="ignore"):
            return violation, xp.concatenate([a.margins(xp, values) for a, values in found])


def value_and_aux(output: Any) -> tuple[Any, Any]:
    if not isinstance(output, tuple | list) or len(output) != 2:
        raise TypeError(
            f"With has_aux=True, fun must return a pair (value, aux), not a {type(output).__name__}"
            f"{f' of {len(output)}' if isinstance(output, tuple | list) else ''}."
        )
    return output[0], output[1]


def _row_of(tree: Any, row: int, count: int) -> Any:
    return map_in_order(lambda a: a[row] if np.shape(a)[:1] == (count,) else a, tree)


def _checked(xp: Any, output: Any, shape: tuple[int, ...]) -> Any:
    expected = f"one number a point, shape {shape}" if shape else "one number (a scalar)"
    if output is None or isinstance(output, dict | str) or (type(output) is tuple and not shape):
        hint = " For (value, anything), set has_aux=True in minimize." * (type(output) is tuple)
        raise TypeError(
            f"fun must return {expected}, but it returned a {type(output).__name__}.{hint}"
        )
    if isinstance(output, np.ma.MaskedArray):
        output = np.ma.filled(output.astype(float), np.nan)
    value = output if xp is jnp and isinstance(output, Array) else xp.asarray(output)
    if value.shape[: len(shape)] != shape or any(size != 1 for size in value.shape[len(shape) :]):
        raise ValueError(
            f"fun must return {expected}, but it returned shape {value.shape}. Reduce it, for "
            "example with sum(), or call pareto for several objectives. Set vectorized=True only "
            "if fun takes a whole population."
        )
    if value.dtype.kind == "c":
        raise TypeError("fun must return real numbers, but it returned complex ones.")
    value = value if value.shape == shape else value.reshape(shape)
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
