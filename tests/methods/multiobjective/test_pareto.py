import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from support import ROOT, scan

import cblso_jax as cb
import problems

BOX, SMALL = ([-5, -5], 5), {"population": 20, "generations": 40}


def two_bowls(x, apart=2.0):
    """Its front is the segment from (0, 0) to (apart, 0)."""
    return (x**2).sum(), (x[0] - apart) ** 2 + x[1] ** 2


def assert_same(first, second):
    for name in ("x", "f", "violation", "run", "evaluations", "status"):
        jax.tree.map(np.testing.assert_array_equal, getattr(first, name), getattr(second, name))


@pytest.fixture(scope="module")
def fronts():
    def fun(x, apart):
        near, far = two_bowls(x, apart)
        return jnp.where(x[0] < 0.25, jnp.nan, near), -far

    options = {"constraints": lambda x: x[0] - 2.5, "maximize": [False, True], **SMALL}
    return cb.pareto(fun, *BOX, runs=3, datasets=np.array([2.0, 4.0]), **options)


def test_nan_constraints_directions_and_data_sets(fronts):
    assert np.isfinite(fronts.f).all() and not fronts.violation.any()
    for dataset, (apart, end) in enumerate([(2, 2), (4, 2.5)]):
        x, f = fronts.front(dataset=dataset)
        assert 20 < len(f) <= 60 and moocore.is_nondominated(f, maximise=[False, True]).all()
        np.testing.assert_allclose(
            f, [two_bowls(a, apart) for a in x] * np.array([1, -1]), 1e-5, 1e-6
        )
        assert 0.25 <= x[:, 0].min() < 0.35 and x[:, 0].max() == pytest.approx(end, abs=0.1)
    assert len(fronts.front(5)[1]) == 20
    with pytest.raises(ValueError, match="dataset="):
        fronts.front()


def test_compromises(fronts):
    assert fronts.compromise(run=0)[0][0] == pytest.approx(1.1, abs=0.25)
    np.testing.assert_array_equal(fronts.compromise([1, 0], 0)[1], fronts.front(0)[1][0])
    np.testing.assert_array_equal(fronts.compromise([0, 1], 0)[1], fronts.front(0)[1][-1])
    for weights in ([1], [0, 0], [1, -1], "ab"):
        with pytest.raises(ValueError, match="weights"):
            fronts.compromise(weights, 0)


def test_the_file_the_table_and_the_figure(fronts, tmp_path):
    fronts.save(tmp_path / "f")
    loaded = cb.load(tmp_path / "f")
    assert_same(loaded, fronts)
    assert repr(loaded) == repr(fronts)
    table = fronts.to_dataframe()
    assert list(table) == ["run", "dataset", "violation", "f[0]", "f[1]", "x[0]", "x[1]"]
    (dots,) = fronts.plot(1, names=["cost", "gain"]).axes[0].collections
    np.testing.assert_array_equal(dots.get_offsets(), table[table.run == 1][["f[0]", "f[1]"]])


def test_a_file_of_format_version_1_opens():
    x, f = cb.load(ROOT / "tests/saved/fronts-1.npz").front()
    np.testing.assert_allclose(f, [two_bowls(a) for a in x], rtol=1e-5)


@pytest.mark.slow
def test_on_the_host_with_typed_bounds_and_a_checkpoint(tmp_path):
    calls = []

    def fun(p):
        calls.append(p)
        if len(calls) == 130:
            raise OSError("the simulator fell over")
        return [p["n"] + (p["kind"] == "b"), p["rate"] / p["n"]]

    bounds = {"n": cb.Integer(1, 4), "kind": cb.Choice(["a", "b"]), "rate": cb.Real(1, 9, log=True)}
    options = {"bounds": bounds, "method": "nsga2", "host": True, "population": 20}
    options |= {"max_evaluations": 400}
    with pytest.raises(OSError, match="fell over") as caught:
        cb.pareto(fun, checkpoint=tmp_path / "c", **options)
    assert caught.value.result.evaluations.tolist() == [129]
    resumed = cb.pareto(fun, checkpoint=tmp_path / "c", **options)
    before, whole = len(calls), cb.pareto(fun, workers=map, **options)
    assert 380 < len(calls) - before == whole.evaluations[0] <= 400
    assert_same(resumed, whole)
    x = whole.front()[0]
    assert x["n"].tolist() == [1, 2, 3, 4] and set(x["kind"]) == {"a"}


@pytest.mark.parametrize(
    ("fun", "options", "words"),
    [
        (lambda x: x.sum(), {}, "scalar"),
        (lambda x: float(x.sum()), {"host": True}, "scalar"),
        (lambda x: x[:1], {}, "at least two"),
        (lambda x: [0.0] * (2 + (x[0] > 0)), {"host": True}, "must not change"),
        (two_bowls, {"maximize": [True] * 3}, "3 flags"),
        (two_bowls, {"method": "pso"}, "one objective"),
        (two_bowls, {"target": 0}, "single objective"),
    ],
)
def test_bad_input(fun, options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        cb.pareto(fun, *BOX, **options)


@pytest.mark.parametrize("method", [cb.pareto_lions, cb.nsga2], ids=str)
@pytest.mark.slow
def test_the_users_own_loop_ignores_units_and_origins(method, x64):
    def run(origin, unit, scale):
        def fun(x):
            return jnp.array(two_bowls((x - origin) / unit)) * jnp.array([scale, 1]) + origin

        optimizer = method(fun, jnp.full(2, origin - 5 * unit), origin + 5 * unit, 20, 10)
        x, f, leading = optimizer.front(scan(optimizer, jax.random.key(0), 10)[0])
        return (x - origin) / unit, f, leading

    x, f, leading = jax.jit(jax.vmap(run))(*jnp.array([[0, 1, 1.0], [300, 0.5, 1e4]]).T)
    np.testing.assert_allclose(x[0], x[1], atol=1e-4)
    np.testing.assert_array_equal(leading[0], moocore.is_nondominated(f[0], keep_weakly=True))


@pytest.mark.slow
def test_nsga2_is_level_with_pymoos_and_the_lions_are_ahead():
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem

    def volume(sets):
        return np.median([moocore.hypervolume(f, ref=[1.1] * 3) for f in sets])

    def ours(method):
        found = cb.pareto(problems.get("dtlz2", 10), method=method, runs=7, max_evaluations=6000)
        return volume(found.front(run)[1] for run in range(7))

    task = get_problem("dtlz2")
    theirs = volume(minimize(task, NSGA2(100), ("n_eval", 6000), seed=s).F for s in range(3))
    assert ours("nsga2") == pytest.approx(theirs, rel=0.025)
    assert ours("pareto_lions") > 1.04 * theirs


@pytest.mark.slow
def test_five_objectives_in_lockstep():
    fronts = cb.pareto(
        problems.get("dtlz2", objectives=5), runs=2, generations=150, plan="lockstep"
    )
    f = fronts.front(1)[1]
    assert np.median(np.linalg.norm(f, axis=1)) < 1.03 and (f.max(axis=0) > 0.9).all()
    assert len(fronts.plot(1).axes[0].get_xticks()) == 5


@pytest.mark.slow
def test_a_search_goes_on_from_earlier_fronts(fronts):
    earlier = cb.pareto(two_bowls, *BOX, runs=2, **SMALL)
    later = cb.pareto(two_bowls, *BOX, population=20, generations=1, start_from=earlier)
    before, after = (moocore.hypervolume(a.front()[1], ref=[4, 4]) for a in (earlier, later))
    assert after > 0.97 * before
    with pytest.raises(ValueError, match="one data set"):
        cb.pareto(two_bowls, *BOX, start_from=fronts)


def test_common_random_numbers_get_advice_that_pareto_can_follow():
    with pytest.warns(UserWarning, match="Use noisy=True alone"):
        cb.nsga2(lambda x, key: x, [0, 0], 1, common_random_numbers=True)
