"""A state goes through `jax.export` and Orbax, and from one kind of device to another."""

import collections
import pickle

import jax
import numpy as np
import optax
import orbax.checkpoint as ocp
import pytest
from support import ROOT, bowl, rounds

import cblso_jax as cb

KEY, BOX = jax.random.key(0), (np.full(22, -5.0), 5)
slow = pytest.mark.slow
METHODS = [
    {"method": "pso"},
    pytest.param({"method": "auto", "generations": 50}, marks=slow),
    pytest.param({"method": "mirrored_es", "optimizer": optax.adam(0.1)}, marks=slow),
]


@pytest.mark.parametrize("options", METHODS)
def test_a_serialized_round_goes_on_from_a_restored_state(options, tmp_path):
    strategy = cb.Strategy(*BOX, **options)

    def one_round(state):
        state = rounds(strategy, state, 1, lambda x, _: jax.vmap(bowl)(x))
        return state, strategy.status(state)

    state = strategy.init(KEY)
    saved = jax.export.export(jax.jit(one_round))(state).serialize()
    call = jax.jit(jax.export.deserialize(saved).call)
    state = call(call(state)[0])[0]
    with ocp.StandardCheckpointer() as checkpointer:
        checkpointer.save(tmp_path / "state", state)
        checkpointer.wait_until_finished()
        restored = checkpointer.restore(tmp_path / "state", strategy.init(KEY))
    jax.tree.map(np.testing.assert_array_equal, call(restored)[0], call(state)[0])
    assert call(restored)[0].generation == 2 and call(restored)[1] == "running"


def test_the_users_named_tuples_are_left_for_them_to_name():
    pair = collections.namedtuple("Pair", "a b")
    jax.eval_shape(cb.Strategy(pair(0.0, 0.0), pair(1.0, 1.0), method="pso").init, KEY)
    assert jax.export.register_namedtuple_serialization(pair, serialized_name="tests.Pair") is pair


def test_a_state_that_0_3_pickled_gives_its_answer():
    state = pickle.loads((ROOT / "tests/saved/strategy-state-0.3.pickle").read_bytes())
    assert state.best_f == pytest.approx(bowl(state.best_x))
    with pytest.raises(ValueError, match="give that as x0"):
        cb.Strategy([-1] * 3, 1, method="pso", population=8).ask(state, KEY)


@pytest.mark.parametrize("method", ["cblso", "adaptive_cblso"])
def test_a_state_has_one_layout_on_every_device(method, monkeypatch):
    def layout():
        starts = cb.Strategy(*BOX, method=method).init, getattr(cb, method)(bowl, *BOX).init
        return [jax.eval_shape(init, KEY) for init in starts]

    here = layout()
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert layout() == here
