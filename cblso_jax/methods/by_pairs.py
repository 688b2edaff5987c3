"""`auto`'s searches on mirrored pairs, with what they need for constraints and categories."""

from dataclasses import replace

from cblso_jax.core.algorithm import Algorithm, Arena, Phase
from cblso_jax.core.draws import Draws
from cblso_jax.core.method import Method
from cblso_jax.core.score import Trial
from cblso_jax.methods.duels import with_duels
from cblso_jax.methods.evolution import constrained_pairs
from cblso_jax.methods.evolution.cma import first_mean
from cblso_jax.methods.evolution.mirrored import mirrored_es
from cblso_jax.methods.evolution.under_noise import under_noise, without_cma
from cblso_jax.methods.uneven_noise import with_wary_attempt

_TRAITS = vars(replace(mirrored_es.traits, reads=("margins",)))


@Method.declare(**_TRAITS)
def many_variables(arena: Arena) -> Algorithm:
    """Mirrored pairs that learn only the variances."""
    return with_duels(_separable_pairs, constrained_pairs.judged, arena)


@Method.declare(**_TRAITS)
def noisy(arena: Arena) -> Algorithm:
    """CMA-ES and then mirrored pairs; twice, if the noise is uneven."""
    return with_duels(
        lambda numbers: with_wary_attempt(under_noise.build(numbers), numbers, without_cma),
        lambda attempts, trial: constrained_pairs.judged(attempts.inner.pairs, trial),
        arena,
    )


def _separable_pairs(arena: Arena) -> Algorithm:
    def start(first: Trial, draws: Draws) -> constrained_pairs.Pairs:
        mean, spread = first_mean(first.scored, arena), (arena.upper - arena.lower) / 4
        return constrained_pairs.begin(arena, mean, spread, first)

    phase = Phase(
        lambda now, turn: constrained_pairs.propose(now, arena, turn),
        lambda now, trial, turn: constrained_pairs.accept(now, arena, trial, turn),
    )
    return Algorithm(
        start,
        [phase],
        estimates=constrained_pairs.estimates,
        spread=constrained_pairs.spread,
        recentred=lambda now, *start: constrained_pairs.recentred(now, arena, *start),
    )
