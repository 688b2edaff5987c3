"""`init=`: how the first population is spread over the box."""

from collections.abc import Callable
from typing import Annotated, Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri

from cblso_jax.compiler.padding import with_width
from cblso_jax.compiler.rows import take
from cblso_jax.compiler.static import Static
from cblso_jax.core.algorithm import Arena
from cblso_jax.core.draws import Draws
from cblso_jax.core.score import Trial
from cblso_jax.task import checks

_MOST_SOBOL_VARIABLES = 21_201  # SciPy has direction numbers for so many
_BITS = 23  # of a share, so that float32 holds it


def _latin_hypercube(arena: Arena, draws: Draws, count: int) -> Array:
    strata = jnp.argsort(draws.bits((count, arena.dim)), axis=0)
    return _at_quantiles(arena, (strata + draws.uniform((count, arena.dim))) / count)


def _sobol(arena: Arena, draws: Draws, count: int) -> Array:
    """Each run flips its own random bits of each coordinate, which keeps the points even."""
    from scipy.stats import qmc

    sequence = qmc.Sobol(arena.dim, scramble=False).random_base2((count - 1).bit_length())
    words = (sequence[:count] * 2**32).astype(np.uint32) ^ draws.bits(arena.dim)
    return _at_quantiles(arena, ((words >> (32 - _BITS)).astype(float) + 0.5) * 2.0**-_BITS)


def _opposition(arena: Arena, draws: Draws, count: int) -> Array:
    points = arena.sample(draws, count // 2)
    if arena.around is None:
        return jnp.concatenate([points, arena.lower + arena.upper - points])
    return jnp.concatenate([points, 2 * arena.around.centre - points])


def _at_quantiles(arena: Arena, shares: Array) -> Array:
    """Maps the unit cube to the distribution that `Arena.sample` draws from."""
    if arena.around is not None:
        return arena.around.points(ndtri(jnp.clip(shares, 2.0**-24, 1 - 2.0**-24)))
    return arena.lower + shares * (arena.upper - arena.lower)


_DESIGNS: dict[str, Callable[[Arena, Draws, int], Array]] = {
    "latin_hypercube": _latin_hypercube,
    "sobol": _sobol,
    "opposition": _opposition,
}
_Init = Annotated[Any, checks.FunctionOr(("uniform", *_DESIGNS))]


def checked(init: Any, variables: int) -> Static | None:
    """The design that `init` asks for. `None` stands for the uniform one."""
    if checks.parameter("init", init, _Init, None) in (None, "uniform"):
        return None
    if init == "sobol" and variables > _MOST_SOBOL_VARIABLES:
        raise ValueError(
            f'init="sobol" takes at most {_MOST_SOBOL_VARIABLES:,} variables, not {variables:,}. '
            'Use "latin_hypercube".'
        )
    return Static(init)


def points_per_member(design: Static | None) -> int:
    """How many points are evaluated for each that the method starts with."""
    return 2 if design is not None and design.value == "opposition" else 1


def points(design: Static | None, arena: Arena, draws: Draws, count: int) -> Array:
    if design is None:
        return arena.sample(draws, count)
    draw = design.value if callable(design.value) else _DESIGNS[design.value]
    found = jnp.asarray(draw(arena.without_padding(), draws, count), arena.lower.dtype)
    if found.shape != (count, arena.variables):
        raise ValueError(
            f"init(arena, draws, count) must return points of shape {(count, arena.variables)}, "
            f"not {found.shape}."
        )
    return with_width(found, arena.dim)


def members(design: Static | None, first: Trial, several_objectives: bool) -> Trial:
    """Those of the evaluated points that the method starts with: the best."""
    count = len(first.x) // points_per_member(design)
    if count == len(first.x):
        return first
    score = first.score
    if several_objectives:  # the best are those that the fewest others dominate
        own, others = first.objectives[:, None], first.objectives[None]
        dominators = ((others <= own).all(axis=2) & (others < own).any(axis=2)).sum(axis=1)
        score = score._replace(value=jnp.where(jnp.isfinite(score.value), dominators, jnp.inf))
    return take(first, score.ranking()[1][:count])
