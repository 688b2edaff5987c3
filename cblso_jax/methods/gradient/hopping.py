"""Basin hopping (Wales and Doye, 1997): descend, hop from the best minimum, and descend again."""

import os
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from cblso_jax.calculus import local
from cblso_jax.calculus.lbfgs import LBFGS
from cblso_jax.calculus.marquardt import MARQUARDT
from cblso_jax.compiler.branching import maybe
from cblso_jax.compiler.rows import where
from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.draws import Draws
from cblso_jax.core.method import Method
from cblso_jax.core.score import Scored, Trial
from cblso_jax.core.traits import cec_generations
from cblso_jax.methods.gradient import hops

WALKERS = int(os.environ.get("W", 4))
_OUTLOOK = float(
    os.environ.get("K", 30)
)  # rounds at its pace, within which a descent must be able to win
_YOUNGEST = 4  # rounds, before which its pace says little
_FAILURES = int(os.environ.get("F", 25))  # hops in a row, after which a walker starts afresh
_NO_HOP = -1
_JOIN = float(os.environ.get("J", 1))


class Walkers(NamedTuple):
    """A row for each."""

    descents: local.Descent
    minima: Scored  # its best since it last started afresh
    kinds: Array  # of the hop that began its descent
    failures: Array
    first_values: Array  # how far its first descent came
    is_first: Array
    record: hops.Record  # shared


@Method.declare(
    population=WALKERS,
    smallest_population=1,
    generations=lambda variables, population: max(1, cec_generations(variables, population) // 10),
    reads=("gradients",),
    descends_only=True,
)
def basin_hopping(arena: Arena) -> Algorithm:
    """Walkers that descend by L-BFGS, and hop from one minimum to a better one.

    The population is the number of walkers. They learn which kinds of hop pay, give up a descent
    that cannot win, and gather at the best minimum as the budget runs out.
    """
    return hopping(LBFGS, arena)


@Method.declare(
    population=WALKERS,
    smallest_population=1,
    generations=lambda variables, population: max(1, 1000 * variables // population),
    reads=("gradients", "curvatures"),
)
def fitting(arena: Arena) -> Algorithm:
    """Basin hopping whose descents are Levenberg and Marquardt's."""
    return hopping(MARQUARDT, arena)


def hopping(rule: local.Rule, arena: Arena) -> Algorithm:
    count = arena.population
    rows = lax.iota(jnp.int32, count)

    def start(first: Trial, draws: Draws) -> Walkers:
        starts = first.scored.first(count)
        descents = jax.vmap(lambda point: local.blank(rule, arena, point))(starts)
        unknown = jax.tree.map(lambda part: jnp.full_like(part, jnp.inf), starts.score)
        none, minima = jnp.full(count, _NO_HOP, jnp.int32), Scored(starts.x, unknown)
        return Walkers(descents, minima, none, 0 * none, starts.score.value, none < 0, hops.blank())

    def propose(walkers: Walkers, turn: Turn) -> tuple[Walkers, Array]:
        return walkers, local.propose(walkers.descents, arena)

    def accept(walkers: Walkers, trial: Trial, turn: Turn) -> Walkers:
        descents = local.accept_each(rule, arena, walkers.descents, trial)
        values = jnp.where(walkers.is_first, descents.lowest, walkers.first_values)
        walkers = walkers._replace(descents=descents, first_values=values)
        ended = descents.ended | _is_hopeless(walkers, turn)
        return maybe(ended.any(), lambda walkers: hop(walkers, ended, turn), walkers)

    def hop(walkers: Walkers, ended: Array, turn: Turn) -> Walkers:
        found, old = walkers.descents.here, walkers.minima
        margin = _tolerance(found.score.value) + _behind(found.score.value, turn) / 100
        won = found.score._replace(value=found.score.value + margin).beats(old.score)
        record = hops.noted(walkers.record, walkers.kinds, ended, won, walkers.descents.age)
        minima = where(ended, old.keep_better(found), old)
        failures = jnp.where(ended, jnp.where(won, 0, walkers.failures + 1), walkers.failures)

        # One walker stays with the best minimum, and the others join it one by one.
        leader = minima.score.argbest()
        joins = ended & (turn.progress * count > _JOIN * ((rows - leader) % count))
        best = jax.tree.map(lambda part: part[None], minima.best())
        gives_up = ended & ~joins & (failures >= _FAILURES)
        unknown = minima._replace(score=jax.tree.map(lambda _: jnp.inf, minima.score))
        minima = where(joins, best, where(gives_up, unknown, minima))

        kinds = jnp.where(gives_up, hops.ANYWHERE, hops.chosen(record, count, turn.draws))
        starts = hops.hopped(minima.x, minima.x, kinds, arena, turn.draws)
        return Walkers(
            where(ended, local.begun(walkers.descents, starts), walkers.descents),
            minima,
            jnp.where(ended, jnp.where(gives_up, _NO_HOP, kinds), walkers.kinds),
            jnp.where(gives_up, 0, failures),
            walkers.first_values,
            walkers.is_first & ~ended,
            record,
        )

    def members(walkers: Walkers, best: Scored) -> Scored:
        descents = walkers.descents
        return where(descents.age > 0, walkers.minima.keep_better(descents.here), walkers.minima)

    return Algorithm(start, [Phase(propose, accept)], members=members)


def with_start(walkers: Walkers, point: Scored) -> Walkers:
    """If no walker has been as low as this point, the worst one descends from it."""
    reached = jnp.minimum(walkers.minima.score.value, walkers.descents.lowest)
    takes = (point.score.value < reached.min()) & (jnp.arange(len(reached)) == reached.argmax())
    fresh = local.begun(walkers.descents, jnp.broadcast_to(point.x, walkers.minima.x.shape))
    return walkers._replace(
        descents=where(takes, fresh, walkers.descents),
        kinds=jnp.where(takes, _NO_HOP, walkers.kinds),
        is_first=walkers.is_first & ~takes,
    )


def _is_hopeless(walkers: Walkers, turn: Turn) -> Array:
    """Only a descent that holds the best point is taken to full precision."""
    descents, value = walkers.descents, walkers.descents.lowest
    rival = jnp.where(walkers.kinds == _NO_HOP, jnp.inf, walkers.minima.score.value)
    needed = jnp.maximum(value - rival, _behind(value, turn) / 30) + _tolerance(value)
    is_slow = (descents.age > _YOUNGEST) & (_OUTLOOK * descents.pace < needed)
    return is_slow & (_behind(value, turn) > 0)


def _behind(values: Array, turn: Turn) -> Array:
    gap = values - turn.best.score.value
    return jnp.where(jnp.isfinite(gap), jnp.maximum(gap, 0), 0)


def _tolerance(values: Array) -> Array:
    """Two descents into one minimum end about this far apart."""
    return jnp.where(jnp.isfinite(values), jnp.finfo(values.dtype).eps ** 0.75 * jnp.abs(values), 0)
