"""Shifted and rotated forms of a problem, which expose a bias to the centre or to the axes."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from problems.numerics import matvec, on_vectors
from problems.problem import Problem


@functools.lru_cache(maxsize=256)
def shifted(problem: Problem, seed: int = 0) -> Problem:
    """The same landscape, with its optimum at a random point in the middle 80% of the box."""
    optimum = _optimum(problem, "shifted")
    share = np.random.default_rng(seed).uniform(0.1, 0.9, problem.dim)
    moved = problem.lower + share * (problem.upper - problem.lower)

    def to_original(x: Array) -> Array:
        offset = x - jnp.asarray(moved, x.dtype)
        return offset + jnp.asarray(optimum, x.dtype) if optimum.any() else offset

    return _through(problem, to_original, "shifted", moved)


@functools.lru_cache(maxsize=256)
def rotated(problem: Problem, seed: int = 0) -> Problem:
    """The same landscape, turned about its optimum by a uniformly random orthogonal matrix."""
    optimum = _optimum(problem, "rotated")
    q, r = np.linalg.qr(np.random.default_rng(seed).normal(size=(problem.dim, problem.dim)))
    matrix = q * np.sign(np.diag(r))

    def to_original(x: Array) -> Array:
        centre = jnp.asarray(optimum, x.dtype)
        return matvec(matrix, x - centre) + centre

    return _through(problem, to_original, "rotated", optimum)


def _optimum(problem: Problem, form: str) -> np.ndarray:
    if problem.x_min is None or problem.constraints is not None:
        raise ValueError(
            f"{problem.name} cannot be {form}: that needs a known optimum and no constraints."
        )
    return problem.x_min


def _through(
    problem: Problem, to_original: Callable[[Array], Array], form: str, x_min: np.ndarray
) -> Problem:
    def plain(x: Array, *args: Any) -> Array:
        z = to_original(x)
        if not problem.lower_outside_box:
            return problem.fun(z, *args)
        # Wall off what lies outside the original box, so that f_min stays the minimum.
        inside = jnp.clip(z, problem.lower, problem.upper)
        return problem.fun(inside, *args) + jnp.sum((z - inside) ** 2)

    def noisy(x: Array, key: Array | None = None) -> Array:
        return plain(x, key)

    return dataclasses.replace(
        problem,
        id=f"{problem.id} {form}",
        name=f"{form} {problem.name}",
        fun=on_vectors(noisy if problem.noisy else plain, problem.dim),
        x_min=x_min,
    )
