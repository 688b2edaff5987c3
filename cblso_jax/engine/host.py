"""Runs whose objective is ordinary Python: the phases are compiled, and the loop is not."""

import math
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from cblso_jax.core.task import Task
from cblso_jax.core.tracing import sample_points
from cblso_jax.engine.evaluators import Evaluator
from cblso_jax.engine.exchange import Exchange
from cblso_jax.engine.job import Job, Run
from cblso_jax.engine.ledger import Ledger
from cblso_jax.engine.pace import Pace

_SLICE_SECONDS = 0.2
_WITNESSES = 2


def task_of(job: Job, index: int) -> Task:
    """The task of one run, with its data set."""
    dataset = jax.tree.map(lambda leaf: leaf[index // job.runs_per_dataset], job.datasets)
    return job.optimizer.task.with_dataset(dataset)


def count_margins(job: Job, evaluator: Evaluator, first: int) -> int | None:
    """The length of the row that the method reads for each point; `None` if there is none."""
    task = task_of(job, first)
    if task.maximized is not None:
        exchange = Exchange(job, first)
        return evaluator.count_objectives(task, exchange.points, exchange.keys)
    if not (task.limits and job.optimizer.method.value.reads_margins):
        return None
    point = sample_points(task)[:1]
    return sum(len(limit.margins(np, task.sample(np, limit, point)[0])) for limit in task.limits)


def drive_on_host(
    job: Job,
    evaluator: Evaluator,
    margins: int | None,
    every_generation: bool,
    ledger: Ledger,
    after_slice: Callable[[], None],
    deadline: float | None,
) -> None:
    """Fill the ledger. If this raises, the ledger holds the best point that was evaluated."""
    waiting = (
        _HostRun(job, evaluator, margins, ledger, row, saved)
        for row, _, saved in ledger.remaining(1)
    )
    begun: list[_HostRun] = []
    due = time.monotonic() + _SLICE_SECONDS

    def advance(run: _HostRun, deadline: float) -> None:
        nonlocal due
        run.generation(deadline)
        if every_generation or ledger.finished[run.row] or time.monotonic() >= due:
            for one in [run] if every_generation else begun:
                one.enter()
            due = time.monotonic() + _SLICE_SECONDS
            after_slice()

    try:
        if deadline is None:
            for run in waiting:
                begun[:] = [run]
                while not ledger.finished[run.row]:
                    advance(run, math.inf)
        elif begun := list(waiting):
            begun[0].exchange.end_at(job.optimizer.generations)
            begun[0].exchange.compile(begun[0].blank_answer())
            _take_turns(begun, Pace(deadline, job.optimizer.generations, False), advance)
    finally:
        for run in begun:
            run.enter()


def _take_turns(runs: list["_HostRun"], pace: Pace, advance: Callable[..., None]) -> None:
    while going := [run for run in runs if not run.ledger.finished[run.row]]:
        for run in going:
            if pace.is_late and (run.has_begun or not (pace.can_begin or run is runs[0])):
                run.time_out()
            else:
                run.exchange.end_at(pace.horizon)
                advance(run, pace.deadline)
        pace.stride = 1
        pace.after_round(max(run.generations for run in going))


class _HostRun:
    def __init__(
        self,
        job: Job,
        evaluator: Evaluator,
        margins: int | None,
        ledger: Ledger,
        row: int,
        saved: Any,
    ) -> None:
        self.exchange = Exchange(job, ledger.first + row, jax.tree.map(lambda a: a[0], saved))
        self.ledger, self.row, self.generations = ledger, row, 0
        self._task, self._evaluator = task_of(job, ledger.first + row), evaluator
        self._margins = margins
        self._found: list[Any] = []

    @property
    def has_begun(self) -> bool:
        return self.exchange.run is not None

    def generation(self, deadline: float) -> None:
        """The first population, or one generation."""
        exchange, ended = self.exchange, False
        while not ended:
            points = exchange.points
            try:
                self._evaluator.fill(self._task, points, exchange.keys, self._found, deadline)
            finally:
                self._check_lengths()
                self._note(points)
            if None in self._found:
                return self.time_out()
            answer, self._found = self._answer(), []
            ended = exchange.tell(answer)
        if deadline < math.inf:
            self.generations = exchange.generations
        if exchange.done:
            self.enter()
        return None

    def enter(self) -> None:
        """Bring the ledger up to date."""
        if self.ledger.finished[self.row]:
            return
        if (run := self.exchange.run) is not None:
            self.ledger.enter(self.row, _as_batch(run), not run.active)
        if any(self._found):
            self.ledger.show(self.row, _as_batch(self._cut_short()))

    def time_out(self) -> None:
        run = self._cut_short() if any(self._found) else self.exchange.run
        if run is not None:
            self.ledger.show(self.row, _as_batch(run._replace(timed_out=True)))
        self.ledger.finish(self.row, 1)

    def blank_answer(self) -> Any:
        return self._answer([None] * len(self.exchange.points))

    def _cut_short(self) -> Run:
        found = self._found + [None] * (len(self.exchange.points) - len(self._found))
        return self.exchange.cut_short(self._answer(found), found.count(None))

    def _answer(self, found: list[Any] | None = None) -> tuple[Any, Any, Any]:
        rows = [row or (np.nan, np.nan, None, None) for row in found or self._found]
        values, violation, margins, _ = zip(*rows, strict=True)
        table = None
        if self._margins is not None:
            table = np.array([np.full(self._margins, np.nan) if a is None else a for a in margins])
        return (
            np.array(values, float),
            np.array(violation, float) if self._task.limits else None,
            table,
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
        ledger = self.ledger
        if not ledger.witnesses:
            pairs = zip(points[:_WITNESSES], self._found, strict=False)
            known = [(x, row[0]) for x, row in pairs if row and math.isfinite(row[0])]
            ledger.witnesses = [(self.row, x.tolist(), float(value)) for x, value in known]
        if not self._evaluator.has_aux:
            return
        for point, row in zip(points, self._found, strict=False):
            score = (row[1] or 0.0, self._task.signed(row[0])) if row else (np.nan,)
            if np.isfinite(score).all() and score < ledger.aux.get(self.row, [(np.inf,)])[0]:
                ledger.aux[self.row] = score, point, row[3]


def _as_batch(run: Run) -> Run:
    return jax.tree.map(lambda leaf: np.asarray(leaf)[None], run)
