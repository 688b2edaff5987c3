"""Atom search optimization (Zhao, Wang and Zhang, 2019)."""

import math

import jax.numpy as jnp
from jax import Array

from cblso_jax.baselines.shared import Bodies, accelerate, arrive, badness, random_pulls
from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.checks import NonNegative
from cblso_jax.core.draws import Draws
from cblso_jax.core.method import Method
from cblso_jax.core.score import Scored


@Method
def aso(
    arena: Arena, *, depth_weight: NonNegative = 50.0, multiplier_weight: NonNegative = 0.2
) -> Algorithm:
    """Atom search: Lennard-Jones forces from the best atoms, and a bond to the best point.

    Args:
        depth_weight: alpha, the weight of the forces between atoms.
        multiplier_weight: beta, the weight of the bond.
    """

    def start(first: Scored, draws: Draws) -> Bodies:
        return Bodies(first, arena.sample(draws, arena.population))

    def propose(atoms: Bodies, turn: Turn) -> tuple[Bodies, Array]:
        x, score, size = atoms.now.x, atoms.now.score, arena.population
        mass = jnp.exp(-badness(score))
        count = jnp.minimum(jnp.floor(size - (size - 2) * jnp.sqrt(turn.progress)) + 1, size)
        centre = jnp.where((score.ranking()[0] < count)[:, None], x, 0).sum(axis=0) / count
        length_scale = jnp.linalg.norm(x - centre, axis=1) + 2.0**-52
        nearest = 1.1 + 0.1 * jnp.sin(math.pi / 2 * turn.progress)

        def lennard_jones(puller: Array, distances: Array) -> Array:
            inverse = 1 / jnp.clip(distances / length_scale, nearest, 1.24)
            return 6 * inverse**7 - 12 * inverse**13

        depth = depth_weight * (1 - (turn.time - 1) / turn.horizon) ** 3
        force = depth * random_pulls(atoms.now, count, lennard_jones, turn.draws)
        force += multiplier_weight * (turn.best.x - x)
        scale = jnp.exp(-20 * turn.progress) * mass.sum() / mass
        return accelerate(atoms, scale[:, None] * force, arena, turn.draws)

    return Algorithm(start, [Phase(propose, arrive)])
