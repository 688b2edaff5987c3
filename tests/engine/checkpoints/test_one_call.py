"""A checkpoint answers only the call that made it."""

import inspect
import shutil

import jax
import numpy as np
import optax
import pytest

import cblso_jax as cb
from cblso_jax.task.description import TASK_OPTIONS


def bowl(x, *more):
    return ((x - 0.5) ** 2).sum(axis=-1)


CALL = {"fun": bowl, "lower": [0, 0], "upper": [2, 2], "x0": [1, 1], "method": "pso"}
CALL |= {"population": 8, "generations": 2, "polish": optax.sgd(1e-7), "target": -1.0}
OTHER_CALLS = {
    "fun": lambda x: bowl(2 * x),
    "lower": [-1, 0],
    "upper": [2, 3],
    "method": "gwo",
    "options": {"max_speed": 0.11},
    "runs": 2,
    "seed": 1,
    "population": 10,
    "generations": 3,
    "max_evaluations": 9000,
    "patience": 5,
    "target": -2.0,
    "stop_at_target": False,
    "start_from": [[0.5, 0.5]],
    "datasets": np.ones(1),
    "has_aux": {"has_aux": True, "fun": lambda x: (bowl(x), x)},
    "polish": True,
    "polish_evaluations": 7,
    "host": {"host": True, "polish": False},
    "history": 1,
    "bounds": {
        "bounds": [cb.Real(0, 2)] * 2,
        "lower": None,
        "upper": None,
        "fun": lambda p: bowl(p[0][None]),
    },
    "maximize": True,
    "x0": [1, 2],
    "sigma0": 0.1,
    "init": "sobol",
    "args": (1.0,),
    "constraints": lambda x: x[0] - 5,
    "integrality": [True, False],
    "noisy": True,
    "common_random_numbers": {
        "common_random_numbers": True,
        "noisy": True,
        "method": "cma_es",
    },
    "vectorized": True,
    "expensive": {"method": "auto", "expensive": True},
}
SAME_CALLS = {
    "progress": False,
    "callback": lambda _: False,
    "plan": "lockstep",
    "max_seconds": 1000,
    "workers": 1,  # these two need host=True, and change no value that was found
    "on_error": "raise",
    "jac": None,  # it needs host=True too; the settings record whether a search used it
}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    path = tmp_path_factory.mktemp("checkpoint") / "runs.npz"
    return path, cb.minimize(**CALL, checkpoint=path)


def test_every_argument_has_a_case():
    arguments = {*inspect.signature(cb.minimize).parameters, *TASK_OPTIONS} - {"checkpoint"}
    assert arguments == OTHER_CALLS.keys() | SAME_CALLS.keys()


@pytest.mark.parametrize("name", OTHER_CALLS)
def test_another_call_is_refused(made, name):
    change = OTHER_CALLS[name] if isinstance(OTHER_CALLS[name], dict) else {name: OTHER_CALLS[name]}
    with pytest.raises(ValueError, match="belongs to another call"):
        cb.minimize(**CALL | change, checkpoint=made[0])


@pytest.mark.slow
def test_common_random_numbers_alone_make_another_call(tmp_path):
    call = CALL | {"method": "cma_es", "noisy": True, "polish": False, "checkpoint": tmp_path / "c"}
    cb.minimize(**call)
    with pytest.raises(ValueError, match="common_random_numbers"):
        cb.minimize(**call, common_random_numbers=True)


@pytest.mark.slow
def test_the_same_call_may_be_run_another_way(made, tmp_path):
    same = {name: value for name, value in SAME_CALLS.items() if name != "max_seconds"}
    same |= {"seed": jax.random.key(0), "maximize": False, "vectorized": False}
    path = shutil.copy(made[0], tmp_path)
    assert cb.minimize(**CALL, **same, checkpoint=path).fun == made[1].fun
