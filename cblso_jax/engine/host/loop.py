"""Runs whose objective is ordinary Python: the phases are compiled, and the loop is not."""

import math
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from cblso_jax.core.status import Code
from cblso_jax.engine.host.checking import reserved_calls, try_again
from cblso_jax.engine.host.evaluators import Evaluator
from cblso_jax.engine.host.memory import MOST_BYTES, Memory
from cblso_jax.engine.host.rounds import Columns, HostRounds
from cblso_jax.engine.jobs import Job, Run
from cblso_jax.engine.pace import Pace
from cblso_jax.engine.run_table import RunTable
from cblso_jax.task.task import Task
from cblso_jax.task.tracing import samples_on_host

_SLICE_SECONDS = 0.2
_WITNESSES, _TRIES = 2, 5000


def columns_of(job: Job, evaluator: Evaluator, first: int) -> Columns:
    """What the runs will be told. Only a call shows how many numbers a function returns."""
    task = job.task_of(first)

    def width(field: str) -> int:
        if field != "margins":
            rounds = HostRounds(job, first, Memory(task.space, _remembers(task)), Columns())
            return evaluator.length_of(field, task, _with_allowed(task, rounds.points), rounds.keys)
        return sum(len(a.margins(np, next(samples_on_host(task, a)))) for a in task.constraints)

    return Columns.of(job, bool(task.constraints), width)


def _with_allowed(task: Task, points: np.ndarray) -> np.ndarray:
    """The points; or one that `keep_feasible` allows, if it allows none of them."""
    if not task.keeps_feasible or any(task.limits_on_host(point)[2] for point in points):
        return points
    lower, upper = (np.asarray(side, float) for side in task.space.frame())
    for point in np.random.default_rng(0).uniform(lower, upper, (_TRIES, len(lower))):
        if task.limits_on_host(point := task.space.rounded(point, np))[2]:
            return point[None]
    raise ValueError(
        f"keep_feasible allows none of {_TRIES:,} random points, so fun cannot be called to count "
        "its outputs. Give a feasible x0."
    )


def _remembers(task: Task) -> bool:
    """A vectorized function keeps its whole population, unless repeats are likely."""
    if task.noisy or task.counts_repeats:
        return False
    return not task.vectorized or task.space.integer is not None


def drive_on_host(
    job: Job,
    evaluator: Evaluator,
    columns: Columns,
    every_generation: bool,
    table: RunTable,
    after_slice: Callable[[], None],
    deadline: float | None,
) -> None:
    """Fill the run table. If this raises, the run table holds the best point that was evaluated."""
    room = MOST_BYTES // (1 if deadline is None else len(table.finished) or 1)  # all at once
    waiting = (
        _HostRun(job, evaluator, columns, table, row, saved, room)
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
            begun[0].rounds.end_at(job.optimizer.generations)
            begun[0].rounds.compile()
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
                run.rounds.end_at(pace.horizon)
                advance(run, pace.deadline)
        pace.stride = 1
        pace.after_round(max(run.generations for run in going))


class _HostRun:
    def __init__(
        self,
        job: Job,
        evaluator: Evaluator,
        columns: Columns,
        table: RunTable,
        row: int,
        saved: Any,
        room: int,
    ) -> None:
        self.table, self.row, self.generations = table, row, 0
        self._task, self._evaluator = job.task_of(table.first + row), evaluator
        memory = Memory(self._task.space, _remembers(self._task), room)
        run = jax.tree.map(lambda leaf: leaf[0], saved)
        self.rounds = HostRounds(job, table.first + row, memory, columns, run)
        self._found: list[Any] = []
        self._budget, self._population = (
            int(job.optimizer.max_evaluations),
            job.optimizer.population,
        )
        if row in table.memories:
            self.rounds.remember(table.memories[row]())
        table.memories[row] = lambda: self.rounds.remembered(self._found)

    @property
    def has_begun(self) -> bool:
        return self.rounds.has_begun

    def generation(self, deadline: float) -> None:
        """The first population, or one generation."""
        rounds, table, ended = self.rounds, self.table, False
        while not ended:
            rounds.memory.is_on &= not table.repeats.is_random
            left_out = self._left_out()
            points = rounds.points[: len(rounds.points) - left_out]
            try:
                self._evaluator.fill(self._task, points, rounds.keys, self._found, deadline)
            finally:
                self._check_lengths()
                self._note(points)
            if None in self._found:
                return self.time_out()
            if self._should_try_again(len(points)) and deadline > time.perf_counter():
                told = self.row, points, self._found, self._population
                try_again(self._task, self._evaluator, table, *told)
                rounds.memory.is_on &= not table.repeats.is_random
            ended, self._found = rounds.tell(self._found, left_out), []
            table.extra_calls[self.row] -= left_out
        if deadline < math.inf:
            self.generations = rounds.generations
        if rounds.done:
            self.enter()
        return None

    def _should_try_again(self, evaluated: int) -> bool:
        if self.table.repeats.is_random is not None:
            return False
        return bool(self._task.constraints) if self._task.noisy else self._room() > evaluated

    def _room(self) -> int:
        return self._budget - self.rounds.evaluations - int(self.table.extra_calls[self.row])

    def _left_out(self) -> int:
        """The repeated calls take the place of the budget's last points."""
        count, reserved = len(self.rounds.points), reserved_calls(self._task, self.table)
        excess = min(count, count + reserved - self._room())
        if excess <= 0 or not self.has_begun:
            return 0
        return excess if self.table.repeats.rows == 1 else count

    def enter(self) -> None:
        """Bring the run table up to date."""
        if self.table.finished[self.row]:
            return
        if (run := self.rounds.run) is not None:
            self.table.enter(self.row, _as_batch(run), not run.active)
        if any(self._found):
            self.table.show(self.row, _as_batch(self.rounds.cut_short(self._found)))

    def time_out(self) -> None:
        run = self.rounds.cut_short(self._found) if any(self._found) else self.rounds.run
        if run is not None:
            # A generation that was cut short did not spend the budget that it would have.
            run = run if run.ending == Code.TARGET else run._replace(ending=Code.MAX_SECONDS.byte)
            self.table.show(self.row, _as_batch(run))
        self.table.finish(self.row, 1)

    def _check_lengths(self) -> None:
        """A constraint's may vary from point to point, unless the method reads its entries."""
        for name, (width, *_) in self.rounds.columns.read:
            for place, found in enumerate(self._found):
                entries = found and getattr(found, name)
                if entries is not None and len(entries) != width:
                    del self._found[place:]
                    kind = "constraint values" if name == "margins" else name
                    raise ValueError(
                        f"The number of {kind} must not change, but it went from {width} to "
                        f"{len(entries)}."
                    )

    def _note(self, points: np.ndarray) -> None:
        """The witnesses by which a checkpoint knows the objective, and the best point's `aux`."""
        table = self.table
        if not table.witnesses:
            pairs = zip(points[:_WITNESSES], self._found, strict=False)
            known = [(x, row.value) for x, row in pairs if row and math.isfinite(row.value)]
            table.witnesses = [(self.row, x.tolist(), float(value)) for x, value in known]
        if not self._evaluator.has_aux:
            return
        for point, row in zip(points, self._found, strict=False):
            score = (row.violation or 0.0, self._task.signed(row.value)) if row else (np.nan,)
            if np.isfinite(score).all() and score < table.aux.get(self.row, [(np.inf,)])[0]:
                table.aux[self.row] = score, point, row.aux


def _as_batch(run: Run) -> Run:
    return jax.tree.map(lambda leaf: np.asarray(leaf)[None], run)
