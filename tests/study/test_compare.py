import dataclasses
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from support import bowl

import cblso_jax as cb
import problems
from cblso_jax.reports import style, tables
from cblso_jax.study import pairs

ODD = "=_a$b^{$ <i>&|"


@cb.Method
def random_search(arena):
    def propose(swarm, turn):
        return swarm, arena.sample(turn.draws, arena.population)

    return cb.Algorithm(lambda first, draws: (), [cb.Phase(propose, lambda swarm, *_: swarm)])


METHODS = {"pso": "pso", ODD: random_search}
PROBLEMS = [
    problems.get("sphere", 2),
    SimpleNamespace(fun=bowl, lower=[-3, -3], upper=3, name="mine"),
]
SETTINGS = {"runs": 10, "max_evaluations": 10_000}


@pytest.fixture(scope="module")
def study():
    return cb.compare(METHODS, PROBLEMS, **SETTINGS)


def test_the_tables(study):
    assert len(study.table) == 40 and set(study.table.evaluations) == {10_000}
    summary, (name, _) = (
        study.summary().set_index(["problem", "method"]),
        study.settings["problems"],
    )
    values = study.results[name, ODD].best_f.astype(float)
    expected = values.mean(), values.std(ddof=1), values.std(ddof=1) / np.sqrt(10), 0
    assert summary.loc[
        (name, ODD), ["mean", "std", "sem", "success_rate"]
    ].tolist() == pytest.approx(expected)
    needed = study.results[name, "pso"].evaluations_to_target.mean()
    assert summary.acceleration[name, ODD] == pytest.approx(10_000 / needed)
    assert np.isnan(summary.success_rate["mine", "pso"])
    assert study.across_problems().loc[0, ["rival", "wins", "losses"]].tolist() == [ODD, 2, 0]
    assert study.ranks().mean_rank.tolist() == [1, 2]


def test_an_interrupted_study_resumes_and_other_settings_are_refused(study, tmp_path, monkeypatch):
    calls = []

    def counted(*arguments, **options):
        calls.append(1)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return cb.minimize(*arguments, **options)

    monkeypatch.setattr(pairs, "minimize", counted)
    with pytest.raises(KeyboardInterrupt):
        cb.compare(METHODS, PROBLEMS, folder=tmp_path, **SETTINGS)
    with pytest.raises(ValueError, match="lacks 2 pairs"):
        cb.load_study(tmp_path)
    cb.compare(METHODS, PROBLEMS, folder=tmp_path, **SETTINGS)
    assert len(calls) == 5
    pd.testing.assert_frame_equal(cb.load_study(tmp_path).table, study.table)

    edited = [dataclasses.replace(PROBLEMS[0], fun=bowl), PROBLEMS[1]]
    with pytest.raises(ValueError, match="the objective"):
        cb.compare(METHODS, edited, folder=tmp_path, **SETTINGS)
    with pytest.raises(ValueError, match="method pso"):
        cb.compare(
            METHODS | {"pso": ("pso", {"inertia": 0.5})}, PROBLEMS, folder=tmp_path, **SETTINGS
        )


def test_the_export_keeps_text_as_text(study, tmp_path):
    report = study.export(tmp_path).read_text("utf-8")
    assert report.count("<svg") == 5 and "<i>" not in report and "src=" not in report
    assert "=_a$b^{$ &lt;i&gt;&amp;|</text>" in report
    assert set(pd.read_csv(tmp_path / "runs.csv").method) == {"pso", f"'{ODD}"}
    assert r"=\_a\$b\textasciicircum{}\{\$" in (tmp_path / "ranks.tex").read_text()
    assert r"\<i\>\&\|" in (tmp_path / "ranks.md").read_text()
    assert tables.cell_text(-1.5) == "-1.5"


def test_an_axis_shows_exact_zeros():
    _, (axis,) = style.panels(1)
    style.scale_for(axis, [0, 1e-30, 1e4])
    assert axis.get_yscale() == "symlog" and 0 in axis.get_yticks() and axis.get_ylim()[0] < 0


def test_the_audit_clears_random_search():
    audit = cb.centre_bias([random_search], PROBLEMS[:1], runs=400, max_evaluations=500)
    assert audit.geometric_mean[0] == pytest.approx(1, abs=0.3) and not audit.biased[0]
    with pytest.raises(ValueError, match="needs f_min and x_min"):
        cb.centre_bias(["pso"], PROBLEMS)
