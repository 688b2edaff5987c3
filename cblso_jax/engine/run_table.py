"""The record of a call's runs: which are finished, and where the others stand."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np

from cblso_jax.core.state import Uncertainty
from cblso_jax.engine.jobs import Job, Run
from cblso_jax.engine.measurement import Measured


def zeros(blank: Any, rows: int) -> Any:
    return jax.tree.map(lambda leaf: np.zeros((rows, *leaf.shape), leaf.dtype), blank)


@dataclass
class Repeats:
    """What calling a host objective twice at one point has shown.

    Attributes:
        is_random: Whether it gave two answers; `None` until it was tried.
        warning: What to tell the user if it did.
        rows: The points of such a call. A vectorized function may insist on a whole population.
        scales: The usual differences among values, and the usual size of a constraint.
        confirmed: The row and the point of each call that agreed.
    """

    is_random: bool | None = None
    warning: str = "fun is random, so the least value seen is luck. Set noisy=True."
    rows: int = 1
    scales: tuple[float, float] = 0.0, 0.0
    confirmed: list[Any] = field(default_factory=list)


class Rows(NamedTuple):
    """All that a result needs, with a row for each run."""

    outcomes: Run
    is_complete: np.ndarray
    is_disputed: np.ndarray
    extra_calls: np.ndarray
    uncertainty: Uncertainty | None


class RunTable:
    """The state of runs `first`, ..., `first + count - 1`.

    Only some of the unfinished runs have their swarm here.

    Attributes:
        outcomes: A row for each run, as far as it has come.
        finished: Which rows have ended their search.
        under_way: The whole state of an unfinished batch, by its first row.
        seconds_between_states: How old that state may grow; only a checkpoint needs it.
        witnesses: The row, point and value of a host objective's first few calls. A checkpoint
            uses them to detect a changed objective.
        aux: By row, the score, point and `aux` of a host objective's best call.
        measured: Under noise, a row for each run with its measurement; zeros until then.
        races: By row, a measurement that is under way on the host.
        extra_calls: By row, a host objective's calls beyond those that the search counted. It is
            negative where the search's last points were left out to make room for a check.
        memories: By row, a function that gives the arrays of an unfinished run's memory.
        unchecked: The rows whose answers await their check.
        disputes: By row, why its answer failed the check.
    """

    def __init__(self, blank: Run, first: int, count: int, is_measured: bool) -> None:
        self.blank, self.first = blank, first
        self.outcomes: Run = zeros(blank.without_swarm(), count)
        self.finished = np.zeros(count, bool)
        self.under_way: dict[int, Run] = {}
        self.seconds_between_states = math.inf
        self.witnesses: list[Any] = []
        self.aux: dict[int, Any] = {}
        state = blank.without_swarm().state
        self.blank_measured = Measured(state, Uncertainty(state.best_f, state.best_f))
        self.measured: Any = zeros(self.blank_measured, count) if is_measured else None
        self.races: dict[int, Any] = {}
        self.extra_calls = np.zeros(count, np.int32)
        self.memories: dict[int, Any] = {}
        self.repeats = Repeats()
        self.unchecked: set[int] = set()
        self.disputes: dict[int, str] = {}

    def rows(self, job: Job) -> Rows:
        """A run is complete once it is finished, and its answer is measured or checked."""
        outcomes, complete, uncertainty = self.outcomes, self.finished.copy(), None
        complete[list(self.unchecked)] = False
        disputed = np.full(len(complete), bool(self.repeats.is_random))
        disputed[list(self.disputes)] = True
        if self.measured is not None:
            waits = self.unmeasured()
            complete[waits] = False
            unknown = Uncertainty(
                *(np.full_like(outcomes.state.best_f, a) for a in (np.nan, np.inf))
            )
            measured = job.with_measured(np, outcomes, self.measured.state)
            outcomes, uncertainty = jax.tree.map(
                lambda known, seen: _with_rows(known, seen, waits),
                (measured, self.measured.uncertainty),
                (outcomes, unknown),
            )
        return Rows(outcomes, complete, disputed, self.extra_calls, uncertainty)

    def unmeasured(self) -> np.ndarray:
        return np.flatnonzero(self.outcomes.state.evaluations > self.measured.state.evaluations)

    def enter_measured(self, rows: Any, measured: Measured) -> None:
        # The evaluations mark a row as measured, so they come last in case of Ctrl-C.
        pairs = zip(*map(jax.tree.leaves, (self.measured, measured)), strict=True)
        for column, values in sorted(pairs, key=lambda a: a[0] is self.measured.state.evaluations):
            column[rows] = values

    def show(self, row: int, runs: Run) -> None:
        """Records the runs' outcomes, without the state that is needed to resume them."""
        rows = slice(row, row + len(runs.ending))
        columns = jax.tree.leaves(self.outcomes), jax.tree.leaves(runs.without_swarm())
        for column, values in zip(*columns, strict=runs.history is not None):  # history is last
            column[rows] = values

    def enter(self, row: int, runs: Run, finished: bool) -> None:
        self.show(row, runs)
        if finished:
            self.finish(row, len(runs.ending))
        elif runs.history is not None:
            self.under_way[row] = runs

    def finish(self, row: int, count: int) -> None:
        self.finished[row : row + count] = True
        self.under_way.pop(row, None)
        self.memories.pop(row, None)

    def remaining(self, size: int) -> Iterator[tuple[int, int, Run | None]]:
        """`(row, count, state so far)` of each batch still to do."""
        # A checkpoint may come from a machine that took larger batches.
        self.under_way = {
            row + start: jax.tree.map(lambda leaf, start=start: leaf[start : start + size], runs)
            for row, runs in self.under_way.items()
            for start in range(0, len(runs.ending), size)
        }
        waiting, resumed = ~self.finished, list(self.under_way.items())
        for row, runs in resumed:
            waiting[row : row + len(runs.ending)] = False
        yield from ((row, len(runs.ending), runs) for row, runs in resumed)
        edges = np.flatnonzero(np.diff(waiting, prepend=False, append=False)).tolist()
        for start, stop in zip(edges[::2], edges[1::2], strict=True):
            yield from ((row, min(size, stop - row), None) for row in range(start, stop, size))


def _with_rows(column: np.ndarray, other: np.ndarray, rows: np.ndarray) -> np.ndarray:
    if column is other or not len(rows):
        return column
    column = column.copy()
    column[rows] = other[rows]
    return column
