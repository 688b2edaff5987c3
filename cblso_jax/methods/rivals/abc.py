"""The artificial bee colony (Karaboga, 2005; Karaboga and Basturk, 2007)."""

from typing import Literal, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from cblso_jax.compiler.rows import take, where
from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.draws import Draws
from cblso_jax.core.method import Method
from cblso_jax.core.score import Scored
from cblso_jax.task.checks import Count


class Hive(NamedTuple):
    sources: Scored
    failures: Array  # visits to each source since it last improved
    visited: Array  # the source of each onlooker


@Method
def abc(
    arena: Arena, *, limit: Count | None = None, coordinates: Literal["one", "all"] = "one"
) -> Algorithm:
    """Artificial bee colony: half the bees hold a food source each, half follow the good ones.

    The bees of a phase fly at once; where several visit one source, the best find counts.

    Args:
        limit: Failed visits before a scout replaces a source; population x variables if `None`.
        coordinates: How many coordinates a visit changes. "one" is the original.
    """
    count = arena.population // 2
    own = lax.iota(jnp.int32, count)
    patience = arena.population * arena.dim if limit is None else limit

    def start(first: Scored, draws: Draws) -> Hive:
        onlookers = jnp.zeros(arena.population - count, jnp.int32)
        return Hive(first.sorted().first(count), jnp.zeros_like(own), onlookers)

    def neighbours(hive: Hive, visited: Array, draws: Draws) -> Array:
        x, other = take(hive.sources.x, visited), take(hive.sources.x, draws.others(count, visited))
        if coordinates == "all":
            return x + (2 * draws.uniform(x.shape) - 1) * (x - other)
        changed = draws.integers(arena.dim, (len(x), 1)) == lax.iota(jnp.int32, arena.dim)
        return jnp.where(changed, x + (2 * draws.uniform((len(x), 1)) - 1) * (x - other), x)

    def settle(hive: Hive, finds: Scored, visits: Array) -> Hive:
        better = finds.score.beats(hive.sources.score) & (visits > 0)
        failures = jnp.where(better, 0, hive.failures + visits)
        return hive._replace(sources=where(better, finds, hive.sources), failures=failures)

    def send_onlookers(hive: Hive, turn: Turn) -> tuple[Hive, Array]:
        value = hive.sources.score.fitness()
        nectar = jnp.where(value >= 0, 1 / (1 + jnp.abs(value)), 1 - value)
        wheel = jnp.cumsum(nectar / nectar.max())
        spins = turn.draws.uniform((len(hive.visited), 1)) * wheel[-1]
        visited = (spins > wheel[:-1]).sum(axis=1, dtype=jnp.int32)
        return hive._replace(visited=visited), neighbours(hive, visited, turn.draws)

    def accept_onlookers(hive: Hive, trial: Scored, turn: Turn) -> Hive:
        here = own[:, None] == hive.visited
        rank, order = trial.score.ranking()
        finds = take(trial, take(order, jnp.where(here, rank, len(rank) - 1).min(axis=1)))
        return settle(hive, finds, here.sum(axis=1, dtype=jnp.int32))

    def accept_scout(hive: Hive, trial: Scored, turn: Turn) -> Hive:
        exhausted = own == jnp.argmax(hive.failures)
        sources = where(exhausted, trial, hive.sources)
        return hive._replace(sources=sources, failures=jnp.where(exhausted, 0, hive.failures))

    employed = Phase(
        lambda hive, turn: (hive, neighbours(hive, own, turn.draws)),
        lambda hive, trial, turn: settle(hive, trial, jnp.ones_like(own)),
    )
    scout = Phase(
        lambda hive, turn: (hive, arena.sample(turn.draws, 1)),
        accept_scout,
        when=lambda hive, turn: hive.failures.max() > patience,
    )
    return Algorithm(start, [employed, Phase(send_onlookers, accept_onlookers), scout])
