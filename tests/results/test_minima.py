"""The distinct minima of a result, against known ones and a plain version of the rule."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT

import cblso_jax as cb
from cblso_jax.results.scales import Scales

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
HIMMELBLAU = [(3, 2), (-2.805118, 3.131312), (-3.779310, -3.283186), (3.584428, -1.848126)]
BRIEF = {"method": "pso", "population": 4, "generations": 2, "host": True}


def himmelblau(x):
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


def searched(width):
    box = np.full(2, -width), width
    return cb.minimize(himmelblau, *box, method="pso", population=12, generations=200, runs=200)


@pytest.fixture(scope="module")
def real():
    return searched(5.0)


def with_ends(result, best_x, best_f, **columns):
    rows = result.select(np.zeros(len(best_f), int))
    return dataclasses.replace(rows, best_x=best_x, best_f=np.asarray(best_f, float), **columns)


def in_unit_box(result, points, values, **columns):
    points = np.reshape(points, (len(values), -1)).astype(float)
    scales = Scales(np.ones(points.shape[1]), np.zeros(points.shape[1], bool))
    return with_ends(result, points, values, _scales=scales, **columns)


@pytest.mark.parametrize("width", [5.0, 1000.0])
def test_himmelblau_has_four_minima_however_wide_the_box(width):
    result = searched(width)
    minima = result.minima()

    def nearest(points):
        return np.linalg.norm(points[:, None] - np.array(HIMMELBLAU), axis=2).argmin(axis=1)

    found = nearest(minima.best_x)
    assert sorted(found) == [0, 1, 2, 3] and result.counts is None
    np.testing.assert_allclose(minima.best_x, np.array(HIMMELBLAU)[found], atol=1e-4)
    np.testing.assert_array_equal(minima.counts, np.bincount(nearest(result.best_x))[found])
    assert minima.fun == result.fun and (np.diff(minima.best_f) >= 0).all()


def test_the_upturned_camel_has_two_highest_humps():
    def humps(point):
        x, y = point
        return -((4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + (4 * y**2 - 4) * y**2)

    search = {"method": "pso", "population": 12, "generations": 200, "runs": 100}
    maxima = cb.minimize(humps, [-3, -2], [3, 2], maximize=True, **search).minima()
    expected = [[-0.0898, 0.7126], [0.0898, -0.7126]]
    np.testing.assert_allclose(sorted(maxima.best_x[:2].tolist()), expected, atol=1e-3)
    assert (maxima.best_f[2:] < 0.22).all() and maxima.counts.sum() == 100


def plainly(points, values, datasets, tolerance):
    """Each minimum's run and count, by comparing all pairs."""
    order = np.lexsort((values, datasets))
    apart = np.abs(points[:, None] - points).max(axis=2)
    apart[(datasets[:, None] != datasets) | (apart > tolerance)] = np.inf
    owners, leaders = {}, []
    for rank, run in enumerate(order):
        near = [a for a in leaders if apart[run, a] < np.inf]
        if not near:
            leaders.append(run)
            near = [a for a in order[:rank] if apart[run, a] < np.inf]
        owners[run] = owners[min(near, key=apart[run].__getitem__)] if near else run
    best = [run for rank, run in enumerate(order) if np.isinf(apart[run, order[:rank]]).all()]
    return best, [list(owners.values()).count(run) for run in best]


@given(st.integers(0, 999), st.integers(1, 300), st.sampled_from([1, 2, 12]), st.floats(0, 0.3))
def test_it_agrees_with_comparing_all_pairs(real, seed, runs, dim, tolerance):
    random = np.random.default_rng(seed)
    points = random.choice(random.random((3, dim)), runs) + random.normal(0, 0.03, (runs, dim))
    values, datasets = random.random(runs), random.integers(2, size=runs)
    minima = in_unit_box(real, points, values, dataset=datasets).minima(tolerance)
    best, counts = plainly(points, values, datasets, tolerance)
    np.testing.assert_array_equal(minima.best_x, points[best])
    assert minima.counts.tolist() == minima.minima(tolerance).counts.tolist() == counts


def test_many_lone_runs_all_count(real):
    points = np.random.default_rng(0).random((3000, 12))
    assert in_unit_box(real, points, points[:, 0]).minima().counts.tolist() == [1] * 3000


def test_a_trail_of_stragglers_joins_no_two_minima(real):
    points = np.linspace(0, 1, 500)
    assert len(in_unit_box(real, points, points * (1 - points)).minima(0.01).counts) == 2


def test_a_flat_valley_is_one_minimum(real):
    random = np.random.default_rng(0)
    values = 1 + 1e-7 * random.integers(3, size=2000)
    assert in_unit_box(real, random.normal(0.5, 1e-3, 2000), values).minima().counts == [2000]


def test_a_crowd_shows_close_minima_on_its_own_data_set(real):
    points = np.array([0, 1, 1, 1, 1, 2, 0, 1]) * 1e-4
    result = in_unit_box(real, points, points * 1e4, dataset=np.repeat([0, 1], [6, 2]))
    assert result.minima().counts.tolist() == [1, 4, 1, 2]
    assert result.minima(0.01).counts.tolist() == [6, 2]


def test_a_stray_run_that_is_better_by_rounding_is_no_other_minimum(real):
    assert in_unit_box(real, [1e-4, 0, 0, 0, 0], [1 - 1e-7, 1, 1, 1, 1]).minima().counts == [5]


def test_scattered_runs_get_a_warning(real):
    points = np.linspace(0, 0.1, 50)
    with pytest.warns(UserWarning, match="not converged") as caught:
        assert in_unit_box(real, points, points).minima().counts == [50]
    assert caught[0].filename == __file__


def test_maximize_and_noise_decide_which_run_is_best(real):
    result = in_unit_box(real, [0, 0.0001, 0.03], [1, 2, 3])
    highest = dataclasses.replace(result, settings=real.settings | {"maximize": True}).minima()
    assert highest.best_f.tolist() == [3, 2] and "2 maxima from 3 runs" in repr(highest)
    noisy = dataclasses.replace(result, best_f_error=np.ones(3), _rank_by=np.array([1, 0, 2]))
    assert noisy.minima().best_f.tolist() == [2]


def test_each_kind_of_variable_has_its_own_scale(tmp_path):
    bounds = {
        "rate": cb.Real(1e-8, 1, log=True),
        "n": cb.Integer(0, 10_000),
        "kind": cb.Choice(["a", "b"]),
        "gain": cb.Choice([1.0, 1.0001, 9.0]),
        "far": (0, 1e6),
    }
    result = cb.minimize(lambda x: x["far"], bounds=bounds, **BRIEF)
    first = {"rate": 0.5, "n": 7, "kind": "a", "gain": 1.0, "far": 0.0}
    same = [{}, {"rate": 0.55}, {"far": 100.0}]
    others = [{"rate": 1e-7}, {"rate": 1e-6}, {"n": 8}, {"kind": "b"}, {"gain": 1.0001}]
    points = {
        name: np.array([(first | a)[name] for a in same + others], result.best_x[name].dtype)
        for name in bounds
    }
    with_ends(result, points, np.zeros(8)).save(tmp_path / "file")
    for like in None, bounds:
        minima = cb.load(tmp_path / "file", like=like).minima()
        assert minima.counts.tolist() == [3, 1, 1, 1, 1, 1]
    minima.plot("minima").savefig(tmp_path / "figure.png", dpi=20)


class Reordered(NamedTuple):
    a: Any
    n: Any
    z: Any


def test_open_bounds_take_their_scale_from_sigma0(tmp_path):
    result = cb.minimize(
        lambda x: x["z"] ** 2,
        x0={"z": 1.0, "n": 1.0, "a": 1.0},
        sigma0={"z": 1000.0, "n": 1000.0, "a": 0.01},
        integrality={"z": False, "n": True, "a": False},
        **BRIEF,
    )
    points = {"z": np.array([0.0, 30, 0, 0]), "n": np.eye(4)[2], "a": 0.001 * np.eye(4)[3]}
    with_ends(result, points, np.zeros(4)).save(tmp_path / "file")
    for like in None, Reordered(0.0, 0.0, 0.0):
        assert cb.load(tmp_path / "file", like=like).minima().counts.tolist() == [2, 1, 1]


def test_a_grid_needs_no_real_variable():
    result = cb.minimize(lambda x: x["n"], bounds={"n": cb.Integer(0, 999)}, runs=6, **BRIEF)
    values, counts = np.unique(result.best_f, return_counts=True)
    np.testing.assert_array_equal(result.minima().best_x["n"], values)
    np.testing.assert_array_equal(result.minima().counts, counts)


def test_runs_that_found_no_minimum_are_left_out(real):
    status = np.array(["no_finite_value", "infeasible", "diverged", "generations", "interrupted"])
    columns = {"status": status, "violation": np.eye(5)[1]}
    result = in_unit_box(real, [np.nan, 0, 1e30, 0, 0], [np.nan, -1, -1e30, 1, 2], **columns)
    with pytest.warns(UserWarning, match="1 of 2 runs were stopped early"):
        minima = result.minima()
    assert minima.best_f == [1] and minima.counts == [2]
    with pytest.raises(ValueError, match=r"No run ended at a minimum.*1 found no feasible point"):
        result.select([0, 1, 2]).minima()


def test_the_counts_are_kept_and_add_up(real, tmp_path):
    minima = real.minima()
    minima.save(tmp_path / "file")
    for same in cb.load(tmp_path / "file"), minima.minima(), minima.select([0, 1, 2, 3]):
        assert same.to_dataframe()["counts"].tolist() == minima.counts.tolist()
    assert minima.minima(tolerance=1).counts == [200]
    assert "4 minima from 200 runs" in repr(minima) and f"{minima.counts[0]} at " in repr(minima)
    assert "counts" not in real.to_dataframe() and "counts" not in repr(real)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_old_files_have_minima(version):
    saved = cb.load(ROOT / "tests" / "saved" / f"result-{version}.npz")
    with pytest.warns(UserWarning, match="does not record its bounds") as caught:
        assert saved.minima(0.01).counts.sum() == saved.feasible.sum()
    assert saved.counts is None and caught[0].filename == __file__


@pytest.mark.parametrize("tolerance", [-0.1, 2, np.nan, "small", [0.1, 0.1], True])
def test_a_bad_tolerance_is_refused(real, tolerance):
    with pytest.raises((TypeError, ValueError), match="tolerance must be"):
        real.minima(tolerance)


def test_the_figure_shows_the_places_and_the_counts(real):
    minima, (where, how_often, _) = real.minima(), real.plot("minima").axes
    np.testing.assert_array_equal(where.collections[0].get_offsets()[::-1], minima.best_x)
    assert [bar.get_width() for bar in how_often.patches] == minima.counts.tolist()
    several = in_unit_box(real, [0, 1, 0], [1, 2, 3], dataset=np.array([0, 0, 1])).plot("minima")
    assert several.axes[0].get_xlabel() == "data set"
