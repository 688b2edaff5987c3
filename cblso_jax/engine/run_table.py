"""The record of a call's runs: which are finished, and where the others stand."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from cblso_jax.core.state import Uncertainty
from cblso_jax.engine.job import Run


def zeros(blank: Any, rows: int) -> Any:
    return jax.tree.map(lambda leaf: np.zeros((rows, *leaf.shape), leaf.dtype), blank)


class HostCounts(NamedTuple):
    ending: np.ndarray
    retries: np.ndarray


class RunTable:
    """The state of runs `first`, ..., `first + count - 1`.

    Only some of the unfinished runs have their swarm here.

    Attributes:
        outcomes: A row for each run, as far as it has come.
        finished: Which rows are final.
        under_way: The whole state of an unfinished batch, by its first row.
        seconds_between_states: How old that state may grow; only a checkpoint needs it.
        witnesses: The row, point and value of a host objective's first few calls. A checkpoint
            uses them to detect a changed objective.
        aux: By row, the score, point and `aux` of a host objective's best call.
        measured: Under noise, a row for each run with its measured state; zeros until then.
        on_host: By row, why a run's memory ended it, and its calls beside the search's own.
        memories: By row, a function that gives the arrays of an unfinished run's memory.
        is_random: Whether a host objective gave two values for one point; `None` until tried.
    """

    def __init__(self, blank: Run, first: int, count: int) -> None:
        self.blank, self.first = blank, first
        self.outcomes: Run = zeros(blank.without_swarm(), count)
        self.finished = np.zeros(count, bool)
        self.under_way: dict[int, Run] = {}
        self.seconds_between_states = math.inf
        self.witnesses: list[Any] = []
        self.aux: dict[int, Any] = {}
        self.measured: Any = None
        self.on_host = HostCounts(*np.zeros((2, count), np.int32))
        self.memories: dict[int, Any] = {}
        self.is_random: bool | None = None

    def expect_measurements(self) -> None:
        doubt = Uncertainty(*[self.blank.state.best_f] * 2)
        self.measured = zeros(self.blank.state._replace(swarm=doubt), len(self.finished))

    def unmeasured(self) -> np.ndarray:
        return np.flatnonzero(self.outcomes.state.evaluations > self.measured.evaluations)

    def enter_measured(self, rows: Any, states: Any) -> None:
        for column, values in zip(*map(jax.tree.leaves, (self.measured, states)), strict=True):
            column[rows] = values

    def show(self, row: int, runs: Run) -> None:
        """Records the runs' outcomes, without the state that is needed to resume them."""
        rows = slice(row, row + len(runs.active))
        columns = jax.tree.leaves(self.outcomes), jax.tree.leaves(runs.without_swarm())
        for column, values in zip(*columns, strict=runs.history is not None):  # history is last
            column[rows] = values

    def enter(self, row: int, runs: Run, finished: bool) -> None:
        self.show(row, runs)
        if finished:
            self.finish(row, len(runs.active))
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
            for start in range(0, len(runs.active), size)
        }
        waiting, resumed = ~self.finished, list(self.under_way.items())
        for row, runs in resumed:
            waiting[row : row + len(runs.active)] = False
        yield from ((row, len(runs.active), runs) for row, runs in resumed)
        edges = np.flatnonzero(np.diff(waiting, prepend=False, append=False)).tolist()
        for start, stop in zip(edges[::2], edges[1::2], strict=True):
            yield from ((row, min(size, stop - row), None) for row in range(start, stop, size))
