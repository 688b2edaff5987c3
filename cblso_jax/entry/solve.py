"""`minimize` for use inside `jit`, `vmap` and `scan`."""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np

from cblso_jax.calculus.polish import make_polish
from cblso_jax.calculus.sensitivity import differentiable
from cblso_jax.compiler import loops, mesh
from cblso_jax.core import tuning
from cblso_jax.core.method import Budget, Method, shared_options
from cblso_jax.core.state import Carried, State
from cblso_jax.core.status import Status
from cblso_jax.engine.jobs import Run, SingleJob
from cblso_jax.entry.request import Goal, make_job
from cblso_jax.methods.registry import get_method
from cblso_jax.task.checks import MAX_COUNT, is_traced

_GENERATIONS_BETWEEN_CHECKS = 4096


def solve(
    fun: Any,
    lower: Any = None,
    upper: Any = None,
    *,
    key: Any,
    method: str | Method = "cblso",
    bounds: Any = None,
    x0: Any = None,
    sigma0: Any = None,
    init: Any = None,
    integrality: Any = None,
    maximize: bool | None = None,
    noisy: bool | None = None,
    common_random_numbers: bool | None = None,
    expensive: bool | None = None,
    args: Any = None,
    constraints: Any = None,
    vectorized: bool | None = None,
    population: int | None = None,
    generations: int | None = None,
    max_evaluations: int | None = None,
    target: Any = None,
    polish: Any = False,
    polish_evaluations: int = 200,
    **options: Any,
) -> State:
    """One whole run as a pure JAX function, to call inside your own `jit` and `vmap`.

    The arguments are those of `minimize`; the bounds, `x0`, `args`, `target` and a method's float
    parameters may be traced. With `key=jax.random.key(s)` it is run 0 of `minimize(seed=s)`.

    `best_f` and `best_x` can be differentiated with respect to `args`, the bounds, and whatever the
    objective or a constraint closes over. The derivatives are those of the exact local optimum
    beside `best_x`, with integers held fixed. They are NaN where that optimum has no derivative.

    Returns:
        The final `State`, without its swarm: read `best_x`, `best_f`, `violation` and `status`.
        In `best_x`, a `Choice` of anything but numbers is an index. With `noisy`, `best_f` is a
        mean of fresh draws, and `fun_error` is its standard error.
    """
    options |= shared_options(locals())
    polish, max_evaluations = make_polish(polish, polish_evaluations, max_evaluations)
    optimizer = get_method(method).bind(
        fun, lower, upper, Budget(population, generations, max_evaluations), options
    )
    job = make_job(optimizer, key, Goal(target), evaluated_by="solve", polish=polish)
    job = replace(job, optimizer=tuning.for_default_device(job.optimizer))

    def search() -> State:
        single, error = job.single(np.int32(0)), None
        first = single.job.optimizer.first_trial(single.first_key())
        state = single.job.optimizer.first_state(single.first_key(), first)
        with mesh.on_mesh_of(state, target):
            run = _to_the_end(single, mesh.varying(single.open_record(state, first)), target)
            run = run if job.refiner is None else single.refine(run)
            if job.measurement is not None:
                state, (error, _) = single.measurer().measure(run.state, run.candidates)
                run = job.with_measured(jnp, run, state)
            return run.state._replace(swarm=Carried(status=Status(run.status(jnp)), error=error))

    state = differentiable(optimizer.task, lambda: tuning.search_in_cache(job.optimizer, search))
    space = optimizer.task.space
    best_x = space.translated(space.unflatten(state.best_x))
    return state._replace(best_x=space.for_user(best_x, for_jit=True))


def _to_the_end(single: SingleJob, run: Run, target: Any) -> Run:
    """Runs that XLA splits among devices all take the most generations that the budget allows.

    A budget may be huge because a target is meant to end the search. Then the devices do ask each
    other whether all runs have ended, but seldom.
    """
    optimizer = single.job.optimizer
    size = optimizer.phase_size(0, run.state, single.key)
    least: Any = jnp.minimum if is_traced(optimizer.generations, optimizer.max_evaluations) else min
    most = least(optimizer.generations, optimizer.max_evaluations // size)

    def advance(run: Run, generations: Any) -> Run:
        return single.advance_together(run.state, run.without_swarm(), MAX_COUNT, generations)

    if target is None or (not is_traced(most) and most <= _GENERATIONS_BETWEEN_CHECKS):
        return advance(run, most)
    return loops.until_all_end(
        lambda run: run.active, lambda run: advance(run, _GENERATIONS_BETWEEN_CHECKS), run
    )
