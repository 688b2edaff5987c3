"""The user's functions get their objects as they are, and only at the points that they allow."""

import enum
import math
import threading
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from scipy.optimize import LinearConstraint, NonlinearConstraint
from support import compilations, finish, python

import cblso_jax as cb

BOX, QUICK = ([-3.0, -3.0], 3.0), {"method": "pso", "population": 12, "generations": 40}
HOST = QUICK | {"host": True}


def bowl(x):
    return ((x - 1) ** 2).sum(axis=-1)


@pytest.mark.parametrize("as_list", [False, True])
def test_data_sets_keep_their_masks(as_list):
    rows = np.ma.masked_equal([[1.0, -99, 1], [2, 2, -99]], -99)
    datasets = list(rows) if as_list else rows
    fits = cb.minimize(lambda x, row: ((x - row) ** 2).sum(), [-3], 3, datasets=datasets, **HOST)
    np.testing.assert_allclose(fits.best_x[:, 0], [1, 2], atol=0.02)
    for data in ({"datasets": datasets}, {"args": (rows,)}):
        with pytest.raises(ValueError, match="masked"):
            cb.minimize(lambda x, row: ((x - row) ** 2).sum(), [-3], 3, **data)


@pytest.mark.slow
def test_a_masked_output_counts_as_failed():
    def roots(xs):
        return [1 + np.ma.sqrt(x[0]) for x in xs]

    assert cb.minimize(roots, *BOX, vectorized=True, **HOST).fun >= 1
    fronts = cb.pareto(lambda x: (*roots([x]), -x[0]), *BOX, host=True, population=8, generations=3)
    assert fronts.f[:, 0].min() >= 1
    search = cb.AskTell(*BOX, population=4)
    search.tell([0, 1, 2, 3], [np.ma.masked_equal([a], 0) for a in (0, -1, -1, -1)])
    assert search.state.best_f == 1


class Side(enum.IntEnum):
    LEFT, RIGHT = 1, 2


@pytest.mark.slow
def test_enum_members_stay_themselves():
    def fun(x, side):
        return bowl(-x if side is Side.LEFT else x)

    assert cb.minimize(fun, *BOX, args=(Side.LEFT,), **QUICK).x[0] < 0
    found = cb.minimize(fun, *BOX, datasets=list(Side), **HOST).best_x[:, 0]
    np.testing.assert_allclose(found, [-1, 1], atol=0.1)


@pytest.mark.parametrize("vectorized", [False, True])
def test_aux_is_copied(vectorized):
    record = types.SimpleNamespace(log=[])
    buffer = np.zeros((12, 2))

    def fun(x):
        if not vectorized:
            record.log[:] = x
            return bowl(x), {"record": record, "handle": threading.Lock()}
        buffer[: len(x)] = x
        return bowl(x), buffer[: len(x)]

    result = cb.minimize(fun, *BOX, has_aux=True, vectorized=vectorized, **HOST)
    np.testing.assert_array_equal(result.aux if vectorized else result.aux["record"].log, result.x)


@pytest.mark.parametrize("default", ["a", 0, ("a", "b")])
def test_a_setting_named_key_is_no_random_key(default):
    def fun(x, key=default):
        return bowl(x) + (key is not default)

    result = cb.minimize(fun, *BOX, **QUICK)
    assert result.fun < 0.1 and result.fun_error is None


@pytest.mark.parametrize("host", [True, pytest.param(False, marks=pytest.mark.slow)])
@pytest.mark.parametrize("vectorized", [False, True])
def test_keep_feasible(host, vectorized):
    """Only a thousandth of the box is allowed, so the search must follow the violation there."""
    seen = []

    def fun(x):
        seen.append(x) if host else jax.debug.callback(lambda a: seen.append(np.array(a)), x)
        return bowl(x)

    disc = NonlinearConstraint(lambda x: ((x + 2) ** 2).sum(), 0, 0.01, keep_feasible=True)
    halves = LinearConstraint(np.eye(2), -np.inf, [-2, -2], keep_feasible=[True, False])
    options = QUICK | {"generations": 150, "constraints": [disc, halves], "host": host}
    result = cb.minimize(fun, *BOX, vectorized=vectorized, **options)
    jax.effects_barrier()
    points = np.vstack(seen)
    assert result.success and result.fun == pytest.approx(18, abs=0.01)
    assert ((points + 2) ** 2).sum(axis=1).max() <= 0.01 + 1e-6
    assert points[:, 0].max() <= -2 < points[:, 1].max()


def test_keep_feasible_without_a_feasible_point():
    beyond = LinearConstraint([[1, 0]], 4, np.inf, keep_feasible=True)
    result = cb.minimize(lambda x: math.log(x[0] - 4), *BOX, constraints=beyond, **HOST)
    assert result.status[0] == "infeasible" and result.violation[0] == pytest.approx(1, abs=0.01)


def test_a_callback_behind_a_guard():
    def fun(x):
        def log():
            return jax.pure_callback(lambda a: np.float32(math.log(a)), x[0], x[0])

        return lax.cond(x[0] > 0, lambda: log() ** 2, lambda: jnp.inf)

    assert cb.minimize(fun, [-3.0], 3.0, **QUICK).x[0] == pytest.approx(1, abs=0.01)


GUARDED_LOOP = """
import faulthandler, jax, jax.numpy as jnp, cblso_jax as cb
faulthandler.dump_traceback_later(200, exit=True)

def halvings(x):  # it never ends for a factor of 1 or more
    halve = lambda a: (a[0] * x[0], a[1] + 1)
    count = lambda: jax.lax.while_loop(lambda a: a[0] > 0.5, halve, (1.0, 0.0))
    return jax.lax.cond(x[0] < 0.9, lambda: count()[1] - x[0], lambda: 99.0)

box, options = ([0.1], 2.0), {"population": 10, "generations": 30}
found = [cb.minimize(halvings, *box, plan=a, runs=3, **options).fun for a in ("serial", "lockstep")]
options["constraints"] = lambda x: halvings(x) - 50
solved = jax.vmap(lambda key: cb.solve(halvings, *box, key=key, **options).best_f)
print(max(*found, solved(jax.random.split(jax.random.key(0), 3)).min()))
"""


@pytest.mark.slow
def test_a_loop_behind_a_guard_ends():
    assert float(finish(python(GUARDED_LOOP))) == pytest.approx(0.5, abs=0.02)


class Model:
    """Its array is reached only through a property, a dict and a list."""

    def __init__(self):
        self._parts = {"centre": [np.zeros(2)]}

    @property
    def centre(self):
        return self._parts["centre"][0]

    def __call__(self, x):
        return ((x - self.centre) ** 2).sum()


@pytest.mark.slow
def test_an_array_that_a_program_of_the_users_holds_is_read_again():
    model = Model()
    own = jax.jit(lambda x: model(x))
    own(np.zeros(2))
    cb.minimize(model, *BOX, **QUICK)
    with compilations() as compiled:
        cb.minimize(model, *BOX, **QUICK)
    assert not compiled
    model.centre[:] = 2
    np.testing.assert_allclose(cb.minimize(model, *BOX, **QUICK).x, 2, atol=0.1)
    held = jax.make_jaxpr(lambda x: model(x))(np.zeros(2))
    model.centre[:] = -2
    with pytest.warns(UserWarning, match="in args"):
        cb.pso(model, *BOX)
    assert held.consts


@pytest.mark.slow
def test_keep_feasible_with_a_checkpoint_and_with_a_front(tmp_path):
    disc = NonlinearConstraint(lambda x: (x**2).sum(), 0, 0.3, keep_feasible=True)
    options = HOST | {"constraints": disc, "checkpoint": tmp_path / "runs.npz", "x0": [0, 0]}
    assert cb.minimize(bowl, *BOX, **options).fun == cb.minimize(bowl, *BOX, **options).fun
    options = {"constraints": disc, "host": True, "population": 12, "generations": 60}
    fronts = cb.pareto(lambda x: (x[0], math.sqrt(0.3 - x @ x)), *BOX, **options)
    assert fronts.success and (fronts.x**2).sum(axis=1).max() <= 0.3
