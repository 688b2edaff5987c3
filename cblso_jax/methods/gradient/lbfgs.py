"""`lbfgs`: a local descent that ends at a minimum."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cblso_jax.calculus import local
from cblso_jax.calculus.lbfgs import LBFGS
from cblso_jax.compiler.rows import where
from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.draws import Draws
from cblso_jax.core.method import Method
from cblso_jax.core.score import Trial

_PROBES, _MOST_PROBES = 4, 64  # in opposite pairs
_PROBE_RADIUS = 1e-3  # in widths; most are nearer


class Checked(NamedTuple):
    """Descents, a row each. One that has ended tries some points nearby, by their values alone."""

    descents: local.Descent
    probes: Array  # those that were no better
    needed: Array  # twice as many after each that was, since the gradient is then in doubt
    offset: Array  # of the next one
    is_level: Array  # whether all values since its start were the same


@Method.declare(
    population=1,
    smallest_population=1,
    generations=lambda variables, population: 1000 + 100 * variables,
    reads=("gradients",),
    descends_only=True,
    is_local=True,
)
def lbfgs(arena: Arena) -> Algorithm:
    """A local descent by L-BFGS in the box, from `x0` or a random point.

    Without `x0`, many runs make a multistart search. A run is "converged" once no step along the
    gradient improves the value, and some points nearby are no better. A start that is NaN,
    infeasible or on a plateau is replaced by a random one. `population` is the number of descents
    in a run.
    """
    widths = arena.upper - arena.lower

    def start(first: Trial, draws: Draws) -> Checked:
        descents = jax.vmap(lambda point: local.blank(LBFGS, arena, point))(first.scored)
        probes = jnp.zeros(arena.population, jnp.int32)
        return Checked(descents, probes, probes + _PROBES, jnp.zeros(arena.shape), probes == 0)

    def propose(search: Checked, turn: Turn) -> tuple[Checked, Array]:
        descents, closeness = search.descents, turn.draws.uniform((arena.population, 1))
        radius = _PROBE_RADIUS * arena.precision ** (
            jnp.where(search.probes == 0, 0, 1)[:, None] * closeness / 3
        )
        fresh = (2 * turn.draws.uniform(arena.shape) - 1) * radius
        fresh = fresh if arena.integer is None else jnp.where(arena.integer, 0, fresh)
        offset = where(search.probes % 2 == 0, fresh, -search.offset)
        offset = where(search.probes < search.needed, offset, jnp.zeros_like(offset))
        probing = descents.here.x + offset * widths
        points = where(descents.ended, probing, local.propose(descents, arena))
        return search._replace(offset=offset), points

    def accept(search: Checked, trial: Trial, turn: Turn) -> Checked:
        old = search.descents
        rounding = 8 * jnp.finfo(trial.x.dtype).eps * jnp.abs(trial.score.value)
        clearly = trial.score._replace(value=trial.score.value + rounding)
        is_better = old.ended & clearly.beats(old.here.score)
        needed = jnp.where(is_better, jnp.minimum(2 * search.needed, _MOST_PROBES), search.needed)
        resumed = where(is_better, local.begun(old, trial.x), old)
        descents = where(resumed.ended, old, local.accept_each(LBFGS, arena, resumed, trial))
        probes = jnp.where(resumed.ended, jnp.minimum(search.probes + 1, needed), 0)
        is_level = (old.age == 0) | (search.is_level & (trial.score.value == old.here.score.value))
        is_lost = ~local.usable(descents.here.score) | (is_level & (probes == needed))
        anew = local.begun(descents, arena.sample(turn.draws, arena.population))
        unknown = jax.tree.map(lambda part: jnp.full_like(part, jnp.inf), anew.here.score)
        anew = anew._replace(here=anew.here._replace(score=unknown))
        # Without a gradient, a few probes cannot tell a minimum from the floor of a valley.
        is_blind = (jnp.isnan(trial.gradients) & (widths > 0)).any(axis=1)
        is_blind &= jnp.isfinite(trial.score.value) & (search.probes < needed)
        probes = jnp.where(is_lost | is_blind, probes % 2 * ~is_lost, probes)
        return Checked(where(is_lost, anew, descents), probes, needed, search.offset, is_level)

    return Algorithm(
        start,
        [Phase(propose, accept)],
        members=lambda search, best: search.descents.here,
        has_converged=None if arena.noisy else lambda a: (a.probes == a.needed).all(),
    )
