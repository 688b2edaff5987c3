"""The population that a user sees when they look into a swarm."""

from typing import Any, NamedTuple

import jax
from jax import Array

from cblso_jax.core.algorithm import Algorithm, Phase, Turn
from cblso_jax.core.draws import Draws
from cblso_jax.core.score import Scored, Trial


def members_of(algorithm: Algorithm, swarm: Any, best: Scored) -> Scored:
    if algorithm.members is not None:
        return algorithm.members(swarm, best)
    for part in jax.tree.leaves(swarm, is_leaf=lambda node: isinstance(node, Scored)):
        if isinstance(part, Scored) and part.x.ndim == 2:
            return part
    raise TypeError(
        "This method's swarm holds no Scored population. Keep one in it, or say where its members "
        "are with Algorithm(..., members=lambda swarm, best: ...)."
    )


class _Sampled(NamedTuple):
    inner: Any
    sample: Scored


def with_last_sample(algorithm: Algorithm, population: int) -> Algorithm:
    """The same search. It also keeps its last population, which only `members` reads."""

    def start(first: Scored | Trial, draws: Draws) -> _Sampled:
        sample = Scored(first.x, first.score)
        sample = sample.sorted().first(population) if len(first.x) > population else sample
        return _Sampled(algorithm.start(first, draws), sample)

    def accept(swarm: _Sampled, trial: Scored | Trial, turn: Turn) -> _Sampled:
        told = algorithm.phases[0].accept(swarm.inner, trial, turn)
        return _Sampled(told, Scored(trial.x, trial.score))

    return on_inner(algorithm, start, accept)._replace(members=lambda swarm, best: swarm.sample)


def on_inner(algorithm: Algorithm, start: Any, accept: Any) -> Algorithm:
    """The algorithm, for a swarm that holds its own as the field `inner`.

    `start` makes that swarm, and `accept` replaces that of the first phase.
    """
    (first, *others), recentred = map(on_inner_swarm, algorithm.phases), algorithm.recentred

    def of_inner(read: Any) -> Any:
        return read and (lambda swarm, *others: read(swarm.inner, *others))

    return Algorithm(
        start,
        [first._replace(accept=accept), *others],
        members=lambda swarm, best: members_of(algorithm, swarm.inner, best),
        estimates=of_inner(algorithm.estimates),
        has_converged=of_inner(algorithm.has_converged),
        wants_gradients=of_inner(algorithm.wants_gradients),
        spread=of_inner(algorithm.spread),
        recentred=recentred and (lambda a, *start: a._replace(inner=recentred(a.inner, *start))),
    )


def on_inner_swarm(phase: Phase) -> Phase:
    """The phase, for a swarm that holds the phase's own as its field `inner`."""

    def propose(swarm: Any, turn: Turn) -> tuple[Any, Array]:
        moved, points = phase.propose(swarm.inner, turn)
        return swarm._replace(inner=moved), points

    def accept(swarm: Any, *given: Any) -> Any:
        return swarm._replace(inner=phase.accept(swarm.inner, *given))

    when = phase.when
    return Phase(propose, accept, when and (lambda swarm, turn: when(swarm.inner, turn)))
