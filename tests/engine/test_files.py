"""Saved results and checkpoints."""

import collections
import errno
import os
import shutil
import signal
import time

import jax
import numpy as np
import pytest
from support import ROOT, assert_same_runs, bowl, finish, python

import cblso_jax as cb
from cblso_jax.engine.checkpoints import checkpoint
from cblso_jax.engine.compiled import driver
from cblso_jax.results import archive

BOX = np.full(3, -5.0), 5.0
SAMPLES = ROOT / "tests" / "saved"
LONG = {"runs": 12, "generations": 60_000}


@pytest.fixture
def result():
    return cb.minimize(bowl, *BOX, runs=4, generations=20)


def test_a_result_survives_saving(result, tmp_path):
    result.save(tmp_path / "no suffix")
    loaded = cb.load(tmp_path / "no suffix")
    assert_same_runs(loaded, result)
    assert repr(loaded) == repr(result)
    assert os.listdir(tmp_path) == ["no suffix"]


def test_a_pytree_survives_saving(result, tmp_path):
    pair = collections.namedtuple("pair", "z a")
    tree = {"b": [result.best_f, None], "a": pair(result.best_x, {3: (result.violation,)})}
    cb.Result(**vars(result) | {"best_x": tree}).save(tmp_path / "file")
    jax.tree.map(np.testing.assert_array_equal, cb.load(tmp_path / "file", like=tree).best_x, tree)
    np.testing.assert_array_equal(cb.load(tmp_path / "file").best_x["a"]["z"], result.best_x)


def test_files_of_format_version_1_open(tmp_path):
    saved = cb.load(SAMPLES / "result-1.npz")
    assert saved.best_x["gain"].shape == (3, 2) and saved.history.shape == (3, 6)
    assert saved.fun == pytest.approx(float(bowl(saved.x["gain"])), rel=1e-5)
    study = cb.load_study(SAMPLES / "study-1")
    assert study.table.groupby("method").size().to_dict() == {"lso": 2, "pso": 2}


@pytest.mark.parametrize("method", ["cblso", "adaptive_cblso"])
def test_checkpoints_of_format_version_1_resume(method, tmp_path):
    path = shutil.copy(SAMPLES / f"checkpoint-1-{method}.npz", tmp_path)
    begun = archive.read(path, "checkpoint")[1]["outcomes.history"][0, 0]
    resumed = cb.minimize(bowl, *BOX, method=method, population=4, generations=30, checkpoint=path)
    assert resumed.generations.tolist() == [30] and resumed.history[0, 0] == begun > resumed.fun


def spoil(kind, path, result, monkeypatch):
    if kind == "truncated":
        path.write_bytes(path.read_bytes()[:-200])
    elif kind == "flipped":
        path.write_bytes(path.read_bytes().replace(b"cblso-jax", b"cblso-jay"))
    elif kind == "text":
        path.write_text("my notes")
    elif kind == "arrays":
        np.savez(path, x=np.ones(3))
    elif kind == "result":
        result.save(path)
    else:
        with monkeypatch.context() as patch:
            patch.setitem(archive.FORMAT_VERSIONS, "checkpoint", 99)
            archive.write(path, "checkpoint", {}, {})


@pytest.mark.parametrize(
    ("kind", "message"),
    {
        "truncated": "truncated or damaged",
        "flipped": "truncated or damaged",
        "text": "not a cblso-jax checkpoint",
        "arrays": "not a cblso-jax checkpoint",
        "result": "is a cblso-jax result",
        "newer": "format version 99.*Upgrade",
    }.items(),
)
def test_a_bad_checkpoint_is_refused_and_left_alone(kind, message, result, tmp_path, monkeypatch):
    path = tmp_path / "file.npz"
    cb.minimize(bowl, *BOX, generations=5, checkpoint=path)
    spoil(kind, path, result, monkeypatch)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=message):
        cb.minimize(bowl, *BOX, generations=5, checkpoint=path)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, r"seed \(0 there, 1 here\)"),
        ({"runs": 2}, "runs"),
        ({"upper": 6.0}, "bounds"),
        ({"step_fraction": 0.3}, "step_fraction"),
        ({"fun": lambda x: bowl(x) + 0.1}, "the objective"),
        ({"polish": True}, "polish"),
    ],
)
def test_a_checkpoint_of_another_call_is_refused(change, message, tmp_path):
    call = {
        "fun": bowl,
        "lower": BOX[0],
        "upper": 5.0,
        "generations": 5,
        "checkpoint": tmp_path / "c",
    }
    cb.minimize(**call)
    before = (tmp_path / "c").read_bytes()
    with pytest.raises(ValueError, match=f"another call.*{message}"):
        cb.minimize(**call | change)
    assert (tmp_path / "c").read_bytes() == before


@pytest.mark.parametrize("plan", ["serial", "lockstep"])
@pytest.mark.slow
def test_a_full_disk_leaves_the_last_good_checkpoint(plan, tmp_path, monkeypatch):
    call, syncs = {"runs": 37, "generations": 12, "target": 0.02, "plan": plan}, []

    def sync(descriptor):
        syncs.append(descriptor)
        if len(syncs) > 2:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(driver, "_SLICE_SECONDS", 0)
        patch.setattr(checkpoint.Checkpoint, "save_if_due", checkpoint.Checkpoint.save)
        patch.setattr(checkpoint, "_SECONDS_BETWEEN_SAVES", 0)
        patch.setattr(checkpoint, "_SHARE_OF_TIME", 1e9)
        patch.setattr(driver, "_FIRST_STRIDE", 1)
        patch.setattr(os, "fsync", sync)
        with pytest.raises(OSError, match="No space"):
            cb.minimize(bowl, *BOX, checkpoint=tmp_path / "c", **call)
    assert os.listdir(tmp_path) == ["c"]
    assert archive.read(tmp_path / "c", "checkpoint")[0]["under_way"]
    resumed = cb.minimize(bowl, *BOX, checkpoint=tmp_path / "c", **call)
    assert_same_runs(resumed, cb.minimize(bowl, *BOX, **call))


@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGINT])
@pytest.mark.slow
def test_a_killed_or_interrupted_call_resumes_bit_for_bit(blow, tmp_path):
    code = f"""
import signal, sys, numpy as np, cblso_jax as cb, support
signal.signal(signal.SIGINT, signal.default_int_handler)
from cblso_jax.engine.checkpoints import checkpoint
checkpoint._SECONDS_BETWEEN_SAVES = 0.05
try:
    cb.minimize(support.bowl, np.full(3, -5.0), 5.0, checkpoint=sys.argv[1], **{LONG})
except cb.Interrupted as stop:
    print(*stop.result.status, stop.result.fun)
"""
    path = tmp_path / "c"
    process = python(code, path)
    while not path.exists() and process.poll() is None:
        time.sleep(0.005)
    process.send_signal(blow)
    if blow == signal.SIGINT:
        *statuses, best = finish(process).split()
        assert "interrupted" in statuses and float(best) < 10
    process.communicate()
    assert not archive.read(path, "checkpoint")[1]["finished"].all()
    assert_same_runs(
        cb.minimize(bowl, *BOX, checkpoint=path, **LONG), cb.minimize(bowl, *BOX, **LONG)
    )


def test_the_state_round_trips_through_orbax(tmp_path):
    orbax = pytest.importorskip("orbax.checkpoint")
    optimizer = cb.cblso(lambda p: bowl(p["w"]), {"w": BOX[0]}, 5.0)
    step, key = jax.jit(optimizer.step), jax.random.key(1)
    state, _ = step(jax.jit(optimizer.init)(jax.random.key(0)), key)
    with orbax.StandardCheckpointer() as saver:
        saver.save(tmp_path / "state", state)
        saver.wait_until_finished()
        restored = saver.restore(tmp_path / "state", jax.tree.map(np.zeros_like, state))
    jax.tree.map(np.testing.assert_array_equal, step(restored, key), step(state, key))


def test_a_checkpoint_from_before_pso_was_padded_resumes(tmp_path):
    def g(x):
        return ((x - 1) ** 2).sum()

    g.__qualname__ = "g"  # as it was named then
    path = shutil.copy(SAMPLES / "checkpoint-1-pso-11-variables.npz", tmp_path)
    options = {"method": "pso", "population": 5, "generations": 20, "host": True}
    resumed = cb.minimize(g, np.full(11, -5), 5, checkpoint=path, **options)
    assert resumed.fun == pytest.approx(3.771915, rel=1e-5)  # as that release went on
