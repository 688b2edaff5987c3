"""The slime mould algorithm (Li, Chen, Wang, Heidari and Mirjalili, 2020)."""

from typing import Literal

import jax
import jax.numpy as jnp
from jax import Array

from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.method import Method
from cblso_jax.core.score import Scored
from cblso_jax.methods.rivals.shared import badness
from cblso_jax.task.checks import Fraction


@Method
def sma(
    arena: Arena,
    *,
    restart_probability: Fraction = 0.03,
    restart: Literal["diagonal", "anywhere"] = "diagonal",
) -> Algorithm:
    """Slime mould algorithm: a coordinate goes near the best point's, or shrinks toward 0.

    Args:
        restart_probability: z, the chance that a mould starts again at random.
        restart: Where it starts again. "diagonal" draws one random number for all coordinates, as
            the original does. The mould then lands on the box's diagonal, where many test
            functions have their optimum.
    """

    def propose(mould: Scored, turn: Turn) -> tuple[Scored, Array]:
        draws, x, size = turn.draws, mould.x, arena.population

        def signed() -> Array:
            return 2 * draws.uniform(arena.shape) - 1

        def anyone() -> Array:
            rows = draws.integers(size, arena.shape)
            return jnp.take_along_axis(x, rows, axis=0, mode="promise_in_bounds")

        sign = jnp.where(mould.score.ranking()[0] < size // 2, 1, -1).astype(x.dtype)
        smell = sign * jnp.log10(badness(mould.score) + 1)
        weight = 1 + draws.uniform(arena.shape) * smell[:, None]
        remaining = 1 - turn.progress
        approach = turn.best.x + jnp.arctanh(remaining) * signed() * (weight * anyone() - anyone())
        best_first = jax.tree.map(jnp.append, turn.best.score, mould.score).fitness()
        hunger = jnp.tanh(jnp.abs(best_first[1:] - best_first[0]))
        points = jnp.where(
            draws.uniform(arena.shape) < hunger[:, None], approach, remaining * signed() * x
        )
        share = draws.uniform((size, 1) if restart == "diagonal" else arena.shape)
        fresh = arena.lower + share * (arena.upper - arena.lower)
        return mould, jnp.where(draws.uniform((size, 1)) < restart_probability, fresh, points)

    return Algorithm(lambda first, _: first, [Phase(propose, lambda mould, trial, turn: trial)])
