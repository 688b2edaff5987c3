"""Comprehensive learning PSO (Liang, Qin, Suganthan and Baskar, 2006)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from cblso_jax.compiler.fusion import computed_once
from cblso_jax.compiler.rows import take, where
from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.draws import Draws
from cblso_jax.core.method import Method
from cblso_jax.core.score import Scored
from cblso_jax.methods.rivals.shared import Particles, one_coordinate
from cblso_jax.task.checks import Count, NonNegative


class Learners(NamedTuple):
    particles: Particles
    exemplars: Array  # the particle from which each coordinate learns
    failures: Array  # since they were chosen


@Method.declare(padding="skipped")
def clpso(
    arena: Arena,
    *,
    inertia: NonNegative = 0.9,
    final_inertia: NonNegative = 0.4,
    acceleration: NonNegative = 1.49445,
    refreshing_gap: Count = 7,
    max_speed: NonNegative = 0.2,
) -> Algorithm:
    """Particle swarm in which each coordinate learns from the memory of a particle of its own.

    All particles move at once, where the original moves one at a time and skips those outside the
    box. `inertia`, `final_inertia` and `max_speed` are those of `pso`.

    Args:
        acceleration: c, the pull to the exemplar.
        refreshing_gap: m, the failures after which a particle chooses new exemplars.
    """
    limit, own = max_speed * (arena.upper - arena.lower), lax.iota(jnp.int32, arena.population)
    chance = 0.05 + 0.45 * jnp.expm1(10 * own.astype(float) / (len(own) - 1)) / jnp.expm1(10.0)

    def choose(memory: Scored, draws: Draws) -> Array:
        uniform = draws.uniform(arena.shape) / computed_once(chance)[:, None]
        by_chance = (uniform < 1) & (lax.iota(jnp.int32, arena.dim) < arena.variables)
        learns = by_chance | (
            ~by_chance.any(axis=1, keepdims=True) & one_coordinate(arena, draws, len(own))
        )
        # The rank of the better of two random particles, from what is left of the same number.
        ranks = (len(own) * (1 - jnp.sqrt(1 - (uniform - jnp.floor(uniform))))).astype(jnp.int32)
        return jnp.where(learns, take(memory.score.ranking()[1], ranks), own[:, None])

    def start(first: Scored, draws: Draws) -> Learners:
        return Learners(Particles.first(first, limit, draws), choose(first, draws), 0 * own)

    def propose(swarm: Learners, turn: Turn) -> tuple[Learners, Array]:
        now, stale = swarm.particles, swarm.failures >= refreshing_gap
        exemplars = where(stale, choose(now.memory, turn.draws), swarm.exemplars)
        guide = take(now.memory.x.ravel(), exemplars * arena.dim + lax.iota(jnp.int32, arena.dim))
        velocity = (inertia + (final_inertia - inertia) * turn.progress) * now.velocity
        velocity += acceleration * turn.draws.uniform(arena.shape) * (guide - now.x)
        now, points = now.moved(velocity, limit)
        return Learners(now, exemplars, jnp.where(stale, 0, swarm.failures)), points

    def accept(swarm: Learners, trial: Scored, turn: Turn) -> Learners:
        memory = swarm.particles.memory
        failures = swarm.failures + ~trial.score.beats(memory.score)
        particles = swarm.particles._replace(memory=memory.keep_better(trial))
        return Learners(particles, swarm.exemplars, failures)

    return Algorithm(start, [Phase(propose, accept)])
