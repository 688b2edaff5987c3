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

_PROBES = 4  # two opposite pairs
_PROBE_RADIUS = 1e-3  # in widths


class Checked(NamedTuple):
    """Descents, a row each. One that has ended tries some points nearby, by their values alone."""

    descents: local.Descent
    probes: Array  # those that were no better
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

    So many runs are a multistart. A run is "converged" once no step along the gradient gains, and
    four points nearby are no better. A start that is NaN, infeasible or on a plateau is replaced by
    a random one. With a larger population, a run has that many descents.
    """
    widths = arena.upper - arena.lower

    def start(first: Trial, draws: Draws) -> Checked:
        descents = jax.vmap(lambda point: local.blank(LBFGS, arena, point))(first.scored)
        probes = jnp.zeros(arena.population, jnp.int32)
        return Checked(descents, probes, jnp.zeros(arena.shape), probes == 0)

    def propose(search: Checked, turn: Turn) -> tuple[Checked, Array]:
        descents, fresh = search.descents, (2 * turn.draws.uniform(arena.shape) - 1) * _PROBE_RADIUS
        fresh = fresh if arena.integer is None else jnp.where(arena.integer, 0, fresh)
        offset = where(search.probes % 2 == 0, fresh, -search.offset)
        offset = where(search.probes < _PROBES, offset, jnp.zeros_like(offset))
        probing = descents.here.x + offset * widths
        points = where(descents.ended, probing, local.propose(descents, arena))
        return search._replace(offset=offset), points

    def accept(search: Checked, trial: Trial, turn: Turn) -> Checked:
        old = search.descents
        is_better = old.ended & trial.score.beats(old.here.score)
        resumed = where(is_better, local.begun(old, trial.x), old)
        descents = where(resumed.ended, old, local.accept_each(LBFGS, arena, resumed, trial))
        probes = jnp.where(resumed.ended, jnp.minimum(search.probes + 1, _PROBES), 0)
        is_level = (old.age == 0) | (search.is_level & (trial.score.value == old.here.score.value))
        is_lost = ~local.usable(descents.here.score) | (is_level & (probes == _PROBES))
        anew = local.begun(descents, arena.sample(turn.draws, arena.population))
        probes = jnp.where(is_lost, 0, probes)
        return Checked(where(is_lost, anew, descents), probes, search.offset, is_level)

    return Algorithm(
        start,
        [Phase(propose, accept)],
        members=lambda search, best: search.descents.here,
        has_converged=lambda search: (search.probes == _PROBES).all(),
    )
