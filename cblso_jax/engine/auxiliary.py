"""`has_aux`: the objective's auxiliary output at the best point of each data set."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from cblso_jax.compiler.cost import steps_of
from cblso_jax.compiler.fingerprint import Fingerprint
from cblso_jax.compiler.liveness import live_part
from cblso_jax.compiler.static import Static
from cblso_jax.core.draws import nth_key
from cblso_jax.engine.jobs import Job
from cblso_jax.engine.run_table import RunTable
from cblso_jax.results.result import Result
from cblso_jax.task.argument import Argument
from cblso_jax.task.outputs import value_and_aux
from cblso_jax.task.plain_calls import evaluate_on_host
from cblso_jax.task.precision import full_products
from cblso_jax.task.task import Task
from cblso_jax.task.variables import Translated

_MOST_FREE_ENTRIES = 10_000


@dataclass(frozen=True, eq=False)
class ValueOnly:
    """The objective as the compiled search sees it."""

    func: Any

    def __call__(self, *arguments: Any) -> Any:
        return value_and_aux(self.func(*arguments))[0]


def without_aux(task: Task) -> Task:
    fun = task.fun.value
    fun = replace(fun, func=ValueOnly(fun.func)) if isinstance(fun, Translated) else ValueOnly(fun)
    return replace(task, fun=Argument.static(fun))


def fun_with_free_aux(task: Task) -> Static | None:
    """The objective with its `aux`, if that adds so little that every evaluation can give it."""
    fun, variables = task.fun.value, task.space.variables and task.space.variables.value
    inner = fun.func if isinstance(fun, Translated) else fun
    if not isinstance(inner, ValueOnly) or task.vectorized or task.keeps_feasible:
        return None
    if variables and variables.branched(vectorized=False):  # the branches' aux may differ in form
        return None
    fun = replace(fun, func=inner.func) if isinstance(fun, Translated) else inner.func

    def both(task: Task, point: Any) -> tuple[Any, Any]:
        task = replace(task, fun=Argument.static(fun), constraints=())
        found = task.evaluate(point[None], jax.random.key(0, impl="threefry2x32")[None], True)
        return found.value, found.aux

    traced, shapes = jax.make_jaxpr(both, return_shape=True)(task, task.space.lower)
    if any(jax.dtypes.issubdtype(a.dtype, jax.dtypes.extended) for a in traced.out_avals):
        return None  # NumPy cannot hold a key
    alone = [place == 0 for place in range(len(traced.out_avals))]
    steps = [steps_of(live_part(traced, wanted).equations, 1) for wanted in (alone, None)]
    if steps[1] > 1.2 * steps[0] or sum(a.size for a in traced.out_avals) > _MOST_FREE_ENTRIES:
        return None
    return Static(fun, (Fingerprint(traced), jax.tree.structure(shapes)))


def with_aux(
    result: Result, job: Job, table: RunTable, runs: np.ndarray, points: Any, probe: Any
) -> Result:
    """Returns the result with the auxiliary output of each data set's best run.

    For each row of the result, `runs` has the run's index and `points` the flat point.
    `probe(run, flat point, keys)` calls the objective's own program, if it has one.
    """
    winners = result._winners()
    fun, found = job.optimizer.task.fun.value, {}
    inner = fun.func if isinstance(fun, Translated) else fun
    if isinstance(inner, ValueOnly):
        evaluate = _traced(job, inner.func, compiled=len(winners) > 1)
    for row in winners[np.isfinite(result.best_f[winners])].tolist():
        task, flat = job.task_of(runs[row]), points[row]
        if job.apart and job.apart.fun_with_aux:
            found[row] = probe(runs[row], flat, _keys(job, runs[row])).aux.value
            continue
        if isinstance(inner, ValueOnly):
            found[row] = evaluate(task.space.unflatten(flat), task.args, _keys(job, runs[row]))
            continue
        _, seen, aux = table.aux.get(runs[row] - table.first, (None, None, None))
        if not np.array_equal(seen, flat):  # it was found before a checkpoint, or elsewhere
            again: list[Any] = []
            evaluate_on_host(task, flat[None].astype(float), _keys(job, runs[row]), again, True)
            aux = again[0].aux
        found[row] = aux
    return replace(result, _aux=found)


def _keys(job: Job, run: int) -> Any:
    """A key that the run has not used, in an array, if the objective takes one."""
    if not job.optimizer.task.takes_key:
        return None
    own = replace(job, datasets=None, starts=None).single(np.int32(run))
    return job.optimizer.noise_keys(0, 1, nth_key(own.key, -1))


def _traced(job: Job, fun: Any, compiled: bool) -> Any:
    task = job.optimizer.task
    variables = task.space.variables and task.space.variables.value

    @full_products()
    def aux(point: Any, args: tuple[Argument, ...], keys: Any, chosen: Any = None) -> Argument:
        x = jax.tree.map(lambda a: jax.numpy.asarray(a[None] if task.vectorized else a), point)
        x = variables.traced(x, chosen) if variables else task.space.presented(x)
        given = [*(() if keys is None else (keys[0],)), *(a.value for a in args)]
        return Argument.traced(value_and_aux(fun(x, *given))[1])

    def evaluate(point: Any, args: tuple[Argument, ...], keys: Any) -> Any:
        if chosen := variables and variables.objects_at(point, task.vectorized):
            found = aux(point, args, keys, chosen)
        else:
            found = once(point, args, keys)
        found = jax.device_get(found)
        if task.vectorized:
            found = jax.tree.map(lambda a: a[0] if np.shape(a)[:1] == (1,) else a, found)
        return found.value

    once = jax.jit(aux) if compiled else aux
    return evaluate
