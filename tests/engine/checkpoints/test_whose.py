"""A checkpoint tells an edit from a function that keeps count, and has one owner at a time."""

import argparse
import dataclasses
import functools
import logging
import os
import pathlib
import shutil
import tempfile
import threading
import time
import types

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from support import ROOT, assert_same_runs, finish, python

import cblso_jax as cb
import problems
from cblso_jax.engine.checkpoints import inventory
from cblso_jax.study import store

BOX, OPTIONS = ([-5, -5], 5), {"method": "pso", "population": 6, "generations": 5, "host": True}
SOURCE = """
import collections, functools, logging, threading, time
import numpy as np, pandas as pd, scipy.stats

SCALE, CALLS, rng = 1.5, 0, np.random.default_rng()

@functools.cache
def helper(power):
    return round(power, ndigits=3) + 0

class Base:
    bias = 0.25
    def shift(self):
        return self.bias * 2

class Simulator(Base):
    '''A docstring.'''
    def __init__(self):
        self.settings = {"centre": [1.0, 2.0], "calls": 0}
        self.state, self.table = np.array([0.0, 7.0]), pd.DataFrame({"flow": [3.0, 4.0]})
        self.data = np.ma.array(np.arange(100.0), mask=np.arange(100) == 5)
        self.noise, self.agents = scipy.stats.norm(0, 0.125), [[9, 0] for _ in range(3)]
        self.log, self.seen, self.began = [], collections.Counter(), time.time()
        self.lock, self.logger = threading.Lock(), logging.getLogger("simulator")

    def __call__(self, x, gain):
        global CALLS
        CALLS += 1
        self.settings["calls"] += 1
        self.state[0], self.last, self.agents[0][1] = x[0], x, x[1]
        self.log.append((time.time() - self.began, x))
        self.seen[tuple(x)] += 1
        distance = ((x - self.settings["centre"]) ** helper(2)).sum()
        distance += self.table.flow.sum() + self.data.sum()
        return gain * SCALE * distance + self.shift() + self.noise.rvs() + rng.normal()

fun = functools.partial(Simulator(), gain=6.0)
"""
EDITS = {
    "SCALE, CALLS, rng = 1.5": "SCALE, CALLS, rng = 2.5",
    "+ 0\n": "+ 2\n",
    "ndigits=3": "number=3",
    "bias = 0.25": "bias = 0.5",
    "bias * 2": "bias / 2",
    "[1.0, 2.0]": "[1.0, 2.5]",
    "[0.0, 7.0]": "[0.0, 8.0]",
    "[3.0, 4.0]": "[3.0, 5.0]",
    "== 5": "== 6",
    "0.125": "0.25",
    "[9, 0]": "[8, 0]",
    "gain=6.0": "gain=7.0",
}


def objective(source=SOURCE):
    names = {"__name__": "__main__"}
    exec(source, names)
    return names["fun"]


def search(fun, path, **options):
    return cb.minimize(fun, *BOX, checkpoint=path, **OPTIONS | options)


@pytest.fixture(scope="module")
def noisy(tmp_path_factory):
    path, fun = tmp_path_factory.mktemp("noisy") / "c", objective()
    return path, fun, search(fun, path, noisy=True)


@pytest.mark.parametrize("old", EDITS)
def test_an_edit_is_refused(noisy, old):
    assert SOURCE.count(old) == 1
    with pytest.raises(ValueError, match=r"another call.*the objective \(at fun"):
        search(objective(SOURCE.replace(old, EDITS[old])), noisy[0], noisy=True)


@pytest.mark.filterwarnings("error")
def test_counting_logging_and_drawing_are_no_edits(noisy, tmp_path):
    path, used, result = noisy
    commented = objective("# new\n" + SOURCE.replace("A docstring", "Other words"))
    for fun in (used, objective(), commented, used):
        assert_same_runs(search(fun, shutil.copy(path, tmp_path), noisy=True), result)


@pytest.mark.slow
def test_another_process_resumes(noisy, tmp_path):
    code = f"{SOURCE}\nimport sys, cblso_jax as cb\n"
    code += f"print(cb.minimize(fun, *{BOX}, checkpoint=sys.argv[1], noisy=True, **{OPTIONS}).fun)"
    assert float(finish(python(code, shutil.copy(noisy[0], tmp_path)))) == noisy[2].fun


@dataclasses.dataclass
class Meter:
    centre: float
    calls: int = 0


@pytest.mark.parametrize("is_noisy", [False, True])
def test_args_may_count(is_noisy, tmp_path):
    def fun(x, meter, log, data):
        meter.calls += 1
        log.append(x)
        return ((x - meter.centre) ** 2).sum()

    def call(*args):
        return search(fun, tmp_path / "c", args=args, noisy=is_noisy)

    data = np.ma.array([1.0, 2.0], mask=[0, 1])
    used = Meter(1.0), [], data
    result = call(*used)
    assert_same_runs(call(*used), result)
    assert_same_runs(call(Meter(1.0), [], data), result)
    for other in ((Meter(2.0), [], data), (Meter(1.0), [], np.ma.array(data.data, mask=[1, 0]))):
        with pytest.raises(ValueError, match=r"another call.*args \(at args"):
            call(*other)


def test_the_mask_of_a_data_set_counts(tmp_path):
    def call(mask):
        rows = np.ma.array([[1.0, 2.0]], mask=[mask])
        return search(lambda x, row: x[0] + row.count(), tmp_path / "c", datasets=rows)

    assert_same_runs(call([0, 1]), call([0, 1]))
    with pytest.raises(ValueError, match=r"another call.*masks"):
        call([1, 0])


def test_an_edit_that_changes_no_known_value_is_told(tmp_path):
    def call(edge):
        return search(lambda x: x @ x - 100 * (x[0] > edge), tmp_path / "c")

    call(6.0)
    with pytest.warns(UserWarning, match=r"have changed.*fun\.edge"):
        call(4.999)


@pytest.mark.filterwarnings("ignore:.*(random|failed)")
@pytest.mark.parametrize("wrap", [lambda a: a, cb.Equality])
def test_a_random_constraint_resumes_until_it_is_edited(wrap, tmp_path):
    def call(cap):
        limit = wrap(lambda x: (x[0] - cap + rng.normal()) / 1000)
        return search(np.sum, tmp_path / "c", constraints=limit)

    rng = np.random.default_rng(0)
    assert_same_runs(call(1.0), call(1.0))
    with pytest.raises(ValueError, match=r"the constraints \(at constraints\[0\]\.cap"):
        call(2.0)


@pytest.mark.filterwarnings("ignore:.*failed")
def test_failures_at_the_points_that_are_tried(tmp_path):
    def fun(x):
        if "BROKEN" in os.environ:
            raise OSError("no licence")
        return x @ x

    def limit(x):
        return x[0] - 3 if x[0] > 0 else 1 / 0

    call = functools.partial(search, fun, tmp_path / "c", constraints=limit, on_error="worst")
    result = call()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BROKEN", "1")
        assert_same_runs(call(), result)


def test_any_object_has_an_inventory():
    ring = types.SimpleNamespace(values=(a for a in "ab"), rows=[(1.0, "a")] * 10**4)
    ring.next, ring.parts = [ring], {frozenset("ab"), threading.Lock(), logging.getLogger()}
    ring.tables = pd.Series(["a", None]), scipy.stats.poisson(3), np.zeros(2, "M8[s]"), time
    found = inventory.take({"fun": ring}, "c")
    assert found == inventory.take({"fun": ring}, "c") and len(found) < 1000


def test_a_module_that_is_imported_in_the_body_counts(tmp_path, monkeypatch):
    def fun(x):
        from late_helper import CENTRE

        return x[0] - CENTRE

    monkeypatch.syspath_prepend(tmp_path)
    found = []
    for centre in (1.0, 22.0):
        (tmp_path / "late_helper.py").write_text("from late_table import CENTRE")
        (tmp_path / "late_table.py").write_text(f"CENTRE = {centre}\nraise SystemExit")
        found.append(inventory.take({"fun": fun}, "c"))
    assert inventory.changed(*found) == {"fun.late_table.__source__"}


@pytest.mark.filterwarnings("error")
def test_an_attribute_counts_only_if_the_objective_names_it(tmp_path):
    class Study:
        offset = 0.0

        def __init__(self, options):
            self.options, self.result = options, None

        def cost(self, x):
            return x @ x + self.offset + self.options.sigma * np.random.normal()

        def run(self):
            self.result = search(self.cost, tmp_path / "c", noisy=True)
            return self.result

    study = Study(argparse.Namespace(sigma=0.1, workers=1))
    first = study.run()
    study.options.workers = 2
    assert_same_runs(study.run(), first)
    study.offset, study.options.sigma = 1.0, 0.2
    with pytest.raises(ValueError, match=r"self\.offset, fun\.self\.options\.sigma.*start_from="):
        study.run()


class Node:
    def __init__(self, number):
        self.number = number


def test_temporary_paths_clocks_and_sets_are_no_edits(tmp_path, monkeypatch):
    def taken(file="a.csv", count=20):
        work = pathlib.Path(tempfile.mkdtemp(dir=tmp_path)) / file, tempfile.mkdtemp(prefix="sim")
        nodes = [Node(number) for number in np.random.permutation(count).tolist()]
        held = (
            work,
            pathlib.Path(work[0].parent.name),
            time.time_ns(),
            set(nodes),
            {frozenset(nodes): 1},
        )
        return inventory.take({"fun": lambda: (held, held[0].number)}, "c")

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert not inventory.edits(taken(), taken(), (), with_code=True)
    for other in (taken(file="b.csv"), taken(count=21)):
        assert inventory.edits(taken(), other, (), with_code=True)


@pytest.mark.slow
def test_a_list_made_from_a_set_resumes(tmp_path, monkeypatch):
    code = f"""
import sys, numpy as np, cblso_jax as cb
NAMES, KEYS = list(set("abcdefgh")), {{frozenset("abcdefgh"): 1}}
fun = lambda x: x @ x + len(NAMES) + len(KEYS) + np.random.normal()
print(cb.minimize(fun, *{BOX}, checkpoint=sys.argv[1], noisy=True, **{OPTIONS}).fun)
"""
    found = set()
    for seed in "12":
        monkeypatch.setenv("PYTHONHASHSEED", seed)
        found.add(finish(python(code, tmp_path / "c")))
    assert len(found) == 1


def test_one_cell_of_a_large_table_counts():
    def taken(last):
        values = [*range(999), last]
        table = pd.DataFrame({"a": values, "s": "x", "t": pd.date_range("2020", periods=1000)})
        return inventory.take({"table": table, "rows": [{"a": a} for a in values]}, "c")

    assert taken(1) == taken(1) and len(inventory.changed(taken(1), taken(2))) == 2


def of_0_3(x):
    return float(x @ x + 0.5 * np.random.normal())


@pytest.mark.slow
def test_a_random_function_of_release_0_3_resumes(tmp_path):
    path = shutil.copy(ROOT / "tests/saved/0.3/checkpoint-noisy-host.npz", tmp_path)
    for _ in range(2):  # the second time, today's release has written it
        result = search(of_0_3, path, noisy=True, constraints=lambda x: x[0] - 1)
        assert result.nit == 5 and result.success


def test_a_second_call_is_refused_and_no_lock_is_left(tmp_path):
    def second(_):
        (tmp_path / "link").unlink(missing_ok=True)
        names = ["c"]
        if os.name == "posix":
            (tmp_path / "link").symlink_to(tmp_path / "c")
            names.append("link")
        for name in names:
            with pytest.raises(ValueError, match="in use by another call"):
                search(np.sum, tmp_path / name)
        (tmp_path / "link").unlink(missing_ok=True)
        return True

    assert search(np.sum, tmp_path / "c", callback=second).status[0] == "callback"
    (tmp_path / "foreign").write_text("text")
    for _ in range(2):  # a refusal gives the lock back
        with pytest.raises(ValueError, match="not a cblso-jax"):
            search(np.sum, tmp_path / "foreign")
    assert sorted(os.listdir(tmp_path)) == ["c", "foreign"]


@pytest.mark.slow
def test_the_lock_dies_with_its_process(tmp_path):
    code = f"""
import sys, time, numpy as np, cblso_jax as cb
wait = lambda _: (print(flush=True), time.sleep(300))
cb.minimize(np.sum, *{BOX}, checkpoint=sys.argv[1], callback=wait, **{OPTIONS})
"""
    process = python(code, tmp_path / "c")
    try:
        process.stdout.readline()
        with pytest.raises(ValueError, match="in use by another call"):
            search(np.sum, tmp_path / "c")
    finally:
        process.kill()
        process.communicate()
    assert search(np.sum, tmp_path / "c").nit == 5 and os.listdir(tmp_path) == ["c"]


def test_a_study_has_its_folder_to_itself(tmp_path):
    with store.claimed(tmp_path), pytest.raises(ValueError, match="in use by another call"):
        cb.compare(["pso"], [problems.get("F18")], runs=1, generations=1, folder=tmp_path)
    assert not os.listdir(tmp_path)
