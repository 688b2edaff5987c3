"""Several objectives: ZDT (Zitzler, Deb and Thiele), DTLZ (Deb et al.), and a truss."""

import functools
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from problems.numerics import cos_two_pi, on_vectors
from problems.problem import Problem

_ZDT_SIZES = {1: 30, 2: 30, 3: 30, 4: 10, 6: 10}
_DTLZ_DISTANCES = {1: 5, 2: 10, 3: 10, 4: 10, 5: 10, 6: 10, 7: 20}  # the variables of g
NAMES = [*(f"zdt{k}" for k in _ZDT_SIZES), *(f"dtlz{k}" for k in _DTLZ_DISTANCES), "two_bar_truss"]
_MOST_OBJECTIVES = 50


def _zdt(number: int, x: Array) -> Array:
    first, rest = x[0], x[1:]
    g = 1 + 9 * rest.mean()
    if number == 4:
        g = 1 + (10 + rest**2 - 10 * cos_two_pi(2 * rest)).sum()
    if number == 6:
        first = 1 - jnp.exp(-4 * first) * jnp.sin(6 * math.pi * first) ** 6
        g = 1 + 9 * rest.mean() ** 0.25
    shape = 1 - ((first / g) ** 2 if number in (2, 6) else jnp.sqrt(first / g))
    if number == 3:
        shape -= first / g * jnp.sin(10 * math.pi * first)
    return jnp.stack([first, g * shape])


def _dtlz(number: int, objectives: int, x: Array) -> Array:
    position, distance = x[: objectives - 1], x[objectives - 1 :]
    if number == 7:
        last = (2 + 9 * distance.mean()) * objectives
        return jnp.append(position, last - (position * (1 + jnp.sin(3 * math.pi * position))).sum())
    off = distance - 0.5
    g = (distance**0.1 if number == 6 else off**2).sum()
    if number in (1, 3):
        g = 100 * (1 + off**2 - cos_two_pi(10 * off)).sum()
    if number == 4:
        position = position**100
    if number in (5, 6):
        position = jnp.append(position[0], (1 + 2 * g * position[1:]) / (2 + 2 * g))
    along, across = jnp.cos(math.pi / 2 * position), jnp.sin(math.pi / 2 * position)
    if number == 1:
        along, across = position, 1 - position
    f = jnp.append(1, jnp.cumprod(along)) * jnp.append(across, 1)
    return (1 + g) * f[::-1] / (2 if number == 1 else 1)


def _truss(x: Array) -> Array:
    """The volume, and the stress in kPa, of two bars that carry 100 kN.

    The variables are the two cross-sections and the height.
    """
    lengths = jnp.sqrt(jnp.array([16, 1]) + x[2] ** 2)
    stresses = jnp.array([20, 80]) * lengths / (x[2] * x[:2])
    return jnp.stack([(x[:2] * lengths).sum(), stresses.max()])


@functools.lru_cache(maxsize=128)
def build(name: str, dim: int | None, objectives: int | None) -> Problem:
    if objectives not in (None, 2) and not name.startswith("dtlz"):
        raise ValueError(f"{name} has 2 objectives; objectives={objectives} has no meaning.")
    if name == "two_bar_truss":
        if dim not in (None, 3):
            raise ValueError(f"{name} has 3 variables; dim={dim} has no meaning.")
        box: Any = [0, 0, 1], [0.01, 0.01, 3]
        limit = on_vectors(lambda x: _truss(x)[1:] / 1e5 - 1, 3)
        return Problem(
            name, name, on_vectors(_truss, 3), box[0], box[1], category="pareto", constraints=limit
        )
    number = int(name[-1])
    if name.startswith("zdt"):
        count, dim, fun = 2, dim or _ZDT_SIZES[number], functools.partial(_zdt, number)
    else:
        count = 3 if objectives is None else objectives
        if count not in range(2, _MOST_OBJECTIVES + 1):
            raise ValueError(f"objectives must be from 2 to {_MOST_OBJECTIVES}, not {count!r}.")
        dim = dim or count - 1 + _DTLZ_DISTANCES[number]
        fun = functools.partial(_dtlz, number, count)
    if dim < count:
        raise ValueError(f"{name} needs at least as many variables as its {count} objectives.")
    lower, upper = np.zeros(dim), np.ones(dim)
    if name == "zdt4":
        lower[1:], upper[1:] = -5, 5
    return Problem(name, name, on_vectors(fun, dim), lower, upper, category="pareto")
