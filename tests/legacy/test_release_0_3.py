"""What 0.3 saved part of the way is finished as 0.3 finished it."""

import json
import pickle
import shutil

import numpy as np
import pytest
from cases_of_0_3 import CHECKPOINTS, SEARCHES, search_with, tell
from support import ROOT

import cblso_jax as cb

SAMPLES = ROOT / "tests" / "saved" / "0.3"
EXPECTED = json.loads((SAMPLES / "expected.json").read_text())


def cases(names, quick):
    return [name if name in quick else pytest.param(name, marks=pytest.mark.slow) for name in names]


@pytest.mark.parametrize("name", cases(CHECKPOINTS, ("endings", "measured", "grid")))
def test_a_checkpoint(name, tmp_path):
    path = shutil.copy(SAMPLES / f"checkpoint-{name}.npz", tmp_path)
    expected = EXPECTED[f"checkpoint-{name}"]
    for _ in range(2):  # the second time, today's release has written it
        result = search_with(path, name)
        assert result.status.tolist() == expected["status"]
        assert result.generations.tolist() == expected["generations"]
        values = result.f.ravel() if name == "front" else result.best_f
        np.testing.assert_allclose(values, expected["values"], rtol=0.02, atol=1e-3)


@pytest.mark.parametrize("name", cases(SEARCHES, ("noisy-target",)))
def test_a_pickled_search(name, tmp_path):
    search = pickle.loads((SAMPLES / f"asktell-{name}.pickle").read_bytes())
    search.save(tmp_path / "search.npz")
    expected = EXPECTED[f"asktell-{name}"]
    for one in (search, cb.load(tmp_path / "search.npz")):
        while not one.done:
            tell(one, name)
        assert (one.status, one.state.evaluations) == ("generations", expected["evaluations"])
        assert one.state.best_f == pytest.approx(expected["best_f"], rel=1e-4)


def test_the_modules_of_0_2_are_no_names_of_today():
    assert not hasattr(cb, "fronts") and not hasattr(cb, "wrappers")
    with pytest.raises(ImportError):
        from cblso_jax import fronts  # noqa: F401
