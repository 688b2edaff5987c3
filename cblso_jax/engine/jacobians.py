"""The Jacobian of a fit's residuals at a run's answer: exact if possible, or by differences."""

import functools
from contextlib import suppress
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cblso_jax.calculus.covariance import Linearized, scales
from cblso_jax.engine.devices import without_debugging
from cblso_jax.engine.host.evaluators import Evaluator
from cblso_jax.engine.host.memory import column
from cblso_jax.engine.jobs import Job
from cblso_jax.task.derivatives import along_each_variable, has_derivative
from cblso_jax.task.precision import full_products
from cblso_jax.task.task import Task

_PASSES_AT_ONCE = 32  # in reverse mode, which takes one for each residual
_MOST_BEND = 0.05  # of the second difference over the first. The slope is then right to about 0.2%


def calls_for_errors(task: Task) -> int:
    """The most calls that a run's Jacobian takes on the host."""
    if not task.is_fit or task.noisy:
        return 0
    return 1 if task.derivatives else 2 * (2 * task.space.dim + 1)


class Linearizer:
    """`evaluator` is that of a function on the host."""

    def __init__(self, job: Job, evaluator: Evaluator | None) -> None:
        optimizer, task = job.optimizer, job.task_of(0)
        self._job, self._evaluator = job, evaluator
        self._space = space = task.space.with_width(task.space.dim)
        eps = max(float(np.finfo(space.lower.dtype).eps), task.traced.coarsest_rounding)
        self._eps = eps if space.rounding is None else max(eps, float(space.rounding.max()))
        switch, self._mode = optimizer.traits.derivatives_switch, task.derivatives
        is_allowed = switch is None or optimizer.parameters[switch].value
        if evaluator is None and is_allowed and self._mode != "forward":
            modes: Any = "forward", "reverse"
            self._mode = next((mode for mode in modes if has_derivative(task, mode)), None)

    def at(self, run: int, point: np.ndarray) -> tuple[Linearized, int]:
        """Also returns the number of evaluations."""
        task = replace(self._job.task_of(run), devices=())
        if self._evaluator and self._mode:
            (found,) = self._on_host(task, point[None])
            residuals = np.zeros(1) if found.residuals is None else found.residuals
            jacobian = column([found], "jacobian", (len(residuals), len(point)))[0]
            return _linearized(point, residuals, jacobian, self._eps**0.8), 1
        if self._mode:
            with suppress(RuntimeError), without_debugging():  # only a derivative can fail by now
                residuals, jacobian = jax.device_get(
                    _exactly(self._unpadded(task), point, self._mode)
                )
                if np.isfinite(jacobian).all():
                    return _linearized(point, residuals, jacobian, self._eps**0.8), 1
        return self._by_differences(task, point)

    def _by_differences(self, task: Task, point: np.ndarray) -> tuple[Linearized, int]:
        """Central ones. A step over which the residuals bend is tried once more, shorter."""
        eps, widths, size = self._eps, scales(self._space), np.abs(point)
        nudges = eps ** (1 / 3) * np.clip(size, eps**0.25 * widths, widths / 2)
        least, calls = 16 * eps * size, 2 * len(point) + 1
        residuals, jacobian, bends = self._central(task, point, np.maximum(nudges, least))
        if (bends > _MOST_BEND).any():
            # Past a bend of 1, the step may be too long by any factor.
            shares = np.where(bends > 0.5, eps ** (1 / 3), _MOST_BEND / 5 / np.maximum(bends, eps))
            shorter = np.maximum(nudges * np.where(bends > _MOST_BEND, shares, 1), least)
            (residuals, jacobian, bends), calls = self._central(task, point, shorter), 2 * calls
        jacobian[:, bends > _MOST_BEND] = np.nan
        return _linearized(point, residuals, jacobian, 30 * eps ** (2 / 3)), calls

    def _central(self, task: Task, point: np.ndarray, nudges: np.ndarray) -> tuple[Any, Any, Any]:
        """The residuals, their Jacobian, and for each variable how far they bend over its step."""
        space, steps = self._space, np.diag(nudges)
        points = np.clip(point + np.vstack([0 * point, steps, -steps]), space.lower, space.upper)
        points = space.rounded(points.astype(point.dtype), np)
        rows = self._residuals(task, points)
        changes, runs = np.split(rows[1:] - rows[0], 2), np.split(points[1:] - points[0], 2)
        with np.errstate(all="ignore"):
            above, below = (a / np.diag(b)[:, None] for a, b in zip(changes, runs, strict=True))
            # At a bound, or beside a region without values, one side must do.
            above, below = (
                np.where(np.isfinite(above), above, below),
                np.where(np.isfinite(below), below, above),
            )
            bends = np.linalg.norm(above - below, axis=1) / np.linalg.norm(above + below, axis=1)
        return rows[0], (above + below).T / 2, np.nan_to_num(bends, posinf=1)

    def _residuals(self, task: Task, points: np.ndarray) -> np.ndarray:
        if self._evaluator is None:
            with without_debugging():
                return np.asarray(_residuals(self._unpadded(task), points), float)
        found = self._on_host(task, points)
        shape = next((a.residuals.shape for a in found if a.residuals is not None), (1,))
        return column(found, "residuals", shape)

    def _on_host(self, task: Task, points: np.ndarray) -> list[Any]:
        found: list[Any] = []
        self._evaluator.fill(task, points.astype(float), None, found, np.inf)  # type: ignore[union-attr]
        return found

    def _unpadded(self, task: Task) -> Task:
        return replace(task, space=self._space)


def _linearized(point: Any, residuals: Any, jacobian: Any, precision: float) -> Linearized:
    rows = (np.asarray(a, float)[None] for a in (point, np.nan_to_num(residuals), jacobian))
    return Linearized(next(rows), next(rows), next(rows), precision)


@jax.jit
def _residuals(task: Task, points: Array) -> Array:
    return task.evaluate(points, jax.random.split(jax.random.key(0), len(points))).residuals


@functools.partial(jax.jit, static_argnums=2)
@full_products()
def _exactly(task: Task, point: Array, mode: str) -> tuple[Array, Array]:
    if mode == "forward":
        residuals, jacobian = along_each_variable(functools.partial(_residuals, task), point[None])
        return residuals[0], jacobian[0]
    residuals, pull = jax.vjp(lambda x: _residuals(task, x[None])[0], point)

    def row(index: Array) -> Array:
        return pull((jnp.arange(len(residuals)) == index).astype(residuals.dtype))[0]

    # In whole blocks, since a remainder would be compiled apart.
    indices = jnp.arange(len(residuals) + -len(residuals) % _PASSES_AT_ONCE)
    return residuals, jax.lax.map(row, indices, batch_size=_PASSES_AT_ONCE)[: len(residuals)]
