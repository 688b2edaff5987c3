"""The measurement that ends a noisy run, for an objective in plain Python."""

import math
import operator
from typing import Any

import jax
import numpy as np

from cblso_jax.core.score import score_values
from cblso_jax.engine.host.ask_tell import bare, on_host
from cblso_jax.engine.host.evaluators import Evaluator
from cblso_jax.engine.job import Job
from cblso_jax.engine.measurement import Measurer, Race
from cblso_jax.engine.run_table import RunTable


def measure_on_host(
    job: Job, evaluator: Evaluator, table: RunTable, deadline: float | None
) -> None:
    """Measure the answers of the noisy runs. The deadline may cut that short."""
    for row in table.unmeasured().tolist():
        task = job.task_of(table.first + row)
        run = jax.tree.map(operator.itemgetter(row), table.outcomes)
        with on_host(task.space):
            measurer, race, asked = _begin(bare(job), np.int32(table.first + row), run)
        for _ in range(int(race.batches)):
            found: list[Any] = []
            points = np.array(task.space.rounded(np.asarray(asked[0]), np), np.float64)
            keys = asked[1] if task.takes_key else None
            evaluator.fill(task, points, keys, found, deadline or math.inf)
            if None in found:
                break
            values, violation, _, aux = zip(*found, strict=True)
            table.aux[row] = None, points[-1], aux[-1]
            answer = np.array(values, float), np.array(violation, float) if task.limits else None
            with on_host(task.space), np.errstate(over="ignore"):
                race, asked = _tell(measurer, race, *answer)
        with on_host(task.space):
            table.enter_measured(row, jax.device_get(_end(measurer, race, run.state)))


@jax.jit
def _begin(job: Job, index: Any, run: Any) -> tuple[Measurer, Race, Any]:
    measurer = job.single(index).measurer()
    race = measurer.begin(run.state, run.members)
    return measurer, race, measurer.ask(race)


@jax.jit
def _tell(measurer: Measurer, race: Race, values: Any, violation: Any) -> tuple[Race, Any]:
    race = measurer.tell(race, score_values(measurer.optimizer.task, values, violation))
    return race, measurer.ask(race)


_end = jax.jit(Measurer.end)
