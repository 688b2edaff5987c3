"""The test that sets off the chaotic mutation: has the best value stopped moving?"""

import jax
import jax.numpy as jnp
from jax import Array

from cblso_jax.compiler.rows import where
from cblso_jax.core.algorithm import Turn
from cblso_jax.core.score import Score


def empty_window(like: Score, window: int) -> Score:
    """Returns an empty ring buffer. The best after generation t goes to slot t % `window`."""
    return jax.tree.map(lambda _: jnp.full(window, jnp.inf), like)


def with_latest(bests: Score, turn: Turn) -> Score:
    """Writes the best so far into the ring buffer. Call it at the start of a generation."""
    slots = jnp.arange(len(bests.value), dtype=jnp.int32)
    return where(slots == (turn.generation - 1) % len(slots), turn.best.score, bests)


def has_stagnated(bests: Score, turn: Turn, tolerance: float | Array) -> Array:
    changes = jax.tree.map(
        lambda past, now: jnp.abs(past[turn.generation % len(past)] - now), bests, turn.best.score
    )
    return jnp.asarray(sum(jax.tree.leaves(changes)) < tolerance)
