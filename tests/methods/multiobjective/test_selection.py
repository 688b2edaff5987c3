import jax
import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pymoo.operators.survival.rank_and_crowding.metrics import calc_crowding_distance
from pymoo.problems import get_problem

import problems
from cblso_jax.methods.multiobjective import diversity
from cblso_jax.methods.multiobjective.dominance import Members
from cblso_jax.methods.multiobjective.nsga2 import crowding

LAYERS = jax.jit(lambda f: Members(f, f, np.zeros(12)).layers(12)[0])
THINNED = jax.jit(diversity.thinned, static_argnums=3)
BY_DIRECTIONS = jax.jit(diversity.by_directions, static_argnums=3)


@given(arrays(float, (12, 3), elements=st.integers(-2, 2)))
def test_fronts_agree_with_moocore(f):
    expected = moocore.pareto_rank(f)
    np.testing.assert_array_equal(LAYERS(f), expected - expected.min())


def test_crowding_agrees_with_pymoo():
    f, fronts = np.random.default_rng(0).random((30, 3)), np.arange(30) % 2
    found = np.asarray(jax.jit(crowding)(f, fronts))
    for front in (0, 1):
        expected = 3 * calc_crowding_distance(f[fronts == front])
        np.testing.assert_allclose(found[fronts == front], expected, rtol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_thinning_is_that_of_computing_every_worth_anew(seed):
    f, kept = np.random.default_rng(seed).dirichlet([1, 1, 1], 40).astype("f4"), list(range(40))
    leads = (np.maximum(f - f[:, None], 0) ** 2).sum(axis=2)
    while len(kept) > 15:
        kept.pop(np.sort(leads[np.ix_(kept, kept)])[:, 1:3].prod(axis=1).argmin())
    everyone = np.ones(40, bool)
    assert np.flatnonzero(THINNED(f, everyone, everyone, 15)).tolist() == kept


@pytest.mark.parametrize(("objectives", "count"), [(5, 4), (5, 100), (8, 100), (15, 30)])
def test_directions_are_distinct_unit_vectors(objectives, count):
    lines = diversity.directions(objectives, count)
    cosines = lines @ lines.T
    assert lines.shape == (count, objectives) and np.allclose(np.diag(cosines), 1)
    assert np.triu(cosines, 1).max() < 0.995


@given(st.integers(0, 1000), st.integers(0, 19))
def test_no_direction_loses_its_last_point(seed, safe):
    rng, contested = np.random.default_rng(seed), np.arange(40) >= safe
    f = (rng.dirichlet([0.5] * 5, 40) * rng.uniform(1, 3, (40, 1))).astype("f4")
    stays = np.asarray(BY_DIRECTIONS(f, np.ones(40, bool), contested, 20))
    assert stays.sum() == 20 and stays[:safe].all()
    niches = (f @ diversity.directions(5, 10).T).argmax(axis=1)
    assert set(niches[stays]) == set(niches) or safe > 10


@pytest.mark.parametrize("name", problems.names("pareto"))
def test_the_problems_agree_with_pymoo(name, x64):
    count = 4 if name.startswith("dtlz") else None
    ours = problems.get(name, objectives=count)
    sizes = {"n_var": ours.dim, "n_obj": count} if count else {}
    theirs = get_problem("truss2d" if "truss" in name else name, **sizes)
    np.testing.assert_array_equal([ours.lower, ours.upper], theirs.bounds())
    x = np.random.default_rng(0).uniform(ours.lower, ours.upper, (20, ours.dim))
    f, g = theirs.evaluate(x, return_values_of=["F", "G"])
    np.testing.assert_allclose(jax.jit(jax.vmap(ours.fun))(x), f, rtol=1e-9, atol=1e-12)
    if ours.constraints:
        np.testing.assert_allclose(jax.vmap(ours.constraints)(x) * 1e5, g, rtol=1e-9)
