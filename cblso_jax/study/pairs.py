"""One method on one problem, and how its runs get done: compiled together, or one at a time."""

import contextlib
import functools
import math
import os
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from cblso_jax import machine
from cblso_jax.core.draws import seed_from_run
from cblso_jax.core.method import Budget, Method
from cblso_jax.core.optimizer import Optimizer
from cblso_jax.engine.host.evaluators import Evaluator
from cblso_jax.engine.runner import compile_ahead
from cblso_jax.entry.minimize import minimize
from cblso_jax.entry.request import Goal, make_job
from cblso_jax.methods.lion.mutations import rewrapped, unwrapped
from cblso_jax.results.result import Result, success_tolerance
from cblso_jax.study import libraries, outside
from cblso_jax.task.description import make_task

_SEVERAL_PROBLEMS, _FEW_GENERATIONS = 3, 80_000  # the generations of all runs on one problem
_RUNS_A_CORE = 8  # between two saves, on workers


class _CountingRepeats:
    """The problem, with no point answered from memory. Published budgets count every call."""

    counts_repeats = True

    def __init__(self, problem: Any) -> None:
        self._problem = problem

    def __getattr__(self, name: str) -> Any:
        return getattr(self._problem, name)


def success_target(problem: Any, tolerance: float | None = None) -> float | None:
    f_min = getattr(problem, "f_min", None)
    if f_min is None or getattr(problem, "maximize", False):
        return None
    return float(f_min + (success_tolerance(f_min) if tolerance is None else tolerance))


def bound(method: Method, options: dict[str, Any], problem: Any, settings: Any) -> Optimizer:
    own, host = dict(options), settings["host"]
    size = own.pop("population", settings["population"])
    budget = Budget(size, settings["generations"], settings["max_evaluations"])
    with jax.enable_x64(host or jax.config.read("jax_enable_x64")):
        return method.bind(problem, None, None, budget, own, host=host)


class Pair(NamedTuple):
    """`names` are the labels of the problem and of the method. `settings` are the study's."""

    names: tuple[str, str]
    problem: Any
    method: Any  # a `Method`, or a function from outside
    options: dict[str, Any]
    settings: dict[str, Any]
    optimizer: Optimizer | None = None  # of a `Method`

    def checked(self) -> "Pair":
        if not outside.is_outside(self.method):
            return self._replace(
                optimizer=bound(self.method, self.options, self.problem, self.settings)
            )
        if self.settings["max_evaluations"] is None:
            raise ValueError(f"{self.names[1]} has no generations to count: give max_evaluations.")
        outside.task_for(self.method, self.problem, self.settings["host"])
        return self

    @property
    def is_compiled(self) -> bool:
        return self.optimizer is not None and not self.settings["host"]

    @property
    def goal(self) -> Goal:
        target = success_target(self.problem, self.settings["success_tolerance"])
        return Goal(target, self.settings["stop_at_success"])

    def compile_ahead(self, first: int) -> None:
        """Starts to compile for the runs from `first` on, and does not wait."""
        if not self.is_compiled or self._plan() != "apart":
            return
        runs, optimizer = self.settings["runs"] - first, self.optimizer
        sizes: Any = {"runs_per_dataset": runs, "history": "detailed", "is_apart": True}
        # The pair's own call will raise the error, after others are saved.
        with contextlib.suppress(Exception):
            job = make_job(optimizer, 0, self.goal, evaluated_by="minimize", **sizes)  # type: ignore[arg-type]
            compile_ahead(job, runs, "apart")

    def results(self, first: int, workers: Any) -> Iterator[list[Result]]:
        """The runs from `first` on, in order, in portions that are each worth saving."""
        runs = self.settings["runs"]
        if self.is_compiled:
            yield [self._minimize(self.problem, first, runs - first, plan=self._plan())]
        elif not (evaluator := Evaluator(workers, "raise", has_aux=True)).is_parallel:
            yield from ([self._one_run(index)] for index in range(first, runs))
        else:
            size = _RUNS_A_CORE * (
                workers if isinstance(workers, int) and workers > 1 else machine.cores()
            )
            with evaluator:
                yield from self._on_workers(evaluator, np.arange(first, runs), size)

    def _plan(self) -> str:
        """In a short study, a program for each pair would cost more than calls from Python do."""
        optimizer: Any = self.optimizer
        rounds = optimizer.most_generations * math.ceil(optimizer.population / 64)
        is_short = rounds * max(self.settings["runs"], 16) <= _FEW_GENERATIONS
        has_several = len(self.settings["problems"]) >= _SEVERAL_PROBLEMS
        return "apart" if has_several and is_short else "auto"

    def _minimize(self, problem: Any, first: int, runs: int, **how: Any) -> Result:
        limits = {name: self.settings[name] for name in Budget._fields}
        return minimize(
            problem,
            method=self.method,
            runs=runs,
            seed=seed_from_run(self.settings["seed"], first),
            target=self.goal.target,
            stop_at_target=self.goal.stop_at_target,
            progress=False,
            history="detailed",
            **(limits | how | self.options),
        )

    def _one_run(self, index: int) -> Result:
        libraries.begin_run(self.problem)
        if outside.is_outside(self.method):
            host = self.settings["host"]
            task = outside.task_for(self.method, self.problem, host)
            return outside.run(self.method, self.options, task, host, self._as_saved(task), index)
        return self._minimize(_CountingRepeats(self.problem), index, 1, host=True)

    def _as_saved(self, task: Any) -> dict[str, Any]:
        """The settings of an outside method's result."""
        f_min = None if task.maximize else getattr(self.problem, "f_min", None)
        return {
            "method": outside.name_of(self.method),
            "problem": str(getattr(self.problem, "name", "")),
            "f_min": None if f_min is None else float(f_min),
            "seed": self.settings["seed"],
            "runs": 1,
            "population": None,
            "generations": None,
            "max_evaluations": self.settings["max_evaluations"],
            "maximize": task.maximize,
            "constrained": False,
            "target": self.goal.target,
            "stop_at_target": self.goal.stop_at_target,
            "dtype": task.space.lower.dtype.name,
        }

    def _on_workers(self, evaluator: Evaluator, runs: np.ndarray, size: int) -> Iterator[Any]:
        """A worker takes a whole run, as if its index were a point. So it gets the user's code as
        it would get an objective's."""
        sent = self._replace(method=_by_value(self.method), optimizer=None)
        with jax.enable_x64(True):
            task = make_task(functools.partial(_run_as_aux, sent, os.getpid()), [0], runs[-1] + 1)
        for start in range(0, len(runs), size):
            found: list[Any] = []
            evaluator.fill(
                task, runs[start : start + size, None].astype(float), None, found, np.inf
            )
            for text in dict.fromkeys(text for row in found for text in row.aux[1]):
                warnings.warn(text, stacklevel=4)
            yield [row.aux[0] for row in found]


def _run_as_aux(pair: Pair, caller: int, index: np.ndarray) -> tuple[float, Any]:
    """Also returns a worker's warnings, which the user would not see."""
    if os.getpid() == caller:  # threads share the filters of warnings
        return 0.0, (pair._one_run(int(index[0])), [])
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always", UserWarning)
        result = pair._one_run(int(index[0]))
    return 0.0, (result, [str(a.message) for a in given if a.category is UserWarning])


def _by_value(method: Any) -> Any:
    """A method is pickled by its name, which a worker cannot look up in a script or a notebook."""
    if outside.is_outside(method) or method.is_built_in:
        return method
    inner, mutations = unwrapped(method)
    return rewrapped(Method(inner.build, inner.traits), mutations)
