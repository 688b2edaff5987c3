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
from cblso_jax.task.constants import read_only
from cblso_jax.task.evaluation import Evaluation
from cblso_jax.task.plain_calls import evaluate_on_host
from cblso_jax.task.space import Space
from cblso_jax.task.task import Task

_MOST_DATASETS = 4  # they share one function, so a few show its faults
_ROUNDING = 64  # in units of the precision
_FAR = 0.03  # of the box
_PENALTY = 30  # times the change that such a move makes

Numbers = Callable[[np.ndarray], np.ndarray | None]


def check(job: Job, plan: Plan, table: RunTable, deadline: float | None) -> None:
    """Notes in the table each answer that the user's functions do not give again."""
    task = job.optimizer.task
    # Under noise the measurement is the check, but it does not see the types of `Variables`.
    if task.noisy and not (task.space.variables and task.traced.runs_eagerly):
        return
    found = claims(job, table)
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
        if task.noisy:
            claim = claim._replace(numbers=numbers(claim.point, as_searched=True))
        if claim.numbers is not None and (message := _disagreement(task, claim, numbers)):
            table.disputes[claim.row] = message
        table.unchecked.discard(claim.row)


def prepare_check(job: Job) -> None:
    """A call without `jit` compiles each of its operations. This gets that done beforehand."""
    traced, space = job.optimizer.task.traced, job.optimizer.task.space
    if traced.runs_eagerly and not (traced.worth_skipping or job.optimizer.task.noisy):
        point = space.rounded(np.clip(np.zeros_like(space.lower), space.lower, space.upper), np)
        _eagerly(job.task_of(0), job.optimizer.population, point)


def _disagreement(task: Task, claim: Claim, numbers: Numbers) -> str | None:
    if (again := numbers(claim.point)) is None or np.isnan(claim.numbers).any():
        return None
    rounding = _ROUNDING * float(np.finfo(claim.point.dtype).eps)
    tolerance = rounding * np.abs(claim.numbers)
    tolerance[:-1] += rounding / 8 * claim.gain
    if agree(claim.numbers, again, tolerance):
        return None
    rounding = max(rounding, 4 * task.traced.coarsest_rounding)
    tolerance += rounding * np.abs(claim.numbers)
    pairs = _neighbours(task.space, claim.point, rounding)
    near, far = (np.array([_or_nan(numbers(pair[k]), again) for pair in pairs]) for k in (0, 1))
    if np.isnan(again).any() and not np.isnan(near).all():
        return None  # the answer is at the edge of the function's domain
    tolerance = np.fmax(tolerance, _rounding_shown(near - again, far - again, rounding))
    # On a cliff, rounding decides the side.
    if any(agree(claim.numbers, other, tolerance) for other in (again, *near)):
        return None
    causes = "It may read something that changes from call to call."
    if task.space.variables is not None:
        causes += " Or it may treat Python's numbers, which the result holds, unlike JAX's arrays."
    if precision.is_single():
        causes += (
            " Or float32 and int32, in which the search computes, may be too small for its "
            f"numbers: rescale them, or {precision.USE_64_BITS}."
        )
    return dispute(task, claim.numbers, again, tolerance, causes)


def _or_nan(numbers: np.ndarray | None, like: np.ndarray) -> np.ndarray:
    is_alike = numbers is not None and numbers.shape == like.shape
    return np.asarray(numbers) if is_alike else np.full_like(like, np.nan)


def _rounding_shown(near: np.ndarray, far: np.ndarray, rounding: float) -> np.ndarray:
    """How much rounding can explain, given the changes at neighbours that are near and far.

    Where terms cancel, it is a tiny part of what a real move changes. In a chaotic simulation, a
    tiny move changes as much as a real one. A far greater change is a penalty.
    """
    usual = np.where(np.abs(far) > 0, np.abs(far), np.inf).min(axis=0)
    usual = np.where(np.isfinite(usual), usual, 0)
    sensitivity = np.where(np.abs(near) <= _PENALTY * usual, np.abs(near), 0).max(axis=0)
    return np.maximum(4 * sensitivity, rounding**0.5 * usual)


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


def _eagerly(
    task: Task, population: int, point: np.ndarray, as_searched: bool = False
) -> np.ndarray | None:
    """The first of these that the functions accept: NumPy's arrays, JAX's, a whole population."""

    def keys(points: np.ndarray) -> Any:  # the same one for every call
        return jax.random.split(jax.random.key(0), len(points)) if task.noisy else points

    def plainly(points: np.ndarray) -> Evaluation:
        found: list[Evaluation] = []
        evaluate_on_host(task, points, keys(points), found)
        return found[0]

    def in_jax(points: np.ndarray) -> Evaluation:
        found = jax.tree.map(jnp.asarray, task).evaluate(jnp.asarray(points), keys(points))
        return jax.tree.map(lambda rows: np.asarray(rows)[0], found)

    # Under `disable_jit`, a branch or a short loop is plain Python, and so is not compiled anew.
    quiet = warnings.catch_warnings(action="ignore")
    locked, plain_python = (
        read_only(task.users_objects),
        jax.disable_jit(task.traced.has_control_flow),
    )
    with quiet, locked, plain_python, np.errstate(all="ignore"):
        for rows in (1, population) if task.vectorized else (1,):
            for evaluate in (in_jax,) if as_searched else (plainly, in_jax):
                with suppress(Exception):
                    return numbers_of(evaluate(np.tile(point, (rows, 1))))
    return None


def _by_program(plan: Plan, index: int, point: np.ndarray) -> np.ndarray:
    return numbers_of(driver.probe(plan, index, point))
