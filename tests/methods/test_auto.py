import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize
from support import assert_same_runs, bowl

import cblso_jax as cb
from cblso_jax.calculus.quadratic import constrained_step

pytestmark = pytest.mark.usefixtures("x64")


def rosenbrock(x):
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()


@pytest.mark.parametrize("method", ["cma_es", pytest.param("auto", marks=pytest.mark.slow)])
def test_units_origins_and_a_constant_change_nothing(method):
    def fun(x, origin, unit, height):
        return height * rosenbrock((x - origin) / unit) + height

    def best(origin, unit, height):
        options = {"method": method, "runs": 20, "max_evaluations": 150}
        box = origin - 4 * unit, origin + 5 * unit
        return (
            cb.minimize(fun, *box, args=(origin, unit, height), **options).best_x - origin
        ) / unit

    plain = best(np.zeros(4), np.ones(4), 1.0)
    moved = best(np.array([1.0, -7, 0, 3e3]), np.array([1e-2, 3, 50, 1e3]), 1e6)
    assert plain.std(axis=0).min() > 0.1  # the runs are still far apart
    assert np.mean(np.abs(moved - plain).max(axis=1) < 1e-3) >= 0.8


@pytest.mark.slow
def test_a_fit_in_a_narrow_valley_that_bends():
    times, truth = np.linspace(7, 12, 40), np.array([2300, 42, 0.9])

    def residuals(p, data):
        return p[0] * (p[1] + times) ** (-1 / p[2]) - data

    data = residuals(truth, 0) + 2e-3 * np.random.default_rng(1).normal(size=40)
    tight = {"x_scale": truth, "xtol": 1e-15, "ftol": 1e-15, "max_nfev": 10_000}
    least = optimize.least_squares(residuals, truth, "3-point", args=(data,), **tight)
    options = {"method": "auto", "runs": 10, "max_evaluations": 30_000}
    result = cb.minimize(lambda p: (residuals(p, data) ** 2).sum(), 0, 20 * truth, **options)
    assert np.mean(result.best_f <= 2 * least.cost * (1 + 1e-6)) >= 0.8
    assert result.evaluations.max() <= 30_000


@pytest.mark.parametrize("host", [True, False])
@pytest.mark.slow
def test_nonlinear_equalities(host):
    """Problem 77 of Hock and Schittkowski (1981)."""
    sin = np.sin if host else jnp.sin

    def fun(x):
        return (
            (x[0] - 1) ** 2
            + (x[0] - x[1]) ** 2
            + (x[2] - 1) ** 2
            + (x[3] - 1) ** 4
            + (x[4] - 1) ** 6
        )

    rules = [
        cb.Equality(lambda x: x[0] ** 2 * x[3] + sin(x[3] - x[4]) - 8**0.5, 1e-7),
        cb.Equality(lambda x: x[1] + x[2] ** 4 * x[3] ** 2 - 8 - 2**0.5, 1e-7),
    ]
    options = {"method": "auto", "runs": 2, "max_evaluations": 6000, "host": host}
    result = cb.minimize(fun, [-3] * 5, 3, constraints=rules, **options)
    assert result.feasible.all()
    np.testing.assert_allclose(result.best_f, 0.24150513, atol=1e-5)


@pytest.mark.slow
def test_a_wrong_derivative_costs_little_and_gives_no_false_value():
    @jax.custom_jvp
    def misleading(x, factor):
        return rosenbrock(x)

    @misleading.defjvp
    def _(given, changes):
        x, factor = given
        return rosenbrock(x), factor * jax.grad(rosenbrock)(x) @ changes[0]

    box, options = ([-5] * 6, 5), {"method": "auto", "runs": 64, "generations": 40}
    without = np.median(cb.minimize(rosenbrock, *box, derivatives=False, **options).best_f)
    for factor in (np.nan, -1.0, 1e30):
        result = cb.minimize(misleading, *box, args=(factor,), **options)
        assert np.median(result.best_f) < 1.5 * without
        np.testing.assert_allclose(result.best_f, jax.vmap(rosenbrock)(result.best_x))
    assert np.median(cb.minimize(misleading, *box, args=(1.0,), **options).best_f) < without


def by_callback(x):
    shape = jax.ShapeDtypeStruct((), float)
    return jax.pure_callback(
        lambda x: ((x - 0.7) ** 2).sum(-1), shape, x, vmap_method="expand_dims"
    )


def by_loop(x):
    return jax.lax.while_loop(lambda value: value > 1e9, lambda value: value / 2, bowl(x))


@pytest.mark.parametrize("fun", [by_callback, by_loop])
@pytest.mark.slow
def test_it_notices_that_there_is_no_derivative(fun):
    result = cb.minimize(fun, [-5] * 3, 5, method="auto", max_evaluations=600)
    assert result.fun < 1e-10 and 590 < result.evaluations[0] <= 600
    assert not result.settings["polish_evaluations"]


def test_solve_under_vmap_with_integers():
    def best(centre, key):
        options = {"method": "auto", "integrality": [True, False, False], "max_evaluations": 900}
        return cb.solve(lambda x: ((x - centre) ** 2).sum(), [-5] * 3, 5, key=key, **options)

    state = jax.jit(jax.vmap(best))(jnp.array([1.3, -2.8]), jax.random.split(jax.random.key(0)))
    np.testing.assert_allclose(state.best_x, [[1, 1.3, 1.3], [-3, -2.8, -2.8]], atol=1e-6)
    assert (state.evaluations <= 900).all()


def test_noise():
    options = {"method": "auto", "noisy": True, "runs": 8, "max_evaluations": 3000}
    result = cb.minimize(
        lambda x, key: bowl(x) + 0.1 * jax.random.normal(key), [-5] * 5, 5, **options
    )
    assert np.median(jax.vmap(bowl)(result.best_x)) < 0.1


@pytest.mark.slow
def test_ask_tell_and_a_resumed_host_search_are_the_same_run(tmp_path):
    calls, box = [], ([-2, -2], 2)

    def fun(x):
        calls.append(x)
        if len(calls) == 2500:
            raise OSError("the simulator fell over")
        return rosenbrock(x)

    options = {"method": "auto", "max_evaluations": 6500}  # enough for the pride
    on_host = options | {"host": True, "constraints": lambda x: x @ x - 1}
    with pytest.raises(OSError, match="fell over"):
        cb.minimize(fun, *box, checkpoint=tmp_path / "c.npz", **on_host)
    resumed = cb.minimize(fun, *box, checkpoint=tmp_path / "c.npz", **on_host)
    assert len(calls) < 6600
    assert_same_runs(resumed, cb.minimize(rosenbrock, *box, **on_host))

    search = cb.AskTell(*box, **options)
    while not search.done:
        points = search.ask()
        search.tell([rosenbrock(x) for x in points], [x @ x - 1 for x in points])
        search = pickle.loads(pickle.dumps(search)) if search.state.generation == 20 else search
    assert search.state.best_f == resumed.fun == pytest.approx(0.0456748, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_the_quadratic_program_agrees_with_slsqp(seed):
    rng = np.random.default_rng(seed)
    root, rows, slope = rng.normal(size=(5, 5)), rng.normal(size=(3, 5)), 5 * rng.normal(size=5)
    curvature, margins = root @ root.T + np.eye(5), -rng.random(3)
    expected = optimize.minimize(
        lambda d: slope @ d + d @ curvature @ d / 2,
        np.zeros(5),
        bounds=[(-1, 1)] * 5,
        constraints=optimize.LinearConstraint(rows, ub=-margins),
        tol=1e-13,
    )
    found = jax.jit(constrained_step)(slope, curvature, margins, rows, -np.ones(5), np.ones(5))
    np.testing.assert_allclose(found[0], expected.x, atol=1e-5)
