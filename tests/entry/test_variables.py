import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint
from support import assert_same_runs, bowl

import cblso_jax as cb
from cblso_jax.task.variables import read_bounds

SPACE = {
    "rate": cb.Real(1e-6, 1, log=True),
    "layers": cb.Integer(1, 8),
    "shape": cb.Choice([abs, None, (4, 2), "=text"]),
    "batch": cb.Choice([16, 32, 64]),
    "drop": (0, 0.5),
}
SETTINGS = {"method": "pso", "population": 20, "generations": 60}


def loss(p, xp=jnp):
    misses = xp.log10(p["rate"]) + 4, p["layers"] - 3, p["batch"] / 32 - 1, p["drop"] - 0.1
    return sum(miss**2 for miss in misses) + (p["shape"] != (4, 2))


def check(x):
    assert list(x) == list(SPACE) and x["rate"] == pytest.approx(1e-4, rel=0.1)
    assert (x["layers"], x["shape"], x["batch"]) == (3, (4, 2), 32)
    assert type(x["layers"]) is type(x["batch"]) is int


@pytest.fixture(scope="module")
def result():
    def on_host(p):
        assert [type(p[name]) for name in ("rate", "layers", "batch")] == [float, int, int]
        assert 1e-6 <= p["rate"] <= 1 and any(p["shape"] is a for a in SPACE["shape"].choices)
        return loss(p, np)

    return cb.minimize(on_host, bounds=SPACE, host=True, runs=3, **SETTINGS)


def test_a_host_function_and_the_result_get_pythons_own_objects(result):
    check(result.x)
    assert result.fun == loss(result.x, np)
    assert "shape=(4, 2)" in repr(result) and "shape=(4, 2)" in result._repr_html_()
    assert result.to_dataframe().layers.dtype.kind == "i"
    for kind in ("variables", "parallel"):
        labels = [axis.get_xlabel() for axis in result.plot(kind).axes]
        assert kind == "parallel" or labels == list(SPACE)


@pytest.mark.slow
def test_such_a_result_is_saved_without_pickle_and_can_be_continued(result, tmp_path):
    with pytest.warns(UserWarning, match="abs is saved by its name"):
        pickle.loads(pickle.dumps(result)).save(tmp_path / "r.npz")
    check(cb.load(tmp_path / "r.npz").x)
    loaded = cb.load(tmp_path / "r.npz", like=SPACE)
    assert_same_runs(loaded, result)
    with pytest.raises(ValueError, match="choices"):
        cb.load(tmp_path / "r.npz", like=SPACE | {"shape": cb.Choice([1, 2, 3, 4])})
    for start in (loaded, result.x, [result.x, result.x]):
        options = SETTINGS | {"generations": 1, "host": True, "start_from": start}
        again = cb.minimize(lambda p: loss(p, np), bounds=SPACE, **options)
        assert again.fun <= result.fun * (1 + 1e-6)


def test_ask_tell_is_the_same_run(result):
    search = cb.AskTell(bounds=SPACE, **SETTINGS)
    while not search.done:
        points = search.ask()
        search.tell([loss({k: a[row] for k, a in points.items()}, np) for row in range(20)])
    assert search.state.best_f == result.best_f[0] == loss(search.state.best_x, np)


def test_a_jax_function_is_traced_with_each_object():
    options = {"bounds": SPACE, "runs": 4, "has_aux": True, **SETTINGS}
    found = cb.minimize(lambda p: (loss(p), {"shape": p["shape"], "n": p["layers"]}), **options)
    check(found.x)
    assert found.aux == {"shape": (4, 2), "n": 3}


@pytest.mark.slow
def test_solve_with_a_start_and_a_linear_constraint():
    space = [cb.Real(np.full(2, 1e-3), 10, log=True), cb.Integer(0, 5), cb.Choice([0.5, 2.5])]
    options = {"constraints": LinearConstraint([[1, 1, 0, 0]], ub=1), "x0": [[0.1, 0.1], 2, 0.5]}

    def best(key):
        def fun(x):
            return bowl(x[0]) + (x[1] - 4) ** 2 - x[2]

        return cb.solve(fun, bounds=space, key=key, method="adaptive_cblso", **options).best_x

    rates, count, chosen = jax.jit(best)(jax.random.key(0))
    np.testing.assert_allclose(rates, 0.5, atol=1e-2)
    assert (count, chosen, count.dtype.kind) == (4, 2.5, "i")


@pytest.mark.slow
def test_pairs_in_any_form_are_lower_and_upper():
    expected = cb.minimize(bowl, [0, -1], [1, 2], generations=5)
    pairs = [(0, 1), (-1, 2)]
    for bounds in (pairs, tuple(pairs), np.array(pairs), iter(pairs), Bounds([0, -1], [1, 2])):
        assert_same_runs(cb.minimize(bowl, bounds=bounds, generations=5), expected)
    assert read_bounds({"b": (0, 1), "a": [2, 3]}) == ({"b": 0, "a": 2}, {"b": 1, "a": 3})


@given(st.floats(1e-30, 1e3), st.floats(1, 1e6), st.sampled_from(["f4", "f8"]))
def test_a_log_scale_never_leaves_its_range(low, ratio, dtype):
    variables = read_bounds([cb.Real(low, low * ratio * 1.001, log=True)])
    (ends,) = variables.on_host(np.array(variables.box()[:2], dtype))
    assert low <= float(ends[0]) < float(ends[1]) <= low * ratio * 1.001
    assert ends[0] == pytest.approx(low, rel=1e-4)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: cb.Real(0, 1, log=True), "above 0"),
        (lambda: cb.Real(2, 1), "order"),
        (lambda: cb.Integer(0.5, 3), "whole"),
        (lambda: cb.Choice([]), "at least one"),
        (lambda: cb.Choice("abc"), "list"),
        (lambda: cb.minimize(bowl, bounds=[]), "empty"),
        (lambda: cb.minimize(bowl, bounds=(0, 1)), "pair"),
        (lambda: cb.minimize(bowl, bounds=[(0, 1, 2)]), "pair"),
        (lambda: cb.minimize(bowl, bounds=[(0, None)]), "finite"),
        (lambda: cb.minimize(bowl, bounds={"a": ["x", "y"]}), "numbers"),
        (lambda: cb.minimize(bowl, 0, bounds=[(0, 1)]), "not both"),
        (lambda: cb.minimize(loss, bounds=SPACE, x0={"rate": 1}), "each of"),
        (lambda: cb.Real(1, 2, log=True, step=0.1), "cannot go with log"),
        (lambda: cb.Integer(0, 8, step=0.5), "whole"),
        (lambda: cb.AskTell(bounds=[cb.Real(0, 1, step=0.3)], x0=[0.5]), "not on a step"),
    ],
)
def test_bad_bounds(make, words):
    with pytest.raises((TypeError, ValueError), match=words):
        make()
