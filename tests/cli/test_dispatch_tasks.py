"""What an operator asks of `cblso dispatch`, judged against the tables and the written schedule."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cblso_jax as cb
from cblso_jax.hydropower import job
from cblso_jax.hydropower.reports.layout import Steps
from problems import hydropower

RIVER = "dispatch river --start-month 5"
YEAR = f"{RIVER} --year 2001"


@pytest.fixture(autouse=True)
def river(cblso, monkeypatch):
    monkeypatch.setattr("cblso_jax.hydropower.slp.optimum._LEVELS_FOR_STARTS", 1)  # quicker
    hydropower.write_example("river")


@pytest.fixture
def run(cblso, monkeypatch):
    """The JSON of a command that succeeds, without the figures of each case."""
    monkeypatch.setattr("cblso_jax.hydropower.reports.figures.of_case", lambda *_: [])

    def answer(line):
        code, out, err = cblso(f"{line} --json")
        assert code == 0, err
        return json.loads(out)

    return answer


def page(name="report.html"):
    return Path("cblso-dispatch", name).read_text("utf-8")


def written(name):
    return pd.read_csv(f"cblso-dispatch/{name}.csv")


def edit(name, change):
    change(pd.read_csv(f"river/{name}.csv", comment="#")).to_csv(f"river/{name}.csv", index=False)


def test_the_default_gives_totals_the_schedule_and_marginal_values(cblso):
    code, out, _ = cblso(f"{YEAR} --firm-power 680")
    schedule, totals = written("schedule"), written("plant_totals").set_index("plant")
    assert code == 0 and "slp" in out and "MWh/hm3" in out and "MWh/MW" in out
    for plant, rows in schedule.groupby("plant"):
        seconds = pd.to_datetime(rows.period).dt.days_in_month * 86400
        assert totals.energy_gwh[plant] == pytest.approx(rows.energy_gwh.sum())
        assert totals.turbined_hm3[plant] == pytest.approx(rows.turbine_m3s @ seconds / 1e6)
        assert f"<td>{rows.energy_gwh.sum():,.2f}</td>" in page()
        assert all(f"<td>{flow:z,.2f}</td>" in page() for flow in rows.outflow_m3s)
    assert "Marginal value of water" in page() and len(written("marginal_values")) == 4 * 12 + 1


def test_check_solves_nothing_and_keeps_an_earlier_report(cblso, run, monkeypatch):
    run(YEAR)
    earlier = page()
    monkeypatch.setattr(job, "dispatch", None)
    found, inflow = run(f"{RIVER} --check"), pd.read_csv("river/inflow.csv", comment="#")
    assert found["record"]["typical_years"] == {"wet": 2000, "normal": 2001, "dry": 2002}
    days = pd.to_datetime(inflow.month).dt.days_in_month
    total = np.average(inflow.filter(like="_m3s").sum(axis=1), weights=days)
    assert found["plants"][-1]["mean_total_inflow_m3s"] == pytest.approx(total)
    assert page() == earlier and "Wujiangdu: tailwater" in page("check.html")
    assert "36 periods of 28 to 31 days" in cblso("dispatch river --check")[1]


@pytest.mark.parametrize(
    ("task", "report"),
    [
        ("--year dry", "report.html"),
        ("--check", "check.html"),
        ("--evaluate given.csv --out cblso-dispatch", "report.html"),
    ],
)
def test_what_was_not_used_is_in_every_output(cblso, run, task, report):
    cb.dispatch(hydropower.wujiang()[0], method="dddp").to_dataframe().to_csv(
        "given.csv", index=False
    )
    edit("plants", lambda plants: plants.assign(**{"<i>ramp": 1.5}))
    _, out, err = cblso(f"{RIVER} {task} --json")
    assert "<i>ramp" in err and "<i>ramp" in str(json.loads(out)["notes"])
    assert "&lt;i&gt;ramp" in page(report) and "<i>" not in page(report)


def test_columns_are_mapped_by_hand(cblso, run):
    clean = run(YEAR)["cases"]
    edit("plants", lambda plants: plants.rename(columns={"capacity_mw": "P=", "max_level_m": "Z9"}))
    assert cblso(YEAR)[0] == 2
    assert run(f"{YEAR} --column P==capacity_mw --column Z9=max_level_m")["cases"] == clean


def test_days_are_averaged_over_months(run):
    def daily(inflow):
        days = pd.date_range("2000-05-01", "2003-04-30")
        rows = inflow.set_index("month").loc[days.strftime("%Y-%m")]
        return rows.set_axis(days.rename("date")).reset_index()

    monthly = run(YEAR)["cases"][0]["energy_gwh"]
    edit("inflow", daily)
    assert run(f"{YEAR} --period month")["cases"][0]["energy_gwh"] == pytest.approx(monthly)


def test_a_typical_year_is_named_and_the_whole_record_is_one_span(run):
    dry = run(f"{RIVER} --year dry")
    assert dry["cases"][0]["case"] == "2002-2003" and "The dry year is 2002-2003" in page()
    assert len(run("dispatch river --whole-record")["cases"]) == 1
    assert written("schedule").period.nunique() == 36


@pytest.mark.slow
def test_revenue_and_the_final_level(run):
    months = pd.read_csv("river/inflow.csv", comment="#").month
    prices = pd.Series(np.where(np.arange(36) % 4, 20.0, 90.0), months, name="price")
    prices.to_csv("river/prices.csv")
    plain, earning = (run(f"{YEAR} --objective {aim}")["cases"][0] for aim in ("energy", "revenue"))
    schedule = written("schedule")
    assert earning["revenue"] == pytest.approx(
        1e3 * schedule.energy_gwh @ schedule.period.map(prices)
    )
    assert earning["revenue"] > 1.05 * plain["revenue"]
    free, hoarding = (run(f"{YEAR} {end}") for end in ("--final-level free", "--water-value 5"))
    assert free["cases"][0]["energy_gwh"] > plain["energy_gwh"] > hoarding["cases"][0]["energy_gwh"]


@pytest.mark.slow
def test_the_greatest_firm_power_that_is_named_can_be_held(cblso, run):
    code, out, err = cblso(f"{YEAR} --firm-power 1600 --json")
    held = re.search(r"can be held \D*([\d,.]+) MW", err)[1]
    assert code == 1 and held in page()
    assert "firm power" in [
        limit["constraint"] for limit in json.loads(out)["conflicts"][0]["limits"]
    ]
    run(f"{YEAR} --firm-power {held.replace(',', '')}")
    soft = run(f"{YEAR} --firm-power 1600 --guarantee-rate 50%")["cases"][0]
    reached = written("schedule").groupby("period").power_mw.sum() > 1600 - 1e-6
    assert 0.5 <= soft["guarantee_rate"] == reached.mean() < 1


def test_the_trade_off_does_not_outlive_its_report(run):
    table = pd.DataFrame(run(f"{YEAR} --trade-off 3")["trade_off"])
    assert len(written("trade_off")) == 3 and "What firm power costs" in page()
    assert table.firm_power_mw.is_monotonic_increasing and table.energy_gwh.is_monotonic_decreasing
    run(YEAR)
    assert not Path("cblso-dispatch/trade_off.csv").exists()


@pytest.mark.slow
def test_the_flags_of_a_swarm_go_to_the_method_beside(run):
    ours, theirs = run(f"{YEAR} --beside cblso --generations 200")["beside"]
    assert (ours["method"], theirs["method"]) == ("slp", "cblso") and "Beside cblso" in page()
    assert theirs["gap_percent"] == pytest.approx(
        100 - 100 * theirs["energy_gwh"] / ours["energy_gwh"]
    )


def test_ctrl_c_keeps_the_finished_cases(cblso, run, monkeypatch):
    def interrupted(case, **options):
        if case.name == "2002-2003":
            raise KeyboardInterrupt
        return cb.dispatch(case, **options)

    monkeypatch.setattr(job, "dispatch", interrupted)
    assert cblso(f"{RIVER} --all-years")[0] == 130
    assert list(written("summary").case) == ["2000-2001", "2001-2002"] and "2 of 3 cases" in page()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--check --rules", "Leave out --rules"),
        ("--year 2001 --fit-years 2000", "belongs to --rules"),
        ("--rules --year 2001", "--fit-years"),
        ("--rules --fit-years early", "--fit-years is a year"),
        ("--year 2001 --whole-record", "not both"),
        ("--year damp", "wet, normal, dry"),
        ("--all-years --trade-off", "one case"),
        ("--year 2001 --guarantee-rate 0.9", "no --firm-power"),
        ("--year 2001 --final-level fixed --water-value 1", "Leave out --water-value"),
        ("--year 2001 --objective revenue", "needs prices"),
        ("--year 2001 --beside cblos", "Did you mean 'cblso'"),
        ("--column Cota", "TITLE=MEANING"),
    ],
)
def test_a_request_that_cannot_be_met_is_refused_before_any_work(cblso, flags, message):
    code, out, err = cblso(f"{RIVER} {flags}")
    assert (code, out) == (2, "") and message in err and not Path("cblso-dispatch").exists()


@pytest.mark.parametrize(("end", "rule"), [("2002-06-01", "MS"), ("2020-10-01", "YS-OCT")])
def test_a_long_case_is_drawn_by_months_or_water_years(end, rule):
    days = pd.date_range("2000-10-01", end)
    values = pd.Series(np.random.default_rng(0).random(len(days) - 1), days[:-1])
    plants = hydropower.wujiang()[0].cascade.plants
    boundaries = days.to_numpy("datetime64[s]")
    steps = Steps(hydropower.Cascade("", plants, boundaries, np.tile(values, (4, 1))).case())
    assert steps.mean(values.to_numpy()) == pytest.approx(values.resample(rule).mean().to_numpy())


def test_travel_times_reach_the_written_tables(run, cblso):
    edit("plants", lambda plants: plants.assign(travel_time_h=[60, 12, 30, None]))
    answer = run(f"{YEAR} --firm-power 680")
    rows, totals = written("schedule"), written("plant_totals").set_index("plant")
    last = rows.groupby("plant").last()
    assert last.end_under_way_hm3.Hongjiadu == pytest.approx(last.outflow_m3s.Hongjiadu * 0.216)
    inflow = hydropower.read("river").case(2001, 5).flows
    entered = inflow.local_inflow.sum(axis=0) @ inflow.seconds / 1e6
    left = (totals.turbined_hm3 + totals.spill_hm3).Wujiangdu + totals.end_under_way_hm3.sum()
    assert entered + totals.start_under_way_hm3.sum() == pytest.approx(left)
    assert "under way" in page()

    again = run(f"{RIVER} --evaluate cblso-dispatch/schedule.csv --firm-power 680")
    assert again["cases"][0]["energy_gwh"] == pytest.approx(answer["cases"][0]["energy_gwh"])
    code, _, err = cblso(f"{YEAR} --beside dddp")
    assert code == 2 and "dddp cannot take travel times" in err
    run(f"{YEAR} --column travel_time_h=ignore")  # and this report may replace that one
    assert "end_under_way_hm3" not in written("schedule")
