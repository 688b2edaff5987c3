"""The fully informed particle swarm (Mendes, Kennedy and Neves, 2004)."""

import jax.numpy as jnp
from jax import Array

from cblso_jax.compiler.fusion import computed_once
from cblso_jax.compiler.rows import take
from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.method import Method
from cblso_jax.core.score import Scored
from cblso_jax.methods.rivals.shared import Particles
from cblso_jax.task.checks import NonNegative


@Method.declare(padding="skipped")
def fips(
    arena: Arena,
    *,
    constriction: NonNegative = 0.7298,
    acceleration: NonNegative = 4.1,
    max_speed: NonNegative = 0.5,
) -> Algorithm:
    """Particle swarm on a ring, in which both neighbours pull, and not a particle's own memory.

    All particles move at once, where the original moves one at a time. As in pagmo, a particle
    stops at a wall.

    Args:
        constriction: chi, which scales the whole velocity.
        acceleration: phi, which the neighbours share.
        max_speed: As a share of the box's width.
    """
    limit, ring = max_speed * (arena.upper - arena.lower), jnp.arange(arena.population)

    def propose(swarm: Particles, turn: Turn) -> tuple[Particles, Array]:
        velocity = swarm.velocity
        for side in (-1, 1):
            neighbour = take(swarm.memory.x, computed_once((ring + side) % len(ring)))
            velocity += acceleration / 2 * turn.draws.uniform(arena.shape) * (neighbour - swarm.x)
        return swarm.moved(constriction * velocity, limit)

    def accept(swarm: Particles, trial: Scored, turn: Turn) -> Particles:
        at_wall = (trial.x <= arena.limits[0]) | (trial.x >= arena.limits[1])
        velocity = jnp.where(at_wall, 0, swarm.velocity)
        return Particles(trial.x, velocity, swarm.memory.keep_better(trial))

    return Algorithm(
        lambda first, draws: Particles.first(first, limit, draws), [Phase(propose, accept)]
    )
