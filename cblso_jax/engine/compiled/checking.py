"""Checks the answer of a traced objective, without compiling the objective again.

A small function is called as the user will call it: without `jit`, on NumPy's and Python's numbers.
A large one is evaluated by the search's own program, in a population of copies of the answer.
"""

import functools
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from cblso_jax.engine.checking import Claim, agree, claims, dispute, numbers_of
from cblso_jax.engine.compiled import driver
from cblso_jax.engine.compiled.plans import Plan
from cblso_jax.engine.jobs import Job
from cblso_jax.engine.run_table import RunTable
from cblso_jax.task import precision
from cblso_jax.task.space import Space
from cblso_jax.task.task import Evaluation, Task

_MOST_DATASETS = 4  # they share one function, so a few show its faults
_ROUNDING = 64  # in units of the precision
_FAR = 0.03  # of the box

Numbers = Callable[[np.ndarray], np.ndarray | None]


def check(job: Job, plan: Plan, table: RunTable, deadline: float | None) -> None:
    """Notes in the table each answer that the user's functions do not give again."""
    task, found = job.optimizer.task, claims(job, table)
    if len(found) > _MOST_DATASETS:
        best = min(found, key=lambda claim: (claim.numbers[-1], task.signed(claim.numbers[0])))
        found = [best, *found[:: -(-len(found) // (_MOST_DATASETS - 1))]]
    table.unchecked = {claim.row for claim in found}
    for claim in found:
        index = table.first + claim.row
        if task.traced.runs_eagerly:
            numbers: Any = functools.partial(_eagerly, job.task_of(index), job.optimizer.population)
        else:
            numbers = functools.partial(_by_program, plan, index)
        if message := _disagreement(task, claim, numbers):
            table.disputes[claim.row] = message
        table.unchecked.discard(claim.row)


def prepare_check(job: Job) -> None:
    """A call without `jit` compiles each of its operations. This gets that done beforehand."""
    traced, space = job.optimizer.task.traced, job.optimizer.task.space
    if traced.runs_eagerly and not (traced.worth_skipping or job.optimizer.task.noisy):
        point = space.rounded(np.clip(np.zeros_like(space.lower), space.lower, space.upper), np)
        _eagerly(job.task_of(0), job.optimizer.population, point)


def _disagreement(task: Task, claim: Claim, numbers: Numbers) -> str | None:
    if (again := numbers(claim.point)) is None:
        return None
    rounding = _ROUNDING * float(np.finfo(claim.point.dtype).eps)
    tolerance = rounding * np.abs(claim.numbers)
    tolerance[:-1] += rounding / 8 * claim.gain
    if agree(claim.numbers, again, tolerance):
        return None
    rounding = max(rounding, 4 * task.traced.coarsest_rounding)
    tolerance += rounding * np.abs(claim.numbers)
    # Rounding also shows as a change that a tiny move would make, as on a cliff or in a chaotic
    # simulation. Or it shows as a tiny part of what a real move changes, where terms cancel.
    for near, far in _neighbours(task.space, claim.point, rounding):
        if agree(claim.numbers, again, tolerance):
            return None
        near, far = numbers(near), numbers(far)
        if near is None or far is None or agree(claim.numbers, near, tolerance):
            return None
        if np.isnan(again).any() and not np.isnan(near).any():
            return None  # the answer is at the edge of the function's domain
        changes = np.fmax(4 * np.abs(near - again), 0.4 * rounding**0.5 * np.abs(far - again))
        tolerance = np.fmax(tolerance, changes)
    if agree(claim.numbers, again, tolerance):
        return None
    causes = "It may read something that changes from call to call."
    if precision.is_single():
        causes += (
            " Or float32 and int32, in which the search computes, may be too small for its "
            f"numbers: rescale them, or {precision.USE_64_BITS}."
        )
    return dispute(task, claim.numbers, again, tolerance, causes)


def _neighbours(space: Space, point: np.ndarray, rounding: float) -> list[tuple[Any, Any]]:
    """Pairs of a point within rounding of this one, and a point clearly apart from it."""
    space = space.with_width(space.dim)
    width = space.upper - space.lower if space.sigma0 is None else 4 * space.sigma0
    near, far = rounding * np.maximum(np.abs(point), np.minimum(width, 1e30) / 8), _FAR * width
    if space.integer is not None:
        near, far = np.where(space.integer, 0, near), np.where(space.integer, np.ceil(far), far)
    mixed = np.random.default_rng(0).choice([-1, 1], (2, space.dim))
    return [
        tuple(
            np.clip(point + signs * step, space.lower, space.upper).astype(point.dtype)
            for step in (near, far)
        )
        for signs in (1, -1, *mixed, *-mixed)
    ]


def _eagerly(task: Task, population: int, point: np.ndarray) -> np.ndarray | None:
    """The first of these that the functions accept: NumPy's arrays, JAX's, a whole population."""
    task = jax.tree.map(_read_only, task)

    def plainly(points: np.ndarray) -> Evaluation:
        found: list[Evaluation] = []
        task.evaluate_on_host(points, None, found)
        return found[0]

    def in_jax(points: np.ndarray) -> Evaluation:
        found = jax.tree.map(jnp.asarray, task).evaluate(jnp.asarray(points), points)
        return jax.tree.map(lambda rows: np.asarray(rows)[0], found)

    # Under `disable_jit`, a branch or a short loop is plain Python, and so is not compiled anew.
    quiet = warnings.catch_warnings(action="ignore")
    with quiet, np.errstate(all="ignore"), jax.disable_jit(task.traced.has_control_flow):
        for rows in (1, population) if task.vectorized else (1,):
            for evaluate in (plainly, in_jax):
                with suppress(Exception):
                    return numbers_of(evaluate(np.tile(point, (rows, 1))))
    return None


def _read_only(leaf: Any) -> Any:
    """`data -= x` is harmless on a tracer, but would change the user's NumPy array."""
    if isinstance(leaf, np.ndarray):
        leaf = leaf.view()
        leaf.flags.writeable = False
    return leaf


def _by_program(plan: Plan, index: int, point: np.ndarray) -> np.ndarray:
    run = driver.probe(plan, index, point)
    objectives = None if run.front is None else run.front.f[0]
    numbers = numbers_of(Evaluation(run.state.best_f, run.state.violation, objectives=objectives))
    return numbers if np.isfinite(run.state.best_f) else np.full_like(numbers, np.nan)
