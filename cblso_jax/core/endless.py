"""A search without a budget, whose objective may change.

A distribution forgets old values by itself, so its schedules just stop halfway. Any other method
would trust them for ever. So its best point is evaluated again now and then. If the value has
changed, the method starts afresh around that point.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from cblso_jax.compiler.roots import norm
from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.draws import Draws
from cblso_jax.core.frames import Frame, spread_of
from cblso_jax.core.members import members_of
from cblso_jax.core.score import Scored, Trial

_PERIOD = 20  # generations between two checks, unless the first population is large


def clock(generation: Array, noisy: bool) -> tuple[Array, Array]:
    """`(t, T)`. Under noise a distribution needs a longer memory."""
    horizon = 4000.0 if noisy else 200.0
    return jnp.minimum(generation.astype(float), horizon / 2), jnp.asarray(horizon, float)


class Watched(NamedTuple):
    inner: Any
    best: Scored  # since the last start
    frame: Frame  # of the last start, or of the next one if `is_stale`
    began: Array  # the generation of the last start
    horizon: Array
    is_stale: Array

    # A state is read by these two names, whatever wraps it.
    @property
    def members(self) -> Any:
        return self.inner.members

    @property
    def medians(self) -> Any:
        return self.inner.medians


def without_end(
    build: Callable[[Arena], Algorithm], arena: Arena, first_population: int, generations: int
) -> Algorithm:
    """While nothing changes, the method runs for `generations` and then starts again, widely."""
    inner = build(arena)
    if inner.recentred is not None:
        return inner
    period = max(_PERIOD, 4 * first_population // arena.population)
    usual = jnp.asarray(max(generations, period), float)

    def start(first: Scored | Trial, draws: Draws) -> Watched:
        counters = jnp.int32(0), usual, jnp.asarray(False)
        return Watched(inner.start(first, draws), _best(first), Frame.of(arena), *counters)

    def own_turn(now: Watched, turn: Turn) -> Turn:
        age = turn.generation - now.began
        time = jnp.minimum(age.astype(float), now.horizon)
        return Turn(age, time, now.horizon, now.best, turn.draws)

    def watched(phase: Phase) -> Phase:
        def propose(now: Watched, turn: Turn) -> tuple[Watched, Array]:
            moved, points = phase.propose(now.inner, own_turn(now, turn))
            return now._replace(inner=moved), points

        def accept(now: Watched, trial: Scored | Trial, turn: Turn) -> Watched:
            now = now._replace(best=now.best.keep_better(_best(trial)))
            return now._replace(inner=phase.accept(now.inner, trial, own_turn(now, turn)))

        when = phase.when
        return Phase(propose, accept, when and (lambda a, turn: when(a.inner, own_turn(a, turn))))

    def present(now: Watched) -> Array:
        return spread_of(inner, now.inner, now.best, jnp.stack([now.best.x, now.frame.centre]))

    def check(now: Watched, trial: Scored | Trial, turn: Turn) -> Watched:
        has_changed, width = _differs(_best(trial), now.best), arena.upper - arena.lower
        # How far the best point has come since the last start is how far it may go next.
        way = norm((now.best.x - now.frame.centre) / jnp.where(width > 0, width, 1))
        near = jnp.maximum(present(now), way * width / arena.dim**0.5)
        spread = jnp.where(has_changed, near, Frame.of(arena).spread)
        is_stale = has_changed | (turn.generation - now.began >= now.horizon)
        following = Frame.around(arena, now.best.x, spread)
        return now._replace(
            frame=Frame(*(jnp.where(is_stale, *a) for a in zip(following, now.frame, strict=True))),
            horizon=jnp.where(has_changed, period, jnp.where(is_stale, usual, now.horizon)),
            is_stale=is_stale,
        )

    def restart(now: Watched, first: Scored | Trial, turn: Turn) -> Watched:
        begun = build(now.frame.applied_to(arena)).start(first, turn.draws)
        counters = turn.generation, now.horizon, jnp.asarray(False)
        return Watched(begun, _best(first), now.frame, *counters)

    checking = Phase(
        lambda now, turn: (now, now.best.x[None]),
        check,
        lambda now, turn: (turn.generation - now.began) % period == 0,
    )
    restarting = Phase(
        lambda now, turn: (now, now.frame.points(arena, turn.draws, first_population)),
        restart,
        lambda now, turn: now.is_stale,
    )
    estimates, wants, own = inner.estimates, inner.wants_gradients, len(inner.phases)
    return Algorithm(
        start,
        [*map(watched, inner.phases), checking, restarting],
        members=lambda now, best: members_of(inner, now.inner, now.best),
        estimates=lambda now: estimates(now.inner) if estimates else now.best.x[None],
        wants_gradients=lambda now, index: index < own and (not wants or wants(now.inner, index)),
        spread=present,
    )


def _best(trial: Scored | Trial) -> Scored:
    return Scored(trial.x, trial.score).best()


def _differs(new: Scored, old: Scored) -> Array:
    pairs = zip(new.score, old.score, strict=True)
    tolerance = 16 * jnp.finfo(new.x.dtype).eps
    return ~jnp.stack([jnp.isclose(a, b, tolerance, 0) for a, b in pairs if a is not None]).all()
