"""Nothing that a command writes or prints costs a file or a result."""

import io
import json
import os
import shutil
import sys
from pathlib import Path

import pytest
from support import ROOT, finish, python

import cblso_jax as cb
from cblso_jax.reports import style

BRIEF = "--runs 2 --population 8 --generations 2"
BOX = "--lower -1 -1 --upper 1 1"
DDDP = "dispatch --year dry --method dddp"
COMPARE = f"compare --methods pso --problems sphere --dim 2 {BRIEF}"
MODEL = """
import jax
def loss(x):
    return (x**2).sum()
def chatty(x):
    print("Δ", flush=True)
    return loss(x)
@jax.tree_util.register_pytree_node_class
class Gains:
    def __init__(self, gain): self.gain = gain
    def tree_flatten(self): return [self.gain], None
    tree_unflatten = classmethod(lambda cls, _, leaves: cls(*leaves))
class tuning:
    lower, upper, fun = Gains(0.0), Gains(1.0), lambda x: x.gain
"""


@pytest.fixture(autouse=True)
def model_and_no_figures(cblso, monkeypatch):
    monkeypatch.setattr("cblso_jax.hydropower.reports.figures.of_case", lambda *_: [])
    monkeypatch.setattr("cblso_jax.study.report.add_figures", lambda *_: None)
    Path("kept.py").write_text(MODEL, "utf-8")


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("run --out data.csv", "data.csv"),
        ("run --out data.json", "data.json"),
        ("run --out data", "data"),
        ("run --plot photo.png", "photo.png"),
        ("run --checkpoint notes", "notes"),
        (f"{COMPARE} --out mine", "mine/summary.tex"),
        (f"{COMPARE} --out mine", "mine/runs.csv"),
        (f"{COMPARE} --audit --out mine", "mine/audit.md"),
        ("study table1 --quick --out mine", "mine/report.html"),
        (f"{DDDP} --out mine", "mine/schedule.csv"),
        (DDDP, "cblso-dispatch/margins.csv"),
        ("dispatch --example mine", "mine/Inflows.xlsx"),
    ],
)
@pytest.mark.parametrize("place", [shutil.copy, os.link, os.symlink], ids=lambda f: f.__name__)
def test_a_file_that_is_not_ours_is_kept(cblso, line, name, place):
    Path(name).parent.mkdir(exist_ok=True)
    place(Path("kept.py").resolve(), name)
    before = contents()
    code, out, err = cblso(line)
    assert (code, out) == (2, "") and Path(name).name in err and contents() == before


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_the_evaluated_schedule_is_kept_though_it_is_ours(cblso, link):
    cblso(f"{DDDP} --out first")
    Path("second").mkdir()
    link(Path("first/schedule.csv").resolve(), "second/schedule.csv")
    code, _, err = cblso("dispatch --evaluate first/schedule.csv --out second")
    assert code == 2 and "would replace the input" in err


@pytest.mark.parametrize(
    "line",
    [
        f"run {BRIEF} --out runs.csv --plot runs.png",
        f"run {BRIEF} --out runs.json --plot runs.svg",
        f"run {BRIEF} --out runs.v2 --plot runs.pdf --checkpoint runs.ckpt",
        f"{COMPARE} --out folder",
        f"{COMPARE} --audit --out folder",
        "dispatch --method dddp",
    ],
)
@pytest.mark.slow
def test_our_own_output_is_replaced(cblso, monkeypatch, line):
    monkeypatch.setattr(cb.Result, "plot", lambda _: style.panels(1)[0])  # of any size
    assert [cblso(line)[0] for _ in range(2)] == [0, 0]


@pytest.mark.slow
def test_an_unmarked_figure_of_ours_and_an_empty_file_are_replaced(cblso):
    Path("empty").touch()
    for kind in ("png", "svg", "pdf"):
        shutil.copy(ROOT / "tests" / "saved" / f"figure-1.{kind}", f"old.{kind}")
        assert cblso(f"run {BRIEF} --plot old.{kind} --out empty")[0] == 0
        Path(f"other.{kind}").write_bytes(style.render(style.panels(1)[0], kind))
        assert cblso(f"run {BRIEF} --plot other.{kind}")[0] == 2


def test_a_study_does_not_export_over_another_file(tmp_path):
    (tmp_path / "ranks.csv").write_text("method,success_rate\nmine,1\n")
    before = contents()
    with pytest.raises(ValueError, match=r"ranks\.csv exists"):
        cb.load_study(ROOT / "tests" / "saved" / "study-1").export(tmp_path)
    assert contents() == before


@pytest.mark.parametrize(
    "line",
    [
        "run --out r.xlsx",
        "run --out r.csv.gz",
        "run --out r.PKL",
        "compare --out r.json",
        "study table1 --out r.html",
        "dispatch --out r.csv",
    ],
)
def test_a_misleading_name_is_refused(cblso, line):
    assert cblso(line)[0] == 2 and not list(Path().glob("r.*"))


def test_a_file_named_json_holds_every_run_in_json(cblso):
    _, out, _ = cblso(f"run kept.py:tuning {BRIEF} --out r.JSON --json")
    saved = json.loads(Path("r.JSON").read_text())
    assert saved.items() >= json.loads(out).items()
    assert list(saved["best_x"].values()) == [saved["best_f"]]


@pytest.mark.parametrize(
    ("line", "saved"),
    [
        (f"run kept.py:chatty --host {BOX} {BRIEF} --out r.npz", "r.npz"),
        (f"{COMPARE} --out Δ", "Δ/report.html"),
        (f"{DDDP} --out Δ", "Δ/report.html"),
        ("dispatch --example Δ", "Δ/plants.csv"),
    ],
)
@pytest.mark.slow
def test_a_closed_pipe_that_takes_only_ascii_loses_nothing(cblso, monkeypatch, line, saved):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w", 1, "ascii") as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        patch.setattr(sys, "stderr", pipe)
        assert cblso(line)[0] == 0
    assert Path(saved).exists()


@pytest.mark.parametrize("line", [f"run {BRIEF}", COMPARE, DDDP])
def test_saving_comes_before_printing(cblso, monkeypatch, line):
    class Full(io.StringIO):
        def write(self, text):
            raise OSError("no space left")

    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", Full())
        assert cblso(f"{line} --out saved")[0] == 2
    assert Path("saved").is_file() or Path("saved/report.html").exists()


def test_the_result_is_shown_when_saving_fails(cblso, monkeypatch):
    monkeypatch.setattr(cb.Result, "save", lambda *_: open("no/such/folder"))  # noqa: SIM115
    code, out, _ = cblso(f"run {BRIEF} --out r.npz")
    assert code == 2 and "best point" in out


def test_the_best_so_far_is_saved_and_shown_when_the_objective_raises(cblso, capsys, monkeypatch):
    crash = BrokenPipeError("the simulator has gone")
    crash.result = cb.load(ROOT / "tests" / "saved" / "result-1.npz")

    def minimize(*_, **__):
        raise crash

    monkeypatch.setattr("cblso_jax.entry.minimize.minimize", minimize)
    with pytest.raises(BrokenPipeError):
        cblso("run --out r.npz --json")
    assert cb.load("r.npz").fun == json.loads(capsys.readouterr().out)["fun"] == crash.result.fun


@pytest.mark.slow
def test_nothing_that_a_model_prints_reaches_the_json(tmp_path):
    Path("noisy.py").write_text("""
import atexit, os, subprocess, sys, jax
print("on import")
print("past sys.stdout", file=sys.__stdout__)
os.write(1, b"by descriptor")
subprocess.run([sys.executable, "-c", "print('by a child')"])
atexit.register(print, "at exit")
def loss(x):
    jax.debug.print("in a call {}", x)
    return (x**2).sum()
""")
    line = f"run noisy.py:loss {BOX} {BRIEF} --json".split()
    code = "import cblso_jax.cli; cblso_jax.cli.main()"
    assert json.loads(finish(python(code, *line, XDG_CACHE_HOME=str(tmp_path))))["runs"] == 2
