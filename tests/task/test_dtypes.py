"""The leaves of `x0` arrive and return in their own dtypes."""

import pickle

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import rosen

import cblso_jax as cb
from cblso_jax.task.dtypes import LeafTypes

pytestmark = pytest.mark.filterwarnings("error")

START = {
    "w": jnp.zeros(2, jnp.bfloat16),
    "h": np.full(2, 0.05, np.float16),
    "b": np.zeros((), np.float32),
}
# Each narrow type's nearest number to 0.3 or to -0.1 lies outside this box.
BOX = {"lower": -0.1, "upper": 0.3, "x0": START, "population": 10, "generations": 40}


def dtypes(tree):
    return {name: leaf.dtype for name, leaf in tree.items()}


def cost(p):
    assert dtypes(p) == dtypes(START)
    w, h = p["w"].astype("float32"), p["h"].astype("float32")
    return (h - w).sum(axis=-1) + (p["b"] - 0.2) ** 2


def assert_in_the_corner(point):
    assert dtypes(point) == dtypes(START) and list(point) == list(START)
    assert np.asarray(point["w"], float).tolist() == [0.298828125] * 2
    assert np.asarray(point["h"], float).tolist() == [-0.0999755859375] * 2


@given(
    st.sampled_from(["bfloat16", "float16", "float32", "float8_e4m3fn"]),
    st.lists(st.floats(-400, 400) | st.floats(-1e-4, 1e-4), min_size=3, max_size=3).map(sorted),
)
def test_rounding_is_exact_and_stays_inside_the_bounds(name, numbers):
    types, (lower, point, upper) = LeafTypes((1,), (name,)), np.array(numbers)[:, None]
    low, high = types.inward(lower, upper, np)
    rounded = types.rounded(np.clip(point, low, high), np)
    assert rounded == rounded.astype(name).astype(float)
    assert lower <= rounded <= upper or low == high
    with jax.enable_x64(True):
        assert types.rounded(jnp.asarray(np.clip(point, low, high)), jnp) == rounded


@pytest.mark.parametrize("host", [False, True])
@pytest.mark.slow
def test_a_result_and_its_file(host, tmp_path):
    def with_aux(p):
        return cost(p), {"w": p["w"]}

    result = cb.minimize(with_aux, **BOX, method="pso", host=host, has_aux=True)
    result.save(tmp_path / "result")
    for found in (result, cb.load(tmp_path / "result")):
        assert_in_the_corner(found.x)
        assert found.success and cost(found.x) == pytest.approx(found.fun, rel=1e-6)
        assert found.aux["w"].dtype == jnp.bfloat16 and (found.aux["w"] == found.x["w"]).all()
        assert "w[0]=0.298828" in repr(found) and found.to_dataframe()["w[0]"].dtype == "float32"
    again = cb.minimize(cost, **BOX | {"generations": 1}, host=host, start_from=result)
    assert again.fun <= result.fun


@pytest.mark.slow
def test_ask_and_tell(tmp_path):
    search = cb.AskTell(**BOX, method="pso")
    search.tell(cost(search.ask()))
    search.save(tmp_path / "search")
    for one in (cb.load(tmp_path / "search"), pickle.loads(pickle.dumps(search))):
        while not one.done:
            one.tell(cost(one.ask()))
        assert_in_the_corner(one.state.best_x)


@pytest.mark.slow
def test_the_pure_entry_points(x64):
    keys = jax.random.split(jax.random.key(0), 40)
    optimizer, strategy = cb.pso(cost, **BOX), cb.Strategy(**BOX, method="pso")

    def told(state, key):
        x, state = strategy.ask(state, key)
        return strategy.tell(state, cost(x)), None

    for search, step in ((optimizer, optimizer.step), (strategy, told)):
        state = jax.lax.scan(step, search.init(keys[0]), keys)[0]
        assert_in_the_corner({name: state.best_x[name] for name in START})
        assert_in_the_corner(search.estimate(state))
        assert dtypes(search.members(state)[0]) == dtypes(START)

    def solved(upper):
        return cb.solve(cost, **BOX | {"upper": upper}, method="pso", key=keys[0]).best_x

    best = jax.jit(solved)(0.3)
    assert_in_the_corner({name: best[name] for name in START})


@pytest.mark.slow
def test_a_front_and_a_checkpoint(tmp_path):
    options = BOX | {"population": 12, "checkpoint": tmp_path / "checkpoint"}
    for _ in range(2):
        fronts = cb.pareto(lambda p: (cost(p), p["b"]), **options)
    fronts.save(tmp_path / "fronts")
    assert fronts.success and dtypes(cb.load(tmp_path / "fronts").compromise()[0]) == dtypes(START)


@pytest.mark.slow
def test_arithmetic_in_a_narrow_dtype_raises_no_alarm():
    model = eqx.nn.MLP(1, 400, 2, 1, key=jax.random.key(0), dtype=jnp.bfloat16)

    def loss(model):
        bias = model.layers[1].bias
        return (bias * bias + 1).sum() + model(jnp.ones(1, jnp.bfloat16))[0]

    result = cb.minimize(loss, x0=model, sigma0=0.1, method="pso", population=8, generations=5)
    assert result.success and loss(result.x) == pytest.approx(result.fun, rel=0.01)
    assert result.x.layers[0].weight.dtype == jnp.bfloat16


@pytest.mark.slow
def test_a_derivative_of_a_float32_answer(x64):
    def least(centre):
        start = {"x0": jnp.ones(2, "float32"), "sigma0": 1.0, "generations": 100}
        options = start | {"method": "cma_es", "key": jax.random.key(0)}
        return cb.solve(lambda x: ((x - centre) ** 2).sum(), **options).best_x

    np.testing.assert_allclose(jax.jacfwd(least)(jnp.array([0.3, -3.1])), np.eye(2), atol=1e-4)


@pytest.mark.slow
def test_finite_differences_are_long_enough_for_float32():
    def valley(p):
        return rosen(np.asarray(p["x"], float))

    start = {"x0": {"x": np.zeros(5, np.float32)}, "sigma0": 0.5, "max_evaluations": 1500}
    assert cb.minimize(valley, **start, method="auto", expensive=False, host=True).fun < 0.05


@pytest.mark.slow
def test_one_float32_array_starts_a_host_search_in_float64():
    start = {"x0": jnp.zeros(2), "sigma0": 1.0, "method": "pso", "generations": 2}
    assert cb.AskTell(**start).ask().dtype == np.float64
    assert cb.minimize(np.sum, **start, host=True).x.dtype == np.float64
    assert cb.AskTell(**start | {"x0": {"w": jnp.zeros(2)}}).ask()["w"].dtype == np.float32


@pytest.mark.slow
def test_an_open_side_ends_where_the_dtype_does():
    start = {"x0": {"gain": np.ones(1, np.float16)}, "sigma0": 1.0, "method": "cma_es"}
    with pytest.warns(UserWarning, match=r"gain\[0\] ran to the end.*float16"):
        result = cb.minimize(lambda p: -p["gain"][0], **start, generations=300)
    assert result.status == ["diverged"] and result.fun == -65504


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x0": np.zeros(1, np.float16), "lower": 0, "upper": 1e6}, "65504 in float16"),
        ({"x0": np.ones(1, jnp.bfloat16), "lower": 1, "upper": 1.001}, "apart in bfloat16"),
        ({"x0": np.ones(1, jnp.bfloat16), "sigma0": 1e-4}, "move x0 in bfloat16"),
        ({"x0": np.ones(1, jnp.bfloat16), "upper": 999, "integrality": True}, "up to 256"),
        ({"x0": np.ones(2, complex), "sigma0": 1}, "x0.*complex"),
        ({"x0": {"z": 1j, "x": 0.5}, "sigma0": 1}, "x0.*complex"),
    ],
)
def test_what_a_leaf_cannot_hold_is_refused(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        cb.pso(jnp.sum, **arguments)


def test_a_traced_complex_start_is_refused():
    with pytest.raises(TypeError, match="complex"):
        jax.jit(lambda x0: cb.solve(jnp.sum, x0=x0, sigma0=1.0, key=0))(jnp.ones(2, complex))
