"""A noisy answer is judged by the true value at its point, which these tests know."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cblso_jax as cb
from cblso_jax.engine.measurement import _Moments
from cblso_jax.methods.registry import METHODS

BOX = np.full(3, -5.0), 5.0


def bowl(x):
    return ((x - 1.3) ** 2).sum(axis=-1)


def noisy_bowl(x, key):
    return bowl(x) + jax.random.normal(key)


@pytest.mark.parametrize(
    "method",
    [pytest.param(name, marks=() if name == "cblso" else pytest.mark.slow) for name in METHODS],
)
def test_each_runs_value_is_unbiased_and_its_error_is_right(method):
    result = cb.minimize(noisy_bowl, *BOX, method=method, runs=200, max_evaluations=2000)
    z = (result.best_f - bowl(result.best_x)) / result.best_f_error
    assert abs(z.mean()) < 0.25 and 0.8 < z.std() < 1.25
    assert 1800 < result.evaluations.min() <= result.evaluations.max() <= 2000
    assert np.median(result.history[:, -1] - result.best_f) < -1  # it keeps the least value seen


@pytest.mark.slow
def test_choosing_among_runs_brings_no_bias_back(tmp_path):
    def flat(x, key, dataset):
        return jax.random.normal(jax.random.fold_in(key, dataset))

    options = {"noisy": True, "runs": 50, "max_evaluations": 400, "datasets": np.arange(60)}
    result = cb.minimize(flat, *BOX, method="pso", population=8, **options)
    result.save(tmp_path / "result.npz")
    for winners in (result.per_dataset(), cb.load(tmp_path / "result.npz").per_dataset()):
        assert abs(winners.best_f.mean()) < 0.15
    assert result.best_f.reshape(60, 50).min(axis=1).mean() < -0.5


@pytest.mark.slow
def test_solve_the_lockstep_plan_and_a_checkpoint_agree(tmp_path):
    options = {"method": "pso", "population": 8, "max_evaluations": 800}
    state = cb.solve(noisy_bowl, *BOX, key=jax.random.key(0), **options)
    for _ in range(2):
        more = {"runs": 3, "plan": "lockstep", "checkpoint": tmp_path / "runs.npz"}
        result = cb.minimize(noisy_bowl, *BOX, **more, **options)
        ours = result.best_f[0], result.best_f_error[0], result.evaluations[0]
        np.testing.assert_allclose((state.best_f, state.fun_error, state.evaluations), ours, 1e-3)


@pytest.mark.slow
def test_luck_does_not_reach_a_target():
    options = {"method": "cma_es", "runs": 8, "max_evaluations": 3000}
    assert not cb.minimize(noisy_bowl, *BOX, target=-1.0, **options).evaluations_to_target.any()
    result = cb.minimize(noisy_bowl, *BOX, target=3.0, **options)
    assert result.success and result.evaluations.max() < 500 and bowl(result.best_x).max() < 3.5


@pytest.mark.slow
def test_plain_python_that_says_it_is_random():
    random, calls = np.random.default_rng(0), []

    def cost(x, spread=1.0):
        calls.append(x)
        return -bowl(x) + spread * random.normal(), {"at": x}

    options = {"host": True, "noisy": True, "maximize": True, "has_aux": True}
    result = cb.minimize(cost, *BOX, method="auto", max_evaluations=3000, **options)
    assert abs(result.fun + bowl(result.x)) < 4 * result.fun_error < 0.6
    assert bowl(result.x) < 0.02 and len(calls) == result.nfev <= 3000
    np.testing.assert_array_equal(result.aux["at"], result.x)
    with pytest.raises(TypeError, match="takes a key"):
        cb.minimize(bowl, *BOX, noisy=True)


@pytest.mark.slow
def test_a_stopped_search_is_measured_and_has_its_aux():
    def cost(x, key):
        return noisy_bowl(x, key), 2 * x

    options = {"generations": 10**6, "has_aux": True, "callback": lambda _: True}
    result = cb.minimize(cost, *BOX, method="pso", **options)
    assert result.status[0] == "callback"
    assert abs(result.fun - bowl(result.x)) < 4 * result.fun_error
    np.testing.assert_allclose(result.aux, 2 * result.x)


@pytest.mark.slow
def test_a_population_that_shares_its_luck_has_a_larger_error():
    def cost(points, key):
        return bowl(points) + jax.random.normal(key)

    options = {"vectorized": True, "runs": 100, "max_evaluations": 8000}
    result = cb.minimize(cost, *BOX, method="pso", **options)
    assert 0.75 < np.std((result.best_f - bowl(result.best_x)) / result.best_f_error) < 1.4


@pytest.mark.slow
def test_estimates_in_a_users_loop():
    optimizer = cb.auto(noisy_bowl, *BOX, generations=400)
    strategy = cb.Strategy(*BOX, method="auto", noisy=True, generations=400)

    def told(state, key):
        x, state = strategy.ask(state, key)
        return strategy.tell(state, bowl(x) + jax.random.normal(key, (len(x),))), None

    keys = jax.random.split(jax.random.key(1), 400)
    for search, step in ((optimizer, optimizer.step), (strategy, told)):
        state = jax.lax.scan(step, search.init(keys[0]), keys)[0]
        assert bowl(search.estimate(state)) < 0.01 and state.best_f < -1


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.lists(st.floats(-10, 10), min_size=12, max_size=12), st.sampled_from([0, 1000]))
def test_moments_in_batches_equal_numpys(numbers, offset):
    values, moments = np.float32(numbers) + offset, _Moments(*jnp.zeros((3, 1)))
    for batch in values.reshape(3, 4):
        moments = moments.with_values(jnp.asarray(batch), jnp.ones((1, 4), bool))
    expected = values.mean(dtype=float), values.std(ddof=1, dtype=float) / 12**0.5
    np.testing.assert_allclose((moments.mean[0], moments.error[0]), expected, atol=1e-3)


@pytest.mark.slow
def test_a_small_population_does_not_stop_on_luck_either():
    result = cb.minimize(
        noisy_bowl, *BOX, method="auto", target=-0.5, runs=100, max_evaluations=2000
    )
    assert result.evaluations.min() > 1900 and not result.success
