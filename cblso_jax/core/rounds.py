"""The machine behind every ask/tell: the state knows its phase, and that phase is a traced number.

A round proposes the points of one phase, and later accepts their scores. Its arrays have as many
rows as the largest phase has points. A smaller phase repeats its points to fill them.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cblso_jax.compiler.branching import maybe
from cblso_jax.core.phases import BoundMethod
from cblso_jax.core.score import Trial
from cblso_jax.core.state import State


def phase_sizes(bound: BoundMethod, state: State, key: Array) -> list[int]:
    phases = range(len(bound.algorithm.phases))
    return [bound.phase_size(index, state, key) for index in phases]


def filled_up(rows: Any, count: int) -> Any:
    return rows if len(rows) == count else rows[np.arange(count) % len(rows)]


def propose(bound: BoundMethod, phase: Array, state: State, key: Array) -> tuple[State, Array]:
    """The points of a phase that is due."""
    sizes = phase_sizes(bound, state, key)

    def of_phase(index: int) -> tuple[State, Array]:
        moved, points = bound.propose(index, state, key)
        return moved, filled_up(points, max(sizes))

    no_points = jnp.zeros((max(sizes), len(bound.task.space.lower)), float)
    return _in_phase(phase, len(sizes), of_phase, (state, no_points))


def accept(
    bound: BoundMethod, phase: Array, state: State, key: Array, trial: Trial
) -> tuple[State, Array]:
    """Take a phase's trial. Returns the state and the next phase that is due.

    That is 0 if a generation has ended, whether or not the budget has room for another.
    """
    sizes = phase_sizes(bound, state, key)

    def of_phase(index: int) -> tuple[State, Array]:
        own = jax.tree.map(lambda rows: rows[: sizes[index]], trial)
        told, following = bound.accept(index, state, key, own), jnp.int32(0)
        for later in reversed(range(index + 1, len(sizes))):
            following = jnp.where(bound.is_due(later, told, key), later, following)
        generation = told.generation + (following == 0).astype(jnp.int32)
        return told._replace(generation=generation), following

    return _in_phase(phase, len(sizes), of_phase, (state, phase))


def _in_phase(phase: Array, count: int, work: Any, unchanged: Any) -> Any:
    if count == 1:
        return work(0)
    # Not lax.switch: under vmap it would copy what the runs share, and cannot always be transposed.
    outcome = unchanged
    for index in range(count):
        outcome = maybe(phase == index, lambda _, index=index: work(index), outcome)  # type: ignore[misc]
    return outcome
