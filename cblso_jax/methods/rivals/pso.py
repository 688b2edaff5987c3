"""Particle swarm optimization (Kennedy and Eberhart, 1995; inertia by Shi and Eberhart, 1998)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cblso_jax.compiler.fusion import computed_once
from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.draws import Draws
from cblso_jax.core.method import Method
from cblso_jax.core.score import Scored
from cblso_jax.methods.rivals.shared import Particles
from cblso_jax.task.checks import NonNegative


class Swarm(NamedTuple):
    x: Array
    velocity: Array
    memory: Scored  # each particle's best point so far
    has_moved: Array  # whether `velocity` has taken the particles to `x`, perhaps into a wall


@Method.declare(padding="skipped", points_field="x")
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

    def start(first: Scored, draws: Draws) -> Swarm:
        return Swarm(*Particles.first(first, limit, draws), jnp.asarray(False))

    def propose(swarm: Swarm, turn: Turn) -> tuple[Swarm, Array]:
        # Without a rebound, as in Clerc's Standard PSO 2011, a whole swarm can stick to a wall.
        hit_wall = swarm.has_moved & ((swarm.x <= arena.limits[0]) | (swarm.x >= arena.limits[1]))
        velocity = jnp.where(hit_wall, -0.5 * swarm.velocity, swarm.velocity)
        velocity *= inertia + (final_inertia - inertia) * turn.progress
        velocity += cognitive * turn.draws.uniform(arena.shape) * (swarm.memory.x - swarm.x)
        velocity += social * turn.draws.uniform(arena.shape) * (turn.best.x - swarm.x)
        velocity = computed_once(jnp.clip(velocity, -limit, limit))
        return swarm._replace(velocity=velocity), swarm.x + velocity

    def accept(swarm: Swarm, trial: Scored, turn: Turn) -> Swarm:
        return Swarm(trial.x, swarm.velocity, swarm.memory.keep_better(trial), jnp.asarray(True))

    return Algorithm(start, [Phase(propose, accept)])
