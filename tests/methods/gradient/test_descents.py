"""`lbfgs` and `basin_hopping`, and `auto` where it has a gradient."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
from jax.experimental.ode import odeint
from support import bowl

import cblso_jax as cb

BOX = np.full(6, -2.0), np.array([2, 2, 0.5, 2, 2, 2])
START = np.full(6, 0.1)


def rosenbrock(x, unit=1.0):
    return unit * jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def cluster(x):
    atoms = x.reshape(-1, 3)
    first, second = np.triu_indices(len(atoms), 1)
    sixth = ((atoms[first] - atoms[second]) ** 2).sum(axis=1) ** -3
    return 4 * (sixth**2 - sixth).sum()


def with_gradient(slope):
    """`bowl`, whose derivative claims to be `slope(x)`."""
    fun = jax.custom_jvp(bowl)
    fun.defjvps(lambda change, value, x: (slope(x) * change).sum())
    return fun


def test_lbfgs_ends_where_scipy_does_on_a_bound_in_any_units():
    box = scipy.optimize.Bounds(*BOX)
    wanted = scipy.optimize.minimize(scipy.optimize.rosen, START, bounds=box, tol=1e-14).x
    for unit in 1.0, 1e-25, 1e25:
        found = cb.minimize(rosenbrock, *BOX, x0=START, args=unit, method="lbfgs")
        assert found.status[0] == "converged" and found.success and found.nfev < 150
        assert found.x[2] == 0.5 and found.settings["gradients"] == "reverse"
        np.testing.assert_allclose(found.x, wanted, atol=2e-3)
    with pytest.warns(UserWarning, match="Every run of lbfgs starts at x0"):
        cb.minimize(rosenbrock, *BOX, x0=START, args=1.0, method="lbfgs", runs=2)
    with pytest.warns(UserWarning, match="No run of lbfgs converged"):
        cb.minimize(rosenbrock, *BOX, x0=START, args=1.0, method="lbfgs", generations=5)


def test_a_multistart_finds_every_minimum_and_no_other_point():
    def himmelblau(x):  # with no value in a part of the box, and a plateau in another
        value = (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2
        return jnp.where(x[0] > 4.5, jnp.nan, -jnp.minimum(value, 300))

    found = cb.minimize(himmelblau, [-5, -5], 5, method="lbfgs", runs=300, maximize=True)
    assert (found.status == "converged").all() and found.minima().counts.sum() == 300
    known = [(-3.779310, -3.283186), (-2.805118, 3.131312), (3, 2), (3.584428, -1.848126)]
    np.testing.assert_allclose(sorted(found.minima().best_x.tolist()), known, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("slope", [jnp.zeros_like, lambda x: jnp.nan * x, lambda x: 0.7 - x])
def test_a_useless_gradient_is_no_convergence_and_does_not_hold_auto_back(slope):
    with pytest.warns(UserWarning, match="gradient zero, NaN or wrong"):
        cb.minimize(with_gradient(slope), *BOX, method="lbfgs", runs=4, generations=200)
    found = cb.minimize(with_gradient(slope), *BOX, method="auto", runs=4, max_evaluations=3000)
    np.testing.assert_allclose(found.best_f, 0.2**2, atol=1e-5)


@pytest.mark.slow
def test_a_valley_with_no_gradient_is_no_minimum():
    def blind(x):  # the slope of a norm at 0 is NaN
        return rosenbrock(x) + jnp.linalg.norm(x - x)

    with pytest.warns(UserWarning, match="No run of lbfgs converged"):
        cb.minimize(blind, [-2, -2], 2, method="lbfgs", runs=20)
    with pytest.warns(UserWarning, match="leaves integers and choices at their start"):
        cb.lbfgs(bowl, *BOX, integrality=[True] * 6)


@pytest.mark.slow
def test_without_a_box_from_a_saddle_and_off_to_infinity():
    saddle = cb.minimize(lambda x: ((x**2 - 900) ** 2).sum(), x0=np.zeros(3), method="lbfgs")
    np.testing.assert_allclose(np.abs(saddle.x), 30, rtol=1e-5)
    for method in "lbfgs", "basin_hopping":
        assert cb.minimize(lambda x: x.sum(), x0=np.zeros(3), method=method).status[0] == "diverged"


@pytest.mark.slow
def test_a_log_variable_leaves_its_bound():
    bounds, x0 = {"rate": cb.Real(1e-7, 1e3 / 7, log=True)}, {"rate": 1e3 / 7}
    found = cb.minimize(lambda p: jnp.log(p["rate"]) ** 2, bounds=bounds, x0=x0, method="lbfgs")
    assert found.x["rate"] == pytest.approx(1, rel=1e-3) and found.nfev < 40


@pytest.mark.parametrize("option", [{"constraints": lambda x: x[0]}, {"noisy": True}])
def test_constraints_and_noise_get_a_warning(option):
    with pytest.warns(UserWarning, match="only follows the objective's gradient"):
        cb.basin_hopping(lambda x, *key: bowl(x), *BOX, **option)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["basin_hopping", "auto"])
def test_hops_find_the_best_cluster_of_13_atoms(method):
    """The energy is that of the Cambridge Cluster Database."""
    found = cb.minimize(cluster, [-1.6] * 39, 1.6, method=method, runs=12, max_evaluations=6000)
    assert np.isclose(found.best_f, -44.326801, atol=1e-3).mean() > 0.7
    assert found.evaluations.max() <= 6000


@pytest.mark.slow
def test_auto_leaves_ripples_to_its_search_by_values():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(20, 20)))[0]

    def rastrigin(x):
        z = turn @ (x - 1)
        return (z**2 + 10 - 10 * jnp.cos(2 * np.pi * z)).sum()

    found = cb.minimize(rastrigin, [-5] * 20, 5, method="auto", runs=9, max_evaluations=20_000)
    walking = np.median(found.generations) * found.settings["population"] / 20_000
    assert np.median(found.best_f) < 40 and walking < 1.5  # the walkers' generations are small


def looped(x):
    return jax.lax.while_loop(lambda a: a[0] < 2, lambda a: (a[0] + 1, bowl(x)), (0, 0.0))[1]


def called_back(x):
    shape = jax.ShapeDtypeStruct((), x.dtype)
    return jax.pure_callback(lambda a: np.sum((a - 0.7) ** 2), shape, x, vmap_method="sequential")


def solved(x):
    return bowl(odeint(lambda y, t: x, jnp.zeros_like(x), jnp.array([0.0, 1.0]))[1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fun", "source"),
    [
        (looped, "forward"),
        (called_back, None),
        (solved, "reverse"),
        (lambda x: jnp.abs(jnp.fft.fft(x - 0.7)) @ jnp.abs(jnp.fft.fft(x - 0.7)), "reverse"),
    ],
)
def test_auto_takes_the_derivative_that_there_is(fun, source):
    found = cb.minimize(fun, [-2] * 3, 2, method="auto", max_evaluations=600, expensive=False)
    assert found.settings["gradients"] == source and found.fun < 1e-6
    found = cb.minimize(fun, [-2] * 3, 2, method="lbfgs")
    assert found.settings["gradients"] == (source or "differences") and found.fun < 1e-5


@pytest.mark.slow
def test_auto_goes_on_by_values_if_only_the_derivative_raises():
    def broken(x):
        raise RuntimeError("the adjoint diverged")

    def backward(x, change):
        return (change * jax.pure_callback(broken, x, x, vmap_method="expand_dims"),)

    fun = jax.custom_vjp(bowl)
    fun.defvjp(lambda x: (bowl(x), x), backward)
    with pytest.warns(UserWarning, match="ran again by values"):
        found = cb.minimize(fun, [-2] * 3, 2, method="auto", max_evaluations=600)
    assert found.fun < 1e-6 and found.settings["gradients"] is None


@pytest.mark.slow
@pytest.mark.parametrize("method", ["basin_hopping", "auto", cb.with_chaotic_mutation("auto")])
def test_an_objective_that_is_compiled_apart_gives_its_gradient(method):
    options = {"method": method, "runs": 3, "max_evaluations": 1500, "plan": "apart"}
    assert cb.minimize(rosenbrock, [-2] * 12, 2, **options).fun < 1e-8


@pytest.mark.slow
def test_the_gradient_of_many_leaves_is_compiled_as_that_of_one_array():
    def size_of(count):
        lower = {f"x{k}": -2.0 for k in range(count)}

        def fun(p):
            return sum((k % 7 + 1) * (a - 0.7) ** 2 for k, a in enumerate(p.values()))

        optimizer = cb.lbfgs(fun, lower, 2)
        point, key = jnp.zeros((1, count)), jax.random.key(0)
        slope = jax.jit(lambda x: optimizer.evaluate(0, x, key, True).gradients[0])
        weights = [int(name[1:]) % 7 + 1 for name in sorted(lower)]
        np.testing.assert_allclose(slope(point), -1.4 * np.array(weights), rtol=1e-5)
        return len(slope.lower(point).as_text().splitlines())

    assert size_of(300) < 2 * size_of(50)


@pytest.mark.slow
def test_no_descent_repeats_a_failed_step_for_good():
    """A few descents in a thousand fail with the plain gradient that they try after stalls."""

    def energy(atoms):
        first, second = np.triu_indices(len(atoms), 1)
        sixth = ((atoms[first] - atoms[second]) ** 2).sum(axis=1) ** -3
        return 4 * (sixth**2 - sixth).sum()

    result = cb.minimize(energy, np.full((13, 3), -1.6), 1.6, method="lbfgs", runs=2000)
    assert (result.status == "converged").all()
