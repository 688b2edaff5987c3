"""Forward differences, for a method that reads derivatives which its task cannot give."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.score import Trial

_MOST_ENTRIES = 2**26  # of the points of one phase


def with_differences(algorithm: Algorithm, arena: Arena) -> Algorithm:
    """Each point is evaluated together with a neighbour along each variable."""
    if arena.population * arena.dim**2 > _MOST_ENTRIES:
        raise ValueError(
            f"This method needs a gradient, and {arena.dim:,} variables are too many for finite "
            'differences. Give it one, or use method="auto".'
        )

    def start(first: Trial, draws: Any) -> Any:
        return algorithm.start(first._replace(residuals=None), draws)

    def propose(phase: Phase, swarm: Any, turn: Turn) -> tuple[Any, Array]:
        swarm, points = phase.propose(swarm, turn)
        points = jnp.clip(points, *arena.limits)[:, None]
        alone = jnp.eye(1 + arena.dim, arena.dim, k=-1, dtype=bool)
        return swarm, jnp.where(alone, _nudged(points, arena), points).reshape(-1, arena.dim)

    def accept(phase: Phase, swarm: Any, trial: Trial, turn: Turn) -> Any:
        groups = jax.tree.map(lambda a: a.reshape(-1, 1 + arena.dim, *a.shape[1:]), trial)
        own = jax.tree.map(lambda a: a[:, 0], groups)._replace(residuals=None)
        runs = jnp.diagonal(groups.x[:, 1:] - groups.x[:, :1], axis1=1, axis2=2)[..., None]
        if trial.residuals is None:
            slopes = _slopes(groups.score.value[..., None], runs)
            return phase.accept(swarm, own._replace(gradients=slopes[..., 0]), turn)
        slopes = _slopes(groups.residuals, runs)
        gradients = 2 * (slopes * groups.residuals[:, :1]).sum(axis=2)
        curvatures = 2 * jnp.einsum("pim,pjm->pij", slopes, slopes, precision="highest")
        return phase.accept(swarm, own._replace(gradients=gradients, curvatures=curvatures), turn)

    phases = [
        Phase(functools.partial(propose, a), functools.partial(accept, a), a.when)
        for a in algorithm.phases
    ]
    return algorithm._replace(start=start, phases=phases, memory=None)


def _nudged(points: Array, arena: Arena) -> Array:
    """The step follows a number's own size, since a box may be far wider than its scale."""
    eps, widths, (lower, upper) = arena.precision, arena.upper - arena.lower, arena.limits
    scale = jnp.clip(jnp.abs(points), eps**0.25 * widths, widths / 2)
    nudge = jnp.maximum(eps**0.5 * scale, 8 * eps * jnp.abs(points))
    nudge = nudge if arena.integer is None else jnp.where(arena.integer, 0, nudge)
    return jnp.clip(
        jnp.where(points + nudge <= upper, points + nudge, points - nudge), lower, upper
    )


def _slopes(rows: Array, runs: Array) -> Array:
    known = (runs != 0) & jnp.isfinite(rows[:, 1:]) & jnp.isfinite(rows[:, :1])
    rises = jnp.where(known, rows[:, 1:], 0) - jnp.where(known, rows[:, :1], 0)
    return rises / jnp.where(known, runs, 1)
