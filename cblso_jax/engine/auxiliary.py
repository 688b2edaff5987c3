"""`has_aux`: the objective's auxiliary output at the best point of each data set."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from cblso_jax.engine.job import Job
from cblso_jax.engine.run_table import RunTable
from cblso_jax.results.result import Result
from cblso_jax.task.argument import Argument
from cblso_jax.task.task import value_and_aux
from cblso_jax.task.variables import Translated


@dataclass(frozen=True, eq=False)
class ValueOnly:
    """The objective as the compiled search sees it."""

    func: Any

    def __call__(self, *arguments: Any) -> Any:
        return value_and_aux(self.func(*arguments))[0]


def without_aux(fun: Any) -> Any:
    if isinstance(fun, Translated):
        return replace(fun, func=ValueOnly(fun.func))
    return ValueOnly(fun)


def with_aux(result: Result, job: Job, table: RunTable, runs: np.ndarray, points: Any) -> Result:
    """Returns the result with the auxiliary output of each data set's best run.

    For each row of the result, `runs` has the run's index and `points` the point as searched.
    """
    ranked = result._ranked()
    winners = ranked[np.unique(result.dataset[ranked], return_index=True)[1]]
    fun, found = job.optimizer.task.fun.value, {}
    inner = fun.func if isinstance(fun, Translated) else fun
    if isinstance(inner, ValueOnly):
        evaluate = _traced(job, inner.func, compiled=len(winners) > 1)
    for row in winners[np.isfinite(result.best_f[winners])].tolist():
        point = jax.tree.map(lambda leaf, row=row: leaf[row], points)
        task = job.task_of(runs[row])
        if isinstance(inner, ValueOnly):
            found[row] = evaluate(point, task.args)
            continue
        flat = np.concatenate([leaf.ravel() for leaf in jax.tree.leaves(point)])
        _, seen, aux = table.aux.get(runs[row] - table.first, (None, None, None))
        if not np.array_equal(seen, flat):  # it was found before a checkpoint, or elsewhere
            if task.noisy:
                continue
            again: list[Any] = []
            task.evaluate_on_host(flat[None].astype(float), None, again, True)
            aux = again[0][3]
        found[row] = aux
    return replace(result, _aux=found)


def _traced(job: Job, fun: Any, compiled: bool) -> Any:
    task = job.optimizer.task
    variables = task.space.variables and task.space.variables.value

    def aux(point: Any, args: tuple[Argument, ...], chosen: Any = None) -> Argument:
        x = jax.tree.map(lambda a: jax.numpy.asarray(a[None] if task.vectorized else a), point)
        x = variables.traced(x, chosen) if variables else task._ordered(x)
        return Argument.traced(value_and_aux(fun(x, *(a.value for a in args)))[1])

    def evaluate(point: Any, args: tuple[Argument, ...]) -> Any:
        if variables and variables.opaque:
            places = {place: int(point[variables.starts[place]]) for place in variables.opaque}
            found = aux(point, args, {p: variables.each[p].choices[i] for p, i in places.items()})
        else:
            found = once(point, args)
        found = jax.device_get(found)
        if task.vectorized:
            found = jax.tree.map(lambda a: a[0] if np.shape(a)[:1] == (1,) else a, found)
        return found.value

    once = jax.jit(aux) if compiled else aux
    return evaluate
