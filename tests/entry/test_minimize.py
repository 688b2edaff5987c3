import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import assert_same_runs, bowl, compilations, finish, python

import cblso_jax as cb
from cblso_jax.engine.compiled import plans
from cblso_jax.entry import request

BOX = np.full(3, -5.0), 5.0


def test_a_run_depends_on_the_seed_and_its_index_alone():
    many, few = (cb.minimize(bowl, *BOX, runs=runs, generations=60) for runs in (300, 5))
    assert_same_runs(many.select(np.arange(5)), few)
    assert len(set(many.history[:, 0])) == 300
    assert not np.isin(cb.minimize(bowl, *BOX, runs=5, seed=1).history[:, 0], many.history).any()
    assert_same_runs(cb.minimize(bowl, *BOX, runs=5, generations=60, seed=jax.random.key(0)), few)


def test_the_winner_and_the_history():
    result = cb.minimize(bowl, *BOX, runs=7, generations=250)
    assert result.fun == result.best_f.min() == pytest.approx(float(bowl(result.x)), rel=1e-5)
    assert result.history.shape == (7, 101)
    assert (np.diff(result.history) <= 0).all() and (np.diff(result.history_evaluations) > 0).all()
    np.testing.assert_array_equal(result.history[:, -1], result.best_f)
    np.testing.assert_array_equal(result.history_evaluations[:, -1], result.evaluations)
    assert cb.minimize(bowl, *BOX, generations=4).history.shape == (1, 5)


def test_new_numbers_do_not_compile_again():
    def fun(x, centre):
        return bowl(x - centre)

    cb.minimize(fun, *BOX, args=(1.0,), generations=5)
    changes = {
        "runs": 40,
        "seed": 3,
        "max_evaluations": 30_000,
        "target": 1e-9,
        "step_fraction": 0.2,
    }
    with compilations() as compiled:
        result = cb.minimize(fun, np.full(3, -4), 6, args=(2.0,), **changes)
    assert not compiled
    np.testing.assert_allclose(result.x, 2.7, atol=0.05)


@pytest.mark.parametrize("budget", [50, 99, 100, 1234])
def test_max_evaluations_is_used_and_never_exceeded(budget):
    result = cb.minimize(bowl, *BOX, runs=20, max_evaluations=budget)
    assert ((budget - 50 < result.evaluations) & (result.evaluations <= budget)).all()
    assert set(result.status) == {"max_evaluations"}


def test_a_target_ends_a_run_or_is_only_noted():
    stopped = cb.minimize(bowl, *BOX, runs=20, target=1e-2)
    noted = cb.minimize(bowl, *BOX, runs=20, target=1e-2, stop_at_target=False)
    assert set(stopped.status) == {"target"} and stopped.success_rate == 1
    assert (stopped.best_f <= 1e-2).all() and (stopped.generations < 1000).all()
    np.testing.assert_array_equal(noted.evaluations_to_target, stopped.evaluations)
    np.testing.assert_array_equal(stopped.history[:, -1], stopped.best_f)
    assert (noted.generations == 1000).all()


def test_maximize_reports_the_users_own_sign():
    result = cb.minimize(lambda x: 3 - bowl(x), *BOX, runs=5, maximize=True, target=2.99)
    assert result.fun == result.best_f.max() <= 3
    assert set(result.status) == {"target"} and (np.diff(result.history) >= 0).all()


def test_a_run_that_saw_only_nan_says_so():
    result = cb.minimize(lambda x: jnp.log(-1 - x @ x), *BOX, runs=2, generations=5)
    assert set(result.status) == {"no_finite_value"} and result.fun == np.inf
    assert "only NaN" in repr(result)


def test_any_object_with_fun_lower_and_upper_is_a_problem():
    problem = types.SimpleNamespace(fun=bowl, lower=BOX[0], upper=BOX[1], f_min=0.0)
    result = cb.minimize(problem, runs=50)
    assert result.success_rate == np.mean(result.best_f < 1e-6)


def test_the_lockstep_plan_follows_the_same_runs():
    settings = {"runs": 37, "generations": 12, "target": 0.02}
    serial, lockstep = (cb.minimize(bowl, *BOX, plan=p, **settings) for p in ("serial", "lockstep"))
    assert len(set(serial.generations)) > 3
    np.testing.assert_array_equal(lockstep.evaluations, serial.evaluations)
    np.testing.assert_allclose(lockstep.history, serial.history, rtol=1e-2)


@pytest.mark.slow
def test_the_lockstep_batch_follows_the_devices_memory(monkeypatch):
    def hungry(x):
        return jnp.sort(x[0] * jnp.arange(2000.0))[7] * 0 + bowl(x)

    job = request.make_job(cb.cblso(hungry, *BOX), 0, runs_per_dataset=500)
    rows = []
    for memory in (10**7, 10**10):
        monkeypatch.setattr(plans, "free_memory", lambda device, memory=memory: memory)
        rows.append(plans.compiled_plan(job, 500, "lockstep", tuple(jax.devices())).rows)
    assert 1 <= rows[0] <= 10**7 // (50 * 2000 * 4) and rows[1] >= 500 / plans.machine.cores()


def test_progress_goes_to_stderr_only_when_wanted(capsys):
    cb.minimize(bowl, *BOX, generations=5)
    assert capsys.readouterr() == ("", "")
    cb.minimize(bowl, *BOX, generations=5, progress=True)
    printed = capsys.readouterr()
    assert printed.out == "" and "%" in printed.err


@pytest.mark.slow
def test_importing_is_light_and_changes_no_setting():
    code = """
import os, sys, jax
before = dict(jax.config.values), dict(os.environ)
import cblso_jax
assert not {"problems", "pandas", "matplotlib"} & set(sys.modules)
cblso_jax.minimize(lambda x: x.sum(), [0], 1, generations=1, method="lso")
assert before[1] == dict(os.environ)
assert all(jax.config.values[name] == value for name, value in before[0].items())
"""
    finish(python(code))


@pytest.mark.slow
def test_float64_inside_the_context_manager():
    with jax.enable_x64(True):
        assert cb.minimize(bowl, *BOX, runs=9, generations=5).best_x.dtype == np.float64
