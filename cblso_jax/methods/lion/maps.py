"""The chaotic maps that `chaotic_map=` names, each scaled to act on [-1, 1]."""

import math
from collections.abc import Callable
from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cblso_jax.compiler import loops
from cblso_jax.core.draws import Draws
from cblso_jax.methods.lion.chaos import cubic_orbit
from cblso_jax.task import checks

Map = Callable[[Array], Array]

_STUCK = 1e-6  # a step shorter than this leads nowhere
_ROUNDING = 1e-4  # by which a map's value may pass 1


def _scaled(step: Map, low: float = 0.0, high: float = 1.0) -> Map:
    """A map on [low, high], as one on [-1, 1]."""
    middle, half = (low + high) / 2, (high - low) / 2
    return lambda z: (step(middle + half * z) - middle) / half


def _piecewise(x: Array) -> Array:
    folded = jnp.minimum(x, 1 - x)
    return jnp.where(folded < 0.4, folded / 0.4, (folded - 0.4) / 0.1)


MAPS: dict[str, Map] = {
    "logistic": _scaled(lambda x: 4 * x * (1 - x)),
    "tent": _scaled(lambda x: jnp.where(x < 0.7, x / 0.7, (1 - x) / 0.3)),
    "sine": _scaled(lambda x: jnp.sin(math.pi * x)),
    "circle": _scaled(lambda x: (x + 0.2 - 0.25 / math.pi * jnp.sin(2 * math.pi * x)) % 1),
    "gauss": _scaled(lambda x: 1 / x % 1),
    "chebyshev": lambda z: 8 * z**4 - 8 * z**2 + 1,
    "iterative": lambda z: jnp.sin(0.7 * math.pi / z),
    "piecewise": _scaled(_piecewise),
    "bernoulli": _scaled(lambda x: jnp.where(x < 0.6, x / 0.6, (x - 0.6) / 0.4)),
    "singer": _scaled(lambda x: 1.07 * x * (7.86 + x * (-23.31 + x * (28.75 - 13.302875 * x)))),
    # From below 0.44 its orbits fall to 0.
    "sinusoidal": _scaled(lambda x: 2.3 * x**2 * jnp.sin(math.pi * x), 0.45, 0.92),
}
ChaoticMap = Annotated[Any, checks.FunctionOr(("cubic", *MAPS))]


def orbit_of(chaotic_map: str | Map, draws: Draws) -> Callable[[Array, int], Array]:
    """`(first row, length) -> rows`, like `cubic_orbit`."""
    if chaotic_map == "cubic":
        return cubic_orbit
    step = MAPS[chaotic_map] if isinstance(chaotic_map, str) else _checked(chaotic_map)
    return lambda first, length: iterated(step, first, 1 - 2 * draws.uniform((length, len(first))))


def iterated(step: Map, first: Array, fresh: Array) -> Array:
    """An orbit for each entry of `first`, with as many rows as `fresh`.

    In floating point, an orbit may hit a fixed point, swing between two points, or leave [-1, 1].
    It then goes on from its entry in `fresh`.
    """

    def advance(last_two: tuple[Array, Array], anew: Array) -> tuple[tuple[Array, Array], Array]:
        before, now = last_two
        after = jax.vmap(step)(now).astype(now.dtype)
        moves_on = (jnp.abs(after - now) > _STUCK) & (jnp.abs(after - before) > _STUCK)
        is_inside = jnp.abs(after) <= 1 + _ROUNDING
        return (now, jnp.where(moves_on & is_inside, jnp.clip(after, -1, 1), anew)), now

    return loops.scan(advance, (first, first), fresh)[1]


def _checked(step: Map) -> Map:
    """The guard would turn a map on another interval into plain random numbers, in silence."""
    grid = np.linspace(-0.995, 0.995, 100)
    with jax.ensure_compile_time_eval():
        values = jax.vmap(step)(jnp.asarray(grid))
    if jnp.shape(values) != grid.shape:
        raise ValueError("chaotic_map must return one number for one number.")
    if checks.is_traced(values):
        return step
    found = np.asarray(values)
    for place in np.flatnonzero(~(np.abs(found) <= 1 + _ROUNDING))[:1]:
        raise ValueError(
            f"chaotic_map must keep to [-1, 1], but it takes {grid[place]:.3g} to "
            f"{found[place]:.3g}. For a map f on [0, 1], pass lambda z: 2 * f((z + 1) / 2) - 1."
        )
    return step
