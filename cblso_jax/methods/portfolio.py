"""The portfolio that `auto` usually runs: three searches and rules for sharing a budget.

A descent solves a smooth problem in a hundred evaluations per variable, and follows constraints.
CMA-ES copes with ruggedness, noise and poor conditioning. The adaptive lion swarm needs many
evaluations. Given those, it wins where variables can be improved a few at a time, or where there
are several funnels.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cblso_jax.calculus import descent
from cblso_jax.compiler.branching import maybe
from cblso_jax.compiler.rows import where
from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.draws import Draws
from cblso_jax.core.method import Method
from cblso_jax.core.score import Score, Trial
from cblso_jax.core.traits import cec_generations
from cblso_jax.methods.evolution import covariance
from cblso_jax.methods.evolution.cma import SEPARABLE_ABOVE, first_mean
from cblso_jax.methods.gradient.with_walkers import Partner
from cblso_jax.methods.lion.adaptive import adaptive_cblso, first_pride

_PRIDE_FROM = 3000  # evaluations per variable; with fewer the lion swarm would not converge
_PRIDE_SHARE, _LAST_SHARE = 0.55, 0.04  # of the budget; the last refines the best point
_DESCENT_SHARE, _DESCENT_SHARE_WITH_CONSTRAINTS = 0.1, 0.6  # of the time before the pride
_TRIAL_SHARE = 0.12  # of the budget: what the first descent and CMA-ES each get to prove themselves
_DESCENT_UP_TO = 300  # variables; it holds a full matrix
_SPREAD, _LAST_SPREAD = 0.25, 1e-3
# A small population that spreads wider sees the box's mirror images, and wanders among them.
WIDEST_SPREAD = 0.09


class Portfolio(NamedTuple):
    descent: Any  # or None
    strategy: covariance.Strategy
    pride: Any  # or None
    descending: Array
    descents: Array  # the generations spent on descents
    others: Array  # the generations spent on CMA-ES
    refined: Score  # the best when a descent last ended
    closing: Array


def follows_constraints(portfolio: Portfolio) -> bool:
    return portfolio.descent is not None and len(portfolio.descent.multipliers) > 0


def _first_population(
    variables: int, population: int, evaluations: int | None, parameters: dict[str, Any]
) -> int:
    """Returns the size of the lion swarm's pride, or `population` if the budget is too small."""
    evaluations = 10_000 * variables if evaluations is None else evaluations
    if evaluations < min(_PRIDE_FROM * variables, 300_000):
        return population
    return max(2 * population, first_pride(variables, population, _PRIDE_SHARE * evaluations))


@Method.declare(
    population=covariance.usual_population,
    generations=cec_generations,
    first_population=_first_population,
    reads=("margins",),
    keeps_members=False,
)
def portfolio(arena: Arena) -> Algorithm:
    """Quasi-Newton descents, CMA-ES and the adaptive lion swarm, in turn."""
    return in_turn(arena, _TRIAL_SHARE, _DESCENT_SHARE)


def as_partner(arena: Arena) -> Partner:
    """Beside walkers, its own descents only refine a new best point."""
    algorithm = in_turn(arena, _TRIAL_SHARE, descent_share=0)
    return Partner(algorithm, open_share, lambda swarm, score: swarm._replace(refined=score))


def open_share(portfolio: Portfolio) -> float:
    """The share of the budget that comes before the pride."""
    return 1 if portfolio.pride is None else 1 - _LAST_SHARE - _PRIDE_SHARE


def in_turn(arena: Arena, trial_share: float, descent_share: float) -> Algorithm:
    lions = adaptive_cblso.build(arena)
    (hunt,) = lions.phases

    def start(first: Trial, draws: Draws) -> Portfolio:
        strategy = covariance.blank(arena, first.score, arena.dim > SEPARABLE_ABOVE)
        count = 0 if first.margins is None else first.margins.shape[1]
        zero, no = jnp.int32(0), jnp.asarray(False)
        return Portfolio(
            descent.blank(arena, count) if arena.dim <= _DESCENT_UP_TO else None,
            strategy._replace(mean=first_mean(first.scored, arena)),
            lions.start(first.scored, draws) if len(first.x) > arena.population else None,
            *(no, zero, zero),
            jax.tree.map(lambda _: jnp.asarray(jnp.inf), first.score),
            no,
        )

    def stages(portfolio: Portfolio, turn: Turn) -> tuple[Array, Array]:
        """The times at which the pride's stage begins and ends. It is empty without a pride."""
        last = jnp.ceil((1 - _LAST_SHARE) * turn.horizon)
        length = 0 if portfolio.pride is None else jnp.floor(_PRIDE_SHARE * turn.horizon)
        return last - length, last

    def for_pride(portfolio: Portfolio, turn: Turn) -> tuple[Array, Turn]:
        begins, ends = stages(portfolio, turn)
        own = turn._replace(time=turn.time - begins, horizon=jnp.maximum(ends - begins, 1))
        return (turn.time > begins) & (turn.time <= ends), own

    def next_search(portfolio: Portfolio, turn: Turn, closing: Array) -> Portfolio:
        """Starts the next search.

        It is a descent from a new best point, or from a random one until descents have had their
        share. Otherwise it is CMA-ES.
        """
        constrained, until = follows_constraints(portfolio), stages(portfolio, turn)[0]
        share = _DESCENT_SHARE_WITH_CONSTRAINTS if constrained else descent_share
        continuous = 1 if arena.integer is None else 1 - jnp.mean(arena.integer, dtype=float)
        refined = where(portfolio.descending, turn.best.score, portfolio.refined)
        unrefined = turn.best.score.beats(refined)
        owed = ~closing & (portfolio.descents < share * continuous * until)
        descending = (unrefined | owed) & (portfolio.descent is not None)
        anywhere = arena.sample(turn.draws, 2)
        if portfolio.descent is not None:
            fresh = descent.begin(portfolio.descent, jnp.where(unrefined, turn.best.x, anywhere[0]))
            portfolio = portfolio._replace(descent=where(descending, fresh, portfolio.descent))

        mean = jnp.where(portfolio.others == 0, portfolio.strategy.mean, anywhere.mean(axis=0))
        batches = covariance.affordable_batches(until - turn.time, arena)
        wide = mean, jnp.asarray(_SPREAD), batches
        narrow = turn.best.x, jnp.asarray(_LAST_SPREAD), jnp.asarray(1.0)
        begun = covariance.begin(portfolio.strategy, arena, *where(closing, narrow, wide))
        return portfolio._replace(
            strategy=begun, descending=descending, refined=refined, closing=closing
        )

    def after_trials(portfolio: Portfolio, turn: Turn) -> tuple[Portfolio, Array]:
        """Returns the portfolio, and whether its current search is over.

        On a rugged problem a descent may spend all of a small budget on a poor minimum. So the
        first descent pauses after its trial budget. It resumes only if CMA-ES does no better with
        the same.
        """
        if portfolio.descent is None:
            return portfolio, portfolio.strategy.ended
        trial_budget, best = jnp.ceil(trial_share * turn.horizon), turn.best.score
        waits = (
            (portfolio.others == 0)
            & (portfolio.descents >= trial_budget)
            & (not follows_constraints(portfolio))
        )
        goes_on = (
            (portfolio.others >= trial_budget)
            & ~portfolio.descent.ended
            & ~best.beats(portfolio.refined)
        )
        portfolio = portfolio._replace(descending=portfolio.descending | goes_on)
        return portfolio, jnp.where(
            portfolio.descending, portfolio.descent.ended | waits, portfolio.strategy.ended
        )

    def search(portfolio: Portfolio, turn: Turn) -> tuple[Portfolio, Array]:
        """Proposes the points of a descent or of CMA-ES."""
        portfolio, ended = after_trials(portfolio, turn)
        closing = turn.time > stages(portfolio, turn)[1]
        due = ended | (closing & ~portfolio.closing & (portfolio.pride is not None))
        portfolio = maybe(due, lambda portfolio: next_search(portfolio, turn, closing), portfolio)

        def sample(pair: Any) -> Any:
            return covariance.propose(pair[0], arena, turn.draws)

        def descend(_: Array) -> Array:
            return descent.propose(portfolio.descent, arena, turn.draws)

        unsampled = portfolio.strategy, jnp.zeros(arena.shape)
        strategy, points = maybe(~portfolio.descending, sample, unsampled)
        if portfolio.descent is not None:
            points = maybe(portfolio.descending, descend, points)
        return portfolio._replace(strategy=strategy), points

    def propose(portfolio: Portfolio, turn: Turn) -> tuple[Portfolio, Array]:
        if portfolio.pride is None:
            return search(portfolio, turn)
        hunting, own = for_pride(portfolio, turn)
        unproposed = jnp.zeros(arena.shape)
        portfolio, points = maybe(~hunting, lambda a: search(a[0], turn), (portfolio, unproposed))
        pride, points = maybe(hunting, lambda a: hunt.propose(a[0], own), (portfolio.pride, points))
        return portfolio._replace(pride=pride), points

    def accept(portfolio: Portfolio, trial: Trial, turn: Turn) -> Portfolio:
        hunting, own = for_pride(portfolio, turn)
        descending, sampling = ~hunting & portfolio.descending, ~hunting & ~portfolio.descending

        def learn(strategy: covariance.Strategy) -> covariance.Strategy:
            told = covariance.with_points(strategy, arena, trial.x)
            return covariance.accept(told, arena, trial.score, turn.best.score, WIDEST_SPREAD)

        return portfolio._replace(
            descent=portfolio.descent
            and maybe(descending, lambda d: descent.accept(d, arena, trial), portfolio.descent),
            strategy=maybe(sampling, learn, portfolio.strategy),
            pride=portfolio.pride
            and maybe(
                hunting,
                lambda p: hunt.accept(p, trial.scored, own),
                portfolio.pride,
                in_place=True,
            ),
            descents=portfolio.descents + descending.astype(jnp.int32),
            others=portfolio.others + sampling.astype(jnp.int32),
        )

    return Algorithm(start, [Phase(propose, accept)])
