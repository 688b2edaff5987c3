"""Steps, whole numbers on a log scale, and choices that have no order."""

from decimal import Decimal

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cblso_jax as cb

PRICES = np.random.default_rng(5).permuted(np.tile(np.arange(8), (3, 1)), axis=1)


@settings(derandomize=True, deadline=None)
@given(st.integers(-5000, 5000), st.integers(1, 999), st.integers(1, 300), st.integers(0, 6))
def test_a_step_gives_the_decimal_that_one_would_type(first, step, count, places):
    exact = [Decimal(first + step * k).scaleb(-places) for k in range(count + 1)]
    variable = cb.Real(float(exact[0]), float(exact[-1]), step=float(exact[1] - exact[0]))
    assert variable.values(np, np.arange(variable.limits[1] + 1)).tolist() == [*map(float, exact)]


def test_a_log_integer_gives_each_decade_the_same_share():
    first = cb.AskTell(
        bounds=[cb.Integer(10, 10_000, log=True)], population=3000, noisy=True
    ).ask()[0]
    assert first.dtype.kind == "i" and first.min() == 10 and first.max() <= 10_000
    np.testing.assert_allclose(np.mean(first < 100), 1 / 3, atol=0.04)


@pytest.mark.parametrize(
    ("method", "budget"),
    [("auto", 300), ("auto", 3000), ("jde", 3000)],
)
@pytest.mark.slow
def test_the_order_of_the_list_has_no_effect(method, budget):
    def cost(p):
        return sum(PRICES[k, ord(p[k]) - ord("a")] for k in range(3)) + (p[3] - 1) ** 2

    def best(names):
        space = [cb.Choice(list(names))] * 3 + [cb.Real(-3, 3)]
        return cb.minimize(
            cost, bounds=space, host=True, method=method, runs=3, max_evaluations=budget
        )

    first, second = best("abcdefgh"), best("hcfadgbe")
    assert first.x == second.x and np.median(first.best_f) < 0.01


@pytest.mark.slow
def test_every_kind_in_a_factory_and_a_strategy():
    space = {
        "width": cb.Integer(1, 100, log=True),
        "batch": cb.Integer(16, 70, step=16),
        "share": cb.Real(0, 1, step=0.05),
        "shape": cb.Choice([jnp.sin, jnp.cos, jnp.exp]),
    }

    def numbers(p):
        return abs(p["width"] - 6) + abs(p["batch"] - 100) + abs(p["share"] - 0.35)

    options = {"bounds": space, "method": "jde", "generations": 60}
    optimizer = cb.jde(lambda p: numbers(p) - p["shape"](1.0), bounds=space, generations=60)
    strategy = cb.Strategy(**options)

    def told(state, key):
        x, state = strategy.ask(state, key)
        return strategy.tell(state, numbers(x) - x["shape"]), None

    keys = jax.random.split(jax.random.key(0), 60)
    for search, step in ((optimizer, optimizer.step), (strategy, told)):
        state = jax.lax.scan(step, search.init(keys[0]), keys)[0]
        assert state.best_x == {"width": 6, "batch": 64, "share": np.float32(0.35), "shape": 2}
        assert list(search.members(state)[0]) == list(search.estimate(state)) == list(space)
