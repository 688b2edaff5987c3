"""The steps of a descent, against plain NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cblso_jax.calculus.lbfgs import LBFGS
from cblso_jax.calculus.local import Move

DIM, PAIRS = 20, 16
next_step = jax.jit(LBFGS.next_step)


def two_loops(pairs, slope):
    """Nocedal and Wright's Algorithm 7.4."""
    rest, weights = slope.copy(), []
    for step, change in reversed(pairs):
        weights.append(step @ rest / (step @ change))
        rest -= weights[-1] * change
    rest *= pairs[-1][0] @ pairs[-1][1] / (pairs[-1][1] @ pairs[-1][1])
    for (step, change), weight in zip(pairs, reversed(weights), strict=True):
        rest += step * (weight - change @ rest / (step @ change))
    return -rest


@given(st.integers(0, 2**32), st.integers(1, 40), st.sampled_from([1e-25, 1, 1e25]))
def test_the_compact_form_gives_the_step_of_the_two_loops(seed, count, unit):
    rng = np.random.default_rng(seed)
    curvatures, slope = unit * rng.uniform(1, 30, DIM), 1e-3 * unit * rng.normal(size=DIM)
    pairs = [(step, curvatures * step) for step in rng.normal(size=(count, DIM))]
    memory, yes, zero = LBFGS.blank(DIM), jnp.asarray(True), jnp.zeros(())
    for step, change in pairs:
        move = Move(~yes, yes, step, zero, zero, change, slope, None, jnp.full(DIM, yes), zero)
        memory, found = next_step(memory, move)
    wanted = two_loops(pairs[-PAIRS:], slope)
    np.testing.assert_allclose(found, wanted, atol=1e-3 * np.abs(wanted).max())
