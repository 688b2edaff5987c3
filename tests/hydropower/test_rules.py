import dataclasses
import json

import jax
import numpy as np
import pandas as pd
import pytest

from cblso_jax.hydropower.rules.fitting import fit_rules
from cblso_jax.hydropower.rules.result import rules_report
from cblso_jax.hydropower.rules.years import split
from cblso_jax.reports.records import as_json
from problems.hydropower import Cascade, Plant

RECORD = list(range(2001, 2011))
NAME = "=<b>$a$"


def seasonal(**changes):
    """A flood each spring that the turbines cannot take, so that emptying the pool first pays."""
    curves = np.array([[100, 0], [110, 1500.0]]), np.array([[0, 0.0]])
    plant = Plant(NAME, None, 100, 110, 108, 108, 400, 300, 9, *curves, **changes)
    year = np.array([90, 90, 120, 520, 560, 250, 110, 60, 50, 50, 70, 80])
    inflow = np.outer(np.random.default_rng(0).uniform(0.75, 1.25, 10), year).reshape(1, -1)
    months = np.arange("2001-01", "2011-02", dtype="M8[M]").astype("M8[s]")
    return Cascade("seasonal", (plant,), months, inflow, notes=("A column was not used.",))


@pytest.fixture(scope="module")
def fitted():
    jax.config.update("jax_enable_x64", True)
    try:
        return fit_rules(seasonal(), firm_power=110, guarantee_rate=0.9, max_evaluations=3000)
    finally:
        jax.config.update("jax_enable_x64", False)


@pytest.mark.slow
def test_the_rule_lies_between_full_pools_and_foresight(fitted):
    table = fitted.comparison[:-1].set_index("operation")
    order = ["pools held full", "full, drawn for firm power", "fitted rule", "perfect foresight"]
    assert table.energy_gwh[order].is_monotonic_increasing
    assert table.energy_gwh["fitted rule"] > 1.02 * table.energy_gwh["full, drawn for firm power"]
    assert set(table.years) == {"2007-2010"}
    assert fitted.fit_schedule.guarantee_rate >= 0.9
    assert fitted.schedules["pools held full"].levels[0, 1:].min() >= 108


@pytest.mark.slow
def test_foresight_has_the_rules_ends_and_at_least_its_rate(fitted):
    rule, foresight = fitted.schedule, fitted.foresight
    assert rule.feasible and foresight.feasible
    np.testing.assert_allclose(foresight.levels[:, [0, -1]], rule.levels[:, [0, -1]], atol=1e-9)
    assert foresight.guarantee_rate >= rule.guarantee_rate
    assert foresight.case.periods == rule.case.periods


@pytest.mark.slow
def test_the_report_holds_the_curves_and_keeps_text_as_text(fitted, tmp_path):
    rules_report(fitted, tmp_path)
    page = rules_report(fitted, tmp_path).read_text("utf-8")  # its own files may be replaced
    assert page.count("<svg") == 3 and "<b>" not in page and "A column was not used." in page
    curves = pd.read_csv(tmp_path / "rule_curves.csv")
    assert set(curves.plant) == {f"'{NAME}"}
    np.testing.assert_allclose(curves.target_level_m, fitted.curves.target_level_m)
    assert (curves.lower_level_m <= curves.target_level_m).all()
    energy = pd.read_csv(tmp_path / "rule_schedule.csv").energy_gwh.sum()
    record = json.loads(as_json(fitted.as_records()))
    assert record["comparison"][0]["energy_gwh"] == pytest.approx(energy)

    (tmp_path / "rule_curves.csv").write_text("mine")
    with pytest.raises(ValueError, match="not overwritten"):
        rules_report(fitted, tmp_path)


@pytest.mark.slow
def test_a_drought_in_the_test_years_is_reported_and_changes_no_curve(x64, tmp_path):
    usual = seasonal(min_outflow=40)
    dry = np.where(np.arange(120) >= 96, 0.02, 1) * usual.local_inflow
    first, second = (
        fit_rules(cascade, method="lso", max_evaluations=500)
        for cascade in (usual, dataclasses.replace(usual, local_inflow=dry))
    )
    pd.testing.assert_frame_equal(first.curves, second.curves)
    assert first.warnings == []
    assert second.comparison.periods_off_limits[0] > 0
    assert "minimum outflow" in second.warnings[0] and "no ceiling" in repr(second)
    assert second.comparison.share_of_foresight.isna().all()
    assert "no ceiling" in rules_report(second, tmp_path).read_text("utf-8")


@pytest.mark.parametrize(
    ("fit", "test", "expected"),
    [
        (None, None, (range(2001, 2007), range(2007, 2011))),
        ((2001, 2003), None, (range(2001, 2004), range(2004, 2011))),
        (None, range(2001, 2003), (range(2003, 2011), range(2001, 2003))),
        ([2005, 2006, 2007], 2001, (range(2005, 2008), range(2001, 2002))),
    ],
)
def test_the_split(fit, test, expected):
    assert split(RECORD, fit, test) == expected


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fit_years": (2001, 2006), "test_years": (2005, 2010)}, "share 2005-2006"),
        ({"fit_years": (2001, 2010)}, "whole record"),
        ({"test_years": (2008, 2012)}, "whole years, 2001-2010"),
        ({"fit_years": [2001, 2003, 2005]}, "follow one another"),
        ({"fit_years": (2005, 2001)}, "earliest first"),
        ({"fit_years": "2001-2005"}, r"\(first, last\)"),
        ({"firm_power": 100, "guarantee_rate": 95}, "such as 0.95"),
        ({"guarantee_rate": 0.9}, "Give the firm power"),
        ({"firm_powr": 1}, "argument of fit_rules"),
    ],
)
def test_bad_requests_are_refused(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fit_rules(seasonal(), **arguments)
