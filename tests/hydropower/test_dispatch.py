from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from support import ROOT

import cblso_jax as cb
from problems import hydropower

WET, NORMAL, DRY = hydropower.wujiang()


@pytest.mark.slow
def test_one_call_solves_a_case_and_another_reports_it(x64, tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr(
        "cblso_jax.hydropower.reports.figures.of_case",
        lambda _, runs: drawn.append(runs) or [],
    )
    schedule = cb.dispatch(NORMAL, max_evaluations=20_000)
    assert isinstance(schedule, hydropower.Schedule) and schedule.feasible
    assert schedule.energy_gwh == pytest.approx(11_543.79, rel=0.01)
    report = cb.dispatch_report(schedule, tmp_path / "new" / "plan")
    assert "adaptive_cblso" in report.read_text("utf-8") and len(drawn[0].best_f) == 2
    written = pd.read_csv(report.with_name("schedule.csv"))
    assert written.energy_gwh.sum() == pytest.approx(schedule.energy_gwh)

    report.write_text("<html>mine</html>")
    with pytest.raises(ValueError, match="not overwritten"):
        cb.dispatch_report(schedule, report.parent)
    with pytest.raises(ValueError, match="same name"):
        cb.dispatch_report([schedule, schedule], tmp_path)


def test_several_cases_give_a_list_in_their_order():
    dry, wet = cb.dispatch((DRY, WET), method="dddp")
    assert (dry.energy_gwh, wet.energy_gwh) == pytest.approx((9_232.67, 13_806.15), abs=0.1)


@pytest.mark.parametrize(
    ("cases", "options", "message"),
    [
        (DRY.cascade, {}, "Give a Case"),
        ([], {}, "empty"),
        (DRY, {"method": "dddp", "runs": 5}, "Leave out runs"),
        (DRY, {"run": 5}, "Did you mean 'runs'"),
    ],
)
def test_bad_arguments(cases, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        cb.dispatch(cases, **options)


def test_a_search_in_float32_warns():
    with pytest.warns(UserWarning, match="jax_enable_x64"), pytest.raises(ValueError, match="runs"):
        cb.dispatch(DRY, runs=0)


def test_a_schedule_of_release_0_2_is_read_and_written_without_dust():
    path = ROOT / "tests" / "saved" / "schedule-0.2.csv"
    (schedule,) = hydropower.read_schedules(path, DRY.cascade, firm_power=680)
    saved, written = (
        rows.select_dtypes("number") for rows in (pd.read_csv(path), schedule.to_dataframe())
    )
    pd.testing.assert_frame_equal(written, saved, atol=1e-6, rtol=1e-12)
    assert (saved.outflow_m3s < 0).any() and (written >= 0).all(axis=None)


@pytest.mark.parametrize("better", ["levels", "drawdowns"])
@pytest.mark.slow
def test_the_default_budget_keeps_the_better_of_two_searches(x64, monkeypatch, better):
    best = hydropower.dddp(DRY)

    def search(problem, datasets, **_):
        is_levels = problem.upper.max() > 1
        x = problem.lower if better == "drawdowns" or not is_levels else best
        schedule = DRY.schedule(x, drawdown=not is_levels)
        scores = {"best_f": [-schedule.energy_gwh], "violation": [1.0 - schedule.feasible]}
        runs = SimpleNamespace(best_x=x[None], **scores)
        return SimpleNamespace(dataset=np.zeros(1), select=lambda _: runs)

    monkeypatch.setattr("cblso_jax.hydropower.solver.minimize", search)
    found = cb.dispatch(DRY, method="cblso")
    assert found.feasible
    assert (found.energy_gwh == DRY.schedule(best).energy_gwh) == (better == "levels")
