"""Workers compute what the caller would, get large data once, and draw their own numbers."""

import copy
import enum
import importlib
import importlib.util
import multiprocessing
import os
import pathlib
import pickle
import random
import sys
import tempfile
import textwrap
import threading
import time
import types
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
import scipy.stats
from support import assert_same_runs

import cblso_jax as cb
from cblso_jax.engine.host import generators, parcels

BOX, OPTIONS = ([-5, -5], 5), {"method": "pso", "population": 10, "generations": 2, "host": True}
SIMULATOR = """
import dataclasses, enum, functools, os, threading
import numpy as np
import sim_helper

LOCK, SETTINGS, rng = threading.Lock(), {"scale": 1.0}, np.random.default_rng(0)

class Kind(enum.Enum):
    WET = 1

@dataclasses.dataclass
class Model:
    weight: float = 1.0
    offset = 0.0

    def cost(self, x):
        return self.weight * sim_helper.distance(x) + self.offset + Kind.WET.value

@functools.cache
def scale():
    return SETTINGS["scale"]

def cost(x):
    with LOCK:
        return scale() * Model().cost(x), os.getpid()

def late(x):
    import sim_late
    return sim_late.value(x)
"""
HELPER = "CENTRE = {}\ndef distance(x): return float(((x - CENTRE) ** {}).sum())"


def search(fun, **options):
    return cb.minimize(fun, *BOX, **OPTIONS | options)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(path := tmp_path_factory.mktemp("modules"))
        patch.setattr(sys, "dont_write_bytecode", True)
        patch.setenv("PYTHONDONTWRITEBYTECODE", "1")
        yield path


@pytest.fixture
def write(folder):
    def write(name, text):
        (folder / f"{name}.py").write_text(textwrap.dedent(text))
        importlib.invalidate_caches()

    write("sim", SIMULATOR)
    write("sim_helper", HELPER.format(1.0, 2))
    yield write
    for path in folder.glob("*.py"):
        sys.modules.pop(path.stem, None)


@pytest.fixture(scope="module")
def executor(folder):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.fixture(params=["ours", "theirs"])
def workers(request):
    return 2 if request.param == "ours" else request.getfixturevalue("executor")


@pytest.mark.slow
def test_workers_compute_what_the_caller_would(write, workers):
    sim, helper = map(importlib.import_module, ("sim", "sim_helper"))

    def check():
        result = search(sim.cost, has_aux=True, workers=workers)
        assert_same_runs(result, search(sim.cost, has_aux=True))
        assert result.aux != os.getpid()
        return result.aux

    processes = {check()}
    helper.CENTRE, sim.Model.offset, sim.SETTINGS["scale"] = -2.0, 3.0, 2.0
    sim.scale.cache_clear()
    processes.add(check())
    helper.distance = lambda x: float(abs(x).sum())
    processes |= {check(), check()}
    assert len(processes) <= 2  # the pool was kept
    write("sim_helper", HELPER.format(0.25, 4))
    importlib.reload(helper)
    check()
    write("sim_helper", HELPER.format(3.125, 6))  # and not reloaded
    check()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*random")
def test_a_module_that_only_the_workers_import(write, workers):
    sim = importlib.import_module("sim")
    for value in (1.0, 22.0):
        write("sim_late", f"def value(x): return {value} + abs(x[0]) / 100")
        assert search(sim.late, workers=workers).fun == pytest.approx(value, abs=0.1)


@pytest.fixture
def load_by_path(tmp_path, monkeypatch):
    def load(name, text):
        path = pathlib.Path(tempfile.mkdtemp(dir=tmp_path), "model.py")
        path.write_text(text)
        spec = importlib.util.spec_from_file_location(name, path)
        monkeypatch.setitem(sys.modules, name, module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return module

    return load


@pytest.mark.slow
@pytest.mark.parametrize("name", ["by_path", "unfound.model", "by-path.v2", "sim_shadowed"])
def test_a_module_that_was_loaded_by_its_path(write, workers, name, load_by_path, monkeypatch):
    write("sim_shadowed", "raise RuntimeError('This file only has the same name.')")
    monkeypatch.setitem(sys.modules, "unfound", types.ModuleType("unfound"))  # as pytest does
    sim = load_by_path(name, SIMULATOR)
    sim.SETTINGS["scale"] = 2.0
    result = search(sim.cost, has_aux=True, workers=workers)
    assert_same_runs(result, search(sim.cost, has_aux=True))
    assert result.aux != os.getpid()


@pytest.mark.slow
def test_a_name_that_now_stands_for_another_file(workers, load_by_path):
    def cost(x):
        return importlib.import_module("plugin").VALUE + abs(x[0]) / 100

    for value in (1.0, 2.0):
        load_by_path("plugin", f"VALUE = {value}")
        assert search(cost, workers=workers).fun == pytest.approx(value, abs=0.1)
    if workers != 2:  # the user's other work is left alone
        load_by_path("unused", "")
        search(cost, workers=workers)
        assert workers.submit(importlib.util.find_spec, "unused").result() is None


@pytest.mark.slow
def test_a_module_whose_name_another_has_taken(write, workers, load_by_path):
    first = load_by_path("sim_helper", HELPER.format(0.5, 2))
    sim = importlib.import_module("sim")
    load_by_path("sim_helper", HELPER.format(-3.0, 2))
    first.CENTRE = 1.5
    for cost in (lambda x: first.distance(x), sim.Model().cost):
        assert_same_runs(search(cost, workers=workers), search(cost))


@pytest.mark.slow
def test_a_late_import_sees_the_callers_file_and_settings(write, workers, load_by_path):
    write("sim_table", "BASE = SETTING = 0.0")
    load_by_path("sim_table", "BASE, SETTING = 10.0, 1.0").SETTING = 2.0
    late = (
        "from sim_table import BASE, SETTING as S\ndef value(x): return BASE + S + abs(x[0]) / 100"
    )
    write("sim_late", late)
    sim = importlib.import_module("sim")
    assert search(sim.late, workers=workers).fun == pytest.approx(12, abs=0.1)


@pytest.mark.slow
def test_an_edit_behind_an_alias(write, workers):
    write("sim_late", "import sys, sim_real\nsys.modules[__name__] = sim_real")
    sim = importlib.import_module("sim")
    for value in (1.0, 22.0):
        write("sim_real", f"def value(x): return {value} + abs(x[0]) / 100")
        assert search(sim.late, workers=workers).fun == pytest.approx(value, abs=0.1)


@pytest.mark.slow
def test_modules_whose_folder_has_left_the_path(write, workers, tmp_path):
    (tmp_path / "gone").mkdir()
    (tmp_path / "gone/extra.py").write_text("VALUE = 3")
    late = "def late(x):\n    from . import extra\n    return extra.VALUE + x[0] ** 2"
    (tmp_path / "gone/model.py").write_text(f"import gone_unused\n{late}")
    (tmp_path / "gone_unused.py").touch()
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(tmp_path)
        sim = importlib.import_module("gone.model")
    try:
        assert_same_runs(search(sim.late, workers=workers), search(sim.late))
    finally:
        for name in ("gone", "gone.model", "gone.extra", "gone_unused"):
            sys.modules.pop(name, None)


@pytest.mark.slow
def test_what_cannot_be_sent_is_told(write, executor):
    sim = importlib.import_module("sim")
    write("sim", SIMULATOR.replace("WET = 1", "WET = 22"))
    with pytest.warns(UserWarning, match="Kind.WET cannot be sent"):
        search(sim.cost, has_aux=True, workers=executor)
    write("sim", SIMULATOR.replace("offset = 0.0", "def __post_init__(self): self.weight = 5"))
    with pytest.raises(RuntimeError, match=r"other code for sim\.Model"):
        search(sim.cost, has_aux=True, workers=executor, on_error="worst")


@pytest.mark.slow
def test_no_draw_is_made_twice(write, workers, tmp_path):
    write("sim_late", "import random\nown = random.Random(0)\ndef value(x): return own.random()")
    write("sim", SIMULATOR + "np.random.seed(0)\nimport random\nrandom.seed(0)")
    sim, own, log = importlib.import_module("sim"), random.Random(0), tmp_path / "draws"
    frozen, seeds = scipy.stats.norm(), np.random.SeedSequence(0)
    frozen.random_state = np.random.default_rng(0)
    sources = [own.random, frozen.rvs, np.random.normal, random.random, lambda: sim.rng.normal()]
    sources += [lambda: sim.rng.spawn(1)[0].normal(), lambda: sim.late(0)]
    sources += [lambda: np.random.default_rng(seeds.spawn(1)[0]).normal()]

    def cost(x, legacy):
        time.sleep(0.002)
        with open(log, "a") as stream:
            stream.write(" ".join(str(draw()) for draw in [*sources, legacy.normal]) + "\n")
        return x[0]

    legacy = np.random.RandomState(0)
    legacy.normal()  # it keeps the second of a pair
    for _ in range(2):
        search(cost, args=(legacy,), noisy=True, runs=2, workers=workers)
    draws = log.read_text().split()
    assert len(set(draws)) == len(draws) > 1000


@pytest.mark.slow
def test_a_function_that_seeds_itself_stays_deterministic(executor):
    frozen, seeds, own = scipy.stats.norm(), np.random.SeedSequence(3), random.Random()

    def cost(x):
        np.random.seed(0)
        own.seed(0)
        return abs(x[0] - frozen.rvs() - own.random() - np.random.default_rng(seeds).normal())

    assert_same_runs(search(cost, workers=executor), search(cost))
    held = np.random.default_rng(0)
    with pytest.warns(UserWarning, match="random"):  # a limit, which must not be silent
        search(lambda x: x[0] + copy.deepcopy(held).normal(), workers=executor)


@pytest.mark.parametrize("bits", [np.random.PCG64, np.random.MT19937, np.random.Philox])
@pytest.mark.parametrize("kind", [np.random.Generator, np.random.RandomState])
def test_reseeding(kind, bits):
    copies = kind(bits(0)), kind(bits(0))
    generators.reseed(copies)
    assert copies[0].normal() != copies[1].normal()


@pytest.mark.slow
@pytest.mark.parametrize("has_file", [True, False])
def test_large_data_is_not_sent_again(has_file, executor, monkeypatch, tmp_path):
    def counting(call, items):
        sent.extend(len(pickle.dumps((call, item))) for item in items)
        return executor.map(call, items)

    def cost(x, table, row):
        return float(x @ x + table[0] + row[0] + closed[0])

    def stored(parcel, content):
        files.append(len(content))
        if has_file:
            store(parcel, content)

    sent, files, store = [], [], parcels.Parcel._store
    monkeypatch.setattr(parcels.Parcel, "_store", stored)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    closed, data = np.ones(10**5), np.arange(2 * 10**5.0).reshape(2, -1)
    options = {"args": (np.ones(10**5),), "datasets": data, "runs": 3, "generations": 6}
    assert_same_runs(search(cost, workers=counting, **options), search(cost, **options))
    assert len(files) == 3  # the task, and each data set
    assert sum(size > 10**5 for size in sent) <= (0 if has_file else 60) and len(sent) > 400


@pytest.mark.slow
def test_a_data_set_keeps_its_members_and_masks(executor):
    def cost(x, row):
        return x[0] + (row["kind"] is kinds.WET) + row["flow"].sum()

    kinds = enum.IntEnum("kinds", "DRY WET")
    data = {"kind": list(kinds), "flow": np.ma.array(np.ones((2, 2)), mask=np.eye(2))}
    assert_same_runs(search(cost, datasets=data, workers=executor), search(cost, datasets=data))


def test_an_executor_that_pickles_for_its_own_threads_changes_nothing_here():
    def pickling(call, items):
        return map(pickle.loads(pickle.dumps(call)), items)

    before = pickle.dumps(np.random.get_state())
    assert_same_runs(search(np.sum, workers=pickling), search(np.sum))
    assert pickle.dumps(np.random.get_state()) == before
    lock = threading.Lock()  # a map that pickles nothing takes anything
    assert search(lambda x: x[0] + lock.locked(), workers=map).nfev
