"""Calls a host objective on a batch of points, in this process or on workers."""

import functools
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor
from typing import Any, NamedTuple

import jax
import numpy as np

from cblso_jax import machine
from cblso_jax.engine.host.pool import own_pool
from cblso_jax.task import checks
from cblso_jax.task.task import Evaluation, Task

FAILED = Evaluation(np.nan, np.nan)


class _Failure(NamedTuple):
    error: Exception


class _Call:
    """One evaluation, as a function that any pool can pickle, lambdas and all."""

    def __init__(self, task: Task, has_aux: bool, x64: bool | None = None) -> None:
        self._task, self._has_aux, self._x64 = task, has_aux, x64

    def __call__(self, item: tuple[np.ndarray, Any]) -> Any:
        point, words = item
        keys = None if words is None else words[None]
        # In a worker the key stays a NumPy array, which `jax.random` takes too. Making a JAX array
        # would start every backend, and reserve most of a GPU's memory.
        is_usual = jax.default_prng_impl.value == "threefry2x32"
        if keys is not None and (self._x64 is None or not is_usual):
            keys = jax.random.wrap_key_data(keys, impl="threefry2x32")
        found: list[Any] = []
        if self._x64 is not None:
            jax.config.update("jax_enable_x64", self._x64)
        try:
            self._task.evaluate_on_host(point[None], keys, found, self._has_aux)
        except Exception as error:
            return _Failure(error if self._x64 is None else _portable(error))
        return found[0]

    @functools.cached_property
    def _pickled(self) -> bytes:
        import cloudpickle

        return cloudpickle.dumps((self._task, self._has_aux, jax.config.read("jax_enable_x64")))

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self._pickled,)


@functools.lru_cache(maxsize=2)
def _unpickled(content: bytes) -> _Call:
    import cloudpickle

    return _Call(*cloudpickle.loads(content))


def _portable(error: Exception) -> Exception:
    """Returns the error in a form that pickles, with its traceback as a note.

    An error that cannot be unpickled would break the pool.
    """
    import pickle

    note = "In a worker:\n" + "".join(traceback.format_tb(error.__traceback__.tb_next))  # type: ignore[union-attr]
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        error = RuntimeError(f"{type(error).__name__}: {error}")
    error.add_note(note)
    return error


class Evaluator:
    """Fills a list with an `Evaluation` for each point, and `None` for a point not reached."""

    def __init__(self, workers: Any, on_error: str, has_aux: bool) -> None:
        if on_error not in ("raise", "worst"):
            raise ValueError(checks.unknown("on_error", on_error, ("raise", "worst")))
        if not (callable(workers) or hasattr(workers, "submit") or hasattr(workers, "map")):
            if isinstance(workers, str) or not np.isscalar(workers):
                raise TypeError(f"workers must be a number, a map or an executor, not {workers!r}.")
            workers = machine.cores() if workers == -1 else checks.whole_number("workers", workers)
        self.workers, self.has_aux, self._tolerant = workers, has_aux, on_error == "worst"
        self.is_parallel = not isinstance(workers, int) or workers > 1
        self._failures, self._first_failure = 0, ""
        self._call: Any = None
        self._ahead: Any = None

    def count_objectives(self, task: Task, points: Any, keys: Any) -> int:
        """Counts the objectives by evaluating the first points until one has a value.

        The values are kept, so the run does not evaluate those points again.
        """
        found: list[Any] = []
        size = len(points) if task.vectorized or self.is_parallel else 1
        while all(row.objectives is None for row in found):
            if len(found) == len(points):
                raise ValueError(f"Every evaluation failed. The first: {self._first_failure}")
            part: list[Any] = []
            rows = slice(len(found), len(found) + size)
            self.fill(task, points[rows], None if keys is None else keys[rows], part, np.inf)
            found += part
        self._ahead = points, found
        return next(len(row.objectives) for row in found if row.objectives is not None)

    def fill(self, task: Task, points: Any, keys: Any, found: list[Any], deadline: float) -> None:
        """Appends each point's outcome to `found`. Those stay in the list if a call raises."""
        ahead, self._ahead = self._ahead, None
        if ahead and np.array_equal(ahead[0], points):
            found += ahead[1]
            points, keys = points[len(found) :], None if keys is None else keys[len(found) :]
        rest: list[Any] = []
        try:
            if len(points):
                self._fill(task, points, keys, rest, deadline)
        finally:
            found += rest

    def again(
        self, task: Task, point: np.ndarray, rows: int, deadline: float = np.inf
    ) -> Evaluation | None:
        """Evaluates one point, apart from any other. A vectorized function gets `rows` copies.

        Returns `None` if that function takes no single row, or if the time ran out.
        """
        found: list[Any] = []
        points = np.tile(point, (rows, 1))
        if not task.vectorized or rows > 1:
            self.fill(task, points, None, found, deadline)
            return found[0]
        try:
            task.evaluate_on_host(points, None, found, self.has_aux)
        except Exception:
            return None
        return found[0]

    def _fill(self, task: Task, points: Any, keys: Any, found: list[Any], deadline: float) -> None:
        if not self.is_parallel and (task.vectorized or not self._tolerant) and deadline == np.inf:
            try:
                return task.evaluate_on_host(points, keys, found, self.has_aux)
            except Exception as error:
                found[:] = [self._accepted(_Failure(error))] * len(points)
                return None
        if task.vectorized:
            return self._fill(task, points, keys, found, np.inf)
        if self._call is None or self._call._task is not task:
            self._call = _Call(task, self.has_aux)
        words = [None] * len(points) if keys is None else np.asarray(jax.random.key_data(keys))
        found += [None] * len(points)
        failures = []
        for row, outcome in self._outcomes(list(zip(points, words, strict=True)), deadline):
            if isinstance(outcome, _Failure) and self.is_parallel and not self._tolerant:
                failures.append(outcome)  # the others' work is worth waiting for
            else:
                found[row] = self._accepted(outcome)
        if failures:
            raise failures[0].error
        return None

    def report(self) -> None:
        if self._failures:
            warnings.warn(
                f"{self._failures:,} evaluations failed, and counted as the worst value. The "
                f"first: {self._first_failure}",
                stacklevel=5,
            )

    def _accepted(self, outcome: Any) -> Any:
        if not isinstance(outcome, _Failure):
            return outcome
        if not self._tolerant:
            raise outcome.error
        self._failures += 1
        self._first_failure = self._first_failure or repr(outcome.error)
        return FAILED

    def _outcomes(self, items: list[Any], deadline: float) -> Iterator[tuple[int, Any]]:
        if not self.is_parallel:
            for row, item in enumerate(items):
                yield row, self._call(item)
                if time.perf_counter() >= deadline:
                    return
        elif isinstance(self.workers, int):
            yield from self._on_own_pool(dict(enumerate(items)), deadline)
        elif hasattr(self.workers, "submit"):
            for row, outcome in _submitted(
                self.workers, self._call, dict(enumerate(items)), deadline
            ):
                if isinstance(outcome, BrokenExecutor):
                    raise outcome
                yield row, outcome
        else:
            mapped = getattr(self.workers, "map", self.workers)(self._call, items)
            yield from zip(range(len(items)), mapped, strict=True)

    def _on_own_pool(self, items: dict[int, Any], deadline: float) -> Iterator[tuple[int, Any]]:
        import loky

        broken = None
        with own_pool(self.workers) as (pool, left):
            left.update(items)
            for row, outcome in _submitted(pool, self._call, items, deadline):
                if isinstance(outcome, BrokenExecutor):
                    broken = outcome
                else:
                    left.remove(row)
                    yield row, outcome
        died = isinstance(broken, loky.process_executor.TerminatedWorkerError)
        if broken and not (died and self._tolerant):
            raise broken
        if broken and len(items) == 1:
            yield next(iter(left)), _Failure(broken)
        elif broken:  # one at a time, to learn which point kills its worker
            for row in sorted(left):
                yield from self._on_own_pool({row: items[row]}, deadline)


def _submitted(
    executor: Any, call: Callable[..., Any], items: dict[int, Any], deadline: float
) -> Iterator[tuple[int, Any]]:
    """Yields each outcome that arrives in time, and then the errors of a broken pool."""
    futures, broken = {}, []
    try:
        for row, item in items.items():
            try:
                futures[row] = executor.submit(call, item)
            except BrokenExecutor as error:
                broken.append((row, error))
        for row, future in list(futures.items()):
            left = None if deadline == np.inf else max(deadline - time.perf_counter(), 0)
            try:
                yield row, future.result(left)
            except TimeoutError:
                continue
            except BrokenExecutor as error:
                broken.append((row, error))
            del futures[row]
    finally:
        for future in futures.values():
            future.cancel()
    yield from broken
