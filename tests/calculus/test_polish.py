import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import optimize
from support import bowl

import cblso_jax as cb
import problems

ROUGH = {"method": "lso", "runs": 8, "generations": 3}


def test_lbfgs_reaches_scipys_optimum_on_a_bound(x64):
    rosenbrock, upper = problems.get("rosenbrock", dim=3).fun, [0.6, 2, 2]
    bounds = optimize.Bounds(-1, upper)
    expected = optimize.minimize(optimize.rosen, np.zeros(3), bounds=bounds, tol=1e-14)
    result = cb.minimize(rosenbrock, -1, upper, polish=True, **ROUGH)
    np.testing.assert_allclose(result.best_f, expected.fun, rtol=1e-6)
    np.testing.assert_array_equal(result.history[:, -1], result.best_f)


@pytest.mark.parametrize(
    "polish", [True, optax.sgd(50.0), optax.lbfgs()], ids=["own", "sgd", "lbfgs"]
)
@pytest.mark.slow
def test_it_stays_in_the_box_counts_and_never_worsens(polish):
    seen = []

    def fun(xs):
        jax.debug.callback(lambda points: seen.append(np.array(points)), xs)
        return ((xs - 3) ** 2).sum(axis=1)

    options = {"vectorized": True, "constraints": lambda x: x[0] - 0.5, **ROUGH}
    rough = cb.minimize(fun, [-1, -1], 1, **options)
    seen.clear()
    result = cb.minimize(fun, [-1, -1], 1, polish=polish, polish_evaluations=20, **options)
    jax.effects_barrier()
    counted = len(np.concatenate(seen)) - 1  # the answer's check is outside the budget
    assert counted == result.evaluations.sum() > rough.evaluations.sum()
    assert np.abs(np.concatenate(seen)).max() <= 1
    assert (result.best_f <= rough.best_f).all() and (result.best_x[:, 0] <= 0.5).all()


@pytest.mark.slow
def test_nan_gradients_leave_the_other_variables_to_improve():
    def fun(x):
        return bowl(x[0]) + jnp.sqrt(x[1] * 0)

    assert cb.minimize(fun, [-4, 0], 4, polish=True, **ROUGH).best_f.max() < 1e-10


@pytest.mark.slow
def test_polish_stays_within_max_evaluations():
    options = {"method": "lso", "runs": 4, "max_evaluations": 520, "plan": "lockstep"}
    result = cb.minimize(bowl, [-4] * 5, 4, polish=optax.adam(1e-2), **options)
    assert (result.evaluations == 450 + 52).all()


def root_by_loop(x):
    """It has a derivative only in forward mode."""

    def is_far(y):
        return (abs(y * y - x) > 1e-6 * x).any()

    roots = jax.lax.while_loop(is_far, lambda y: (y + x / y) / 2, 1 + x)
    return ((roots - jnp.array([1.5, 2.0])) ** 2).sum()


@pytest.mark.parametrize("polish", [True, optax.lbfgs()])
@pytest.mark.slow
def test_it_falls_back_on_forward_mode(polish):
    result = cb.minimize(root_by_loop, [0.1, 0.1], 9, polish=polish, **ROUGH)
    np.testing.assert_allclose(result.best_x, np.tile([2.25, 4], (8, 1)), atol=1e-3)


def test_an_objective_without_a_derivative_is_refused():
    def fun(x):
        shape = jax.ShapeDtypeStruct((), x.dtype)
        return jax.pure_callback(np.sum, shape, x, vmap_method="sequential")

    with pytest.raises(TypeError, match="polish needs the gradient"):
        cb.minimize(fun, [0, 0], 1, polish=True, **ROUGH)


@pytest.mark.slow
def test_the_objectives_units_do_not_matter():
    def fun(x, unit):
        return unit * (jnp.array([1, 30]) * (x - 1.3) ** 2).sum()

    units = np.array([1e-24, 1e-9, 1e9, 1e28])
    result = cb.minimize(fun, [-5, -5], 5, datasets=units, polish=True, **ROUGH)
    np.testing.assert_allclose(result.best_x, 1.3, atol=1e-4)
