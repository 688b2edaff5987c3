"""Tables and notes, from runs whose values are written here."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import cblso_jax as cb

pytestmark = pytest.mark.filterwarnings("ignore:.*(well before the budget|the same run each time)")


def scripted(*runs):
    """A method whose successive runs evaluate these values."""
    runs = iter(runs)
    return lambda fun, *_: [fun([value]) for value in next(runs)]


def study_of(methods, f_min=0.0, host=True, runs=5, **settings):
    line = SimpleNamespace(fun=lambda x: x[0], lower=[-1000], upper=1000, f_min=f_min)
    return cb.compare(methods, {"a_b": line}, runs=runs, max_evaluations=9, host=host, **settings)


@pytest.fixture(scope="module")
def study():
    good = scripted([9, 0], [9, 8, 0], [9, 9, 9, 0.5], [0], [0.5, 0.5])
    return study_of({"ours": good, "50%": scripted(*([value] for value in range(1, 6)))})


def test_the_papers_table(study):
    assert study.paper_table().to_dict("list") == {
        "ours": ["2.00E-01 (2.74E-01)", ""],
        "50%": ["3.00E+00 (1.58E+00) +", "1/0/0"],
    }
    assert study.paper_table("50%").ours.tolist()[-1] == "0/0/1"
    latex = study.to_latex()
    assert r"a\_b & \textbf{2.00E-01 (2.74E-01)} & 3.00E+00 (1.58E+00) + \\" in latex
    assert r"+/=/$-$ &  & 1/0/0 \\" in latex and r"50\%" in latex and latex.isascii()
    assert "<b>2.00E-01 (2.74E-01)</b>" in study._repr_html_()


def test_the_expected_running_time(study):
    assert study.ert().loc["a_b"].tolist() == [(2 + 3 + 4 + 1 + 2) / 3, np.inf]
    assert study.ert(1).loc["a_b"].tolist() == [(2 + 3 + 4 + 1 + 1) / 5, 5]
    assert study.summary().ert.tolist() == [4, np.inf]


def test_the_curves_for_iohanalyzer_fill_a_matrix(study, tmp_path, monkeypatch):
    monkeypatch.setattr("cblso_jax.study.report.add_figures", lambda *_: None)
    for _ in range(2):  # the second replaces the first
        study.export(tmp_path)
    curves = pd.read_csv(tmp_path / "curves.csv").query("algorithm == 'ours'")
    matrix = curves.pivot(index="evaluations", columns="run", values="function_value")
    assert matrix[2].tolist() == [9, 8, 0, 0] and matrix.notna().all(axis=None)


def test_a_record_counts_as_better_and_is_reported():
    methods = {"new": scripted(*[[8]] * 5), "old": scripted(*[[10]] * 5)}
    study = study_of(methods, f_min=10.0)
    assert study.per_problem().reference_is.item() == "better" and study.table.error[0] == -2
    assert "A record fell on a_b: new found 8" in study._repr_html_()


def test_rounding_is_no_record_and_decides_no_verdict_in_silence():
    def methods(first, second):
        return {"a": scripted(*[[900, first]] * 5), "b": scripted(*[[900, second]] * 5)}

    with pytest.warns(UserWarning, match="On a_b, float32 cannot resolve"):
        study = study_of(methods(299.99997, 300.00003), f_min=300.0, host=False)
    assert study.table.error.min() == 0 and "record" not in str(study)
    with pytest.warns(UserWarning, match="float32"):  # its one value shows no step
        study_of({"flat": scripted(*[[500]] * 5)}, 500.0, host=False, success_tolerance=1e-8)
    assert "float32" not in str(study_of(methods(300.00003, 300.1), f_min=300.0, host=False))
    assert "float32" not in str(study_of(methods(300.00001, 300.00002), f_min=300.0))


def test_a_wrapper_that_stops_early_or_ignores_its_seed_is_noted():
    solves = scripted(*([start, 0] for start in range(1, 6)))
    first, second = study_of({"lazy": scripted(*[[1]] * 5), "solves": solves}).notes
    assert "lazy stopped well before" in first and "lazy made the same run" in second
