import json
from pathlib import Path

import pandas as pd
import pytest

from cblso_jax.study.paper import classic


@pytest.fixture(autouse=True)
def without_figures(monkeypatch):
    monkeypatch.setattr("cblso_jax.study.report.add_figures", lambda *_: None)


@pytest.mark.slow
def test_compare_and_audit(cblso):
    line = "compare --methods lso,pso --problems sphere --dim 5 --runs 8 --max-evaluations 2e4"
    code, out, _ = cblso(f"{line} --out plain")
    assert code == 0 and "mean_rank" in out and len(pd.read_csv("plain/runs.csv")) == 16
    assert "other settings: seed" in cblso(f"{line} --out plain --seed 1")[2]
    audit = json.loads(cblso(f"{line} --audit --json")[1])["audit"]
    assert {row["method"]: row["biased"] for row in audit} == {"lso": True, "pso": False}


@pytest.mark.slow
def test_the_papers_figures_stand_beside_ours(cblso, monkeypatch):
    monkeypatch.setattr(classic, "_QUICK", ("F02", "F16"))
    monkeypatch.setattr(classic, "RIVALS", ("gwo",))
    monkeypatch.setattr(classic, "_METHODS", ("cblso", "gwo"))
    line = "study --quick --json --out study --dispatch-generations 50"
    code, out, _ = cblso(line)
    assert cblso(line)[:2] == (code, out)  # each table is known again as ours
    parts = json.loads(out)
    assert code == 0 and len(parts) == 5 and Path("study/tables2-5/means.tex").exists()
    means = {(row["problem"], row["method"]): row for row in parts["table1"]["means"]}
    assert (means["F02", "cblso"]["mean"], means["F02", "cblso"]["ours_is"]) == (0, "close")
    assert (means["F16", "cblso"]["paper_mean"], means["F16", "cblso"]["ours_is"]) == (
        0.001771,
        "worse",
    )
    assert [row["success_rate"] for row in parts["tables6-7"]["success"]] == [1, 1, 0, 0]
    assert {row["cblso_is"] for row in parts["tables10-11"]["tests"]} == {"same"}  # two functions
    assert all(row["best"] <= row["dddp"] for row in parts["tables13-14"]["energy"])
    assert "reconstruction" in Path("study/report.html").read_text("utf-8")
