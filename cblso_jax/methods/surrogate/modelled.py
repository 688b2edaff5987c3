"""What `auto` runs when evaluations are few and costly: its portfolio, with a quadratic model.

As in lq-CMA-ES (Hansen, 2019), the model's minimum joins each generation. While the model ranks new
points well, CMA-ES also runs some generations on the model alone. The model does much of the
descents' work, and is not trapped as they are. So a descent only refines a good `x0`, or the end
of a run of CMA-ES.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cblso_jax.compiler import loops
from cblso_jax.compiler.branching import maybe
from cblso_jax.compiler.linear_algebra import solve
from cblso_jax.compiler.roots import norm
from cblso_jax.compiler.rows import where
from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.draws import Draws, nth_key
from cblso_jax.core.method import Method
from cblso_jax.core.score import Score, Scored, Trial
from cblso_jax.methods.evolution import covariance
from cblso_jax.methods.gradient.with_walkers import Partner
from cblso_jax.methods.portfolio import WIDEST_SPREAD, Portfolio, in_turn, open_share, portfolio
from cblso_jax.methods.surrogate import quadratic_model
from cblso_jax.methods.surrogate.quadratic_model import Quadratic

_MOST_FREE_GENERATIONS = 20
_TRUSTED, _SMOOTH = 0.1, 0.35  # Kendall's tau, from which the minimum is tried, and CMA-ES runs on
_TRIAL_SHARE = 0.03


class Modelled(NamedTuple):
    portfolio: Portfolio
    seen: Scored  # the latest points of CMA-ES, newest first
    model: Quadratic
    trust: Array  # how well it has ranked the points that it had not seen


@Method.declare(**vars(portfolio.traits))
def modelled(arena: Arena) -> Algorithm:
    """Descents, and CMA-ES with a quadratic model."""
    inner = in_turn(arena, _TRIAL_SHARE, descent_share=0)
    (phase,) = inner.phases
    size = int(1.6 * quadratic_model.coefficients(arena.dim)) + arena.population

    def start(first: Trial, draws: Draws) -> Modelled:
        begun = inner.start(first, draws)
        if first.margins is None:
            has_good_start = first.score.argbest() == 0
            begun = begun._replace(
                refined=where(has_good_start, begun.refined, first.scored.best().score)
            )
        unseen = jax.tree.map(lambda _: jnp.full(size, jnp.inf), first.score)
        seen = first.scored.join(Scored(jnp.zeros((size, arena.dim)), unseen)).first(size)
        return Modelled(begun, seen, quadratic_model.flat(arena.dim), jnp.zeros(()))

    def propose(search: Modelled, turn: Turn) -> tuple[Modelled, Array]:
        moved, points = phase.propose(search.portfolio, turn)
        wanted = ~moved.descending & (search.trust > _TRUSTED) & (moved.strategy.age > 0)
        strategy, points = _with_minimum(moved.strategy, points, search.model, wanted, arena)
        return search._replace(portfolio=moved._replace(strategy=strategy)), points

    def accept(search: Modelled, trial: Trial, turn: Turn) -> Modelled:
        sampled, key = ~search.portfolio.descending, turn.draws.keys(1)[0]

        def learn(search: Modelled) -> Modelled:
            # The model knows only the box, so a step to its minimum must begin there.
            strategy = covariance.mirrored_into_box(search.portfolio.strategy, arena)
            seen = trial.scored.join(search.seen).first(size)
            tau = quadratic_model.agreement(search.model.at(trial.x), trial.score)
            centre = jnp.clip(covariance.folded(strategy.mean, arena), *arena.limits)
            trust = (search.trust + tau) / 2
            model = quadratic_model.fitted(seen, centre, strategy.factor, search.model)
            ahead = search.portfolio._replace(strategy=_run_on(model, strategy, trust, arena, key))
            return Modelled(ahead, seen, model, trust)

        told = phase.accept(search.portfolio, trial, turn)
        search = search._replace(portfolio=told)
        if (
            trial.margins is not None
        ):  # the model knows nothing of constraints, so it earns no trust
            return search
        return maybe(sampled, learn, search, expensive=True)

    return Algorithm(start, [Phase(propose, accept)])


def as_partner(arena: Arena) -> Partner:
    def refined(search: Modelled, score: Score) -> Modelled:
        return search._replace(portfolio=search.portfolio._replace(refined=score))

    return Partner(modelled.build(arena), lambda search: open_share(search.portfolio), refined)


def _with_minimum(
    strategy: covariance.Strategy, points: Array, model: Quadratic, wanted: Array, arena: Arena
) -> tuple[covariance.Strategy, Array]:
    """The model's minimum replaces the first point. CMA-ES learns from a step of usual length."""
    lowest = jnp.clip(model.lowest(), *arena.limits)
    step = solve(quadratic_model.invertible(strategy.factor), lowest - strategy.mean)
    step *= jnp.minimum(1, (math.sqrt(arena.dim) + 2) / norm(step))
    wanted &= jnp.isfinite(step).all()
    noise = jnp.where(wanted, strategy.noise.at[: arena.dim].set(step), strategy.noise)
    return strategy._replace(noise=noise), jnp.where(wanted, points.at[0].set(lowest), points)


def _run_on(
    model: Quadratic, strategy: covariance.Strategy, trust: Array, arena: Arena, key: Array
) -> covariance.Strategy:
    """Generations that cost no evaluation. Only true values decide whether a run has ended."""
    share = jnp.clip((trust - _SMOOTH) / (1 - _SMOOTH), 0, 1) ** 2
    count = jnp.where(jnp.isfinite(model.level), jnp.round(_MOST_FREE_GENERATIONS * share), 0)

    def generation(carry: tuple[Array, covariance.Strategy]) -> tuple[Array, covariance.Strategy]:
        done, now = carry
        now, points = covariance.propose(now, arena, Draws(nth_key(key, done)))
        violation = None if now.record.violation is None else jnp.zeros(len(points))
        guessed = Score.of(model.at(points), violation)
        now = covariance.accept(now, arena, guessed, now.record, WIDEST_SPREAD)
        now = now._replace(record=strategy.record, idle=strategy.idle, ended=strategy.ended)
        return done + 1, covariance.mirrored_into_box(now, arena)

    first = jnp.int32(0), strategy
    return loops.while_loop(
        lambda a: a[0] < count.astype(jnp.int32), generation, first, _MOST_FREE_GENERATIONS
    )[1]
