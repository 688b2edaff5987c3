"""Several objectives in `Strategy` and `AskTell`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import rounds

import cblso_jax as cb

KEY, SIZE = jax.random.key(0), {"population": 20, "generations": 40}


def two(x, at=None):
    """The front is x[0] from 0 to 2, with x[1] = 0. The second is to be maximized."""
    return (x[:, :1] - np.array([0, 2])) ** 2 * np.array([1, -1]) + x[:, 1:] ** 2 * np.array(
        [1, -1]
    )


def assert_is_the_front(x, f):
    np.testing.assert_allclose(f, two(x), atol=1e-5)
    assert len(x) > 15 and np.ptp(x[:, 0]) > 1.6 and np.median(abs(x[:, 1])) < 0.2


@pytest.mark.slow
@pytest.mark.parametrize("method", ["nsga2", "pareto_lions"])
def test_a_strategy_finds_a_front(method):
    strategy = cb.Strategy([-5, -5], 5, method=method, maximize=[False, True], **SIZE)
    assert not strategy.front(strategy.init(KEY))[2].any()
    x, f, mask = strategy.front(rounds(strategy, strategy.init(KEY), 41, two))
    assert_is_the_front(x[mask], f[mask])


def test_ask_tell_finds_a_front_and_can_be_saved(tmp_path):
    search = cb.AskTell([-5, -5], 5, method="nsga2", maximize=[False, True], **SIZE)
    search.tell(two(search.ask()))
    search.save(tmp_path / "search.npz")
    search = cb.load(tmp_path / "search.npz")
    with pytest.raises(ValueError, match="rows of 2 objectives"):
        search.tell(np.zeros((len(search.ask()), 3)))
    while not search.done:
        search.tell(two(search.ask()))
    assert_is_the_front(*search.front)


def test_the_number_of_objectives_is_checked():
    strategy = cb.Strategy([-5, -5], 5, method="nsga2", **SIZE)
    with pytest.raises(ValueError, match="objective_count"):
        jax.eval_shape(lambda: strategy.tell(strategy.init(KEY), jnp.zeros((20, 3))))
    with pytest.raises(ValueError, match="needs a method for several"):
        cb.Strategy([-5, -5], 5, objective_count=2)
    with pytest.raises(TypeError, match="single objective"):
        cb.AskTell([-5, -5], 5, method="nsga2", target=0)
