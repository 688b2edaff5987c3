"""`tell(x=...)`: the points that were in fact evaluated."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import quick_only, rounds

import cblso_jax as cb
from cblso_jax.methods.registry import METHODS

KEY, BOX = jax.random.key(0), (np.full(4, -5.0), 5)
NEAR = {"x0": np.zeros(8), "sigma0": 0.1, "population": 16}
MIXED = {
    "rate": cb.Real(1e-4, 1, log=True),
    "dose": cb.Real(1, 2, step=0.25),
    "layers": cb.Integer(1, 9),
    "width": cb.Choice([64, 16, 32]),
    "kind": cb.Choice(["relu", "tanh", "gelu"]),
}


def bowl(x, at=None):
    return ((x - 0.7) ** 2).sum(axis=-1)


def on_grid(x):
    return jnp.round(4 * x) / 4


@pytest.mark.parametrize("method", quick_only({"pso"}, METHODS))
def test_every_method_holds_only_points_that_were_evaluated(method):
    strategy = cb.Strategy(*BOX, method=method, population=10, generations=2000)
    state = rounds(strategy, strategy.init(KEY), 80, bowl, on_grid)
    x, f = strategy.members(state)
    np.testing.assert_array_equal(state.best_x, on_grid(state.best_x))
    np.testing.assert_allclose(state.best_f, bowl(state.best_x), rtol=1e-5)
    np.testing.assert_allclose(f[f < np.inf], bowl(x)[f < np.inf], rtol=1e-5)


@pytest.mark.parametrize("method", quick_only({}, ["cblso", "cma_es", "mirrored_es"]))
def test_the_points_that_were_asked_change_nothing(method):
    box = {"integrality": [1, 0, 0, 0], "population": 10}
    strategy = cb.Strategy(*BOX, method=method, **box)
    plain, told = (rounds(strategy, strategy.init(KEY), 6, bowl, a) for a in (None, lambda x: x))
    np.testing.assert_allclose(*(strategy.ask(a, KEY)[0] for a in (plain, told)), atol=1e-4)


@pytest.mark.parametrize("method", quick_only({"cma_es"}, ["cma_es", "mirrored_es"]))
def test_a_distribution_follows_the_moves_where_values_say_nothing(method):
    strategy = cb.Strategy(method=method, **NEAR)

    def noise(x, at):
        return jax.random.normal(jax.random.key(at), (16,))

    state = rounds(strategy, strategy.init(KEY), 9, noise, lambda x: x + 0.05)
    assert 0.2 < strategy.estimate(state).mean() < 0.6  # eight moves


@pytest.mark.slow
def test_a_far_point_moves_a_distribution_no_more_than_a_long_draw():
    strategy = cb.Strategy(method="cma_es", **NEAR)
    x, state = strategy.ask(rounds(strategy, strategy.init(KEY), 1, bowl), KEY)
    state = strategy.tell(state, bowl(x).at[3].set(-1), x=x.at[3].set(1e4))
    assert (state.best_x == 1e4).all()
    assert abs(strategy.estimate(state)).max() < 0.3 and strategy.spread(state).max() < 0.2


def test_a_point_outside_is_refused_or_else_fails():
    strategy = cb.Strategy(*BOX, method="pso", population=10, integrality=[1, 0, 0, 0])
    x, state = strategy.ask(strategy.init(KEY), KEY)
    for wrong in x.at[2, 1].set(5.5), x.at[2, 0].set(0.5), x.at[2, 3].set(jnp.nan):
        values = bowl(x).at[2].set(-1)
        with pytest.raises(ValueError, match="row 2 of x"):
            strategy.tell(state, values, x=wrong)
        assert jax.jit(strategy.tell)(state, values, x=wrong).best_f > 0
    with pytest.raises(ValueError, match=r"x must have the shape \(10, 4\)"):
        strategy.tell(state, bowl(x), x=x[:5])


def test_a_strategy_takes_variables_of_every_kind():
    strategy = cb.Strategy(bounds=MIXED, method="jde", population=6)
    x, state = strategy.ask(strategy.init(KEY), KEY)
    guess = {"rate": 1e-4, "dose": 1.75, "layers": 9, "width": 16, "kind": 2}
    x = {name: x[name].at[4].set(guess[name]) for name in x}
    told = strategy.tell(state, jnp.ones(6).at[4].set(0), x=x)
    assert told.best_x == pytest.approx(guess, rel=1e-5)
    with pytest.raises(ValueError, match="width has a value"):
        strategy.tell(state, jnp.ones(6), x=x | {"width": x["width"] + 1})


def test_what_was_asked_is_never_refused():
    bounds = {"fine": cb.Real(1000, 1001, step=0.001), "limit": cb.Choice([1.0, 2.0, np.inf])}
    strategy = cb.Strategy(bounds=bounds, method="pso")
    x, state = strategy.ask(strategy.init(KEY), KEY)
    assert not strategy.members(strategy.tell(state, np.zeros(50), x=x))[1].any()


def test_ask_tell_takes_variables_of_every_kind():
    search = cb.AskTell(bounds=MIXED, method="jde", population=6)
    guess = {"rate": 0.01, "dose": 1.75, "layers": 9, "width": 16, "kind": "gelu"}
    x = {name: [guess[name], *column[1:]] for name, column in search.ask().items()}
    with pytest.raises(ValueError, match="dose has a value"):
        search.tell(np.arange(6), x=x | {"dose": [1.1] * 6})
    search.tell(np.arange(6), x=x)
    assert search.state.best_x == pytest.approx(guess) == search.estimate


@pytest.mark.parametrize("method", quick_only({}, ["cma_es", "cblso", "auto"]))
def test_a_laboratory_tells_its_rounded_settings(method, tmp_path):
    search = cb.AskTell(*BOX, method=method, population=10, max_evaluations=600)
    told = 0
    while not search.done:
        x = np.round(4 * search.ask()) / 4
        search.tell(bowl(x), x=x)
        told += len(x)
        if told == 50:
            search.save(tmp_path / "search.npz")
            search = cb.load(tmp_path / "search.npz")
    assert search.state.best_x.tolist() == [0.75] * 4 and search.state.evaluations == told
