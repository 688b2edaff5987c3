"""The models, and what they buy."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st

import cblso_jax as cb
from cblso_jax.methods.surrogate import quadratic_model

fitted, lowest = jax.jit(quadratic_model.fitted), jax.jit(quadratic_model.Quadratic.lowest)


@settings(derandomize=True, deadline=None, max_examples=10)
@given(st.integers(0, 10**6))
def test_a_quadratic_is_recovered_and_ranked_as_by_scipy(seed):
    random = np.random.default_rng(seed)
    turn, centre, points = (
        np.eye(3) + random.uniform(-0.3, 0.3, (3, 3)),
        *random.normal(size=(2, 30, 3)),
    )
    values = (((points - centre[0]) @ turn) ** 2).sum(axis=1)
    score = cb.Score(jnp.asarray(values).at[:3].set(jnp.inf))
    factor, before = jnp.diag(jnp.arange(1.0, 4)), quadratic_model.flat(3)
    model = fitted(cb.Scored(jnp.asarray(points), score), jnp.ones(3), factor, before)
    np.testing.assert_allclose(lowest(model), centre[0], atol=0.05)
    tau = quadratic_model.agreement(jnp.asarray(points[:, 0]), cb.Score(jnp.asarray(values)))
    assert tau == pytest.approx(scipy.stats.kendalltau(points[:, 0], values).statistic, abs=1e-5)


@pytest.mark.parametrize("scale", [1e-100, 1.0, 1e100])
@pytest.mark.parametrize("slope", [0.0, 1e200, np.nan])
@pytest.mark.slow
def test_fits_in_float32_add_up_to_float64_whatever_the_model_before(scale, slope, x64):
    random = np.random.default_rng(0)
    turn, bottom = np.linalg.qr(random.normal(size=(14, 14)))[0], random.normal(size=14)
    model = quadratic_model.flat(15)._replace(slope=jnp.full(15, slope))
    for _ in range(6):
        # The points lie along a path, and the last variable is fixed.
        points = random.normal(size=(230, 14)) + np.linspace(0, 10, 230)[:, None]
        values = scale * ((points - bottom) @ turn) ** 2 @ np.logspace(0, 6, 14)
        seen = cb.Scored(np.c_[points, np.ones(230)], cb.Score(values))
        factor = np.r_[np.eye(14, 15) + random.uniform(-0.1, 0.1, (14, 15)), np.zeros((1, 15))]
        model = fitted(seen, seen.x[0], factor, model)
    np.testing.assert_allclose(lowest(model), np.r_[bottom, 1], atol=1e-6)


def test_few_points_fit_a_sum_of_squares(x64):
    points = np.random.default_rng(0).normal(size=(230, 15))
    values = np.where(np.arange(230) < 48, (points - 0.5) ** 2 @ np.arange(1, 16), np.inf)
    model = quadratic_model.flat(15)._replace(curvature=np.ones((15, 15)))
    for _ in range(3):
        model = fitted(cb.Scored(points, cb.Score(values)), np.zeros(15), np.eye(15), model)
    np.testing.assert_allclose(lowest(model), 0.5, atol=0.01)


@pytest.mark.parametrize(
    ("dim", "matrix"), [(14, "120x120xf64"), (15, "136x136xf32"), (20, "231x231xf32")]
)
def test_no_fit_gives_lapack_a_matrix_that_it_would_share_among_threads(dim, matrix, x64):
    seen = cb.Scored(np.zeros((230, dim)), cb.Score(np.zeros(230)))
    text = fitted.lower(seen, np.zeros(dim), np.eye(dim), quadratic_model.flat(dim)).as_text()
    assert re.search(f"potrf.*{matrix}", text)


@pytest.mark.slow
def test_the_model_finds_a_bowls_bottom_through_its_ripples_and_past_a_fixed_variable():
    def griewank(x):
        z = x[:-1] - 100
        return z @ z / 4000 + 1 - np.prod(np.cos(z / np.sqrt(np.arange(1, 9))))

    box = np.r_[np.full(8, -600.0), 1], np.r_[np.full(8, 600.0), 1]
    options = {"host": True, "runs": 9, "max_evaluations": 800}
    modelled, plain = (cb.minimize(griewank, *box, method=a, **options) for a in ("auto", "cma_es"))
    assert np.median(modelled.best_f) < np.median(plain.best_f) / 3


@pytest.mark.slow
def test_the_model_solves_a_turned_valley_near_a_corner_that_is_no_quadratic():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]

    def valley(x):
        z = turn @ (x - 3.8)
        return np.logspace(0, 6, 6) @ (z**2 * (1 + 0.1 * np.sin(3 * np.log(np.abs(z) + 1e-300))))

    options = {"host": True, "runs": 9, "max_evaluations": 1200, "method": "auto"}
    assert np.quantile(cb.minimize(valley, [-5] * 6, 5, **options).best_f, 0.75) < 1e-6


@pytest.mark.slow
def test_categories_with_a_constraint_and_failures():
    def cost(p):
        return np.nan if p["kind"] == "c" else "bdac".index(p["kind"]) + p["x"] ** 2

    space = {"kind": cb.Choice(list("abcd")), "x": cb.Real(-2, 2)}
    options = {"host": True, "method": "auto", "runs": 5, "max_evaluations": 300}
    result = cb.minimize(cost, bounds=space, constraints=lambda p: 1 - p["x"], **options)
    assert result.feasible.all() and np.median(result.best_f) < 1.02


@pytest.mark.slow
@pytest.mark.parametrize("integrality", [None, [True, False]])
def test_a_cpu_gets_no_batch_of_lapack_calls_which_could_hang(integrality):
    def run(key):
        options = {"method": "auto", "derivatives": False, "max_evaluations": 100}
        options |= {"expensive": True, "integrality": integrality}
        return cb.solve(lambda x: jnp.sum(x**2), [-3, -3], 3, key=key, **options).best_f

    text = jax.jit(jax.vmap(run)).lower(jax.random.split(jax.random.key(0), 37)).as_text()
    calls = re.findall(r"custom_call @lapack.*", text)
    assert calls and not any("<37x" in call for call in calls)
