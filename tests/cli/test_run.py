import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import finish, python

import cblso_jax as cb

MODEL = """
import math
def loss(x):
    return ((x - 0.5) ** 2).sum()
def plain(x):
    return math.hypot(*(x - 0.5))
def broken(x):
    raise ValueError("my own bug")
"""


def test_list(cblso):
    code, out, _ = cblso("list --json")
    listed = json.loads(out)
    assert code == 0 and len(listed["methods"]) == 31
    assert len(listed["problems"]) == 56 + 30 + 29 + 12 + 5 + 13
    assert "rosenbrock" in cblso("list problems")[1]


def test_a_built_in_problem_with_every_output(cblso):
    code, out, _ = cblso("run F18 --runs 20 --generations 300 --out runs.npz --plot runs.png")
    assert code == 0
    assert all(word in out for word in ("median", "success", "best point", "compile", "20 runs"))
    assert cb.load("runs.npz").fun == pytest.approx(0.397887, abs=1e-4)
    assert Path("runs.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("function", "flag"), [("loss", ""), ("plain", "--host")])
def test_the_users_own_function(cblso, function, flag):
    Path(f"{function}_model.py").write_text(MODEL)
    bounds = "--lower -1e0,-2 --upper 3 --method pso --generations 60 --runs 2"
    code, out, _ = cblso(
        f"run {function}_model.py:{function} {bounds} {flag} --json --out runs.csv"
    )
    assert code == 0
    np.testing.assert_allclose(json.loads(out)["x"], [0.5, 0.5], atol=1e-2)
    assert pd.read_csv("runs.csv").best_f.min() == pytest.approx(json.loads(out)["fun"])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run rosenbrok", "Did you mean 'rosenbrock'"),
        ("run F02 --runs 0", "runs must be at least 1"),
        ("run F02 --lower 5 --upper -inf", "finite"),
        ("run F02 --plot figure.doc", ".png"),
        ("run F02 --out missing/runs.npz", "does not exist"),
        ("run absent.py:loss --lower 0 --upper 1", "no file absent.py"),
        ("run bad.py:los --lower 0 --upper 1", "Did you mean 'loss'"),
        ("run bad.py:loss", "needs --lower and --upper"),
        ("run bad.py:plain --lower 0 --upper 1 --dim 2", "--host"),
        ("compare --methods psoo", "Did you mean 'pso'"),
        ("study table2", "Unknown part"),
        ("dispatch nowhere", "not a folder"),
        ("dispatch --method ddp", "Did you mean 'dddp'"),
    ],
)
def test_bad_input_exits_2_with_one_message(cblso, line, message):
    Path("bad.py").write_text(MODEL)
    code, out, err = cblso(line)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_a_bug_in_the_users_function_keeps_its_traceback(cblso):
    Path("buggy.py").write_text(MODEL)
    with pytest.raises(ValueError, match="my own bug"):
        cblso("run buggy.py:broken --lower 0 --upper 1")


@pytest.mark.slow
def test_compilations_are_kept_between_calls(tmp_path):
    code = """
import jax, cblso_jax.cli
jax.monitoring.register_event_listener(lambda event, **_: print(event))
cblso_jax.cli.main(["run", "--runs", "2", "--method", "lso"])
"""
    first, second = (finish(python(code, XDG_CACHE_HOME=str(tmp_path))) for _ in range(2))
    assert "cache_hits" not in first and "cache_hits" in second
