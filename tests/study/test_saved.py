"""A saved study grows, and never gives old runs for something that was edited."""

import shutil
from types import SimpleNamespace

import cases_of_0_3
import jax.numpy as jnp
import numpy as np
import pytest
from support import ROOT, bowl

import cblso_jax as cb
from cblso_jax.study import pairs

SETTINGS = {"step": 1.0, "weight": 1.0}
BOWL = SimpleNamespace(fun=bowl, lower=[-3, -3], upper=3, name="bowl", f_min=0.0)
SMALL = {"runs": 2, "max_evaluations": 400}
calls = []


def helper(draws, shape):
    return SETTINGS["step"] * draws.normal(shape)


@cb.Method
def mine(arena):
    def propose(swarm, turn):
        return swarm, turn.best.x + helper(turn.draws, arena.shape)

    return cb.Algorithm(lambda first, draws: first, [cb.Phase(propose, lambda swarm, *_: swarm)])


def sampler(fun, lower, upper, max_evaluations, seed):
    calls.append(seed)
    for point in np.random.default_rng(seed).uniform(lower, upper, (max_evaluations, len(lower))):
        fun(point / SETTINGS["step"])


def plain(x):
    calls.append(0)
    return SETTINGS["weight"] * float(np.sum(x**2))


@pytest.fixture
def made(monkeypatch):
    """The number of runs in each call of `minimize`."""
    runs = []

    def counted(*arguments, **options):
        runs.append(options["runs"])
        return cb.minimize(*arguments, **options)

    monkeypatch.setattr(pairs, "minimize", counted)
    return runs


PART = "cblso", {"cub_move": lambda hunt, turn: turn.best.x + helper(turn.draws, (50, 2)) / 9}


@pytest.mark.parametrize("method", [mine, sampler, pytest.param(PART, marks=pytest.mark.slow)])
def test_an_edited_helper_is_noticed(method, tmp_path, monkeypatch):
    def study(label="first"):
        return cb.compare({label: method}, [BOWL], folder=tmp_path, **SMALL).table.best_f.tolist()

    first = study()
    assert study() == first
    monkeypatch.setitem(SETTINGS, "step", 2.0)
    with pytest.raises(ValueError, match=r"method first: .*new label"):
        study()
    with pytest.raises(ValueError, match="method first"):
        cb.compare({"first": method}, {"other": BOWL}, folder=tmp_path, **SMALL)
    assert study("second") != first and len(cb.load_study(tmp_path).table) == 4


def test_an_edit_that_cannot_be_seen_gets_a_warning(tmp_path):
    algorithm = pytest.importorskip("pygmo").algorithm(pytest.importorskip("pygmo").de())

    def wrapper(*given):
        algorithm.set_seed(given[-1])
        sampler(*given)

    cb.compare([wrapper], [BOWL], folder=tmp_path, **SMALL)
    with pytest.warns(UserWarning, match="Make the object inside"):
        cb.compare([wrapper], [BOWL], folder=tmp_path, **SMALL)


def test_an_edited_default_is_noticed_and_a_failed_call_spoils_nothing(tmp_path):
    def with_default(value):
        return cb.Method(lambda arena, *, step=jnp.full(2, value): mine.build(arena))  # noqa: B008

    first = cb.compare([with_default(1.0)], [BOWL], folder=tmp_path, **SMALL)
    with pytest.raises(ValueError, match="step"):
        cb.compare([with_default(2.0)], [BOWL], folder=tmp_path, **SMALL)
    with pytest.raises(ZeroDivisionError, match="this was broken on bowl"):
        cb.compare({"broken": lambda *_: 1 / 0}, [BOWL], folder=tmp_path, **SMALL)
    with pytest.warns(UserWarning, match="last call that finished"):
        assert cb.load_study(tmp_path).table.equals(first.table)


def test_an_edited_python_problem_is_noticed(tmp_path, monkeypatch):
    (data := tmp_path / "offset").write_text("1")
    problem = SimpleNamespace(lower=[-1], upper=1)
    problem.fun = lambda x: plain(x) + float(data.read_text())

    def study():
        return cb.compare([sampler], [problem], host=True, folder=tmp_path, **SMALL)

    assert study().table.equals(study().table)
    data.write_text("2")
    with pytest.raises(ValueError, match="problem problem"):
        study()
    data.write_text("1")
    monkeypatch.setitem(SETTINGS, "weight", 1.000001)
    with pytest.raises(ValueError, match="weight"):
        study()


def test_a_study_grows_by_what_is_new(tmp_path, made):
    other = SimpleNamespace(**vars(BOWL) | {"upper": 2, "name": "other"})
    cb.compare([mine], [BOWL], folder=tmp_path, **SMALL)
    more = SMALL | {"runs": 4}
    grown = cb.compare([sampler, mine], [other, BOWL], folder=tmp_path, **more)
    assert made == [2, 4, 2]
    assert grown.table.equals(cb.compare([sampler, mine], [other, BOWL], **more).table)
    assert cb.load_study(tmp_path).table.equals(grown.table)

    made.clear()
    part = cb.compare([mine], [other], folder=tmp_path, success_tolerance=50, **SMALL)
    assert not made and part.table.evaluations_to_success.tolist() == [50, 50]
    assert len(cb.load_study(tmp_path).table) == 16

    cb.compare({"again": sampler}, [other], folder=tmp_path, **SMALL)
    with pytest.warns(UserWarning, match="not of every method on every problem"):
        assert cb.load_study(tmp_path).settings["methods"] == ["again"]


@pytest.mark.slow
def test_a_study_of_0_3_resumes_and_grows(tmp_path, made):
    folder = shutil.copytree(ROOT / "tests/saved/0.3/study", tmp_path / "study")
    saved = cb.load_study(folder)
    with pytest.warns(UserWarning, match="an edit to its helpers cannot be seen"):
        assert cases_of_0_3.study(folder).table.equals(saved.table) and not made
    with pytest.warns(UserWarning, match="may have searched otherwise"):
        grown = cases_of_0_3.study(folder, ["pso", "cblso"], runs=3)
    assert made == [3, 1]
    assert (
        grown.scores("problem", "cblso")[:2].tolist() == saved.scores("problem", "cblso").tolist()
    )
    assert grown.export(tmp_path / "out").exists()
