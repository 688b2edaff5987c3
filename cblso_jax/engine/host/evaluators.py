"""Calls a host objective on a batch of points, in this process or on workers."""

import time
import warnings
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from typing import Any

import jax
import numpy as np

from cblso_jax import machine
from cblso_jax.engine.host.pool import own_pool
from cblso_jax.engine.host.shipping import Call, Shipment
from cblso_jax.engine.host.worker import Doubted, Failure, Missing
from cblso_jax.task import checks
from cblso_jax.task.evaluation import Evaluation
from cblso_jax.task.plain_calls import evaluate_on_host
from cblso_jax.task.task import Task

FAILED = Evaluation(np.nan, np.nan)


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
        self._shipment: Any = None
        self._ahead: Any = None
        self._doubts: set[str] = set()

    def __enter__(self) -> "Evaluator":
        return self

    def __exit__(self, *_: Any) -> None:
        """Removes the files that were written for the workers."""
        if self._shipment:
            self._shipment.close()

    def length_of(self, field: str, task: Task, points: Any, keys: Any) -> int:
        """Counts the objectives or residuals by evaluating the first points until one has them.

        The values are kept, so the run does not evaluate those points again.
        """
        found: list[Any] = []
        size = len(points) if task.vectorized or self.is_parallel else 1
        while all(getattr(row, field) is None for row in found):
            if len(found) == len(points):
                raise ValueError(f"Every evaluation failed. The first: {self._first_failure}")
            part: list[Any] = []
            rows = slice(len(found), len(found) + size)
            self.fill(task, points[rows], None if keys is None else keys[rows], part, np.inf)
            found += part
        self._ahead = points, found
        return next(len(a) for row in found if (a := getattr(row, field)) is not None)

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
            evaluate_on_host(task, points, None, found, self.has_aux)
        except Exception:
            return None
        return found[0]

    def _fill(self, task: Task, points: Any, keys: Any, found: list[Any], deadline: float) -> None:
        if not self.is_parallel and (task.vectorized or not self._tolerant) and deadline == np.inf:
            try:
                return evaluate_on_host(task, points, keys, found, self.has_aux)
            except Exception as error:
                found[:] = [self._accepted(Failure(error))] * len(points)
                return None
        if task.vectorized:
            return self._fill(task, points, keys, found, np.inf)
        if self._call is None or self._call.task is not task:
            if self._shipment is None or not self._shipment.carries(task):
                self._shipment = Shipment(task)
            self._call = Call(task, self.has_aux, self._shipment)
        words = [None] * len(points) if keys is None else np.asarray(jax.random.key_data(keys))
        found += [None] * len(points)
        failures = []
        for row, outcome in self._outcomes(list(zip(points, words, strict=True)), deadline):
            if isinstance(outcome, Failure) and self.is_parallel and not self._tolerant:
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
        if not isinstance(outcome, Failure):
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
            return
        for row, outcome in self._delivered(dict(enumerate(items)), deadline):
            if isinstance(outcome, Doubted):
                self._warn_of(outcome.names)
                outcome = outcome.outcome
            yield row, outcome

    def _warn_of(self, names: list[str]) -> None:
        if new := sorted(set(names) - self._doubts):
            self._doubts.update(new)
            warnings.warn(
                f"{', '.join(new)} cannot be sent to the workers, which have set another value "
                "than this process has. If the objective depends on that, they "
                "compute another function: pass the setting in args.",
                stacklevel=2,
            )

    def _delivered(self, items: dict[int, Any], deadline: float) -> Iterator[tuple[int, Any]]:
        """Sends the items again while a worker lacks a parcel, which some of them then enclose.

        An item cannot be addressed to a worker, so the number that enclose it doubles each time.
        """
        lacking, count = frozenset[str](), 0
        while items:
            calls = dict.fromkeys(items, self._call)
            if lacking:
                calls |= dict.fromkeys(list(items)[:count], self._call.enclosing(lacking))
            missed = {}
            for row, outcome in self._sent(calls, items, deadline):
                if isinstance(outcome, Missing):
                    missed[row], lacking = items[row], lacking.union(outcome.digests)
                else:
                    yield row, outcome
            items, count = missed if time.perf_counter() < deadline else {}, 2 * count or 1

    def _sent(
        self, calls: dict[int, Call], items: dict[int, Any], deadline: float
    ) -> Iterator[tuple[int, Any]]:
        if isinstance(self.workers, int):
            yield from self._on_own_pool(calls, items, deadline)
        elif hasattr(self.workers, "submit"):
            for row, outcome in _submitted(self.workers, calls, items, deadline):
                if isinstance(outcome, BrokenExecutor):
                    raise outcome
                yield row, outcome
        else:
            mapper, first = getattr(self.workers, "map", self.workers), next(iter(calls.values()))
            if all(call is first for call in calls.values()):
                mapped = mapper(first, list(items.values()))
            else:
                mapped = mapper(_called, [(calls[row], item) for row, item in items.items()])
            yield from zip(items, mapped, strict=True)

    def _on_own_pool(
        self, calls: dict[int, Call], items: dict[int, Any], deadline: float
    ) -> Iterator[tuple[int, Any]]:
        import loky

        broken = None
        with own_pool(self.workers, self._shipment.packed()[1]) as (pool, left):
            left.update(items)
            for row, outcome in _submitted(pool, calls, items, deadline):
                if isinstance(outcome, BrokenExecutor):
                    broken = outcome
                else:
                    left.remove(row)
                    yield row, outcome
        died = isinstance(broken, loky.process_executor.TerminatedWorkerError)
        if broken and not (died and self._tolerant):
            raise broken
        if broken and len(items) == 1:
            yield next(iter(left)), Failure(broken)
        elif broken:  # one at a time, to learn which point kills its worker
            for row in sorted(left):
                yield from self._on_own_pool(calls, {row: items[row]}, deadline)


def _called(pair: tuple[Call, Any]) -> Any:
    return pair[0](pair[1])


def _submitted(
    executor: Any, calls: dict[int, Call], items: dict[int, Any], deadline: float
) -> Iterator[tuple[int, Any]]:
    """Yields each outcome that arrives in time, and then the errors of a broken pool."""
    futures, broken = {}, []
    try:
        for row, item in items.items():
            try:
                futures[row] = executor.submit(calls[row], item)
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
