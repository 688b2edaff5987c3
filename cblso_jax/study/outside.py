"""One run of an optimizer from outside, which calls the objective itself and is counted."""

import functools
import inspect
import os
import threading
import time
import warnings
from collections.abc import Callable
from typing import Any, NoReturn

import jax
import numpy as np

from cblso_jax.core.method import Method
from cblso_jax.core.status import NAMES, Code
from cblso_jax.results.result import Result
from cblso_jax.results.scales import scales_of
from cblso_jax.task import tracing
from cblso_jax.task.description import make_task
from cblso_jax.task.plain_calls import evaluate_on_host
from cblso_jax.task.task import Task

_ROUNDING = 1e-12  # of the box's width, by which an optimizer's own scaling may pass a bound


class _Ended(BaseException):
    """Not an `Exception`, since optimizers that forgive a failed evaluation catch those."""


def is_outside(method: Any) -> bool:
    return callable(method) and not isinstance(method, Method)


def name_of(optimizer: Any) -> str:
    inner = optimizer.func if isinstance(optimizer, functools.partial) else optimizer
    return str(getattr(inner, "__name__", type(inner).__name__))


def check_call(optimizer: Any, options: dict[str, Any]) -> None:
    try:
        inspect.signature(optimizer).bind(*range(5), **options)
    except ValueError:  # a built-in function may have no signature
        return
    except TypeError as error:
        raise TypeError(
            f"{name_of(optimizer)} must take (fun, lower, upper, max_evaluations, seed), or be "
            f"decorated with Method: {error}."
        ) from None


def task_for(optimizer: Any, problem: Any, host: bool) -> Task:
    """Refuses a problem on which the optimizer would not get what the other methods get."""
    with jax.enable_x64(host or jax.config.read("jax_enable_x64")):
        task = make_task(problem)
    name = name_of(optimizer)
    if task.constraints:
        raise ValueError(
            f"{name} gets only fun and the box, so it would be blind to the problem's constraints. "
            "Add them to the objective as a penalty, for every method."
        )
    if task.noisy and not task.reports_least_seen:
        raise ValueError(
            f"The least value that {name} sees of a noisy problem is luck, while the other "
            "methods' answers are measured. So they cannot be compared."
        )
    return tracing.for_host(task, None) if host else tracing.for_tracing(task, None, 1)


def run(
    optimizer: Any,
    options: dict[str, Any],
    task: Task,
    host: bool,
    settings: dict[str, Any],
    index: int,
) -> Result:
    """Run `index`, as a result with these settings. They have its budget, seed and target."""
    # pycma takes a seed of 0 for "use the clock", and many libraries take only 31 bits.
    seed = int(np.random.default_rng([settings["seed"], index]).integers(1, 2**31 - 1))
    counted = _Counted(task, _evaluator(task, host, seed), settings)
    started, cpu = time.perf_counter(), time.process_time()
    box = counted.lower.copy(), counted.upper.copy()
    try:
        optimizer(counted.function(), *box, settings["max_evaluations"], seed, **options)
    except _Ended:
        pass
    except Exception:
        if not counted.was_stopped:  # a library in C++ turns our signal into an error of its own
            raise
    name = name_of(optimizer)
    if not counted.calls:
        raise ValueError(f"{name} never called the fun that it was given.")
    if counted.strays:
        warnings.warn(
            f"{name} asked for points outside the box, or with NaN. They count against its "
            "budget, but none counts as its answer.",
            stacklevel=2,
        )
    return counted.result(time.perf_counter() - started, time.process_time() - cpu)


def _evaluator(task: Task, host: bool, seed: int) -> Callable[[np.ndarray, int], float]:
    """`(flat point, number of the call) -> value`."""

    def on_host(point: np.ndarray, call: int) -> float:
        found: list[Any] = []
        keys = _keys(seed, call) if task.takes_key else None
        evaluate_on_host(task, point[None], keys, found)
        return float(found[0].value)

    if host:
        return on_host
    leaves, structure = jax.tree.flatten(task)
    compiled, leaves = _compiled(structure), jax.device_put(leaves)
    return lambda point, call: float(compiled(leaves, point, seed, call))


def _keys(seed: Any, call: Any) -> jax.Array:
    return jax.random.fold_in(jax.random.key(seed), call)[None]


@functools.lru_cache(maxsize=64)
def _compiled(structure: Any) -> Any:
    def value(leaves: list[Any], point: jax.Array, seed: Any, call: Any) -> jax.Array:
        return structure.unflatten(leaves).evaluate(point[None], _keys(seed, call)).value[0]

    return jax.jit(value)


class _Counted:
    """The objective, to be minimized. It notes each improvement, and ends the run at its budget."""

    def __init__(self, task: Task, evaluate: Any, settings: dict[str, Any]) -> None:
        self._task, self._evaluate, self._settings = task, evaluate, settings
        self.lower, self.upper = (np.array(a, float) for a in (task.space.lower, task.space.upper))
        self.calls, self.strays, self.was_stopped = 0, 0, False
        self._best, self._point, self._reached_at = np.inf, self.lower, 0
        self._curve: list[tuple[int, float]] = []
        self._lock, self._process = threading.Lock(), os.getpid()

    def function(self) -> Callable[[Any], Any]:
        """A plain function, since libraries copy the objects that they are given."""

        def fun(x: Any) -> Any:
            points = np.array(x, float)
            if points.ndim not in (1, 2) or points.shape[-1] != len(self.lower):
                raise ValueError(
                    f"fun takes a point of {len(self.lower)} variables, or a row for each of "
                    f"several. It got the shape {points.shape}."
                )
            if os.getpid() != self._process:
                self.__reduce__()
            with self._lock:
                return (
                    self._one(points) if points.ndim == 1 else np.array([*map(self._one, points)])
                )

        return fun

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "Calls of fun in another process cannot be counted. Keep the optimizer in one process, "
            "and give compare the workers."
        )

    def _one(self, point: np.ndarray) -> float:
        if self._ending() is not None:
            self.was_stopped = True
            raise _Ended
        self.calls += 1
        inside, space = np.clip(point, self.lower, self.upper), self._task.space
        if space.integer is not None:  # any number that rounds into the box will do
            point = np.where(space.integer & (abs(point - inside) <= 0.5), inside, point)
        is_inside = bool((abs(point - inside) <= _ROUNDING * (self.upper - self.lower)).all())
        point = space.rounded(inside, np) if is_inside else point
        value = self._task.signed(self._evaluate(point, self.calls))
        self.strays += not is_inside
        if is_inside and -np.inf < value < self._best:
            self._best, self._point = value, point
            self._curve.append((self.calls, self._task.signed(value)))
            target = self._settings["target"]
            if not self._reached_at and target is not None and value <= target:
                self._reached_at = self.calls
        return value

    def _ending(self) -> Code | None:
        if self._reached_at and self._settings["stop_at_target"]:
            return Code.TARGET
        return Code.MAX_EVALUATIONS if self.calls >= self._settings["max_evaluations"] else None

    def result(self, seconds: float, cpu_seconds: float) -> Result:
        space, best_f = self._task.space, self._task.signed(self._best)
        moments, values = zip(*self._curve, (self.calls, best_f), strict=True)
        code = (self._ending() or Code.CONVERGED) if self._curve else Code.NO_FINITE_VALUE
        return Result(
            space.shown(space.unflatten(self._point[None].astype(space.lower.dtype))),
            np.array([best_f]),
            np.zeros(1),
            np.array([self.calls]),
            np.zeros(1, int),
            NAMES[[code]],
            np.zeros(1, int),
            np.array([self._reached_at]),
            np.array([values]),
            np.array([moments]),
            self._settings,
            0.0,
            seconds,
            cpu_seconds,
            _scales=scales_of(space),
        )
