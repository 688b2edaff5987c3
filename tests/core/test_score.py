import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cblso_jax import Score


@jax.jit
def judged(values, violations):
    score = Score.of(values, violations)
    return *score.ranking(), score.argbest(), score.fitness()


@pytest.mark.parametrize("size", [9, 64, 200])
@given(seed=st.integers(0, 2**31))
def test_feasible_first_then_less_violation_and_nan_last(size, seed):
    generator = np.random.default_rng(seed)
    values = generator.choice([-2, 0, 1, 5, np.nan, np.inf, -np.inf], size)
    violations = generator.choice([0, 0, 0.5, 3, np.nan], size)
    usable = np.isfinite(values + violations)
    expected = sorted(
        range(size), key=lambda i: (violations[i], values[i]) if usable[i] else (9, 9)
    )
    rank, order, best, fitness = map(np.asarray, judged(values, violations))
    assert order.tolist() == expected
    assert rank[order].tolist() == list(range(size))
    assert best == expected[0]
    assert np.isfinite(fitness).all()
    assert (np.diff(fitness[order]) >= 0).all()
