"""Gradients that the user computes: `jac=` on the host, and `tell(gradients=)`."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import rosen, rosen_der

import cblso_jax as cb
from cblso_jax.task.jac import flat_slopes
from cblso_jax.task.variables import Variables

BOX, START = ([-2.0] * 5, 2), np.full(5, 0.1)
HOST = {"method": "lbfgs", "host": True, "x0": START}


def both(x):
    return rosen(x), rosen_der(x)


@pytest.mark.slow
def test_every_way_to_give_a_gradient_is_one_search(tmp_path):
    found = cb.minimize(rosen, *BOX, jac=rosen_der, **HOST)
    assert found.fun < 1e-20 and found.nfev < 120 and found.settings["gradients"] == "given"
    assert (cb.minimize(both, *BOX, jac=True, **HOST).x == found.x).all()
    for fun, jac in (rosen, rosen_der), (both, True):
        options = {"jac": jac, "bounds": [(-2, 2)] * 5, "options": {"method": "lbfgs"}}
        assert (
            scipy.optimize.minimize(fun, START, method=cb.scipy_method, **options).x == found.x
        ).all()

    search = cb.AskTell(*BOX, method="lbfgs", x0=START, jac=True)
    for round in range(200):
        if round == 7:
            search.save(tmp_path / "search.npz")
            search = pickle.loads(pickle.dumps(cb.load(tmp_path / "search.npz")))
        if not search.done:
            search.tell(rosen(search.ask().T), gradients=rosen_der(search.ask().T).T)
    assert search.status == "converged" and (search.state.best_x == found.x).all()


def test_without_jac_each_difference_is_counted():
    calls = []
    found = cb.minimize(lambda x: calls.append(x) or rosen(x), *BOX, **HOST)
    assert found.fun < 1e-8 and found.nfev == len(calls) and found.status[0] == "converged"


@pytest.mark.slow
@pytest.mark.parametrize("method", ["lbfgs", "basin_hopping", "auto"])
def test_a_strategy_maximizes_over_named_variables(method):
    def gain(p):
        return (
            -((jnp.log(p["rate"] / 3e-4) - p["shift"].sum()) ** 2) - 1e4 * (p["shift"] ** 2).sum()
        )

    bounds = {"shift": cb.Real(np.full(4, -1.0), 2), "rate": cb.Real(1e-8, 1, log=True)}
    strategy = cb.Strategy(bounds=bounds, method=method, jac=True, maximize=True, generations=500)

    def one_round(state, key):
        x, state = strategy.ask(state, key)
        values, gradients = jax.vmap(jax.value_and_grad(gain))(x)
        return strategy.tell(state, values, gradients=gradients), None

    keys = jax.random.split(jax.random.key(0), 40)
    state, _ = jax.lax.scan(one_round, strategy.init(keys[0]), keys[1:])
    assert state.best_x["rate"] == pytest.approx(3e-4, rel=1e-2)


@pytest.mark.slow
def test_a_host_search_with_gradients_resumes_and_runs_on_workers(tmp_path):
    options = {"jac": rosen_der, "host": True, "method": "auto", "max_evaluations": 600}
    options["expensive"] = False
    whole = cb.minimize(rosen, *BOX, **options)
    cb.minimize(rosen, *BOX, checkpoint=tmp_path / "c", callback=lambda a: a.nit > 8, **options)
    resumed = cb.minimize(rosen, *BOX, checkpoint=tmp_path / "c", workers=2, **options)
    assert whole.fun < 1e-12 and (resumed.x == whole.x).all()


@pytest.mark.slow
def test_scipys_jac_is_not_needed_for_a_traced_function():
    call = {"method": cb.scipy_method, "options": {"method": "lbfgs", "host": False}}
    assert scipy.optimize.minimize(lambda x: x @ x, START, jac=lambda x: 2 * x, **call).fun < 1e-12


def test_the_chain_rule_of_variables():
    tree = {"kind": cb.Choice(["a", "b"]), "rate": cb.Real(1, 99, log=True), "size": cb.Real(0, 1)}
    given, point = {"size": [3, 4], "kind": None, "rate": [5, 6]}, np.array([1, np.log(7), 0.5])
    jacobian = flat_slopes(np, Variables(tree), None, given, point, (2,))
    np.testing.assert_allclose(jacobian, [[0, 35, 3], [0, 42, 4]])


def test_bad_gradients_are_refused():
    with pytest.raises(TypeError, match="jac needs host=True"):
        cb.minimize(rosen, *BOX, jac=rosen_der)
    with pytest.raises(TypeError, match="jac must be a function"):
        cb.minimize(rosen, *BOX, jac="2-point", **HOST)
    with pytest.raises(TypeError, match="must return a pair"):
        cb.minimize(rosen, *BOX, jac=True, **HOST)
    with pytest.raises(ValueError, match=r"shape \(5,\), not \(4,\)"):
        cb.minimize(rosen, *BOX, jac=lambda x: x[1:], **HOST)
    with pytest.warns(UserWarning, match="jac has no effect: pso uses only values"):
        cb.AskTell(*BOX, method="pso", jac=True)
    with pytest.raises(TypeError, match="tell needs gradients"):
        cb.AskTell(*BOX, method="lbfgs", x0=START, jac=True).tell([1.0])
    with pytest.raises(TypeError, match="make the search with jac=True"):
        cb.AskTell(*BOX, method="lbfgs", x0=START).tell([1.0], gradients=[START])
