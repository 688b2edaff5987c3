import pandas as pd
import pytest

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
