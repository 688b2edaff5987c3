"""Differential evolution with strategy adaptation (Qin, Huang and Suganthan, 2009)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import erf, erfinv

from cblso_jax.compiler.fusion import computed_once
from cblso_jax.compiler.rows import take, where, with_block
from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.draws import Draws
from cblso_jax.core.method import Method
from cblso_jax.core.score import Scored
from cblso_jax.methods.rivals.shared import binomial, distinct_others, redrawn_outside, shuffled
from cblso_jax.task.checks import Count

_BINS = 20  # of CR, from which its median is read without a sort


class Members(NamedTuple):
    now: Scored
    outcomes: Array  # of each trial in the learning period, as an index into the tally; a ring
    tally: Array  # a row for each strategy: its successes in each bin of CR, then its failures
    rates: Array  # CR_k
    tried: Array  # each trial's place in the tally, should it succeed


def medians(counts: Array) -> Array:
    """Returns the median of each row's histogram on [0, 1]."""
    below = (counts[:, None] * jnp.tri(_BINS, k=-1, dtype=counts.dtype)).sum(axis=-1)
    missing = counts.sum(axis=1, keepdims=True) / 2 - below
    return jnp.clip(missing / jnp.maximum(counts, 1e-3), 0, 1).mean(axis=1)


def normal_within_unit(mean: Array, deviation: float, uniform: Array) -> Array:
    """Returns a normal number that is truncated to [0, 1]."""
    low, high = (erf(((edge - mean) / deviation / 2**0.5).astype("f4")) for edge in (0, 1))
    unit = erfinv(low + uniform.astype("f4") * (high - low)).astype(float)
    return jnp.clip(mean + deviation * 2**0.5 * unit, 0, 1)


@Method.declare(smallest_population=6, padding="skipped")
def sade(arena: Arena, *, learning_period: Count = 50) -> Algorithm:
    """Differential evolution that learns how often to use each of four strategies, and their CR.

    Args:
        learning_period: LP, the generations over which successes are counted.
    """
    size, places = arena.population, lax.iota(jnp.int32, 4 * (_BINS + 1))

    def start(first: Scored, draws: Draws) -> Members:
        never = jnp.full((learning_period, size), -1, jnp.int32)
        return Members(first, never, jnp.zeros((4, _BINS + 1)), jnp.full(4, 0.5), never[0])

    def propose(members: Members, turn: Turn) -> tuple[Members, Array]:
        draws, x, learned = turn.draws, members.now.x, turn.generation > learning_period
        wins, trials = members.tally[:, :-1].sum(axis=1), members.tally.sum(axis=1)
        shares = jnp.where(learned, wins / jnp.maximum(trials, 1) + 0.01, 1)
        rates = jnp.where(learned & (wins > 0), medians(members.tally[:, :-1]), members.rates)
        pointers = (shuffled(draws, size) + draws.uniform()) / size * shares.sum()
        strategy = (pointers[:, None] > jnp.cumsum(shares)[:3]).sum(axis=1, dtype=jnp.int32)
        rate = computed_once(normal_within_unit(take(rates, strategy), 0.1, draws.uniform(size)))

        step = computed_once(0.5 + 0.3 * draws.normal(size))[:, None]
        a, b, c, d, e = (take(x, who) for who in distinct_others(draws, size, 5))
        mutants = (
            a + step * (b - c),
            x + step * (turn.best.x - x + a - b + c - d),
            a + step * (b - c + d - e),
            x + computed_once(draws.uniform((size, 1))) * (a - x) + step * (b - c),
        )
        kind = computed_once(strategy)[:, None]
        mutant = jnp.where(
            kind < 2, jnp.where(kind == 0, *mutants[:2]), jnp.where(kind == 2, *mutants[2:])
        )
        points = jnp.where(binomial(rate, arena, draws) | (kind == 3), mutant, x)
        tried = strategy * (_BINS + 1) + jnp.minimum(rate * _BINS, _BINS - 1).astype(jnp.int32)
        return members._replace(rates=rates, tried=tried), redrawn_outside(points, arena, draws)

    def accept(members: Members, trial: Scored, turn: Turn) -> Members:
        stays, slot = members.now.score.beats(trial.score), turn.generation % learning_period
        new = jnp.where(stays, members.tried // (_BINS + 1) * (_BINS + 1) + _BINS, members.tried)
        old = take(members.outcomes, slot)
        change = ((new[:, None] == places).astype(jnp.int32) - (old[:, None] == places)).sum(axis=0)
        return members._replace(
            now=where(stays, members.now, trial),
            outcomes=with_block(members.outcomes, new[None], slot),
            tally=members.tally + change.reshape(4, -1).astype(float),
        )

    return Algorithm(start, [Phase(propose, accept)])
