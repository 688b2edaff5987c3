"""Constraints, pytrees, integers, noise, data sets and `solve`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize
from support import bowl

import cblso_jax as cb

ADAPTIVE = {"method": "adaptive_cblso", "max_evaluations": 20_000}


@pytest.mark.slow
def test_every_kind_of_constraint_against_slsqp(x64):
    linear = optimize.LinearConstraint([[1, 1, 0, 0]], -np.inf, 1)
    circle = optimize.NonlinearConstraint(lambda x: x[2] ** 2 + x[3] ** 2, 4, 4)
    mine = [lambda x: x[0] - 0.2, cb.Equality(lambda x: x[2] - 2 * x[3], tolerance=1e-5)]
    theirs = [{"type": "ineq", "fun": lambda x: 0.2 - x[0]}, {"type": "eq", "fun": mine[1].fun}]
    expected = optimize.minimize(bowl, np.ones(4), constraints=[linear, circle, *theirs])
    result = cb.minimize(bowl, [-3] * 4, 3, runs=4, constraints=[linear, circle, *mine], **ADAPTIVE)
    assert result.feasible.all()
    np.testing.assert_allclose(result.x, expected.x, atol=1e-3)


def test_an_impossible_constraint_is_reported_with_its_least_violation():
    result = cb.minimize(bowl, [0, 0], 1, runs=3, method="lso", constraints=lambda x: 3 - x.sum())
    assert set(result.status) == {"infeasible"} and not result.feasible.any()
    np.testing.assert_allclose(result.violation, 1)
    assert np.isnan(result.history).all() and "no feasible point" in repr(result)


@pytest.mark.slow
def test_pytrees_with_integers_and_a_start():
    def fun(p):
        return (p["count"] - 2.4) ** 2 + bowl(p["layer"]["weights"])

    lower = {"count": -3.5, "layer": {"weights": np.full((2, 2), -2.0)}}
    integrality = {"count": True, "layer": {"weights": False}}
    result = cb.minimize(fun, lower, 4, runs=3, integrality=integrality, **ADAPTIVE)
    assert result.best_x["count"].tolist() == [2, 2, 2]
    np.testing.assert_allclose(result.x["layer"]["weights"], np.full((2, 2), 0.7), atol=1e-3)
    assert "layer.weights[1,0]" in result.to_dataframe()


def test_x0_is_never_lost():
    start = np.linspace(-1, 1, 11)
    result = cb.minimize(
        lambda x: 1.0 * jnp.any(x != start), -2, 2, x0=start, runs=3, generations=9
    )
    assert (result.best_f == 0).all()


def test_each_noisy_evaluation_has_its_own_key():
    result = cb.minimize(
        lambda x, key: jax.random.uniform(key), [0], 1, method="lso", runs=500, generations=3
    )
    assert result.history[:, -1].mean() == pytest.approx(1 / 201, rel=0.2)  # the least of 200
    assert result.best_f.mean() == pytest.approx(0.5, abs=0.02)


def test_many_data_sets_in_one_call():
    centres = np.random.default_rng(0).uniform(-2, 2, (40, 2))

    def fun(x, scale, centre):
        return scale * ((x - centre) ** 2).sum()

    result = cb.minimize(fun, [-3, -3], 3, args=(2.0,), datasets=centres, runs=3, **ADAPTIVE)
    assert result.dataset.tolist() == np.repeat(np.arange(40), 3).tolist()
    np.testing.assert_allclose(result.per_dataset().best_x, centres, atol=1e-4)


@pytest.mark.slow
def test_solve_inside_jit_and_vmap_with_traced_bounds_and_data():
    def pipeline(key, centre, limit):
        options = {"method": "pso", "generations": 100, "polish": True}
        return cb.solve(
            lambda x: bowl(x - centre), jnp.full(2, -3.0), limit, key=key, **options
        ).best_x

    keys = jax.random.split(jax.random.key(0), 3)
    found = jax.jit(jax.vmap(pipeline))(keys, jnp.array([0.0, 1, 2]), jnp.array([5.0, 5, 2]))
    np.testing.assert_allclose(found[:, 0], [0.7, 1.7, 2], atol=1e-4)


def test_solve_is_run_zero():
    state = cb.solve(bowl, np.full(3, -5.0), 5.0, key=jax.random.key(4), generations=10)
    result = cb.minimize(bowl, np.full(3, -5.0), 5.0, seed=4, generations=10)
    np.testing.assert_allclose(state.best_x, result.x, rtol=1e-4)
