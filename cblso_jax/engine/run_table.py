"""The record of a call's runs: which are finished, and where the others stand."""

import math
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from cblso_jax.engine.job import Run


def zeros(blank: Any, rows: int) -> Any:
    return jax.tree.map(lambda leaf: np.zeros((rows, *leaf.shape), leaf.dtype), blank)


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
    """

    def __init__(self, blank: Run, first: int, count: int) -> None:
        self.blank, self.first = blank, first
        self.outcomes: Run = zeros(blank.without_swarm(), count)
        self.finished = np.zeros(count, bool)
        self.under_way: dict[int, Run] = {}
        self.seconds_between_states = math.inf
        self.witnesses: list[Any] = []
        self.aux: dict[int, Any] = {}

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
