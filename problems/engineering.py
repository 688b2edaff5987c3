"""Constrained problems with known optima: three machine designs and two reservoir systems."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from problems.numerics import on_vectors
from problems.problem import Problem


def _problem(name: str, cost: Any, limits: Any, lower: Any, upper: Any, **known: Any) -> Problem:
    fun, constraints = on_vectors(cost, len(lower)), on_vectors(limits, len(lower))
    return Problem(
        name, name, fun, lower, upper, category="constrained", constraints=constraints, **known
    )


@functools.cache
def spring() -> Problem:
    """The lightest tension spring: wire diameter, coil diameter and number of active coils."""

    def weight(x: Array) -> Array:
        wire, coil, turns = x
        return (turns + 2) * coil * wire**2

    def limits(x: Array) -> Array:
        wire, coil, turns = x
        deflection = 1 - coil**3 * turns / (71785 * wire**4)
        shear = (4 * coil**2 - wire * coil) / (12566 * (coil * wire**3 - wire**4))
        surge = 1 - 140.45 * wire / (coil**2 * turns)
        return jnp.stack(
            [deflection, shear + 1 / (5108 * wire**2) - 1, surge, (wire + coil) / 1.5 - 1]
        )

    best = [0.05168906, 0.35671774, 11.28896574]
    box = [0.05, 0.25, 2], [2, 1.3, 15]
    return _problem("spring", weight, limits, *box, f_min=0.012665232788, x_min=best)


@functools.cache
def pressure_vessel() -> Problem:
    """The cheapest vessel: shell and head thickness in whole 1/16 inches, radius and length."""

    def cost(x: Array) -> Array:
        shell, head, radius, length = x[0] / 16, x[1] / 16, x[2], x[3]
        material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
        return material + 3.1661 * shell**2 * length + 19.84 * shell**2 * radius

    def limits(x: Array) -> Array:
        shell, head, radius, length = x[0] / 16, x[1] / 16, x[2], x[3]
        volume = math.pi * radius**2 * (length + 4 / 3 * radius)
        return jnp.stack([0.0193 * radius - shell, 0.00954 * radius - head, 1 - volume / 1_296_000])

    return _problem(
        "pressure_vessel",
        cost,
        limits,
        [1, 1, 10, 10],
        [99, 99, 200, 200],
        f_min=6059.714335048436,
        x_min=[13, 7, 42.0984455958549, 176.6365958424394],
        integrality=np.array([True, True, False, False]),
    )


@functools.cache
def welded_beam() -> Problem:
    """The cheapest welded beam: weld size and length, bar height and width, in inches."""
    load, span, young, rigidity = 6000.0, 14.0, 30e6, 12e6

    def cost(x: Array) -> Array:
        weld, length, height, width = x
        return 1.10471 * weld**2 * length + 0.04811 * height * width * (span + length)

    def limits(x: Array) -> Array:
        weld, length, height, width = x
        arm = jnp.sqrt(length**2 + (weld + height) ** 2) / 2
        inertia = 2 * math.sqrt(2) * weld * length * (length**2 / 12 + (weld + height) ** 2 / 4)
        direct = load / (math.sqrt(2) * weld * length)
        torsion = load * (span + length / 2) * arm / inertia
        shear = jnp.sqrt(direct**2 + direct * torsion * length / arm + torsion**2)
        bending = 6 * load * span / (width * height**2)
        deflection = 4 * load * span**3 / (young * height**3 * width)
        twist = 1 - height / (2 * span) * math.sqrt(young / (4 * rigidity))
        buckling = 4.013 * young * height * width**3 / (6 * span**2) * twist
        material = 0.10471 * weld**2 + 0.04811 * height * width * (span + length)
        stresses = [shear / 13_600 - 1, bending / 30_000 - 1, deflection / 0.25 - 1]
        return jnp.stack(
            [*stresses, 1 - buckling / load, weld - width, 0.125 - weld, material / 5 - 1]
        )

    best = [0.20572964, 3.47048867, 9.03662391, 0.20572964]
    box = [0.1] * 4, [2, 10, 10, 2]
    return _problem("welded_beam", cost, limits, *box, f_min=1.724852308597, x_min=best)


# The worth of a unit released, by reservoir and period; reservoir 4's includes irrigation.
BENEFIT = np.array(
    [
        [1.1, 1.0, 1.0, 1.2, 1.8, 2.5, 2.2, 2.0, 1.8, 2.2, 1.8, 1.4],
        [1.4, 1.1, 1.0, 1.0, 1.2, 1.8, 2.5, 2.2, 2.0, 1.8, 2.2, 1.8],
        [1.0, 1.0, 1.2, 1.8, 2.5, 2.2, 2.0, 1.8, 2.2, 1.8, 1.4, 1.1],
        [2.6, 2.9, 3.6, 4.4, 4.2, 4.0, 3.8, 4.1, 3.6, 3.1, 2.7, 2.5],
    ]
)


def _four_reservoirs(
    name: str,
    inflow: np.ndarray,
    ends: tuple[list[int], list[int]],
    storage: tuple[float, np.ndarray],
    release: tuple[float, list[float]],
    benefit: float,
) -> Problem:
    """Reservoir 2 feeds 3; 1 and 3 feed 4. The variables are the storages between the 12 periods.

    The objective is the benefit with its sign changed, so that it is minimized.
    """
    first, last = (np.array(end, float)[:, None] for end in ends)

    def releases(x: Array) -> Array:
        drawn = -jnp.diff(jnp.concatenate([first, x.reshape(4, 11), last], axis=1))
        one, two = drawn[:2] + inflow
        return jnp.stack([one, two, two + drawn[2], one + two + drawn[2] + drawn[3]])

    def loss(x: Array) -> Array:
        return -jnp.sum(BENEFIT * releases(x))

    def limits(x: Array) -> Array:
        flows = releases(x)
        return jnp.concatenate([release[0] - flows, flows - np.array(release[1])[:, None]]).ravel()

    return _problem(name, loss, limits, np.full(44, storage[0]), storage[1].ravel(), f_min=-benefit)


@functools.cache
def four_reservoir_discrete() -> Problem:
    """Larson (1968); Heidari et al. (1971).

    The optimum is at whole numbers, but the variables are continuous.
    """
    inflow = np.repeat([[2.0], [3.0]], 12, axis=1)
    storage = 0.0, np.repeat([[10], [10], [10], [15]], 11, axis=1)
    ends, release = ([5, 5, 5, 5], [5, 5, 5, 7]), (0.0, [3.0, 4, 4, 7])
    return _four_reservoirs("four_reservoir_discrete", inflow, ends, storage, release, 401.3)


@functools.cache
def four_reservoir_continuous() -> Problem:
    """Chow and Cortes-Rivera (1974); Murray and Yakowitz (1979)."""
    inflow = np.array(
        [
            [0.5, 1, 2, 3, 3.5, 2.5, 2, 1.25, 1.25, 0.75, 1.75, 1],
            [0.4, 0.7, 2, 2, 4, 3.5, 3, 2.5, 1.3, 1.2, 1, 0.7],
        ]
    )
    ceilings = [
        [12, 12, 10, 9, 8, 8, 9, 10, 10, 12, 12],
        [15, 15, 15, 12, 12, 12, 15, 17, 18, 18, 18],
        [8] * 11,
        [15] * 11,
    ]
    ends, release = ([6, 6, 6, 8], [6, 6, 6, 8]), (0.005, [4, 4.5, 4.5, 8])
    storage = 1.0, np.array(ceilings)
    return _four_reservoirs("four_reservoir_continuous", inflow, ends, storage, release, 308.2915)


BUILDERS: dict[str, Callable[[], Problem]] = {
    builder.__name__: builder
    for builder in (
        spring,
        pressure_vessel,
        welded_beam,
        four_reservoir_discrete,
        four_reservoir_continuous,
    )
}
