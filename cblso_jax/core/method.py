"""A method: an algorithm with its named parameters, callable on a problem."""

import inspect
import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from cblso_jax.core import checks, tracing
from cblso_jax.core.algorithm import Algorithm
from cblso_jax.core.description import TASK_OPTIONS, make_task
from cblso_jax.core.fingerprint import Fingerprint
from cblso_jax.core.optimizer import Optimizer
from cblso_jax.core.static import Fixed, Given
from cblso_jax.core.task import Task

# The user may vmap `step`, and there each population is copied to cut its padding off. That pays
# only where padding saves a long scalar remainder.
_PADDING_UNDER_VMAP = 3


class Method:
    """Turns `build(arena, *, parameter=default, ...) -> Algorithm` into a factory like `cblso`.

    Use it as a decorator. The result also serves as `method=` of `minimize`, `solve`, `AskTell`
    and `compare`. Float parameters are traced, so they can be swept without recompiling.
    """

    default_population = 50
    smallest_population = 4
    _shaping: tuple[str, ...] = ()  # float parameters that decide a shape, so are not traced
    _unused: tuple[str, ...] = ()  # parameters that it takes only for its relatives' sake
    reads_margins = False  # whether `start` and `accept` also take `Task.margins` of their points
    several_objectives = False  # if so, it reads them in place of the margins
    pads = False  # whether the algorithm may be given extra variables, fixed at 0
    _counts_padding = False  # whether they are part of its random numbers and its checkpoints

    def __init__(self, build: Callable[..., Algorithm]) -> None:
        self.build = build
        self.name = self.__name__ = build.__name__
        self.__doc__, self.__module__ = build.__doc__, build.__module__
        own = list(inspect.signature(build, eval_str=True).parameters.values())[1:]
        self._parameters = {p.name: p.replace(kind=p.KEYWORD_ONLY) for p in own}
        *common, options = inspect.signature(self.__call__).parameters.values()
        self.__signature__ = inspect.Signature([*common, *self._parameters.values(), options])

    @property
    def is_built_in(self) -> bool:
        return self.__module__.startswith("cblso_jax.")

    def __repr__(self) -> str:
        return f"<method {self.name}>"

    def __reduce__(self) -> Any:
        # As a decorator it has taken its function's name, so it is pickled by that name.
        if getattr(sys.modules.get(self.__module__), self.name, None) is self:
            return self.name
        return type(self), (self.build,)

    def __call__(
        self,
        fun: Any,
        lower: Any = None,
        upper: Any = None,
        population: int | None = None,
        generations: int | None = None,
        *,
        max_evaluations: int | None = None,
        **options: Any,
    ) -> Optimizer:
        """Bind the method to a problem. `options` are those of `minimize` that describe one."""
        optimizer = self.bind(fun, lower, upper, population, generations, max_evaluations, options)
        if optimizer.task.space.variables is not None:
            raise TypeError("Real, Integer and Choice work in minimize, solve and AskTell.")
        return optimizer.padded(_PADDING_UNDER_VMAP).for_default_device()

    def bind(
        self,
        fun: Any,
        lower: Any,
        upper: Any,
        population: Any,
        generations: Any,
        max_evaluations: Any,
        options: dict[str, Any],
        *,
        dataset: Given | None = None,
        host: bool = False,
        wrap: Callable[[Any], Any] | None = None,
    ) -> Optimizer:
        """Check everything. `dataset` is one of those to come; `host` leaves `fun` untraced.

        `wrap` changes the objective before it is traced.
        """
        for name in options:
            if name not in TASK_OPTIONS and name not in self._parameters:
                known = [*self._parameters, *TASK_OPTIONS, "population", "generations"]
                raise TypeError(checks.unknown(f"argument of {self.name}:", name, known))
            if name in self._unused:
                checks.ignored(name, f"{self.name} lacks the strategy that it belongs to")
        described = {name: options[name] for name in options if name in TASK_OPTIONS}
        maximized = (
            _directions(described.pop("maximize", None), fun) if self.several_objectives else None
        )
        described |= {} if maximized is None else {"maximize": False}
        task = make_task(fun, lower, upper, dataset is not None, **described)
        task = replace(task, maximized=maximized)
        if wrap is not None:
            task = replace(task, fun=Given.whole(wrap(task.fun.value)))
        population = self._default_population(task) if population is None else population
        population = checks.whole_number("population", population, self.smallest_population)
        if generations is None and max_evaluations is None:
            generations = self._default_generations(task, population)
        generations = _limit("generations", generations, 1)
        max_evaluations = _limit("max_evaluations", max_evaluations, 1)
        values = {
            name: checks.parameter(name, options.get(name, p.default), p.annotation, p.default)
            for name, p in self._parameters.items()
        }
        for name in self._shaping:
            if checks.is_traced(values[name]):
                raise TypeError(f"{name} decides a shape, so it cannot be traced.")
        planned = _planned_evaluations(population, generations, max_evaluations)
        first = self._first_population(task, population, planned, values)
        if isinstance(max_evaluations, int) and max_evaluations < first:
            raise ValueError(
                f"max_evaluations = {max_evaluations} does not cover the first population of "
                f"{first}. Raise it, or lower the population."
            )
        parameters = {
            name: value
            if isinstance(value, float | jax.Array) and name not in self._shaping
            else Fixed(value)
            for name, value in values.items()
        }
        if not host:
            task = tracing.for_tracing(task, dataset, population)
        optimizer = Optimizer(
            task, parameters, generations, max_evaluations, Fixed(self), population, first
        )
        if self.is_built_in:
            return optimizer
        # A user's method may read a variable that has changed since it was last compiled.
        try:
            mark: Any = Fingerprint(_moves(optimizer))
        except jax.errors.JAXTypeError:  # it needs concrete bounds or parameters
            mark = object()
        return replace(optimizer, method=Fixed(self, mark))

    def _roles(self, swarm: Any, optimizer: Optimizer) -> dict[str, Any] | None:
        """For an animation: a mask of the points just proposed, for each role."""
        return None

    def _default_population(self, task: Task) -> int:
        return self.default_population

    def _default_generations(self, task: Task, population: int) -> int:
        return 1000

    def _first_population(
        self, task: Task, population: int, evaluations: int | None, values: dict[str, Any]
    ) -> int:
        return population


def _moves(optimizer: Optimizer) -> Any:
    """The jaxpr of a method's start and phases, without the objective."""
    constrained, key = bool(optimizer.task.limits), jax.random.key(0)

    def moves(optimizer: Optimizer, key: jax.Array) -> list[Any]:
        def scored(points: jax.Array) -> tuple[Any, Any, Any, Any]:
            violation, margins = (points[:, 0], points) if constrained else (None, None)
            return points, key, optimizer.task.score(points[:, 0], violation), margins

        state = optimizer.start(*scored(optimizer.scatter(key)))
        found: list[Any] = []
        for index in range(len(optimizer.algorithm.phases)):
            moved, points = optimizer.propose(index, state, key)
            found += [optimizer.is_due(index, state, key)]
            found += [optimizer.accept(index, moved, *scored(points))]
        return found

    # Which limits are set, and their values, must not count.
    return jax.make_jaxpr(moves)(
        replace(optimizer.detached(), generations=np.int32(1), max_evaluations=np.int32(1)), key
    )


def _directions(maximize: Any, problem: Any) -> Any:
    """One flag for all objectives, or a tuple with one for each."""
    maximize = getattr(problem, "maximize", None) if maximize is None else maximize
    if np.ndim(maximize) == 1:
        return tuple(checks.flag("maximize", flag) for flag in maximize)
    return checks.flag("maximize", maximize)


def _limit(name: str, value: Any, least: int) -> Any:
    if value is None or checks.is_traced(value):
        return value
    return checks.whole_number(name, value, least, checks.MAX_COUNT - 1)


def _planned_evaluations(population: int, generations: Any, max_evaluations: Any) -> int | None:
    """Roughly the run's length, where it is known before tracing."""
    limits = [max_evaluations] if isinstance(max_evaluations, int) else []
    if isinstance(generations, int):
        limits.append(population * (generations + 1))
    if limits and max_evaluations is None and limits[0] > checks.MAX_COUNT // 3:
        raise ValueError(
            f"population x generations is {limits[0]:,}; the limit for one run is "
            f"{checks.MAX_COUNT // 3:,}. Use fewer generations and more runs."
        )
    return min(limits, default=None)
