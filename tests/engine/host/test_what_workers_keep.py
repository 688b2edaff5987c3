"""A worker keeps its aliases and its own state, and still gets what the user has changed."""

import importlib
import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from support import assert_same_runs

import cblso_jax as cb

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::UserWarning")]
SOURCE = """
import ctypes, os, sqlite3, tempfile, threading, types
import numpy as np

BUF, PARAMS = np.zeros(3), {"a": 0.0, "shift": 0.5}
VIEW, POINTER = BUF[:1], BUF.ctypes.data_as(ctypes.POINTER(ctypes.c_double))

class Simulator:
    def __init__(self, params):
        self.lock, self.params, self.calls = threading.Lock(), params, 0
    def run(self):
        self.calls += 1
        return (self.params["a"] - self.params["shift"]) ** 2

SIM = Simulator(PARAMS)

def aliased(x, params):
    BUF[:2], params["a"] = x - 0.5, x[1]
    return VIEW[0] ** 2 + POINTER[1] ** 2 + POINTER[2] + SIM.run()

TARGET, MODEL, OFFSET, CONFIG = 0.0, None, 0.0, types.SimpleNamespace(gain=1.0)

def prepare(target):
    global TARGET, MODEL
    TARGET, MODEL, CONFIG.gain = target, np.ones(2), 3.0

def prepared(x):
    return CONFIG.gain * float((MODEL * (x - TARGET) ** 2).sum()) + OFFSET

_folder = _db = SCALE = MODE = None
WORK = tempfile.mkdtemp(dir=os.path.dirname(__file__))

def lazy(x):
    global _folder, _db, SCALE, MODE
    if _folder is None:
        _folder, _db = tempfile.mkdtemp(dir=WORK), sqlite3.connect(":memory:")
    SCALE, MODE = SCALE or 1.0, MODE or "wet"
    for folder in (_folder, WORK):
        open(os.path.join(folder, f"{os.getpid()}.pid"), "w").close()
    return SCALE * _db.execute("select ? * ?", (x[0], x[0])).fetchone()[0]

def rare(x):
    if x[0] > 5:
        import kept_plot
    return x @ x
"""


def search(fun, **options):
    return cb.minimize(
        fun, [-1, -1], 1, method="pso", population=10, generations=3, host=True, **options
    )


@pytest.fixture
def sim(tmp_path, monkeypatch):
    (tmp_path / "kept.py").write_text(SOURCE)
    (tmp_path / "kept_plot.py").write_text("raise SystemExit('needs a display')")
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("kept")
    del sys.modules["kept"]


def test_aliases_hold(sim):
    for shift in (0.5, 0.5, -0.25):  # after the first, this process has called the function
        sim.BUF[2] = sim.PARAMS["shift"] = shift
        shared = search(sim.aliased, args=(sim.PARAMS,), workers=2)
        assert_same_runs(shared, search(sim.aliased, args=(sim.PARAMS,)))


def test_what_an_initializer_set_is_kept(sim):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), sim.prepare, (0.7,)) as pool:
        for sim.OFFSET in (2.0, 0.0):
            result = search(sim.prepared, workers=pool)
            assert result.fun == pytest.approx(3 * ((result.x - 0.7) ** 2).sum() + sim.OFFSET)
        sim.TARGET = 0.2
        with pytest.warns(UserWarning, match=r"kept\.TARGET"):
            search(sim.prepared, workers=pool)


def test_each_worker_fills_in_its_own_blanks(sim, tmp_path):
    sim.SCALE = 4.0
    alone = search(sim.lazy)
    assert_same_runs(search(sim.lazy, workers=2), alone)
    files = list(tmp_path.rglob("*.pid"))
    assert len({file.parent for file in files}) == len(files) >= 4
    assert np.any([file.stem != str(os.getpid()) for file in files])
    sim.MODE = "dry"
    with pytest.warns(UserWarning, match=r"kept\.MODE"):
        search(sim.lazy, workers=2)


def test_an_import_that_is_not_reached_is_not_run(sim, tmp_path):
    assert_same_runs(search(sim.rare, workers=2, checkpoint=tmp_path / "c"), search(sim.rare))
