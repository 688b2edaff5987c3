"""A variable gives values that its type holds, inside its bounds, or it is refused."""

import enum
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import cblso_jax as cb
from cblso_jax.task.variables import Variables, read_bounds

pytestmark = pytest.mark.filterwarnings("error")
Squash = enum.Enum("Squash", {name: name for name in ("relu", "tanh", "gelu", "elu")}, type=str)
Size = enum.IntEnum("Size", {"SMALL": 10, "MEDIUM": 20, "LARGE": 40})
HOST = {"method": "pso", "population": 8, "generations": 3, "host": True}


@pytest.mark.parametrize(
    ("variable", "start"),
    [
        (cb.Integer(0, 10**10, step=10**9), None),
        (cb.Integer(-(2**31) - 8, -(2**31) + 8, step=2), None),
        (cb.Integer(1, 10**12, log=True), None),
        (cb.Integer(0, None), 10**9),
        (cb.Integer(0, None, step=10**6), 10**10),
        (cb.Real(1.7e9, 1.7e9 + 60, step=1.0), None),
        (cb.Real(1.7e9, 1.8e9, step=3600), None),
        (cb.Real(np.array([0, 1e6]), 1e6 + 1, step=0.01), None),
        (cb.Real(1e-60, 1, log=True), None),
        (cb.Real(1, 1e60, log=True), None),
        (cb.Choice([1, 2**31]), None),
        (cb.Choice([0.5, 2**24 + 1]), None),
        (cb.Choice([1.0, 1 + 1e-9]), None),
        (cb.Choice([1.7e9 + 1, 1.7e9 + 500]), None),
        (cb.Choice([1.0, 1e-60]), None),
        (cb.Choice([1.0, 1e60]), None),
    ],
)
def test_what_32_bits_cannot_hold_is_refused_by_name(variable, start):
    call = {"bounds": {"amount": variable}} | ({"x0": {"amount": start}} if start else {})
    with pytest.raises(ValueError, match=r"amount.*x64"):
        cb.Strategy(**call)
    with jax.enable_x64(True):
        Variables(call["bounds"]).box()


def test_ordinary_variables_pass_without_a_word():
    steps = [(0, 1e4, 0.01), (0, 1e4, 1 / 3), (0, 1e12, 1e9), (0, 2**24, 1.0), (0, 1e-6, 1e-9)]
    lists = [[0.1, 0.1, 1e-30, np.inf, np.nan], [1e10, 1e20], [1, 0.5], [np.float32(0.1), 2]]
    kinds = [cb.Real(low, high, step=step) for low, high, step in steps]
    Variables([*kinds, *map(cb.Choice, lists), cb.Integer(0, 2 * 10**9, step=10**6)]).box()


def test_the_host_gets_large_choices_as_they_are():
    choices = [-1, 2**63 + 1, 2**63 + 2]
    assert set(cb.AskTell(bounds=[cb.Choice(choices)]).ask()[0]) == set(choices)
    with pytest.raises(ValueError, match=r"cannot hold.*host=True"):
        cb.Strategy(bounds=[cb.Choice([1, 2**70])])
    with pytest.raises(ValueError, match="only up to"):
        cb.AskTell(bounds=[cb.Integer(2**60, 2**60 + 4096, step=3)])


def test_the_last_step_is_inside_the_bounds_and_not_lost():
    assert cb.Integer(0, 4 * 10**9 - 1, step=2 * 10**9).limits[1] == 1
    assert cb.Real(1.7e9, 1.7e9 + 0.3, step=0.1).limits[1] == 3


@given(st.integers(-999, 999), st.integers(1, 99), st.sampled_from([9, 70_000]), st.integers(1, 4))
def test_an_array_of_steps_is_the_same_in_jax_and_stays_in_bounds(first, step, count, places):
    low, step, high = (a / 10**places for a in (first, step, first + step * count))
    variable = cb.Real(np.full(2, low), high, step=step)
    steps = np.array([[0, count], [1, count // 2]], np.float32)
    values = np.asarray(variable.values(jnp, jnp.asarray(steps)))
    assert np.float32(low) <= values.min() and values.max() <= np.float32(high)
    np.testing.assert_allclose(values, variable.values(np, steps), rtol=4e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    "variable",
    [cb.Integer(1, None, log=True), cb.Integer(1, None), cb.Integer(1, None, step=10**4)],
)
def test_an_open_side_ends_where_the_type_does(variable):
    start = {"bounds": {"n": variable}, "x0": {"n": 1}, "method": "cma_es", "generations": 400}
    with pytest.warns(UserWarning, match="n ran to the end"):
        result = cb.minimize(lambda p: -1.0 * p["n"], **start)
    assert result.status == ["diverged"] and 0 < result.x["n"] < 2**31
    assert result.fun == pytest.approx(-result.x["n"])


@pytest.mark.slow
def test_members_of_enums_stay_themselves(tmp_path):
    def cost(p):
        assert isinstance(p["size"], Size) and isinstance(p["squash"], Squash)
        return abs(p["size"] - 20) + (p["squash"] is not Squash.gelu), p["size"].name

    bounds = {"size": cb.Choice(Size), "squash": cb.Choice([Squash.relu, Squash.gelu])}
    for host in (False, True):
        result = cb.minimize(
            cost, bounds=bounds, method="pso", host=host, has_aux=True, generations=5
        )
        result.save(tmp_path / "result")
        for x in (result.x, cb.load(tmp_path / "result", like=bounds).x):
            assert x["size"] is Size.MEDIUM and x["squash"] is Squash.gelu
        assert result.aux == "MEDIUM"
    for start in ({"size": 20, "squash": "gelu"}, cb.load(tmp_path / "result")):
        assert cb.minimize(cost, bounds=bounds, **HOST, has_aux=True, start_from=start).fun == 0
    numbers = {"bounds": [cb.Choice(Size)], "method": "pso", "generations": 2, "vectorized": True}
    assert cb.solve(lambda p: -p[0], key=0, **numbers).best_x == [40]


def test_a_loaded_search_asks_for_the_same_members(tmp_path):
    bounds = {"squash": cb.Choice(Squash), "x": (0, 1)}
    search = cb.AskTell(bounds=bounds, method="pso", population=8)
    search.save(tmp_path / "search")
    plain = cb.load(tmp_path / "search")
    for loaded in (plain, pickle.loads(pickle.dumps(plain)), cb.load(tmp_path / "search", bounds)):
        assert loaded.ask()["squash"].tolist() == search.ask()["squash"].tolist()
    assert all(isinstance(member, Squash) for member in loaded.ask()["squash"])


@pytest.mark.slow
def test_a_spread_of_zero_fixes_a_choice():
    bounds = {"c": cb.Choice(list("abcd")), "n": cb.Choice([1, 2, 3]), "x": (-1, 1)}
    start = {"x0": {"c": "b", "n": 2, "x": 0.5}, "sigma0": {"c": 0, "n": 0, "x": 0.2}}
    search = cb.AskTell(bounds=bounds, **start, method="jde", max_evaluations=200)
    while not search.done:
        points = search.ask()
        assert set(points["c"]) == {"b"} and set(points["n"]) == {2}
        search.tell(points["x"] ** 2)


BEST = {"w": np.array([0.1, 0.5]), "pair": (3, 4)}


@pytest.mark.slow
@pytest.mark.parametrize(
    "start",
    [BEST, [BEST, BEST], {"w": np.array([[1, 1], [0.1, 0.5]]), "pair": [(1, 2), (3, 4)]}],
)
def test_start_from_one_point_or_several_of_array_variables(start):
    def cost(p):
        return abs(p["w"] - BEST["w"]).sum() + (p["pair"] != (3, 4))

    bounds = {"w": cb.Real(np.full(2, 0.01), 1, log=True), "pair": cb.Choice([(1, 2), (3, 4)])}
    assert cb.minimize(cost, bounds=bounds, start_from=start, **HOST).fun < 1e-12


def test_lows_and_highs_are_not_taken_for_pairs_in_silence():
    lows, highs = np.array([0, 10]), np.array([1, 20])
    for bounds in ((lows, highs), [lows, highs], ([0, 10], [1, 20]), [[0, 0], [1, 1]]):
        with pytest.warns(UserWarning, match="bounds is read as a pair.*lower and upper"):
            read_bounds(bounds)
    for bounds in ((lows[::-1], highs[::-1]), (np.zeros(3), np.ones(3)), np.eye(2, 3)):
        with pytest.raises((TypeError, ValueError), match=r"(?s)bounds.*lower and upper"):
            read_bounds(bounds)
    for pairs in ([(0, 10), (1, 20)], [[0, 10], [1, 20]], np.array([lows, highs]), (lows, lows)):
        assert list(read_bounds(pairs)[1]) == [10, pairs[1][1]]


@pytest.mark.parametrize("bounds", [[(-1, 1), (0, None)], optimize.Bounds([-1, 0], [1, np.inf])])
def test_scipy_method_moves_its_start_inside_the_bounds(bounds):
    search = {"method": cb.scipy_method, "options": {"method": "pso", "maxiter": 1}}
    found = optimize.minimize(lambda x: x[1] - x[0], [4, -4], bounds=bounds, **search)
    assert found.x.tolist() == [1, 0]


def test_a_choice_is_judged_beside_its_own_neighbours():
    assert cb.Choice([1e-3, 1e-2, 1e10, 1e12]).as_array("x")[-1] == 1e12


def test_a_held_integer_outside_its_bounds_is_refused():
    start, fixed = {"w": np.zeros(1), "n": np.array(3)}, {"w": 0.0, "n": 5}
    with pytest.raises(ValueError, match="between lower and upper"):
        cb.AskTell(fixed, fixed | {"w": 1.0}, x0=start, sigma0=1.0)


@pytest.mark.slow
def test_solve_is_differentiated_through_a_bfloat16_leaf():
    def total(centre):
        options = {"x0": {"w": jnp.zeros(2, jnp.bfloat16)}, "method": "pso", "generations": 60}
        found = cb.solve(lambda p: ((p["w"] - centre) ** 2).sum(), -1, 1, key=0, **options)
        return found.best_x["w"].astype(float).sum()

    assert jax.grad(total)(jnp.float32(0.3)) == pytest.approx(2)
