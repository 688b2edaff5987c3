"""Atom search optimization (Zhao, Wang and Zhang, 2019)."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cblso_jax.compiler.roots import norm
from cblso_jax.compiler.rows import where
from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.draws import Draws
from cblso_jax.core.method import Method
from cblso_jax.core.score import Score, Scored
from cblso_jax.methods.rivals.shared import Bodies, accelerate, badness, random_pulls
from cblso_jax.task.checks import NonNegative


class Atoms(NamedTuple):
    bodies: Bodies
    record: Score  # the best before the generation under way


@Method
def aso(
    arena: Arena, *, depth_weight: NonNegative = 50.0, multiplier_weight: NonNegative = 0.2
) -> Algorithm:
    """Atom search: Lennard-Jones forces from the best atoms, and a bond to the best point.

    As in the authors' code, a generation without a new best puts a random atom on the best point.

    Args:
        depth_weight: alpha, the weight of the forces between atoms.
        multiplier_weight: beta, the weight of the bond.
    """

    def start(first: Scored, draws: Draws) -> Atoms:
        return Atoms(Bodies(first, arena.sample(draws, arena.population)), first.best().score)

    def propose(atoms: Atoms, turn: Turn) -> tuple[Atoms, Array]:
        (x, score), size = atoms.bodies.now, arena.population
        mass = jnp.exp(-badness(score))
        count = jnp.minimum(jnp.floor(size - (size - 2) * jnp.sqrt(turn.progress)) + 1, size)
        centre = jnp.where((score.ranking()[0] < count)[:, None], x, 0).sum(axis=0) / count
        length_scale = norm(x - centre, axis=1) + 2.0**-52
        nearest = 1.1 + 0.1 * jnp.sin(math.pi / 2 * turn.progress)

        def lennard_jones(puller: Array, distances: Array) -> Array:
            inverse = 1 / jnp.clip(distances / length_scale, nearest, 1.24)
            return 6 * inverse**7 - 12 * inverse**13

        depth = depth_weight * (1 - (turn.time - 1) / turn.horizon) ** 3
        force = depth * random_pulls(atoms.bodies.now, count, lennard_jones, turn.draws)
        force += multiplier_weight * (turn.best.x - x)
        scale = jnp.exp(-20 * turn.progress) * mass.sum() / mass
        bodies, points = accelerate(atoms.bodies, scale[:, None] * force, arena, turn.draws)
        return atoms._replace(bodies=bodies), points

    def accept(atoms: Atoms, trial: Scored, turn: Turn) -> Atoms:
        drawn = jnp.arange(arena.population) == turn.draws.integers(arena.population)
        # The moved atom keeps its score, and so its mass, until it is next evaluated.
        x = where(drawn & ~turn.best.score.beats(atoms.record), turn.best.x[None], trial.x)
        return Atoms(atoms.bodies._replace(now=trial._replace(x=x)), turn.best.score)

    def members(atoms: Atoms, best: Scored) -> Scored:
        now = atoms.bodies.now
        return now._replace(score=where((now.x == best.x).all(axis=1), best.score, now.score))

    return Algorithm(start, [Phase(propose, accept)], members=members)
