"""Searching from a point: open sides, `sigma0`, and models as the start."""

import json

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import flax_nnx

import cblso_jax as cb
from cblso_jax.cli import main
from cblso_jax.methods.registry import METHODS


def bowl(x):
    return ((x - 1.3) ** 2).sum(axis=-1)


@pytest.mark.parametrize(
    "method",
    [pytest.param(name, marks=() if name == "pso" else pytest.mark.slow) for name in METHODS],
)
def test_every_method_starts_around_x0_and_only_finite_bounds_confine(method):
    start = {"x0": [0.5, 0.5, 0.5], "sigma0": [0.25, 0.25, 0], "max_evaluations": 6000}
    start |= {"population": 20} if METHODS[method].traits.descends_only else {}
    search = cb.AskTell([0, None, -np.inf], [None, 1.0, None], method=method, **start)
    seen = [search.ask()]
    assert abs(seen[0] - 0.5).max() < 1.5 and 0.1 < seen[0][:, 0].std() < 0.4
    while not search.done:
        seen.append(search.ask())
        search.tell(bowl(seen[-1]))
    every = np.concatenate(seen)
    assert every[:, 0].min() >= 0 and every[:, 1].max() <= 1 and (every[:, 2] == 0.5).all()
    np.testing.assert_allclose(search.state.best_x, [1.3, 1, 0.5], atol=0.2)


@pytest.mark.slow
def test_a_tree_of_spreads_and_a_far_optimum():
    def cost(p):
        return jnp.sum((p["layer"]["w"] - 40) ** 2) + (1e4 * p["b"] - 2) ** 2 + p["count"]

    start = {"layer": {"w": np.zeros((2, 2))}, "b": 0, "count": np.int32(7)}
    spreads = {"layer": 1.0, "b": 1e-4, "count": 0}
    result = cb.minimize(cost, x0=start, sigma0=spreads, method="auto", max_evaluations=3000)
    assert list(result.x) == list(start) and result.x["count"] == 7
    np.testing.assert_allclose(
        [*result.x["layer"]["w"].ravel(), result.x["b"]], [40] * 4 + [2e-4], 1e-3
    )


@pytest.mark.slow
def test_a_search_that_runs_off_says_so():
    options = {"method": "cma_es", "generations": 5000, "runs": 4}
    result = cb.minimize(lambda x: x[0] + x[1] ** 2, x0=np.zeros(2), sigma0=1.0, **options)
    assert set(result.status) == {"diverged"} and result.nit < 1000 and not result.success


def test_a_box_too_wide_names_sigma0():
    with pytest.warns(UserWarning, match="sigma0"):
        cb.minimize(bowl, -1e8, 1e8, x0=np.zeros(4), method="pso", generations=12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lower": [0, 0], "upper": [1, None]}, "Without x0"),
        ({"bounds": [(0, None)]}, "Without x0"),
        ({"lower": [0], "upper": [1], "sigma0": 1}, "needs x0"),
        ({"x0": [0.0], "sigma0": -1}, "sigma0 must be finite"),
        ({"x0": [0.0, 0.0], "sigma0": [1, 1, 1]}, "sigma0 has shape"),
        ({"x0": [1e6], "sigma0": 1e-6}, "able to move x0"),
    ],
)
def test_bad_starts(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        cb.minimize(bowl, **arguments)


@pytest.mark.slow
def test_an_equinox_model_keeps_its_functions_and_settings(tmp_path):
    net = eqx.nn.MLP(1, 1, 4, 1, key=jax.random.key(0))
    model = eqx.nn.Sequential([net, eqx.nn.Dropout(0.25, inference=True)])

    def loss(model):
        assert model.layers[1].p == 0.25
        return (model(jnp.ones(1))[0] - 2) ** 2

    options = {"x0": model, "sigma0": 0.3, "method": "mirrored_es", "generations": 100}
    result = cb.minimize(loss, **options)
    result.save(tmp_path / "model.npz")
    solved = eqx.filter_jit(lambda key: cb.solve(loss, key=key, **options).best_x)
    for found in (
        result.x,
        cb.load(tmp_path / "model.npz", like=model).x,
        solved(jax.random.key(0)),
    ):
        assert loss(found) < 1e-4
    assert jax.tree.structure(result.x) == jax.tree.structure(model)


@pytest.mark.slow
def test_a_flax_model_keeps_its_random_stream():
    nnx = flax_nnx()
    rngs = nnx.Rngs(0)
    model = nnx.Sequential(nnx.Linear(1, 2, rngs=rngs), nnx.Dropout(0.1, rngs=rngs), jnp.sum)

    def loss(model):
        return (model(jnp.ones(1)) - 2) ** 2

    options = {"x0": model, "sigma0": 0.3, "method": "auto", "max_evaluations": 1000}
    assert loss(cb.minimize(loss, **options).x) < 1e-6
    assert loss(cb.solve(loss, key=jax.random.key(0), **options).best_x) < 1e-6


@pytest.mark.slow
def test_a_derivative_through_an_open_side():
    def least(centre):
        options = {"x0": jnp.ones(2), "sigma0": 1.0, "method": "cma_es", "generations": 100}
        return cb.solve(lambda x: bowl(x - centre), 0.0, key=jax.random.key(0), **options).best_x

    np.testing.assert_allclose(
        jax.jacfwd(least)(jnp.array([3.0, -3.0])), [[1, 0], [0, 0]], atol=1e-4
    )


@pytest.mark.slow
def test_the_command_line(tmp_path, capsys):
    (tmp_path / "own.py").write_text("def loss(x):\n    return ((x - 30) ** 2).sum()\n")
    line = f"run {tmp_path}/own.py:loss --x0 0 0 --sigma0 1 --upper inf 20 --method cma_es --runs 2"
    assert main([*line.split(), "--generations", "200", "--json"]) == 0
    np.testing.assert_allclose(json.loads(capsys.readouterr().out)["x"], [30, 20], atol=0.05)


@pytest.mark.slow
def test_a_slow_swarm_that_is_still_leaving_gives_a_warning(recwarn):
    def slope(x, floor):
        return jnp.maximum(x.sum(), floor)

    options = {"x0": np.zeros(3), "sigma0": 1.0, "method": "pso", "generations": 400}
    assert cb.minimize(slope, args=(np.float32(-200),), **options).fun == -200
    assert not recwarn.list
    with pytest.warns(UserWarning, match="still moving away"):
        cb.minimize(slope, args=(np.float32(-np.inf),), **options)
