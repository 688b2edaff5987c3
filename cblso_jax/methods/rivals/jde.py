"""Differential evolution with self-adapting F and CR (Brest et al., 2006)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cblso_jax.compiler.fusion import computed_once
from cblso_jax.compiler.rows import take, where
from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.draws import Draws
from cblso_jax.core.method import Method
from cblso_jax.core.score import Scored
from cblso_jax.methods.rivals.shared import binomial, distinct_others
from cblso_jax.task.checks import Fraction


class Members(NamedTuple):
    now: Scored
    controls: Array  # a row of F and CR for each
    tried: Array  # those of the trials under way


@Method.declare(padding="skipped")
def jde(arena: Arena, *, renewal_probability: Fraction = 0.1) -> Algorithm:
    """DE/rand/1/bin, in which each member keeps the F and CR that made it.

    Args:
        renewal_probability: tau, the chance that a trial draws F anew, and likewise CR.
    """

    def start(first: Scored, draws: Draws) -> Members:
        controls = jnp.tile(jnp.array([0.5, 0.9]), (arena.population, 1))
        return Members(first, controls, controls)

    def propose(members: Members, turn: Turn) -> tuple[Members, Array]:
        draws, shape, least = turn.draws, members.controls.shape, jnp.array([0.1, 0.0])
        fresh = least + (1 - least) * draws.uniform(shape)
        tried = jnp.where(draws.uniform(shape) < renewal_probability, fresh, members.controls)
        step, rate = computed_once(tried.T)
        a, b, c = (take(members.now.x, who) for who in distinct_others(draws, arena.population, 3))
        points = jnp.where(binomial(rate, arena, draws), a + step[:, None] * (b - c), members.now.x)
        return members._replace(tried=tried), points

    def accept(members: Members, trial: Scored, turn: Turn) -> Members:
        stays = members.now.score.beats(trial.score)
        kept = where(stays, (members.now, members.controls), (trial, members.tried))
        return Members(*kept, members.tried)

    return Algorithm(start, [Phase(propose, accept)])
