"""Runs whose objective is ordinary Python: the phases are compiled, and the loop is not."""

import math
import time
import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from cblso_jax.engine.host.ask_tell import HostAskTell
from cblso_jax.engine.host.evaluators import Evaluator
from cblso_jax.engine.host.memory import MOST_BYTES, Memory
from cblso_jax.engine.job import Job, Run
from cblso_jax.engine.pace import Pace
from cblso_jax.engine.run_table import RunTable
from cblso_jax.task.task import Task
from cblso_jax.task.tracing import sample_points

_SLICE_SECONDS = 0.2
_WITNESSES = 2
_SAME = 1e-6  # a sum in float32 on several threads may vary this much


def count_margins(job: Job, evaluator: Evaluator, first: int) -> int | None:
    """The length of the row that the method reads for each point; `None` if there is none."""
    task = job.task_of(first)
    if task.maximized is not None:
        ask_tell = HostAskTell(job, first)
        points = Memory(task.space, _remembers(task)).new_points(ask_tell.points)
        return evaluator.count_objectives(task, points, ask_tell.keys)
    if not (task.limits and job.optimizer.traits.reads_margins):
        return None
    point = sample_points(task)[:1]
    return sum(len(limit.margins(np, task.sample(np, limit, point)[0])) for limit in task.limits)


def _remembers(task: Task) -> bool:
    """A vectorized function keeps its whole population, unless repeats are likely."""
    return not task.noisy and (not task.vectorized or task.space.integer is not None)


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
    room = MOST_BYTES // (1 if deadline is None else len(table.finished) or 1)  # all at once
    waiting = (
        _HostRun(job, evaluator, margins, table, row, saved, room)
        for row, _, saved in table.remaining(1)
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
            pace = Pace(deadline, job.optimizer.generations, job.measurement is not None)
            _take_turns(begun, pace, advance)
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
        room: int,
    ) -> None:
        self.ask_tell = HostAskTell(job, table.first + row, jax.tree.map(lambda a: a[0], saved))
        self.table, self.row, self.generations = table, row, 0
        self._task, self._evaluator = job.task_of(table.first + row), evaluator
        self._margins = margins
        self._found: list[Any] = []
        self._budget = int(job.optimizer.max_evaluations)
        self._memory = Memory(self._task.space, _remembers(self._task), room)
        if row in table.memories:
            self._memory.restore(table.memories[row](), self.ask_tell.evaluations)
        table.memories[row] = lambda: self._memory.arrays(self._found, margins)

    @property
    def has_begun(self) -> bool:
        return self.ask_tell.has_begun

    def generation(self, deadline: float) -> None:
        """The first population, or one generation."""
        ask_tell, ended = self.ask_tell, False
        while not ended:
            self._memory.is_on &= not self.table.is_random
            points, retries = self._memory.new_points(ask_tell.points), self.table.on_host.retries
            # Calls that tested for randomness take the place of the budget's last points.
            room = self._budget - ask_tell.evaluations - int(retries[self.row])
            dropped = max(len(points) - room, 0) if retries[self.row] else 0
            points = points[: len(points) - dropped]
            try:
                self._evaluator.fill(self._task, points, ask_tell.keys, self._found, deadline)
            finally:
                self._check_lengths()
                self._note(points)
            if None in self._found:
                return self.time_out()
            if self._may_be_random() and deadline > time.perf_counter():
                self._try_again(points, room - len(points))
            (outcomes, paid), self._found = self._memory.take(self._found), []
            retries[self.row] -= dropped
            ended = ask_tell.tell(self._answer(outcomes), paid + dropped)
        if deadline < math.inf:
            self.generations = ask_tell.generations
        ending = 0 if self.table.is_random else self._memory.ending
        if ask_tell.done or ending:
            self.enter()
            self.table.on_host.ending[self.row] = ending
            self.table.finish(self.row, 1)
        return None

    def _may_be_random(self) -> bool:
        return self.table.is_random is None and not self._task.noisy

    def _try_again(self, points: np.ndarray, room: int) -> None:
        """Learns whether the function is random, which would make its memory a lie."""
        values = np.array([row[0] for row in self._found], float)
        rows = np.flatnonzero(np.isfinite(values))
        # A function with few values may repeat one by chance.
        for row in rows[: min(1 + (len(set(values[rows])) < len(rows)), room)]:
            again = self._evaluator.value_again(self._task, points[row])
            if again is None:
                self.table.is_random = False
                return
            self.table.on_host.retries[self.row] += 1
            tolerance = _SAME * max(abs(values[row]), 1e-3 * np.ptp(values[rows]))
            self.table.is_random = bool(abs(again - values[row]) > tolerance)
            if self.table.is_random:
                warnings.warn(
                    f"fun is random: one point gave {values[row]:.8g} and then {again:.8g}. "
                    "The least value seen will be luck. For a true answer, set noisy=True.",
                    stacklevel=2,
                )
                return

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
        outcomes, paid = self._memory.completed(self._found)
        return self.ask_tell.cut_short(self._answer(outcomes), paid)

    def _answer(self, found: list[Any]) -> tuple[Any, Any, Any]:
        rows = [row or (np.nan, np.nan, None, None) for row in found]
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
