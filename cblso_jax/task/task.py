"""The user's problem, and the one place where JAX calls its functions."""

import functools
import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from cblso_jax.compiler import vectorizing
from cblso_jax.compiler.guards import one_at_a_time
from cblso_jax.compiler.rows import take, where
from cblso_jax.compiler.splitting import split_among
from cblso_jax.compiler.static import static_field
from cblso_jax.task import objectives
from cblso_jax.task.argument import Argument
from cblso_jax.task.constraints import Constraint, excess
from cblso_jax.task.evaluation import Evaluation
from cblso_jax.task.outputs import checked_residuals, checked_value, value_and_aux
from cblso_jax.task.precision import full_products
from cblso_jax.task.space import Space
from cblso_jax.task.traced import Traced

Source = Literal["reverse", "forward", "given"]  # of derivatives: a mode of JAX's, or the user

_TRACING_ERRORS = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
    jax.errors.NonConcreteBooleanIndexError,
)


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
    # Whether a model of the objective is worth fitting, if the user has said so.
    expensive: bool | None = static_field(default=None)
    traced: Traced = static_field(default=_NOT_TRACED)
    several_objectives: bool = static_field(default=False)
    directions: Any = static_field(default=False)  # whether to maximize them all, or each of them
    keeps_feasible: bool = static_field(default=False)  # whether some constraint guards fun
    keyless: bool = static_field(default=False)  # whether a noisy fun draws its own random numbers
    shares_keys: bool = static_field(default=False)  # whether a generation's points get one key
    reports_least_seen: bool = static_field(default=False)  # under noise, as the paper does
    counts_repeats: bool = static_field(default=False)  # on the host, as a study does
    devices: tuple[Any, ...] = static_field(default=())  # among which a population is split
    is_fit: bool = static_field(default=False)  # whether fun returns residuals
    jac: Argument | None = None  # the user's function for the derivative; True if fun returns it
    derivatives: Source | None = static_field(default=None)  # for a method that reads them

    @property
    def takes_key(self) -> bool:
        return self.noisy and not self.keyless

    @property
    def maximized(self) -> Any:
        """`maximize` as the user gave it, for one objective or several."""
        return self.directions if self.several_objectives else self.maximize

    @property
    def users_objects(self) -> list[Any]:
        """The functions and the data."""
        return [a.value for a in (self.fun, *self.args, *(one.fun for one in self.constraints))]

    def with_dataset(self, dataset: Argument | None) -> "Task":
        return self if dataset is None else replace(self, args=(*self.args, dataset))

    def signed(self, value: Any) -> Any:
        """Turn the user's value into one to minimize, or back."""
        return -value if self.maximize else value

    @full_products()
    def evaluate(self, points: Array, keys: Array, with_aux: bool = False) -> Evaluation:
        """Evaluates a population of flat points, in JAX.

        `with_aux` says that `fun` takes one point and returns a pair, and that nothing guards it.
        """
        args = self.arguments()

        def evaluated(points: Array, keys: Array) -> tuple[Array, Any, Any, Any]:
            each, xs = self._each, self.space.rounded(points)
            shape = (len(points),) if self.vectorized else ()
            value = self._of_flat(functools.partial(self._value, args, shape=shape))
            violation = margins = allowed = aux = None
            if self.constraints:
                limits = self._of_flat(lambda x: self._limits(jnp, lambda: x, args))
                violation, margins, allowed = each(limits)(xs)
            if with_aux:
                both = self._of_flat(functools.partial(self._value_and_aux, args))
                values, aux = each(both)(xs, keys)
            elif not self.vectorized:
                values = each(value)(xs, keys, allowed)
            elif self.traced.survives_vmap:
                values = value(xs, keys[0], allowed)
            else:  # the runs of a batch must not share one call
                values = each(value)(*jax.tree.map(lambda a: a[None], (xs, keys[0], allowed)))[0]
            return values, violation, margins, aux

        with _explaining_tracing_errors():
            found = split_among(self.devices, evaluated, (points, keys), by_row=not self.vectorized)
        return self.evaluation(jnp, *found)

    @full_products()
    def outputs(self, x: Any, key: Array, population: int) -> list[Array]:
        """Returns the output of each of the user's functions, for one point in the user's form."""
        args, shape = self.arguments(), (population,) if self.vectorized else ()
        xs = jax.tree.map(lambda a: jnp.broadcast_to(a, shape + a.shape), x) if shape else x
        with _explaining_tracing_errors():
            limits = [
                limit.values(jnp, self.space.presented(x), args) for limit in self.constraints
            ]
            allowed = self._limits(jnp, lambda: x, args)[2] if self.keeps_feasible else None
            allowed = None if allowed is None else jnp.broadcast_to(allowed, shape)
            return [self._value(args, xs, key, allowed, shape), *limits]

    @full_products()
    def constraint_values(self, point: Array) -> tuple[Array, Array, Array]:
        """Every constraint's entries at one flat point, with their lower and upper limits."""
        x, args = self.space.presented(self.space.decode(point)), self.arguments()
        columns = [jnp.zeros((3, 0))]
        for limit in self.constraints:
            row = limit.values(jnp, x, args), limit.lower, limit.upper
            columns.append(jnp.stack(jnp.broadcast_arrays(*row)))
        values, lower, upper = jnp.concatenate(columns, axis=1)
        return values, lower, upper

    @full_products()
    def sample(self, xp: Any, limit: Constraint, points: Any) -> Any:
        """One constraint's values, with a row for each of the flat points."""
        args, unflatten = self.arguments(), self.unflattener()
        if xp is np:
            return np.array([limit.values(np, unflatten(p.copy()), args) for p in points])
        return self._each(lambda point: limit.values(jnp, unflatten(point), args))(points)

    @full_products()
    def limits_on_host(self, point: np.ndarray, args: Any = None) -> tuple[Any, Any, Any]:
        """Like `_limits`, for a flat point and by plain calls."""
        args = self.arguments() if args is None else args
        return self._limits(np, lambda: self.space.unflatten(point.copy()), args)

    def evaluation(
        self, xp: Any, value: Any, violation: Any, margins: Any, aux: Any = None
    ) -> Evaluation:
        costs = None
        if self.is_fit:
            with np.errstate(over="ignore"):
                total = (value * value).sum(axis=-1)
            return Evaluation(total, violation, margins, aux=aux, residuals=value)
        if self.several_objectives:
            value, costs = objectives.blended(xp, value, self.directions)
        return Evaluation(value, violation, margins, costs, aux)

    def _each(self, function: Callable[..., Any]) -> Callable[..., Any]:
        return jax.vmap(function) if self.traced.survives_vmap else one_at_a_time(function)

    def _of_flat(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """The function, with a flat point in place of its first argument, a tree."""

        def of_flat(point: Array, *others: Any) -> Any:
            return function(self.space.unflatten(point), *others)

        return vectorizing.vectorized(of_flat) if self.space.has_many_leaves else of_flat

    def unflattener(self) -> Callable[[Any], Any]:
        space = self.space
        if space.structure.num_nodes == 1 and len(space.shapes[0]) == 1 and space.types is None:
            return operator.itemgetter((..., slice(space.dim)))
        return lambda points: space.presented(space.unflatten(points))

    def arguments(self) -> tuple[Any, ...]:
        return tuple(argument.value for argument in self.args)

    def _value(
        self, args: tuple[Any, ...], x: Any, key: Any, allowed: Any, shape: tuple[int, ...] = ()
    ) -> Any:
        """The objective in JAX, for one point or a population. It sees only `allowed` points."""

        def value(x: Any) -> Any:
            given = (key, *args) if self.takes_key else args
            return self.checked(jnp, self.fun.value(self.space.presented(x), *given), shape)

        if allowed is None:
            return value(x)
        if shape:
            x = where(allowed, x, take(x, allowed.argmax(keepdims=True)))
        blank = jax.eval_shape(value, x)
        found = lax.cond(allowed.any(), value, lambda _: jnp.zeros(blank.shape, blank.dtype), x)
        return where(allowed, found, jnp.nan)

    def _value_and_aux(self, args: tuple[Any, ...], x: Any, key: Any) -> tuple[Any, Argument]:
        given = (key, *args) if self.takes_key else args
        value, aux = value_and_aux(self.fun.value(self.space.presented(x), *given))
        return self.checked(jnp, value, ()), Argument.traced(aux)

    def checked(self, xp: Any, output: Any, shape: tuple[int, ...]) -> Any:
        if self.is_fit:
            return checked_residuals(xp, output, shape)
        if not self.several_objectives:
            return checked_value(xp, output, shape)
        return objectives.checked(xp, output, shape, self.directions)

    def _limits(
        self, xp: Any, point: Callable[..., Any], args: tuple[Any, ...]
    ) -> tuple[Any, Any, Any]:
        """One point's summed violation, its margins, and whether `keep_feasible` allows it."""
        found = [(a, a.values(xp, self.space.presented(point()), args)) for a in self.constraints]
        violation = sum(excess(xp, values, a.lower, a.upper) for a, values in found)
        with np.errstate(invalid="ignore"):
            margins = xp.concatenate([a.margins(xp, values) for a, values in found])
            if not self.keeps_feasible:
                return violation, margins, None
            return violation, margins, xp.stack([a.allows(xp, values) for a, values in found]).all()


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
