"""Learning from minibatches: the steps' length, the user's own steps, and common random numbers."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from support import bowl, rounds

import cblso_jax as cb

slow = pytest.mark.slow


def classifier(weights, batch=16):
    """Logistic regression: its loss on all rows, on a batch, and the least by Newton's method."""
    random = np.random.default_rng(5)
    rows = random.normal(size=(3000, weights))
    rows *= np.sign(2 * rows[:, :9].sum(axis=1) / 3 + random.logistic(size=3000))[:, None]
    best, data = np.zeros(weights), jnp.asarray(rows, float)
    for _ in range(8):
        wrong = 1 / (1 + np.exp(rows @ best))
        best += np.linalg.solve(rows.T * wrong * (1 - wrong) @ rows, rows.T @ wrong)

    def whole(x):
        return np.logaddexp(0, -np.asarray(x) @ rows.T).mean(axis=-1)

    def sampled(x, key):
        return jax.nn.softplus(-data[jax.random.randint(key, (batch,), 0, 3000)] @ x).mean()

    return whole, sampled, whole(best)


@slow
@pytest.mark.parametrize(("weights", "common"), [(100, False), (101, False), (101, True)])
def test_auto_gets_most_of_the_way(weights, common):
    whole, sampled, least = classifier(weights)
    search = {"max_evaluations": 40_000, "runs": 4, "common_random_numbers": common}
    result = cb.minimize(sampled, x0=np.zeros(weights), sigma0=0.1, method="auto", **search)
    assert np.median(whole(result.best_x)) < least + 0.25 * (np.log(2) - least)


@slow
@pytest.mark.parametrize("way", [{}, {"host": True}])
def test_x0_is_the_answer_if_the_search_ends_worse(way):
    sampled = classifier(30)[1]
    search = {"method": "mirrored_es", "optimizer": optax.sgd(5.0), "max_evaluations": 1000}
    with pytest.warns(UserWarning, match="1 of 1 runs the search ended no better than x0"):
        result = cb.minimize(sampled, x0=np.zeros(30), sigma0=1.0, **search, **way)
    assert not result.x.any() and result.fun == pytest.approx(np.log(2))


def test_x0_is_recognized_among_variables_of_any_kind():
    kinds, random = cb.Choice([None, np.arange(3)]), np.random.default_rng(0)
    x0 = {"rate": 0.03, "kind": kinds.choices[1]}

    def loss(x):
        return abs(np.log(x["rate"] / 0.03)) + (x["kind"] is None) + 1e-3 * random.normal()

    bounds = {"rate": cb.Real(1e-3, 1, log=True), "kind": kinds}
    search = {"method": "pso", "population": 8, "generations": 2, "noisy": True, "host": True}
    with pytest.warns(UserWarning, match="the answer is x0"):
        assert cb.minimize(loss, bounds=bounds, x0=x0, **search).x["kind"] is x0["kind"]


@pytest.mark.parametrize(
    ("optimizer", "way"),
    [
        (optax.chain(optax.scale_by_sign(), optax.scale(-0.01)), 0.2),
        pytest.param(optax.piecewise_constant_schedule(0.01, {1: 0.0}), 0.01, marks=slow),
    ],
)
def test_the_users_optimizer_sets_the_steps(optimizer, way):
    start = {"x0": [0.0], "sigma0": 1.0, "population": 40}
    strategy = cb.Strategy(method="mirrored_es", optimizer=optimizer, **start)
    state = rounds(strategy, strategy.init(jax.random.key(0)), 21, lambda x, _: -x[:, 0])
    assert strategy.estimate(state) == pytest.approx(way, rel=0.01)
    assert strategy.spread(state) == pytest.approx(1)


@pytest.mark.parametrize("optimizer", [optax.adam, 0.01, "adam"])
def test_an_optimizer_must_be_a_transformation(optimizer):
    with pytest.raises(TypeError, match="must be an Optax transformation"):
        cb.minimize(bowl, [-1], 1, method="mirrored_es", optimizer=optimizer)


def test_a_generation_shares_a_key_and_the_measurement_does_not():
    draws = []

    def loss(x, key):
        draws.append(float(np.random.default_rng(np.asarray(jax.random.key_data(key))).normal()))
        return (x**2).sum() + draws[-1]

    search = {"method": "cma_es", "population": 8, "generations": 40, "host": True}
    result = cb.minimize(loss, [-1, -1], 1, common_random_numbers=True, **search)
    searched, measured = np.reshape(draws[:328], (41, 8)), draws[328:]
    assert not np.ptp(searched, axis=1).any() and len(set(searched[:, 0])) == 41
    assert len(set(measured)) == len(measured) >= 16 and result.fun_error > 0.1


@slow
@pytest.mark.parametrize("method", ["cma_es", "mirrored_es", "auto"])
def test_noise_that_all_points_share_cancels(method):
    def loss(x, key):
        return bowl(x) + 100 * jax.random.normal(key)

    search = {"method": method, "max_evaluations": 4000, "runs": 8, "common_random_numbers": True}
    result = cb.minimize(loss, x0=np.full(6, -3.0), sigma0=0.5, **search)
    assert np.median(jax.vmap(bowl)(result.best_x)) < 0.01


def test_common_random_numbers_need_a_key_and_a_distribution():
    with pytest.raises(ValueError, match="function that takes a key"):
        cb.cma_es(bowl, [-1], 1, common_random_numbers=True)
    with pytest.warns(UserWarning, match="compares values of different generations"):
        cb.pso(lambda x, key: bowl(x), [-1], 1, common_random_numbers=True)
