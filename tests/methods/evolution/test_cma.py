import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cblso_jax as cb
from cblso_jax.methods.evolution import covariance

pytestmark = pytest.mark.usefixtures("x64")

TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(10, 10)))[0]
SCALES = {
    "sphere": np.ones(10),
    "ellipsoid": np.logspace(0, 6, 10),
    "tablet": np.r_[1e6, np.ones(9)],
}


def quadratic(x, scales):
    return (scales * (TURN @ (x - 1)) ** 2).sum()


@pytest.mark.parametrize("name", SCALES)
@pytest.mark.slow
def test_it_needs_as_many_evaluations_as_pycma(name):
    def theirs(seed):
        options = {"bounds": [-5, 5], "ftarget": 1e-8, "seed": seed, "verbose": -9}
        search = cma.CMAEvolutionStrategy(np.zeros(10), 2.5, options | {"verb_log": 0})
        return search.optimize(quadratic, args=(SCALES[name],)).result.evaluations

    with warnings.catch_warnings(action="ignore"):
        import cma

    options = {"method": "cma_es", "runs": 9, "target": 1e-8, "args": (SCALES[name],)}
    ours = cb.minimize(quadratic, np.full(10, -5), 5, **options)
    assert ours.success_rate == 1
    expected = np.median([theirs(seed) for seed in (1, 2, 3)])
    assert np.median(ours.evaluations) == pytest.approx(expected, rel=0.25)


@pytest.mark.slow
def test_restarts_find_the_minimum_of_a_rugged_function():
    def rastrigin(x):
        return ((x - 1) ** 2 + 10 - 10 * jnp.cos(2 * jnp.pi * x)).sum()

    options = {"method": "cma_es", "runs": 10, "max_evaluations": 60_000}
    solved = [
        np.mean(cb.minimize(rastrigin, [-5] * 5, 5, restarts=again, **options).best_f < 1e-8)
        for again in (False, True)
    ]
    assert solved[1] >= 0.8 and solved[1] > solved[0]


@pytest.mark.slow
def test_the_separable_form_with_integers_and_a_minimum_on_the_bounds():
    centre, whole = np.linspace(-6.2, 6.2, 120), np.arange(120) % 4 == 0
    scales, best = np.logspace(0, 3, 120), centre.clip(-5, 5)
    options = {"method": "cma_es", "integrality": whole, "max_evaluations": 150_000}
    result = cb.minimize(lambda x: (scales * (x - centre) ** 2).sum(), [-5] * 120, 5, **options)
    np.testing.assert_allclose(result.x, np.where(whole, best.round(), best), atol=1e-4)


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_the_mirror_image_of_a_distribution_gives_the_same_points(seed):
    random, arena = np.random.default_rng(seed), cb.Arena(jnp.zeros(4), jnp.arange(1.0, 5), 6, 4)
    blank = covariance.blank(arena, cb.Score(jnp.zeros(6)), separable=False)
    mean, factor = arena.upper * random.uniform(-1, 2, 4), random.normal(size=(4, 4))
    outside = blank._replace(mean=mean, factor=jnp.asarray(factor))
    inside = covariance.mirrored_into_box(outside, arena)
    assert (np.abs(inside.mean / arena.upper - 0.5) <= 0.5201).all()
    points = (
        covariance.propose(a, arena, cb.Draws(jax.random.key(seed)))[1] for a in (outside, inside)
    )
    np.testing.assert_allclose(*points, atol=1e-5)
