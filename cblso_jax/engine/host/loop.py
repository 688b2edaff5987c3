"""Runs whose objective is ordinary Python: the phases are compiled, and the loop is not."""

import math
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from cblso_jax.engine.host.ask_tell import HostAskTell
from cblso_jax.engine.host.evaluators import Evaluator
from cblso_jax.engine.job import Job, Run
from cblso_jax.engine.pace import Pace
from cblso_jax.engine.run_table import RunTable
from cblso_jax.task.tracing import sample_points

_SLICE_SECONDS = 0.2
_WITNESSES = 2


def count_margins(job: Job, evaluator: Evaluator, first: int) -> int | None:
    """The length of the row that the method reads for each point; `None` if there is none."""
    task = job.task_of(first)
    if task.maximized is not None:
        ask_tell = HostAskTell(job, first)
        return evaluator.count_objectives(task, ask_tell.points, ask_tell.keys)
    if not (task.limits and job.optimizer.traits.reads_margins):
        return None
    point = sample_points(task)[:1]
    return sum(len(limit.margins(np, task.sample(np, limit, point)[0])) for limit in task.limits)


def drive_on_host(
    job: Job,
    evaluator: Evaluator,
    margins: int | None,
    every_generation: bool,
    table: RunTable,
    after_slice: Callable[[], None],
    deadline: float | None,
) -> None:
    """Fill the run table. If this raises, the run table holds the best point that was evaluated."""
    waiting = (
        _HostRun(job, evaluator, margins, table, row, saved) for row, _, saved in table.remaining(1)
    )
    begun: list[_HostRun] = []
    due = time.monotonic() + _SLICE_SECONDS

    def advance(run: _HostRun, deadline: float) -> None:
        nonlocal due
        run.generation(deadline)
        if every_generation or table.finished[run.row] or time.monotonic() >= due:
            for one in [run] if every_generation else begun:
                one.enter()
            due = time.monotonic() + _SLICE_SECONDS
            after_slice()

    try:
        if deadline is None:
            for run in waiting:
                begun[:] = [run]
                while not table.finished[run.row]:
                    advance(run, math.inf)
        elif begun := list(waiting):
            begun[0].ask_tell.end_at(job.optimizer.generations)
            begun[0].ask_tell.compile(begun[0].blank_answer())
            _take_turns(begun, Pace(deadline, job.optimizer.generations, False), advance)
    finally:
        for run in begun:
            run.enter()


def _take_turns(runs: list["_HostRun"], pace: Pace, advance: Callable[..., None]) -> None:
    while going := [run for run in runs if not run.table.finished[run.row]]:
        for run in going:
            if pace.is_late and (run.has_begun or not (pace.can_begin or run is runs[0])):
                run.time_out()
            else:
                run.ask_tell.end_at(pace.horizon)
                advance(run, pace.deadline)
        pace.stride = 1
        pace.after_round(max(run.generations for run in going))


class _HostRun:
    def __init__(
        self,
        job: Job,
        evaluator: Evaluator,
        margins: int | None,
        table: RunTable,
        row: int,
        saved: Any,
    ) -> None:
        self.ask_tell = HostAskTell(job, table.first + row, jax.tree.map(lambda a: a[0], saved))
        self.table, self.row, self.generations = table, row, 0
        self._task, self._evaluator = job.task_of(table.first + row), evaluator
        self._margins = margins
        self._found: list[Any] = []

    @property
    def has_begun(self) -> bool:
        return self.ask_tell.has_begun

    def generation(self, deadline: float) -> None:
        """The first population, or one generation."""
        ask_tell, ended = self.ask_tell, False
        while not ended:
            points = ask_tell.points
            try:
                self._evaluator.fill(self._task, points, ask_tell.keys, self._found, deadline)
            finally:
                self._check_lengths()
                self._note(points)
            if None in self._found:
                return self.time_out()
            answer, self._found = self._answer(), []
            ended = ask_tell.tell(answer)
        if deadline < math.inf:
            self.generations = ask_tell.generations
        if ask_tell.done:
            self.enter()
        return None

    def enter(self) -> None:
        """Bring the run table up to date."""
        if self.table.finished[self.row]:
            return
        if (run := self.ask_tell.run) is not None:
            self.table.enter(self.row, _as_batch(run), not run.active)
        if any(self._found):
            self.table.show(self.row, _as_batch(self._cut_short()))

    def time_out(self) -> None:
        run = self._cut_short() if any(self._found) else self.ask_tell.run
        if run is not None:
            self.table.show(self.row, _as_batch(run._replace(timed_out=True)))
        self.table.finish(self.row, 1)

    def blank_answer(self) -> Any:
        return self._answer([None] * len(self.ask_tell.points))

    def _cut_short(self) -> Run:
        found = self._found + [None] * (len(self.ask_tell.points) - len(self._found))
        return self.ask_tell.cut_short(self._answer(found), found.count(None))

    def _answer(self, found: list[Any] | None = None) -> tuple[Any, Any, Any]:
        rows = [row or (np.nan, np.nan, None, None) for row in found or self._found]
        values, violation, margins, _ = zip(*rows, strict=True)
        margin_rows = None
        if self._margins is not None:
            margin_rows = np.array(
                [np.full(self._margins, np.nan) if a is None else a for a in margins]
            )
        return (
            np.array(values, float),
            np.array(violation, float) if self._task.limits else None,
            margin_rows,
        )

    def _check_lengths(self) -> None:
        """A constraint's may vary from point to point, unless the method reads its entries."""
        for place, row in enumerate(self._found if self._margins is not None else ()):
            if row and row[2] is not None and len(row[2]) != self._margins:
                del self._found[place:]
                kind = "constraint values" if self._task.maximized is None else "objectives"
                raise ValueError(
                    f"The number of {kind} must not change, but it went from {self._margins} to "
                    f"{len(row[2])}."
                )

    def _note(self, points: np.ndarray) -> None:
        """The witnesses by which a checkpoint knows the objective, and the best point's `aux`."""
        table = self.table
        if not table.witnesses:
            pairs = zip(points[:_WITNESSES], self._found, strict=False)
            known = [(x, row[0]) for x, row in pairs if row and math.isfinite(row[0])]
            table.witnesses = [(self.row, x.tolist(), float(value)) for x, value in known]
        if not self._evaluator.has_aux:
            return
        for point, row in zip(points, self._found, strict=False):
            score = (row[1] or 0.0, self._task.signed(row[0])) if row else (np.nan,)
            if np.isfinite(score).all() and score < table.aux.get(self.row, [(np.inf,)])[0]:
                table.aux[self.row] = score, point, row[3]


def _as_batch(run: Run) -> Run:
    return jax.tree.map(lambda leaf: np.asarray(leaf)[None], run)
