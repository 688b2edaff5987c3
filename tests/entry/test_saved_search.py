"""An AskTell survives a file and a pickle, also one that 0.2 made."""

import copy
import json
import pickle
import pickletools
from typing import NamedTuple

import jax
import numpy as np
import pytest
from support import ROOT

import cblso_jax as cb

SAMPLES = ROOT / "tests" / "saved"
RELEASED = json.loads((SAMPLES / "asktell-0.2.json").read_text())
QUICK = "cblso", "pso"


class Gains(NamedTuple):
    proportional: float
    integral: float  # before the other in the alphabet, which is how JAX orders a dict


@cb.Method.declare(population=lambda variables: 3 * variables, generations=6)
def shrinking(arena, *, rate=0.5, shape=None):
    def propose(swarm, turn):
        return swarm, turn.best.x + rate * turn.draws.normal(arena.shape)

    return cb.Algorithm(lambda first, draws: (), [cb.Phase(propose, lambda swarm, *_: swarm)])


def cost(x):
    """The one on which the samples were made."""
    if isinstance(x, dict) and "kind" in x:
        return (np.log10(x["rate"]) + 2) ** 2 + (x["layers"] - 3) ** 2 + (x["kind"] != "relu")
    return sum(((a - 0.7) ** 2).reshape(len(a), -1).sum(axis=1) for a in jax.tree.leaves(x))


def advance(search, rounds=10**6, constrained=False, fun=cost):
    for _ in range(rounds):
        if search.done:
            break
        x = search.ask()
        search.tell(fun(x), x[:, :1] - 0.5 if constrained else None)
    return search


@pytest.mark.parametrize(
    "name", [n if n in QUICK else pytest.param(n, marks=pytest.mark.slow) for n in RELEASED]
)
def test_a_pickle_of_release_0_2_finishes_and_can_be_saved(name, tmp_path):
    expected = RELEASED[name]
    search = pickle.loads((SAMPLES / f"asktell-0.2-{name}.pickle").read_bytes())
    search.save(tmp_path / "search.npz")
    for one in (search, cb.load(tmp_path / "search.npz")):
        assert cost(one.ask()).sum() == pytest.approx(expected["next_values"], rel=1e-12)
        state = advance(one, constrained=expected["constrained"]).state
        assert state.evaluations == expected["evaluations"]
        assert state.best_f == pytest.approx(expected["best_f"], rel=1e-4, abs=1e-9)


def test_a_file_of_format_1_finishes():
    state = advance(cb.load(SAMPLES / "search-1.npz")).state
    assert state.best_f == pytest.approx(RELEASED["variables"]["best_f"], rel=1e-4)


@pytest.mark.parametrize("rounds", [0, 1, 6, 100])
def test_a_saved_search_goes_on_as_the_original(rounds, tmp_path):
    options = {"maximize": True, "target": 30, "seed": 2**40, "stagnation_tolerance": 1e9}
    search = cb.AskTell(np.full(9, -3), 2, population=5, generations=9, **options)
    advance(search, rounds, constrained=True).save(tmp_path / "s")
    others = [cb.load(tmp_path / "s"), copy.copy(search), pickle.loads(pickle.dumps(search))]
    for other in others:
        states = (advance(one, constrained=True).state for one in (search, other))
        jax.tree.map(np.testing.assert_array_equal, *states)


def test_custom_classes_and_choices_come_back_with_like(tmp_path):
    bounds = Gains((0, 1), (10, 11))
    search = cb.AskTell(Gains(0.0, 10.0), Gains(1.0, 11.0), population=4)
    search.save(tmp_path / "s")
    np.testing.assert_equal(cb.load(tmp_path / "s").ask(), search.ask()._asdict())
    assert isinstance(cb.load(tmp_path / "s", like=Gains(0, 0)).ask(), Gains)

    bounds = {"z": cb.Choice([np.sin, np.cos]), "a": cb.Real([1, 2], 9, log=True)}
    search = cb.AskTell(bounds=bounds, population=4)
    with pytest.warns(UserWarning, match="by its name"):
        search.save(tmp_path / "s")
    for other in (cb.load(tmp_path / "s", like=bounds), pickle.loads(pickle.dumps(search))):
        np.testing.assert_equal(other.ask(), search.ask())
    with pytest.raises(ValueError, match="like has the choices"):
        cb.load(tmp_path / "s", like=bounds | {"z": cb.Choice([np.cos, np.sin])})


@pytest.mark.slow
def test_a_method_of_ones_own(tmp_path):
    search = advance(cb.AskTell([-3, -3], 2, method=shrinking, rate=0.1), 2)
    assert search.ask().shape == (6, 2)
    search.save(tmp_path / "s")
    with pytest.raises(ValueError, match="method=shrinking"):
        cb.load(tmp_path / "s")
    with pytest.raises(ValueError, match="not pso"):
        cb.load(tmp_path / "s", method="pso")
    loaded = cb.load(tmp_path / "s", method=shrinking)
    assert advance(loaded).state.best_f == advance(search).state.best_f

    search = cb.AskTell([-3, -3], 2, method=shrinking, shape=np.sin)
    with pytest.raises(TypeError, match="parameter shape"):
        search.save(tmp_path / "s")
    assert advance(pickle.loads(pickle.dumps(search))).state.generation == 6


def test_a_pickle_names_nothing_private():
    bounds = {"rate": cb.Real(1e-4, 1), "layers": cb.Integer(1, 8), "kind": cb.Choice(["relu"])}
    search = advance(cb.AskTell(bounds=bounds, method=cb.with_chaotic_mutation("pso")), 2)
    words = [word for _, word, _ in pickletools.genops(pickle.dumps(search))]
    ours = {word for word in words if isinstance(word, str) and "cblso" in word}
    assert ours == {f"cblso_jax:{name}" for name in ("AskTell", "Real", "Integer", "Choice")}
