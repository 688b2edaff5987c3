from unittest import mock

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


def on_both_platforms(function):
    """Runs the CPU's code and an accelerator's, which must agree."""

    @jax.jit
    def both(*arguments):
        with mock.patch.object(jax.lax, "platform_dependent", lambda cpu, default: default()):
            elsewhere = function(*arguments)
        return function(*arguments), elsewhere

    def agreed(*arguments):
        here, elsewhere = jax.device_get(both(*arguments))
        jax.tree.map(np.testing.assert_array_equal, here, elsewhere)
        return here

    return agreed


EVERYONE = np.ones(40, bool)
LAYERS = on_both_platforms(lambda f, violation: Members(f, f, violation).layers(36))
THINNED = on_both_platforms(lambda f, kept, contested: diversity.thinned(f, kept, contested, 20))
BY_DIRECTIONS = jax.jit(diversity.by_directions, static_argnums=3)


@given(st.integers(0, 1000), st.sampled_from([0, 1, 5, 1000]), st.sampled_from([0, 0.3]))
def test_fronts_agree_with_moocore(seed, slope, infeasible):
    """The slope lengthens the chains of dominance, until each point is a front of its own."""
    rng = np.random.default_rng(seed)
    f = rng.integers(-2, 3, (40, 3)) + np.round(slope * rng.random((40, 1)))
    violation = np.where(rng.random(40) < infeasible, rng.choice([1, 2, np.inf], 40), 0)
    expected = np.full(40, -1)
    for level in np.unique(violation):
        ranks = moocore.pareto_rank(f[violation == level])
        expected[violation == level] = ranks - ranks.min() + expected.max() + 1
    fronts, last = LAYERS(f, violation)
    assert last == np.sort(expected)[35]
    np.testing.assert_array_equal(fronts, np.where(expected <= last, expected, 40))


def test_crowding_agrees_with_pymoo():
    f, fronts = np.random.default_rng(0).random((30, 3)), np.arange(30) % 2
    found = np.asarray(jax.jit(crowding)(f, fronts))
    for front in (0, 1):
        expected = 3 * calc_crowding_distance(f[fronts == front])
        np.testing.assert_allclose(found[fronts == front], expected, rtol=1e-5)


def test_thinning_in_rounds_keeps_nearly_the_same_points_as_one_at_a_time():
    others = 0
    for seed in range(30):
        f, kept = np.random.default_rng(seed).dirichlet([1, 1, 1], 40).astype("f4"), list(range(40))
        leads = (np.maximum(f - f[:, None], 0) ** 2).sum(axis=2)
        while len(kept) > 20:
            kept.pop(np.sort(leads[np.ix_(kept, kept)])[:, 1:3].prod(axis=1).argmin())
        others += np.delete(THINNED(f, EVERYONE, EVERYONE), kept).sum()
    assert others <= 0.01 * 30 * 20


@given(arrays("f4", (40, 2), elements=st.sampled_from([0, 0.25, 0.5, 1, 1e6, -np.nan])), st.data())
def test_thinning_drops_just_enough_and_only_contested_points(f, data):
    place = np.array(data.draw(st.permutations(range(40))))
    kept, safe = place < data.draw(st.integers(20, 40)), place < data.draw(st.integers(0, 19))
    stays = THINNED(f, kept, kept & ~safe)
    assert stays.sum() == 20 and stays[safe].all() and kept[stays].all()


@given(st.integers(0, 1000), st.integers(1, 20))
def test_copies_go_before_any_other_point(seed, distinct):
    rng = np.random.default_rng(seed)
    along = rng.permutation(np.r_[:distinct, np.zeros(40 - distinct)]).astype("f4") / 20
    assert len(set(along[THINNED(np.c_[along, 1 - along], EVERYONE, EVERYONE)])) == distinct


def test_a_row_of_points_that_wait_for_each_other_leaves_no_wide_gap():
    """The spacing grows steadily, so the 20 points of least worth are neighbours."""
    along = np.linspace(0, 1, 40, dtype="f4") ** 1.1
    stays = THINNED(np.c_[along, 1 - along], EVERYONE, EVERYONE)
    assert stays[0] and stays[-1] and np.diff(np.flatnonzero(stays)).max() < 10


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
