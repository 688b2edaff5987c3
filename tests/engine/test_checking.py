"""An answer is evaluated again before it is given. A sound one raises no alarm."""

import random

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax import lax
from jax.experimental import checkify
from support import compilations

import cblso_jax as cb

BOX, QUICK = (np.full(3, -5.0), 5.0), {"method": "pso", "population": 10, "generations": 30}
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def bowl(x):
    return ((x - 1.3) ** 2).sum(axis=-1)


def slowly(x):
    """The same values, from a function too large to call without `jit`."""
    return lax.while_loop(lambda a: a[0] < 2, lambda a: (a[0] + 1, a[1]), (0, x))[1]


def disputed(cause, search, *arguments, **options):
    with pytest.warns(UserWarning, match=cause):
        result = search(*arguments, **options)
    assert not result.success and "check_failed" in result.status
    return result


@pytest.mark.parametrize("way", ["small", "large", "large in lockstep", "host"])
def test_a_value_that_depends_on_the_other_points(way):
    def centred(xs):
        return bowl(slowly(xs) if "large" in way else xs) - bowl(xs).mean()

    options = {"host": way == "host", "plan": "lockstep" if "lockstep" in way else "auto"}
    disputed("other rows", cb.minimize, centred, *BOX, vectorized=True, **options, **QUICK)


@pytest.mark.slow
@pytest.mark.parametrize("way", ["small", "large", "host"])
def test_a_front(way):
    def aims(xs, share):
        values = bowl(slowly(xs) if way == "large" else xs)
        return values - share * values.mean(), bowl(-xs)

    options = {"vectorized": True, "host": way == "host", "population": 12, "generations": 5}
    assert cb.pareto(aims, *BOX, args=(0.0,), **options).success
    disputed("other rows", cb.pareto, aims, *BOX, args=(1.0,), **options)


@pytest.mark.slow
def test_a_function_of_columns_that_takes_no_single_row():
    calls = []

    def columns(xs):
        calls.append(len(xs))
        return bowl(xs.T)

    options = {"host": True, "vectorized": True, "population": 4, "max_evaluations": 100}
    result = disputed("not a column", cb.minimize, columns, np.full(4, -5.0), 5.0, **options)
    assert result.nfev == sum(calls) - 1 <= 100  # one call, with a single row, was refused


def test_numbers_that_the_users_types_hold_and_the_searchs_do_not():
    def volume(p):  # 2000**3 wraps in int32
        return p["n"] ** 3 / 1e9

    disputed("int32", cb.minimize, volume, bounds={"n": cb.Integer(1, 2000)}, **QUICK)


def test_a_simulator_that_drifts_after_its_first_calls(tmp_path):
    calls = []

    def warming(x):
        calls.append(x)
        return bowl(x) + 0.01 * max(len(calls) - 50, 0)

    options = {"host": True, "method": "pso", "population": 10, "max_evaluations": 200, "runs": 1}
    result = disputed("state", cb.minimize, warming, *BOX, **options)
    assert result.nfev == len(calls) == 200


@pytest.mark.parametrize("noisy", [False, True])
def test_a_random_constraint(noisy):
    draws = np.random.default_rng(0)
    options = {"constraints": lambda x: x[0] + 0.1 * draws.normal(), "host": True, "noisy": noisy}
    disputed("constraint is random", cb.minimize, bowl, *BOX, **options, **QUICK)


def test_each_data_sets_answer_is_checked_within_its_budget():
    calls = []

    def fun(x, row):
        calls.append(row)
        return bowl(x) + (row == 2) * len(calls) * 1e-3

    options = {"datasets": np.arange(3), "runs": 2, "host": True, "max_evaluations": 60}
    result = disputed(
        "called again", cb.minimize, fun, *BOX, method="pso", population=10, **options
    )
    assert set(result.dataset[result.status == "check_failed"]) == {2}
    assert result.nfev == len(calls) and result.evaluations.max() == 60


@pytest.mark.parametrize(
    "draw", [np.random.default_rng(0).normal, np.random.normal, lambda: random.choice([0.0, 1.0])]
)
def test_draws_that_tracing_would_freeze(draw):
    random.seed(1)
    with pytest.warns(UserWarning, match="random generators"):
        cb.pso(lambda x: bowl(x + draw()), *BOX)


def test_frozen_draws_are_no_success():
    draws = np.random.default_rng(0)
    disputed("random generators", cb.minimize, lambda x: bowl(x + draws.normal()), *BOX, **QUICK)


def test_a_seeded_draw_inside_the_function_is_no_fault():
    def fun(x):
        np.random.seed(3)
        return bowl(x + np.random.normal() + np.random.default_rng(1).normal())

    assert cb.minimize(fun, *BOX, **QUICK).success


def test_a_method_that_draws_from_numpy():
    @cb.Method
    def frozen(arena):
        def propose(swarm, turn):
            return swarm, turn.best.x + np.random.normal(size=arena.shape)

        return cb.Algorithm(lambda first, _: (), [cb.Phase(propose, lambda swarm, *_: swarm)])

    with pytest.warns(UserWarning, match="turn.draws"):
        frozen(bowl, *BOX)


@pytest.mark.parametrize("host", [False, True])
def test_an_underflow_is_no_success(host):
    with pytest.warns(UserWarning, match="same value, 0"):
        result = cb.minimize(lambda x: (x[0] * 1e-30) ** 20, *BOX, host=host, runs=2, **QUICK)
    assert not result.success and (result.status == "flat").all()


MATRIX = np.random.default_rng(0).normal(size=(40, 3))


def chaotic(x):
    return lax.fori_loop(0, 40, lambda _, a: 3.9 * a * (1 - a), 0.5 + x[0] / 11)


SOUND = {
    "terms that cancel": lambda x: 30 + (x**2 - 10 * jnp.cos(2 * np.pi * x)).sum(),
    "data in float64": lambda x: ((MATRIX @ x + 1e3 - (MATRIX.sum(axis=1) + 1e3)) ** 2).sum(),
    "a cliff": lambda x: jnp.where(x[0] * 0.1 > 0.07, x[0], 50.0),
    "the edge of a domain": lambda x: jnp.sqrt(x[0] * np.float64(0.1) - 0.07),
    "chaos": chaotic,
    "bfloat16": lambda x: bowl(jnp.asarray(x).astype(jnp.bfloat16)).astype(float),
    "only for JAX's arrays": lambda x: bowl(x.at[0].set(1.0)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SOUND)
@pytest.mark.parametrize("large", [False, True])
def test_rounding_raises_no_alarm(name, large):
    fun = (lambda x: SOUND[name](slowly(x))) if large else SOUND[name]
    for seed in range(5):
        assert cb.minimize(fun, *BOX, seed=seed, method="pso", generations=600).success


@settings(max_examples=15)
@given(st.integers(-20, 20), st.integers(-1000, 1000), st.integers(-40, 40).map(lambda a: a / 10))
def test_no_scale_or_active_constraint_raises_an_alarm(exponent, offset, limit):
    options = {"constraints": lambda x, scale, offset, limit: limit - 0.7 * x.sum(), **QUICK}
    args = 10.0**exponent, offset, limit
    result = cb.minimize(lambda x, a, b, _: a * (bowl(x) + b), *BOX, args=args, **options)
    assert result.success


def test_the_check_compiles_no_copy_of_a_large_objective_and_changes_no_data():
    with compilations() as compiled:
        cb.minimize(lambda x: bowl(slowly(x)), *BOX, **QUICK)
    assert len(compiled) == 1

    def subtracting(x, data):
        data -= x
        return (data**2).sum()

    data = np.ones(3)
    assert cb.minimize(subtracting, *BOX, args=(data,), **QUICK).success and (data == 1).all()


def test_a_branch_is_not_compiled_again_at_each_call():
    def fun(x):
        return lax.cond(x[0] > 0, lambda: bowl(x), lambda: jnp.float32(99))

    cb.minimize(fun, *BOX, **QUICK)
    with compilations() as compiled:
        cb.minimize(fun, *BOX, **QUICK)
    assert not compiled


@pytest.mark.slow
@pytest.mark.parametrize("expensive", [None, False, True])
def test_the_user_says_whether_a_model_is_worth_fitting(expensive):
    def printing(x):
        jax.debug.callback(lambda _: None, jnp.outer(x.repeat(99), x.repeat(99)).sum())
        return bowl(x)

    options = {"method": "auto", "derivatives": False, "max_evaluations": 100}
    for fun, host in ((printing, False), (bowl, True)):
        search = cb.minimize(fun, *BOX, host=host, expensive=expensive, **options).settings[
            "search"
        ]
        assert search == ("modelled" if expensive or (expensive is None and host) else "portfolio")


def test_a_penalty_beside_the_answer_hides_nothing():
    def fun(p):
        return p["n"] * p["n"] * 1.0 + 1e9 * p["b"] + jnp.where(p["b"] < 0.1, 1e20, 0)

    bounds = {"n": cb.Integer(1, 100_000), "b": cb.Real(0, 1)}
    disputed("int32", cb.minimize, fun, bounds=bounds, **QUICK | {"generations": 300})


@pytest.mark.slow
def test_the_users_types_under_noise():
    def fun(p, key):
        return p["n"] * p["n"] / 1e6 + jax.random.normal(key)

    assert cb.minimize(fun, bounds={"n": cb.Integer(1, 1000)}, **QUICK).success
    disputed("int32", cb.minimize, fun, bounds={"n": cb.Integer(1, 100_000)}, **QUICK)


def test_the_check_changes_no_array_that_the_function_closes_over():
    centre = np.ones(4)

    def fun(x):
        rest = centre[:3]
        rest -= x[0]
        return (rest**2).sum()

    assert cb.minimize(fun, *BOX, **QUICK).success
    assert (centre == 1).all() and centre.flags.writeable


def test_traces_that_differ_only_in_what_they_report():
    calls, whole = [], np.array([3, 1, 2])

    def counting(x):
        calls.append(x)
        jax.debug.print(f"trace {len(calls)}: {{}}", x)
        return bowl(x)

    def branching(x):  # it cannot be traced in 64 bits
        return bowl(x - whole) + lax.cond(x[0] > 0, lambda: x[0], lambda: 1.0)

    for fun in (counting, branching, lambda x: checkify.checkify(bowl, checkify.all_checks)(x)[1]):
        assert cb.pso(fun, *BOX).task.traced.is_repeatable


def test_one_point_is_not_flat():
    only = cb.minimize(
        lambda x: jnp.where(x[0] == 2, 1, jnp.inf), [1], 3, integrality=True, **QUICK
    )
    assert only.success


@pytest.mark.parametrize("at", [11, 312], ids=["the early call", "the last call"])
def test_a_forgiven_failure_is_no_disagreement(at):
    calls = []

    def flaky(x):
        calls.append(x)
        return 1 / 0 if len(calls) == at else bowl(x)

    with pytest.warns(UserWarning, match="1 evaluations failed"):
        assert cb.minimize(flaky, *BOX, host=True, on_error="worst", **QUICK).success


def test_a_single_row_may_round_differently():
    def fun(xs):
        return bowl(xs) * (1 + 2e-5 * (len(xs) == 1))

    assert cb.minimize(fun, *BOX, host=True, vectorized=True, **QUICK).success


@pytest.mark.slow
def test_a_noisy_front_with_a_random_constraint():
    draws = np.random.default_rng(0)
    options = {"host": True, "noisy": True, "population": 8, "generations": 2}
    options["constraints"] = lambda x: x[0] + draws.normal()
    disputed("constraint is random", cb.pareto, lambda x: (x[0], x[1]), *BOX, **options)
