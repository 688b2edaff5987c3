"""The genetic algorithm (Holland, 1975), with De Jong's generation gap."""

import jax.numpy as jnp
from jax import Array, lax

from cblso_jax.compiler.rows import take, where
from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.method import Method
from cblso_jax.core.score import Scored
from cblso_jax.methods.rivals.shared import shuffled
from cblso_jax.task.checks import Fraction


def select(population: int, count: int, offset: Array) -> Array:
    """Ranks by stochastic universal sampling; the chance falls linearly to 0 at the worst."""
    pointers = (jnp.arange(count) + offset) / count
    return jnp.minimum((1 - jnp.sqrt(1 - pointers)) * population, population - 1).astype(jnp.int32)


@Method.declare(static_parameters=("generation_gap",))
def ga(
    arena: Arena,
    *,
    crossover_probability: Fraction = 0.8,
    mutation_probability: Fraction = 0.01,
    generation_gap: Fraction = 0.9,
) -> Algorithm:
    """Genetic algorithm with a gene per variable, rank selection and one-point crossover.

    Args:
        crossover_probability: For each pair of parents.
        mutation_probability: For each gene, which is then drawn anew from its range.
        generation_gap: The share of the population, its worst, that the children replace. It sets
            a shape, so it cannot be traced.
    """
    children = max(1, round(generation_gap * arena.population))
    pairs = (children + 1) // 2

    def propose(swarm: Scored, turn: Turn) -> tuple[Scored, Array]:
        draws = turn.draws
        ranks = take(
            select(arena.population, 2 * pairs, draws.uniform()), shuffled(draws, 2 * pairs)
        )
        parents = take(swarm.x, take(swarm.score.ranking()[1], ranks))
        first, second = parents[:pairs], parents[pairs:]
        cut = 1 + draws.integers(max(1, arena.dim - 1), (pairs, 1))
        crossed = draws.uniform((pairs, 1)) < crossover_probability
        swapped = crossed & (lax.iota(jnp.int32, arena.dim) >= cut)
        offspring = jnp.concatenate([where(swapped, second, first), where(swapped, first, second)])
        mutated = draws.uniform((children, arena.dim)) < mutation_probability
        return swarm, jnp.where(mutated, arena.sample(draws, children), offspring[:children])

    def accept(swarm: Scored, trial: Scored, turn: Turn) -> Scored:
        return take(swarm, swarm.score.ranking()[1][: arena.population - children]).join(trial)

    return Algorithm(lambda first, draws: first, [Phase(propose, accept)])
