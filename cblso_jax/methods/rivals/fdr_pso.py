"""Fitness-distance-ratio PSO (Peram, Veeramachaneni and Mohan, 2003)."""

import jax.numpy as jnp
from jax import Array, lax

from cblso_jax.compiler import loops
from cblso_jax.compiler.rows import take
from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.method import Method
from cblso_jax.core.score import Scored
from cblso_jax.methods.rivals.shared import Particles
from cblso_jax.task.checks import NonNegative


def best_neighbours(memory: Scored) -> Array:
    """Returns each coordinate of the neighbour with the best ratio of gain to distance there."""
    fitness = lax.stop_gradient(memory.score.fitness())
    columns = memory.x.T  # particles last, so that it vectorizes

    def consider(other: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        place = take(memory.x, other)[:, None]
        distance = lax.stop_gradient(jnp.abs(columns - place))
        ratio = jnp.where(distance > 0, (fitness - take(fitness, other)) / distance, 0)
        return jnp.maximum(ratio, best[0]), jnp.where(ratio > best[0], place, best[1])

    first = jnp.zeros_like(columns), columns
    return loops.fori_loop(len(fitness), consider, first, unroll=5)[1].T


@Method.declare(padding="skipped")
def fdr_pso(
    arena: Arena,
    *,
    inertia: NonNegative = 0.9,
    final_inertia: NonNegative = 0.4,
    cognitive: NonNegative = 1.0,
    social: NonNegative = 1.0,
    nearby: NonNegative = 2.0,
    max_speed: NonNegative = 0.2,
) -> Algorithm:
    """Particle swarm with a third pull, in each coordinate, to a near and better particle.

    All particles move at once, where the original moves one at a time and skips those outside the
    box. The parameters are those of `pso`, and `nearby` is the third pull.
    """
    limit = max_speed * (arena.upper - arena.lower)

    def propose(swarm: Particles, turn: Turn) -> tuple[Particles, Array]:
        velocity = (inertia + (final_inertia - inertia) * turn.progress) * swarm.velocity
        guides = swarm.memory.x, turn.best.x, best_neighbours(swarm.memory)
        for pull, guide in zip((cognitive, social, nearby), guides, strict=True):
            velocity += pull * turn.draws.uniform(arena.shape) * (guide - swarm.x)
        return swarm.moved(velocity, limit)

    def accept(swarm: Particles, trial: Scored, turn: Turn) -> Particles:
        return swarm._replace(memory=swarm.memory.keep_better(trial))

    return Algorithm(
        lambda first, draws: Particles.first(first, limit, draws), [Phase(propose, accept)]
    )
