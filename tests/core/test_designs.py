import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from support import bowl

import cblso_jax as cb

LOWER, UPPER = np.linspace(-5, 0, 10), np.linspace(1, 9, 10)  # ten variables are padded


def first_points(init, **search):
    search = {"lower": LOWER, "upper": UPPER, "population": 16} | search
    return cb.AskTell(init=init, **search).ask()


@pytest.mark.parametrize("init", ["latin_hypercube", "sobol"])
def test_each_variable_has_a_point_in_each_stratum(init):
    shares = (first_points(init) - LOWER) / (UPPER - LOWER)
    assert (np.arange(16) == np.sort(np.floor(16 * shares), axis=0).T).all()
    assert not np.allclose(first_points(init), first_points(init, seed=1))
    if init == "sobol":  # its first two variables also fill a grid
        assert len(set(map(tuple, np.floor(4 * shares[:, :2])))) == 16


def test_around_a_start_the_strata_are_those_of_the_normal_distribution():
    points = first_points("latin_hypercube", lower=None, upper=None, x0=np.ones(2), sigma0=3.0)
    strata = np.floor(16 * stats.norm(1, 3).cdf(points[1:]))
    assert points[0].tolist() == [1, 1] and all(len(set(column)) == 15 for column in strata.T)


def test_opposition_keeps_the_better_half_also_after_a_save(tmp_path):
    search = cb.AskTell(LOWER, UPPER, method="pso", init="opposition", population=6)
    search.save(tmp_path / "search")
    search = cb.load(tmp_path / "search")
    points = search.ask()
    np.testing.assert_allclose(points[:6] + points[6:], np.tile(LOWER + UPPER, (6, 1)))
    search.tell([*map(bowl, points)])
    assert search.state.evaluations == 12 and len(search.ask()) <= 6

    optimizer = cb.jde(bowl, LOWER, UPPER, population=6, init="opposition")
    values = jax.vmap(bowl)(optimizer.first_points(jax.random.key(0)))
    kept = optimizer.members(optimizer.init(jax.random.key(0)))[1]
    np.testing.assert_allclose(kept, np.sort(values)[:6], 1e-6)


@pytest.mark.slow
def test_opposition_favours_no_objective():
    optimizer = cb.nsga2(lambda x: (x[0], 1 - x[0]), [0], 1, population=20, init="opposition")
    x = optimizer.members(optimizer.init(jax.random.key(0)))[0]
    assert x.min() < 0.2 and x.max() > 0.8


def test_a_function_sees_the_users_box_and_its_edits_count():
    share = [0.25]

    def diagonal(arena, draws, count):
        steps = share[0] * jnp.linspace(0, 1, count)[:, None]
        return arena.lower + steps * (arena.upper - arena.lower)

    for share[0] in 0.25, 0.5:
        np.testing.assert_allclose(first_points(diagonal)[-1], LOWER + share[0] * (UPPER - LOWER))


@pytest.mark.parametrize(
    ("init", "message"),
    [
        ("latin", "Did you mean|choices are"),
        (np.zeros((16, 10)), "a function or one of"),
        (lambda arena, draws, count: arena.lower, r"shape \(16, 10\)"),
    ],
)
def test_bad_starts_are_refused(init, message):
    with pytest.raises((TypeError, ValueError), match=message):
        first_points(init)


def test_a_users_method_keeps_its_own_parameter_of_that_name():
    @cb.Method
    def mine(arena, *, init="mine"):
        assert init == "other"
        phase = cb.Phase(lambda swarm, turn: (swarm, swarm.x), lambda swarm, *_: swarm)
        return cb.Algorithm(lambda first, draws: first, [phase])

    assert mine(bowl, LOWER, UPPER, init="other").design is None


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "lshade", "nsga2"])
def test_opposition_in_a_strategy_that_starts_in_several_rounds(method):
    strategy = cb.Strategy([-5, -5], 5, method=method, init="opposition", max_evaluations=600)
    state = strategy.init(key := jax.random.key(0))
    while not strategy.done(state):
        x, state = strategy.ask(state, key := jax.random.split(key)[0])
        values = jax.vmap(bowl)(x)
        state = strategy.tell(state, jnp.c_[values, values] if method == "nsga2" else values)
    assert 400 < state.evaluations <= 600 and state.best_f < 0.1
