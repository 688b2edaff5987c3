"""A method: an algorithm with its named parameters, callable on a problem."""

import functools
import inspect
import math
import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from cblso_jax.compiler.static import Static
from cblso_jax.core import designs, dry_run, tuning
from cblso_jax.core.algorithm import Algorithm
from cblso_jax.core.optimizer import Optimizer
from cblso_jax.core.traits import Traits
from cblso_jax.task import checks, tracing
from cblso_jax.task.argument import Argument
from cblso_jax.task.derivatives import source_for
from cblso_jax.task.description import TASK_OPTIONS, make_task
from cblso_jax.task.task import Task

_SHARED = (*TASK_OPTIONS, "init")


def shared_options(given: dict[str, Any]) -> dict[str, Any]:
    """Of an entry point's arguments, those that every method takes, if they were given."""
    return {name: given[name] for name in _SHARED if given.get(name) is not None}


class Budget(NamedTuple):
    """The size of a run as the user gave it. `None` leaves a choice to the method."""

    population: Any = None
    generations: Any = None
    max_evaluations: Any = None

    @property
    def is_endless(self) -> bool:
        return _is_infinite(self.generations) and self.max_evaluations is None


class Method:
    """Turns `build(arena, *, parameter=default, ...) -> Algorithm` into a factory like `cblso`.

    Use it as a decorator. The result also serves as `method=` of `minimize`, `solve`, `AskTell`
    and `compare`. Float parameters are traced, so they can be swept without recompiling.
    """

    search: str | None = None  # for a method that chooses among searches, the one that it chose

    def __init__(self, build: Callable[..., Algorithm], traits: Traits | None = None) -> None:
        self.build, self.traits = build, traits or Traits()
        self.name = self.__name__ = build.__name__
        self.__doc__, self.__module__ = build.__doc__, build.__module__
        own = list(inspect.signature(build, eval_str=True).parameters.values())[1:]
        self.parameters = {p.name: p.replace(kind=p.KEYWORD_ONLY) for p in own}
        for name in set(self.traits.static_parameters) - self.parameters.keys():
            raise ValueError(checks.unknown("static parameter", name, self.parameters))
        *common, options = inspect.signature(self.__call__).parameters.values()
        common = [a for a in common if a.name not in self.parameters]
        self.__signature__ = inspect.Signature([*common, *self.parameters.values(), options])

    @classmethod
    def declare(cls, **traits: Any) -> Callable[[Callable[..., Algorithm]], "Method"]:
        """The same decorator, for a method with defaults and limits of its own.

        Keyword Args:
            population: The default, 50; or a function of the number of variables.
            smallest_population: The least that the algorithm can work with, 4.
            generations: The default, 1,000; or a function of the number of variables and the
                population.
            static_parameters: A tuple with the names of float parameters that decide a shape.
                They are not traced.
        """
        return functools.partial(cls, traits=Traits(**traits))

    @property
    def is_built_in(self) -> bool:
        return str(self.__module__).startswith("cblso_jax.")  # code from `exec` has no module

    def __repr__(self) -> str:
        return f"<method {self.name}>"

    def for_task(self, task: Task, budget: Budget) -> "Method":
        """The method that does the work. See `core/choosing.py`."""
        return self

    def choosing_by(self, rule: Callable[[Task, int | None], str]) -> "Method":
        """The method with another rule for that choice. Saved work goes on as it began."""
        return self

    def __reduce__(self) -> Any:
        # As a decorator it has taken its function's name, so it is pickled by that name.
        if getattr(sys.modules.get(self.__module__), self.name, None) is self:
            return self.name
        return type(self), (self.build, self.traits)

    def __call__(
        self,
        fun: Any,
        lower: Any = None,
        upper: Any = None,
        population: int | None = None,
        generations: float | None = None,
        *,
        max_evaluations: int | None = None,
        bounds: Any = None,
        x0: Any = None,
        sigma0: Any = None,
        init: Any = None,
        integrality: Any = None,
        maximize: bool | Sequence[bool] | None = None,
        noisy: bool | None = None,
        common_random_numbers: bool | None = None,
        expensive: bool | None = None,
        args: Any = None,
        constraints: Any = None,
        vectorized: bool | None = None,
        **options: Any,
    ) -> Optimizer:
        """Bind the method to a problem. The keywords are those of `minimize`."""
        options |= shared_options(locals())
        budget = Budget(population, generations, max_evaluations)
        optimizer = self.bind(fun, lower, upper, budget, options)
        return tuning.for_own_loop(optimizer)

    def bind(
        self,
        fun: Any,
        lower: Any,
        upper: Any,
        budget: Budget,
        options: dict[str, Any],
        *,
        dataset: Argument | None = None,
        host: bool = False,
        change: Callable[[Task], Task] | None = None,
    ) -> Optimizer:
        """Check every argument, and make an optimizer of them.

        Args:
            options: The method's parameters and the problem's description, together.
            dataset: A sample of the data sets that the objective will get.
            host: Whether to leave `fun` untraced.
            change: Changes the task before it is traced.
        """
        self._check_names(options)
        task = self._task(fun, lower, upper, dataset is not None, options)
        task = task if change is None else change(task)
        if host:
            task = tracing.for_host(task, dataset)
        else:
            population = self.for_task(task, budget).checked_budget(budget, task.space.dim)[0]
            task = tracing.for_tracing(task, dataset, population)
        task = self._with_derivatives(task, budget, options, dataset, host)
        # The choice may differ now, since the trace has shown what an evaluation costs.
        chosen = self.for_task(task, budget)
        if "gradients" not in chosen.traits.reads:
            task = replace(task, derivatives=None)
        chosen._warn_if_unsuited(task, options.keys() - self.parameters)
        return chosen._bound(task, budget, options)

    def _warn_if_unsuited(self, task: Task, given: set[str]) -> None:
        if self.search is None and "expensive" in given:
            checks.ignored("expensive", f"only auto reads it, and {self.name} fits no model")
        if self.search is None and task.jac and task.derivatives is None:
            checks.ignored("jac", f"{self.name} uses only values")
        if self.traits.descends_only and (task.constraints or task.noisy):
            fault = "only follows the objective's gradient, so constraints and noise stall it"
        elif self.traits.is_local and task.space.integer is not None:
            fault = "leaves integers and choices at their start"
        elif self.traits.keeps_members and task.shares_keys:
            fault = "compares values of different generations, whose common random numbers differ"
        else:
            return
        # auto has one objective.
        advice = "Use noisy=True alone" if task.several_objectives else 'Use method="auto"'
        warnings.warn(f"{self.name} {fault}. {advice}.", stacklevel=2)

    def _with_derivatives(
        self, task: Task, budget: Budget, options: Any, dataset: Argument | None, host: bool
    ) -> Task:
        """The task with a source of derivatives, if it has one and the method would read them."""
        switch = self.traits.derivatives_switch
        if switch is not None and not self._checked_parameters(options)[switch]:
            return task
        reads = self.for_task(replace(task, derivatives="given"), budget).traits.reads
        if "gradients" not in reads:
            return task
        if host:
            return replace(task, derivatives="given" if task.jac else None)
        return replace(task, derivatives=source_for(task.with_dataset(dataset), reads))

    def _bound(self, task: Task, budget: Budget, options: dict[str, Any]) -> Optimizer:
        budget = self.checked_budget(budget, task.space.dim)
        population, generations = budget.population, budget.generations
        limits = None if budget.is_endless else generations, budget.max_evaluations
        values = self._checked_parameters(options)
        # A user's method may have had a parameter of that name before it meant this.
        init = None if "init" in self.parameters else options.get("init")
        design = designs.checked(init, task.space.dim)
        first = self._first_population(task.space.dim, budget, values, design)
        static = self.traits.static_parameters
        parameters = {
            name: a if isinstance(a, float | jax.Array) and name not in static else Static(a)
            for name, a in values.items()
        }
        optimizer = Optimizer(task, parameters, *limits, Static(self), population, first)
        optimizer = replace(optimizer, design=design)
        if budget.is_endless:  # it starts again with the spread of its members
            optimizer = replace(optimizer, endless=True, keeps_sample=not self.traits.keeps_members)
        # Only gradients make a small generation worth it. Other methods keep one program.
        if "gradients" in self.traits.reads and budget.max_evaluations is not None:
            optimizer = replace(optimizer, counts_evaluations=True)
        return dry_run.keyed_by_moves(optimizer) if optimizer.has_users_code else optimizer

    def _check_names(self, options: dict[str, Any]) -> None:
        for name in options:
            if name not in _SHARED and name not in self.parameters:
                known = [*self.parameters, *_SHARED, "population", "generations"]
                raise TypeError(checks.unknown(f"argument of {self.name}:", name, known))
            if name in self.traits.unused_parameters:
                checks.ignored(name, f"{self.name} lacks the strategy that it belongs to")

    def _task(
        self, fun: Any, lower: Any, upper: Any, has_dataset: bool, options: dict[str, Any]
    ) -> Task:
        described = {name: options[name] for name in options if name in TASK_OPTIONS}
        if not self.traits.several_objectives:
            return make_task(fun, lower, upper, has_dataset, **described)
        directions = _directions(described.pop("maximize", None), fun)
        task = make_task(fun, lower, upper, has_dataset, maximize=False, **described)
        return replace(task, several_objectives=True, directions=directions)

    def checked_budget(self, budget: Budget, variables: int) -> Budget:
        population, generations, max_evaluations = budget
        if population is None:
            population = self.traits.default_population(variables)
        population = checks.whole_number("population", population, self.traits.smallest_population)
        if budget.is_endless:
            return Budget(population, math.inf)
        generations = None if _is_infinite(generations) else generations
        if generations is None and max_evaluations is None:
            generations = self.traits.default_generations(variables, population)
        limits = _limit("generations", generations), _limit("max_evaluations", max_evaluations)
        return Budget(population, *limits)

    def _checked_parameters(self, options: dict[str, Any]) -> dict[str, Any]:
        values = {
            name: checks.parameter(name, options.get(name, p.default), p.annotation, p.default)
            for name, p in self.parameters.items()
        }
        for name in self.traits.static_parameters:
            if checks.is_traced(values[name]):
                raise TypeError(f"{name} decides a shape, so it cannot be traced.")
        return values

    def _first_population(
        self, variables: int, budget: Budget, values: dict[str, Any], design: Static | None
    ) -> int:
        planned, rule = planned_evaluations(*budget), self.traits.first_population
        first = rule(variables, budget.population, planned, values) if rule else budget.population
        first *= designs.points_per_member(design)
        if isinstance(budget.max_evaluations, int) and budget.max_evaluations < first:
            raise ValueError(
                f"max_evaluations = {budget.max_evaluations} does not cover the first population "
                f"of {first}. Raise it, or lower the population."
            )
        return first


def _directions(maximize: Any, problem: Any) -> Any:
    """One flag for all objectives, or a tuple with one for each."""
    maximize = getattr(problem, "maximize", None) if maximize is None else maximize
    if np.ndim(maximize) == 1:
        return tuple(checks.flag("maximize", flag) for flag in maximize)
    return checks.flag("maximize", maximize)


def _is_infinite(limit: Any) -> bool:
    return isinstance(limit, float | np.floating) and limit == math.inf


def _limit(name: str, value: Any) -> Any:
    if value is None or checks.is_traced(value):
        return value
    return checks.whole_number(name, value, 1, checks.MAX_COUNT - 1)


def planned_evaluations(population: int, generations: Any, max_evaluations: Any) -> int | None:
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
