"""Particle swarm optimization (Kennedy and Eberhart, 1995; inertia by Shi and Eberhart, 1998)."""

import jax.numpy as jnp
from jax import Array

from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.draws import Draws
from cblso_jax.core.method import Method
from cblso_jax.core.score import Scored
from cblso_jax.methods.rivals.shared import Particles
from cblso_jax.task.checks import NonNegative


@Method.declare(padding="skipped")
def pso(
    arena: Arena,
    *,
    inertia: NonNegative = 0.9,
    final_inertia: NonNegative = 0.4,
    cognitive: NonNegative = 2.0,
    social: NonNegative = 2.0,
    max_speed: NonNegative = 0.2,
) -> Algorithm:
    """Particle swarm with a global best and an inertia that falls linearly.

    Args:
        inertia: omega at the start.
        final_inertia: omega at the end. Held at 0.9, as the paper can be read, the swarm never
            settles.
        cognitive: c1, the pull to a particle's own best.
        social: c2, the pull to the swarm's.
        max_speed: As a share of the box's width.
    """
    limit = max_speed * (arena.upper - arena.lower)

    def start(first: Scored, draws: Draws) -> Particles:
        return Particles.first(first, limit, draws)

    def propose(swarm: Particles, turn: Turn) -> tuple[Particles, Array]:
        velocity = (inertia + (final_inertia - inertia) * turn.progress) * swarm.velocity
        velocity += cognitive * turn.draws.uniform(arena.shape) * (swarm.memory.x - swarm.x)
        velocity += social * turn.draws.uniform(arena.shape) * (turn.best.x - swarm.x)
        velocity = jnp.clip(velocity, -limit, limit)
        return swarm._replace(velocity=velocity), swarm.x + velocity

    def accept(swarm: Particles, trial: Scored, turn: Turn) -> Particles:
        # Without a rebound, as in Clerc's Standard PSO 2011, a whole swarm can stick to a wall.
        at_wall = (trial.x <= arena.lower) | (trial.x >= arena.upper)
        velocity = jnp.where(at_wall, -0.5 * swarm.velocity, swarm.velocity)
        return Particles(trial.x, velocity, swarm.memory.keep_better(trial))

    return Algorithm(start, [Phase(propose, accept)])
