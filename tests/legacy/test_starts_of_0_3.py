"""Work that 0.3 began goes on with the variables that 0.3 searched."""

import json
import pickle
import shutil

import pytest
import starts_of_0_3 as cases
from support import ROOT

import cblso_jax as cb

SAMPLES = ROOT / "tests" / "saved" / "0.3-starts"
EXPECTED = json.loads((SAMPLES / "expected.json").read_text())
pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", ["model", "choice", "leaves"])
def test_a_checkpoint(name, tmp_path):
    path = shutil.copy(SAMPLES / f"checkpoint-{name}.npz", tmp_path)
    for _ in range(2):  # the second time, today's release has written it
        result = cb.minimize(**cases.call(name), checkpoint=path)
        assert result.fun == pytest.approx(EXPECTED[name], rel=1e-4, abs=1e-5)


def test_the_result_of_a_model_opens_and_starts_a_search():
    result = cb.load(SAMPLES / "result-model.npz", like=cases.batch_norm())
    assert cases.misfit(result.x) == pytest.approx(EXPECTED["model"], rel=1e-3)
    assert cb.minimize(**cases.call("model"), start_from=result).x.var[...].tolist() == [1, 1]


def test_the_search_of_a_model():
    loaded = cb.load(SAMPLES / "search-model.npz", like=cases.batch_norm())
    for search in (loaded, pickle.loads((SAMPLES / "asktell-model.pickle").read_bytes())):
        while not search.done:
            cases.tell(search)
        assert search.state.best_f == pytest.approx(EXPECTED["search"])


def test_the_search_of_an_enum():
    search = cb.load(SAMPLES / "search-parts.npz", like=cases.PARTS)
    assert [part.value for part in search.ask()["part"]] == EXPECTED["parts"]
