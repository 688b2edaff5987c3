"""Starting again, going on under another budget, and searching without an end."""

import math
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import quick_only, rounds, scan

import cblso_jax as cb
from cblso_jax.methods.registry import METHODS

KEY, BOX = jax.random.key(0), (np.full(4, -5.0), 5)
NEAR = {"x0": np.zeros(4), "sigma0": 0.3, "population": 12}
slow = pytest.mark.slow


def around(centre, floor=0):
    return lambda x, at=None: ((x - centre) ** 2).sum(axis=-1) + floor


@pytest.mark.parametrize("method", quick_only({"pso"}, METHODS))
def test_every_method_starts_again_where_it_is_told(method):
    strategy = cb.Strategy(*BOX, method=method, population=24, generations=40)
    run = jax.jit(lambda state, *goal: rounds(strategy, state, 60, around(*goal)))
    state = strategy.warm_start(run(strategy.init(KEY), 3.0, 0.0), jnp.full(4, -2.0), 0.05)
    assert state.best_f == np.inf and state.evaluations == 0 and not strategy.done(state)
    x = strategy.ask(state, KEY)[0]
    assert abs(x.mean() + 2) < 0.04 and 0.025 < x.std() < 0.1
    assert np.sqrt(np.mean(strategy.spread(state) ** 2)) == pytest.approx(0.05, rel=0.01)
    # Every new value is worse than the old ones.
    assert 100 <= run(state, -2.05, 100.0).best_f < 100.01


@pytest.mark.parametrize("method", quick_only({}, ["cma_es", "mirrored_es"]))
def test_a_distribution_keeps_its_shape(method):
    def valley(x, _):
        return 1e3 * (x[:, 0] - x[:, 1]) ** 2 + 1e3 * x[:, 2] ** 2 + (x**2).sum(axis=1)

    strategy = cb.Strategy(method=method, **NEAR)
    learnt = rounds(strategy, strategy.init(KEY), 60, valley)
    same = strategy.warm_start(learnt)
    np.testing.assert_allclose(strategy.spread(same), strategy.spread(learnt), rtol=1e-3)
    np.testing.assert_allclose(strategy.estimate(same), strategy.estimate(learnt))
    state = strategy.warm_start(learnt, sigma0=1.0)
    x = jax.vmap(lambda key: strategy.ask(state, key)[0][1])(jax.random.split(KEY, 500))
    assert np.corrcoef(x.T)[0, 1] > 0.9 and x[:, 2].std() < 0.3 * x[:, 3].std()
    np.testing.assert_allclose(x.std(axis=0), strategy.spread(state), rtol=0.15)


@slow
def test_an_integer_does_not_take_all_of_sigma0():
    strategy = cb.Strategy(*BOX, method="cma_es", integrality=[1, 0, 0, 0])
    state = strategy.warm_start(rounds(strategy, strategy.init(KEY), 80, around(1)), sigma0=0.5)
    np.testing.assert_allclose(strategy.spread(state), 0.5, rtol=0.9)


@slow
@pytest.mark.parametrize("method", ["cblso", "adaptive_cblso"])
def test_padding_stays_out_of_sight(method):
    strategy = cb.Strategy(np.ones(14), 5, method=method, population=12, generations=math.inf)
    state = strategy.warm_start(strategy.init(KEY), np.full(14, 2.0), np.full(14, 0.1))
    state = rounds(strategy, state, 60, around(2.1), lambda x: x.at[:, 0].set(4))
    assert state.best_x[0] == 4 and state.best_f == pytest.approx(around(2.1)(state.best_x))
    assert strategy.spread(state).shape == strategy.estimate(state).shape == (14,)


@cb.Method
def blind(arena):
    """It shows no population."""
    phase = cb.Phase(lambda _, turn: (None, arena.sample(turn.draws, 12)), lambda *_: None)
    return cb.Algorithm(lambda first, draws: None, [phase])


@slow
@pytest.mark.parametrize(
    "options",
    [
        {"method": "auto", "noisy": True, "generations": 50},
        {"method": "auto", "generations": math.inf},
        {"method": "nsga2", "generations": math.inf},
        {"method": "pareto_lions"},
        {"method": blind},
    ],
)
def test_every_kind_of_search_has_an_estimate_and_a_spread(options):
    search = cb.AskTell(*BOX, population=12, **options)
    for _ in range(2):
        x = search.ask()
        search.tell(x[:, :2] if options["method"] in ("nsga2", "pareto_lions") else x[:, 0])
    centre = search.estimate
    assert (abs(centre) <= 5).all() and (search.spread > 0).all()
    search.warm_start(sigma0=0.01)
    np.testing.assert_allclose(search.ask() - centre, 0, atol=0.05)


@pytest.mark.parametrize("method", ["cma_es", "pso"])
def test_steering_keeps_to_strict_promotion(method):
    strategy = cb.Strategy(*BOX, method=method, generations=math.inf)

    def steered(key):
        x, state = strategy.ask(strategy.warm_start(strategy.init(key), sigma0=0.1), key)
        return strategy.spread(strategy.tell(state, x[:, 0], x=x))

    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        assert jax.eval_shape(steered, KEY).shape == (4,)


def test_the_spread_has_the_form_and_the_units_of_sigma0():
    bounds = {"b": cb.Real(1e-4, 1, log=True), "a": cb.Real(0, 50, step=0.5)}
    start = {"x0": {"b": 0.01, "a": 20.0}, "sigma0": {"b": 0.5, "a": 3.0}}
    strategy, search = (kind(bounds=bounds, method="pso") for kind in (cb.Strategy, cb.AskTell))
    state = jax.jit(strategy.warm_start)(strategy.init(KEY), **start)
    search.warm_start(**start)
    for spread, x in (
        (strategy.spread(state), strategy.ask(state, KEY)[0]),
        (
            search.spread,
            search.ask(),
        ),
    ):
        assert list(spread) == ["b", "a"] and spread == pytest.approx(start["sigma0"])
        assert 0.3 < np.log(x["b"]).std() < 0.7 and 2 < x["a"].std() < 4
    assert search.estimate == pytest.approx(start["x0"])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"x0": np.full(4, 6.0)}, "In x0, variable 0 is 6"),
        ({"x0": np.zeros(3)}, "x0 must have the shape"),
        ({"sigma0": -1}, "sigma0 must be"),
        ({"sigma0": np.array([1, 1, 0, 1])}, "cannot fix a variable"),
    ],
)
def test_a_bad_warm_start_is_refused(given, message):
    strategy = cb.Strategy(*BOX, method="pso")
    with pytest.raises(ValueError, match=message):
        strategy.warm_start(jax.eval_shape(strategy.init, KEY), **given)
    with pytest.raises(ValueError, match=message):
        cb.AskTell(*BOX, method="pso").warm_start(**given)


@pytest.mark.parametrize("method", quick_only({}, ["cma_es", "jde", "auto"]))
def test_ask_tell_forgets_and_can_be_saved_meanwhile(method, tmp_path):
    search = cb.AskTell(*BOX, method=method, population=12, generations=60)
    for fun in around(3.0), around(2.9, floor=100):
        search.save(tmp_path / "search.npz")
        others = cb.load(tmp_path / "search.npz"), pickle.loads(pickle.dumps(search))
        for one in search, *others:
            while not one.done:
                one.tell(fun(one.ask()))
        assert {float(one.state.best_f) for one in others} == {float(search.state.best_f)}
        assert search.state.best_f == fun(search.state.best_x)
        search.warm_start(sigma0=0.1)
    np.testing.assert_allclose(search.estimate, 2.9, atol=0.01)


def test_done_follows_the_strategy_that_is_asked():
    short, long = (cb.Strategy(*BOX, method="pso", generations=n) for n in (5, 30))
    state = rounds(short, short.init(KEY), 9, around(1))
    assert state.generation == 5 and short.done(state) and long.status(state) == "running"
    state = rounds(long, state, 40, around(1))
    assert state.generation == 30 and long.done(state) and short.status(state) == "generations"


@pytest.mark.parametrize(
    "other", [{"method": "jde"}, {"population": 12}, {"maximize": True}, {"lower": [-5] * 3}]
)
def test_a_state_that_does_not_fit_is_refused(other):
    usual = {"lower": BOX[0], "upper": 5, "method": "pso", "population": 10}
    state = jax.eval_shape(cb.Strategy(**usual).init, KEY)
    with pytest.raises(ValueError, match="does not fit"):
        jax.eval_shape(cb.Strategy(**usual | other).ask, state, KEY)


@pytest.mark.parametrize(
    "method", quick_only({}, ["cma_es", "mirrored_es", "pso", "jde", "cblso", "auto", "lbfgs"])
)
def test_an_endless_search_follows_an_optimum_that_rests_and_then_moves(method):
    def centre(at):
        return 1 + jnp.maximum(at - 1500, 0) / 1000

    strategy = cb.Strategy(method=method, generations=math.inf, **NEAR)
    state = rounds(strategy, strategy.init(KEY), 4500, lambda x, at: around(centre(at), 1)(x))
    assert not strategy.done(state) and abs(strategy.estimate(state) - 4).max() < 0.2


@slow
def test_step_and_ask_tell_go_on_without_end_too(tmp_path):
    state = scan(cb.jde(around(1), *BOX, 12, math.inf), KEY, 1100)[0]
    assert state.generation == 1100 and state.best_f < 1e-6
    search = cb.AskTell(*BOX, method="jde", population=12, generations=math.inf)
    for centre in 1, 2:
        for _ in range(200):
            search.tell(around(centre, centre)(search.ask()))
        search.save(tmp_path / "search.npz")
        search = cb.load(tmp_path / "search.npz")
        np.testing.assert_allclose(search.estimate, centre, atol=0.05)


def test_minimize_needs_an_end():
    with pytest.raises(ValueError, match="never ends"):
        cb.minimize(around(1), *BOX, generations=math.inf)
