"""Choices without an order, for a search that keeps a distribution and no best point.

The search sees only the numbers, and all its points get the leading categories. Some generations
are duels at its estimate instead. Each challenger has one other category, which takes the lead once
it has won too often for luck. The next challengers are drawn by Thompson's rule.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cblso_jax.compiler.branching import maybe
from cblso_jax.compiler.rows import take
from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.categories import is_category
from cblso_jax.core.draws import Draws
from cblso_jax.core.score import Score, Trial

_INTERVAL = 4  # generations; 2 if most variables are choices
_MEMORY = 0.3  # of the run. Old duels count less, since the numbers have moved


class Standings(NamedTuple):
    """`wins` and `duels` have an entry for each category of each choice, against its leader."""

    leaders: Array
    wins: Array  # less the losses
    duels: Array
    challengers: Array  # the entries under way


class Duelling(NamedTuple):
    inner: Any
    standings: Standings


def with_duels(
    build: Callable[[Arena], Algorithm], judged: Callable[[Any, Trial], Score], arena: Arena
) -> Algorithm:
    """`build` makes the search of the numbers. `judged` scores a trial, given its swarm."""
    if not arena.categories:
        return build(arena)
    places, numbers = (np.flatnonzero(is_category(arena) == a) for a in (True, False))
    interval = _INTERVAL if len(numbers) >= len(places) else 2
    numbers = numbers if len(numbers) else places[:1]  # it then searches a variable in vain
    inner = build(_part_of(arena, numbers))
    (phase,), estimates = inner.phases, inner.estimates
    assert estimates is not None
    counts = np.array(arena.categories)[places]
    choice_of = np.repeat(np.arange(len(places)), counts)
    category_of = np.concatenate([np.arange(count) for count in counts])
    defenders = max(1, arena.population // 3) if arena.noisy else 1

    def whole(points: Array, categories: Array) -> Array:
        empty = jnp.zeros((len(points), arena.dim))
        return empty.at[:, numbers].set(points).at[:, places].set(categories.astype(float))

    def start(first: Trial, draws: Draws) -> Duelling:
        leaders = jnp.clip(jnp.round(first.scored.best().x[places]), 0, counts - 1)
        zeros, nobody = jnp.zeros(counts.sum()), jnp.zeros(arena.population - defenders, jnp.int32)
        begun = inner.start(first._replace(x=first.x[:, numbers]), draws)
        return Duelling(begun, Standings(leaders.astype(jnp.int32), zeros, zeros, nobody))

    def own_turn(turn: Turn) -> Turn:
        generation, time, horizon = (a - a // interval for a in turn[:3])
        best = turn.best._replace(x=turn.best.x[numbers])
        return Turn(generation, time, horizon, best, turn.draws)

    def propose(search: Duelling, turn: Turn) -> tuple[Duelling, Array]:
        leaders = search.standings.leaders

        def usual(_: Any) -> tuple[Duelling, Array]:
            moved, points = phase.propose(search.inner, own_turn(turn))
            return search._replace(inner=moved), whole(points, leaders)

        def duel(_: Any) -> tuple[Duelling, Array]:
            now, is_leader = search.standings, category_of == leaders[choice_of]
            luck = turn.draws.normal((len(now.challengers), len(now.wins)))
            hopes = (now.wins + 0.5 * luck * jnp.sqrt(now.duels + 1)) / (now.duels + 1)
            chosen = jnp.where(is_leader, -jnp.inf, hopes).argmax(axis=1).astype(jnp.int32)
            changes = take(jnp.asarray(choice_of), chosen)[:, None] == np.arange(len(places))
            others = jnp.where(changes, take(jnp.asarray(category_of), chosen)[:, None], leaders)
            categories = jnp.vstack([jnp.tile(leaders, (defenders, 1)), others])
            points = whole(jnp.tile(estimates(search.inner)[0], (arena.population, 1)), categories)
            return search._replace(standings=now._replace(challengers=chosen)), points

        is_duel = turn.generation % interval == 0
        return maybe(is_duel, duel, maybe(~is_duel, usual, (search, jnp.zeros(arena.shape))))

    def after_duels(now: Standings, score: Score, turn: Turn) -> Standings:
        ours = jax.tree.map(lambda part: part[None, :defenders], score)
        theirs = jax.tree.map(lambda part: part[defenders:, None], score)
        outcomes = theirs.beats(ours).mean(axis=1, dtype=float)
        outcomes -= ours.beats(theirs).mean(axis=1, dtype=float)
        kept = jnp.exp(-interval / (_MEMORY * turn.horizon))
        wins = (kept * now.wins).at[now.challengers].add(outcomes)
        duels = (kept * now.duels).at[now.challengers].add(1)
        # A late mistake cannot be undone, so it takes more proof.
        proof = (1 + turn.progress) * arena.noisy
        lead = wins - proof * jnp.sqrt(duels)
        most = jax.ops.segment_max(lead, choice_of, len(places))
        takes_over = (lead > 0) & (lead == most[choice_of])
        winners = jax.ops.segment_max(
            jnp.where(takes_over, category_of, -1), choice_of, len(places)
        ).astype(jnp.int32)
        # What lost to the old leader would lose to the new one too. The others start afresh.
        afresh = (winners >= 0)[choice_of] & (wins > 0)
        wins, duels = jnp.where(afresh, 0, wins), jnp.where(afresh, 0, duels)
        return Standings(
            jnp.where(winners >= 0, winners, now.leaders), wins, duels, now.challengers
        )

    def accept(search: Duelling, trial: Trial, turn: Turn) -> Duelling:
        is_duel, own = turn.generation % interval == 0, trial._replace(x=trial.x[:, numbers])
        return Duelling(
            maybe(~is_duel, lambda a: phase.accept(a, own, own_turn(turn)), search.inner),
            maybe(
                is_duel, lambda a: after_duels(a, judged(search.inner, own), turn), search.standings
            ),
        )

    return Algorithm(
        start,
        [Phase(propose, accept)],
        estimates=lambda search: whole(estimates(search.inner), search.standings.leaders),
    )


def _part_of(arena: Arena, variables: np.ndarray) -> Arena:
    vectors = arena.lower, arena.upper, arena.integer, arena.around
    lower, upper, integer, around = jax.tree.map(lambda a: jnp.asarray(a)[variables], vectors)
    part: Any = {"variables": len(variables), "categories": (), "rounding": None}
    return arena._replace(lower=lower, upper=upper, integer=integer, around=around, **part)
