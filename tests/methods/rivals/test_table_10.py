"""The rivals of the paper's Table 10, against pygmo and against plain NumPy versions."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cblso_jax as cb
import problems
from cblso_jax.methods.rivals import sade
from cblso_jax.methods.rivals.fdr_pso import best_neighbours
from cblso_jax.methods.rivals.shared import distinct_others

pytestmark = pytest.mark.usefixtures("x64")


def test_strangers_are_distinct_and_uniform():
    picks = jax.jit(jax.vmap(lambda key: distinct_others(cb.Draws(key), 6, 5)))
    found = np.array(picks(jax.random.split(jax.random.key(0), 3000)))
    own = np.broadcast_to(np.arange(6), (1, 3000, 6))
    assert (np.sort(np.r_[own, found], axis=0) == np.arange(6)[:, None, None]).all()
    for row in found[:, :, 2]:
        np.testing.assert_allclose(np.bincount(row) / 600, [1, 1, 0, 1, 1, 1], atol=0.15)


def test_the_fitness_distance_ratio():
    x, f = np.split(np.random.default_rng(0).normal(size=(7, 4)), [3], axis=1)
    ratios = (f - f.T)[..., None] / (np.abs(x[:, None] - x) + np.eye(7)[..., None])
    expected = np.take_along_axis(x, ratios.argmax(axis=1), axis=0)
    found = jax.jit(best_neighbours)(cb.Scored(x, cb.Score(f[:, 0])))
    np.testing.assert_array_equal(found, expected)


@given(st.lists(st.floats(0, 1), min_size=1, max_size=30))
def test_sades_median_is_within_a_bin(half):
    rates = [*half, *half[1:]]  # an odd number
    counts = np.histogram(rates, 20, (0, 1))[0][None].astype(float)
    assert jax.jit(sade.medians)(counts)[0] == pytest.approx(np.median(rates), abs=0.0501)


@pytest.mark.parametrize("method", ["fips", "jde"])
@pytest.mark.slow
def test_against_pygmo(method):
    pygmo = pytest.importorskip("pygmo")

    def theirs(seed):
        if method == "fips":
            rule = pygmo.pso(150, variant=6, neighb_type=2, neighb_param=2, seed=seed)
        else:
            rule = pygmo.sade(150, variant=7, variant_adptv=1, ftol=0, xtol=0, seed=seed)
        first = pygmo.population(pygmo.rastrigin(10), 50, seed=seed)
        return pygmo.algorithm(rule).evolve(first).champion_f[0]

    ours = cb.minimize(problems.get("rastrigin", 10), method=method, runs=40, generations=150)
    assert 0.6 < np.median(ours.best_f) / np.median([theirs(seed) for seed in range(40)]) < 1.6


@pytest.mark.parametrize("method", ["fdr_pso", "clpso", "sade", "tlbo", "etlbo", "bsa"])
@pytest.mark.slow
def test_against_the_quoted_column(method):
    from cblso_jax.study.paper.part import published

    problem = problems.get("FC09", 30)
    result = cb.minimize(problem, method=method, runs=6, max_evaluations=150_000)
    quoted = published("cec2014_means").at["FC09", method.replace("_", "-")]
    assert 1 / 3 < (result.best_f.mean() - problem.f_min) / quoted < 2
