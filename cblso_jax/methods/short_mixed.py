"""`auto`'s search of integers and choices in few evaluations.

The guided search cannot follow an equality, since a change of the best point leaves its band. The
portfolio's descents can. Ask/tell learns of constraints only from its user, so the first population
decides between the two.
"""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cblso_jax.compiler.branching import maybe
from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.draws import Draws
from cblso_jax.core.method import Method
from cblso_jax.core.score import Trial
from cblso_jax.methods.portfolio import Portfolio
from cblso_jax.methods.surrogate.guided import Guided, guided
from cblso_jax.methods.swaps import portfolio_with_swaps

_THIN = 0.01  # a band's width, over its largest margin in the first population


class Either(NamedTuple):
    guided: Guided
    portfolio: Portfolio | None  # None without constraints
    descends: Array


@Method.declare(**vars(replace(guided.traits, reads=("margins",))))
def short_mixed(arena: Arena) -> Algorithm:
    """The guided search; with an equality, the portfolio."""
    by_model, by_descents = guided.build(arena), portfolio_with_swaps.build(arena)
    (guess,), (descend, swap) = by_model.phases, by_descents.phases

    def start(first: Trial, draws: Draws) -> Either:
        begun = by_model.start(first.scored, draws)
        if first.margins is None:
            return Either(begun, None, jnp.asarray(False))
        has_reals = arena.integer is None or ~arena.integer.all()
        descends = _has_equality(first.margins) & has_reals
        return Either(begun, by_descents.start(first, draws), descends)

    def is_swap(now: Either, turn: Turn) -> Array:
        # They share one phase, since each phase compiles the objective once more.
        assert swap.when is not None
        return swap.when(now.portfolio, turn)

    def propose(now: Either, turn: Turn) -> tuple[Either, Array]:
        if now.portfolio is None:
            moved, points = guess.propose(now.guided, turn)
            return now._replace(guided=moved), points
        blank, swaps_now = (now.guided, jnp.zeros(arena.shape)), is_swap(now, turn)
        moved, points = maybe(~now.descends, lambda a: guess.propose(a[0], turn), blank)
        other = now.portfolio, points
        other = maybe(now.descends & ~swaps_now, lambda a: descend.propose(a[0], turn), other)
        other = maybe(now.descends & swaps_now, lambda a: swap.propose(a[0], turn), other)
        return Either(moved, other[0], now.descends), other[1]

    def accept(now: Either, trial: Trial, turn: Turn) -> Either:
        if now.portfolio is None:
            return now._replace(guided=guess.accept(now.guided, trial.scored, turn))
        swaps_now = is_swap(now, turn)
        other = maybe(
            now.descends & ~swaps_now, lambda a: descend.accept(a, trial, turn), now.portfolio
        )
        return now._replace(
            guided=maybe(~now.descends, lambda a: guess.accept(a, trial.scored, turn), now.guided),
            portfolio=maybe(now.descends & swaps_now, lambda a: swap.accept(a, trial, turn), other),
        )

    return Algorithm(start, [Phase(propose, accept)])


def _has_equality(margins: Array) -> Array:
    """Whether two margins add up to nearly nothing at every point, as the sides of a band do."""
    usable = jnp.isfinite(margins).all(axis=1, keepdims=True)
    margins = jnp.where(usable, margins, 0)
    widths = jnp.abs(margins[:, :, None] + margins[:, None]).max(axis=0)
    return (widths < _THIN * jnp.abs(margins).max(axis=0)).any()
