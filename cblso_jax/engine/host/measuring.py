"""The measurement that ends a noisy run, for an objective in plain Python."""

import math
import operator
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from cblso_jax.core.score import Trial
from cblso_jax.engine.checkpoints.arrays import filled, named_arrays
from cblso_jax.engine.host.checking import changed_constraint
from cblso_jax.engine.host.evaluators import Evaluator
from cblso_jax.engine.host.rounds import Columns, bare, on_host
from cblso_jax.engine.jobs import Job
from cblso_jax.engine.measurement import Measurer, Race
from cblso_jax.engine.run_table import RunTable
from cblso_jax.task.evaluation import Evaluation


def measure_on_host(
    job: Job,
    evaluator: Evaluator,
    table: RunTable,
    after_batch: Callable[[], None],
    deadline: float | None,
) -> None:
    """Measure the answers of the noisy runs. The deadline may cut that short."""
    for row in table.unmeasured().tolist():
        task, seen = job.task_of(table.first + row), dict[bytes, Evaluation]()
        run = jax.tree.map(operator.itemgetter(row), table.outcomes)
        with on_host(task.space):
            measurer, race = _begin(bare(job), np.int32(table.first + row), run)
        if row in table.races:  # as a checkpoint saved it
            saved = filled(race, table.races[row], "race", task.space, "The checkpoint")
            race = jax.tree.map(operator.itemgetter(0), saved)
        while int(race.done) < int(race.batches):
            with on_host(task.space):
                asked, keys = _ask(measurer, race)
            found: list[Any] = []
            points = np.array(task.space.rounded(np.asarray(asked), np), np.float64)
            evaluator.fill(
                task, points, keys if task.takes_key else None, found, deadline or math.inf
            )
            if None in found:
                break
            table.aux[row] = None, points[-1], found[-1].aux
            for point, one in zip(points, found if task.constraints else (), strict=False):
                if warning := changed_constraint(seen.setdefault(point.tobytes(), one), one, 1e-3):
                    table.disputes.setdefault(row, warning)
            with on_host(task.space), np.errstate(over="ignore"):
                race = _tell(measurer, race, Columns(bool(task.constraints)).stacked(found))
            table.races[row] = named_arrays(
                {"race": jax.tree.map(lambda a: np.asarray(a)[None], race)}
            )
            after_batch()
        with on_host(task.space):
            table.enter_measured(row, jax.device_get(_end(measurer, race, run.state)))
        table.races.pop(row, None)
        after_batch()


@jax.jit
def _begin(job: Job, index: Any, run: Any) -> tuple[Measurer, Race]:
    measurer = job.single(index).measurer()
    return measurer, measurer.begin(run.state, run.candidates)


@jax.jit
def _tell(measurer: Measurer, race: Race, found: Evaluation) -> Race:
    return measurer.tell(race, Trial.of(measurer.optimizer.task, None, found).score)


_ask, _end = jax.jit(Measurer.ask), jax.jit(Measurer.end)
