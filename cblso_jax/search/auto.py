"""`auto`: three searches that fail on different problems, and rules for sharing a budget.

A descent solves a smooth problem in a hundred evaluations a variable, and follows constraints.
CMA-ES bears ruggedness, noise and poor conditioning. The adaptive lion swarm needs many
evaluations, and then wins where variables can be improved a few at a time, or there are several
funnels.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.branching import maybe
from cblso_jax.core.draws import Draws
from cblso_jax.core.score import Score, Scored, where
from cblso_jax.core.task import Task
from cblso_jax.lion.adaptive import adaptive_cblso, first_pride
from cblso_jax.search import covariance, descent
from cblso_jax.search.cma import MOST_BATCHES, SEPARABLE_ABOVE, Evolution, first_mean

_PRIDE_FROM = 3000  # evaluations a variable; with fewer it would not converge
_PRIDE_SHARE, _LAST_SHARE = 0.55, 0.04  # of the budget; the last refines the best point
_DESCENT_SHARE, _DESCENT_SHARE_WITH_CONSTRAINTS = 0.1, 0.6  # of the time before the pride
_HEAT = 0.12  # of the budget: what the first descent and CMA-ES each get to show their worth
_DESCENT_UP_TO = 300  # variables; it holds a full matrix
_SPREAD, _LAST_SPREAD = 0.25, 1e-3


class Portfolio(NamedTuple):
    descent: Any  # or None
    strategy: covariance.Strategy
    pride: Any  # or None
    descending: Array
    descents: Array  # the generations that they have taken
    others: Array  # those that CMA-ES has
    refined: Score  # the best when a descent last ended
    closing: Array


class _Auto(Evolution):
    reads_margins = True

    def _first_population(
        self, task: Task, population: int, evaluations: int | None, values: dict[str, Any]
    ) -> int:
        usual = 10_000 * task.space.dim
        evaluations = usual if evaluations is None else evaluations
        if evaluations < min(_PRIDE_FROM * task.space.dim, 300_000):
            return population
        return max(
            2 * population, first_pride(task.space.dim, population, _PRIDE_SHARE * evaluations)
        )


@_Auto
def auto(arena: Arena, *, derivatives: bool = True) -> Algorithm:
    """The best answer for the budget: quasi-Newton descents, CMA-ES and the adaptive lion swarm.

    Give it the budget that you mean to spend, since its plan follows `max_evaluations`.

    Args:
        derivatives: Whether `minimize` and `solve` end with Newton steps on JAX's derivatives,
            where the objective has them. The search before that uses only values.
    """
    lions = adaptive_cblso.build(arena)
    (hunt,) = lions.phases

    def start(first: Scored, draws: Draws, margins: Any) -> Portfolio:
        strategy = covariance.blank(arena, first.score, MOST_BATCHES, arena.dim > SEPARABLE_ABOVE)
        count = 0 if margins is None else margins.shape[1]
        zero, no = jnp.int32(0), jnp.asarray(False)
        return Portfolio(
            descent.blank(arena, count) if arena.dim <= _DESCENT_UP_TO else None,
            strategy._replace(mean=first_mean(first)),
            lions.start(first, draws) if len(first.x) > arena.population else None,
            *(no, zero, zero),
            jax.tree.map(lambda _: jnp.asarray(jnp.inf), first.score),
            no,
        )

    def stages(team: Portfolio, turn: Turn) -> tuple[Array, Array]:
        """The times at which the pride's stage begins and ends. It is empty without a pride."""
        last = jnp.ceil((1 - _LAST_SHARE) * turn.horizon)
        return last - (0 if team.pride is None else jnp.floor(_PRIDE_SHARE * turn.horizon)), last

    def for_pride(team: Portfolio, turn: Turn) -> tuple[Array, Turn]:
        begins, ends = stages(team, turn)
        own = turn._replace(time=turn.time - begins, horizon=jnp.maximum(ends - begins, 1))
        return (turn.time > begins) & (turn.time <= ends), own

    def next_search(team: Portfolio, turn: Turn, closing: Array) -> Portfolio:
        """A descent from a new best point, or from anywhere while they are owed; else CMA-ES."""
        constrained, until = turn.best.score.violation is not None, stages(team, turn)[0]
        share = _DESCENT_SHARE_WITH_CONSTRAINTS if constrained else _DESCENT_SHARE
        continuous = 1 if arena.integer is None else 1 - jnp.mean(arena.integer, dtype=float)
        refined = where(team.descending, turn.best.score, team.refined)
        unrefined = turn.best.score.beats(refined)
        owed = ~closing & (team.descents < share * continuous * until)
        descending = (unrefined | owed) & (team.descent is not None)
        anywhere = arena.sample(turn.draws, 2)
        if team.descent is not None:
            fresh = descent.begin(team.descent, jnp.where(unrefined, turn.best.x, anywhere[0]))
            team = team._replace(descent=where(descending, fresh, team.descent))

        mean = jnp.where(team.others == 0, team.strategy.mean, anywhere.mean(axis=0))
        # As large a population as can converge in the time that is left.
        batches = jnp.round((until - turn.time) / (150 + 15 * arena.dim))
        wide = mean, jnp.asarray(_SPREAD), batches
        narrow = turn.best.x, jnp.asarray(_LAST_SPREAD), jnp.asarray(1.0)
        begun = covariance.begin(team.strategy, arena, *where(closing, narrow, wide))
        return team._replace(
            strategy=begun, descending=descending, refined=refined, closing=closing
        )

    def raced(team: Portfolio, turn: Turn) -> tuple[Portfolio, Array]:
        """The team, and whether its search is over.

        On a rugged problem a descent may polish a poor minimum for the whole of a small budget. So
        the first one waits after its heat, and goes on only if CMA-ES does no better in its own.
        """
        if team.descent is None:
            return team, team.strategy.ended
        heat, best = jnp.ceil(_HEAT * turn.horizon), turn.best.score
        waits = (team.others == 0) & (team.descents >= heat) & (best.violation is None)
        goes_on = (team.others >= heat) & ~team.descent.ended & ~best.beats(team.refined)
        team = team._replace(descending=team.descending | goes_on)
        return team, jnp.where(team.descending, team.descent.ended | waits, team.strategy.ended)

    def propose(team: Portfolio, turn: Turn) -> tuple[Portfolio, Array]:
        (hunting, own), (team, ended) = for_pride(team, turn), raced(team, turn)
        closing = turn.time > stages(team, turn)[1]
        due = ~hunting & (ended | (closing & ~team.closing & (team.pride is not None)))
        team = maybe(due, lambda team: next_search(team, turn, closing), team)

        def sample(pair: Any) -> Any:
            return covariance.propose(pair[0], arena, turn.draws)

        def descend(_: Array) -> Array:
            return descent.propose(team.descent, arena, turn.draws)

        sampling, points = ~hunting & ~team.descending, jnp.zeros(arena.shape)
        strategy, points = maybe(sampling, sample, (team.strategy, points), big=True)
        team = team._replace(strategy=strategy)
        if team.descent is not None:
            points = maybe(~hunting & team.descending, descend, points)
        if team.pride is not None:
            pride, points = maybe(
                hunting, lambda p: hunt.propose(p[0], own), (team.pride, points), dear=True
            )
            team = team._replace(pride=pride)
        return team, points

    def accept(team: Portfolio, trial: Scored, turn: Turn, margins: Any) -> Portfolio:
        hunting, own = for_pride(team, turn)
        descending, sampling = ~hunting & team.descending, ~hunting & ~team.descending
        best = turn.best.score
        return team._replace(
            descent=team.descent
            and maybe(descending, lambda d: descent.accept(d, arena, trial, margins), team.descent),
            strategy=maybe(
                sampling, lambda s: covariance.accept(s, arena, trial.score, best), team.strategy
            ),
            pride=team.pride
            and maybe(
                hunting, lambda p: hunt.accept(p, trial, own), team.pride, dear=True, big=True
            ),
            descents=team.descents + descending.astype(jnp.int32),
            others=team.others + sampling.astype(jnp.int32),
        )

    return Algorithm(start, [Phase(propose, accept)])  # type: ignore[arg-type]  # reads_margins
