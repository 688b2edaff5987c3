"""Periods of every length, however they are dated."""

import calendar
import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from invented_river import (
    NAMES,
    noted,
    river,
)

from problems.hydropower.files import resampling

pytestmark = pytest.mark.filterwarnings("ignore:.*not used")


def test_daily_prices_are_averaged_and_gaps_are_not_filled(read):
    prices = [
        ["date", "price"],
        *([f"2003-02-{day:02d}", day] for day in range(1, 29)),
        ["2003-03-01", 9],
    ]
    cascade = read(river(prices=prices))
    np.testing.assert_allclose(cascade.prices[:3], [np.nan, 14.5, np.nan])
    assert noted(cascade, "23 periods have no price")


@pytest.mark.parametrize(
    ("titles", "labels", "first", "days"),
    [
        (
            ["年", "月", "旬"],
            [[2004, 2, "上旬"], ["", "", "中旬"], ["", "", "下旬"]],
            "2004-02-01",
            [10, 10, 9],
        ),
        (
            ["时段"],
            [["2004年1月下旬"], ["2004年2月上旬"], ["2004年2月中旬"]],
            "2004-01-21",
            [11, 10, 10],
        ),
        (["date"], [["2004-02-10"], ["2004-02-20"], ["2004-02-29"]], "2004-02-01", [10, 10, 9]),
        (["year", "dekad"], [[2003, 36], [2004, 1], [2004, 2]], "2003-12-21", [11, 10, 10]),
        (["Ano", "Semana"], [[2003, 51], [2003, 52], [2004, 1]], "2003-12-17", [7, 8, 7]),
        (["year", "week"], [[2004, 52], [2004, 53], [2005, 1]], "2004-12-20", [7, 7, 7]),
        (
            ["year", "month"],
            [[2003, 11], [2003, 12], [2003, 1], [2003, 2]],
            "2003-11",
            [30, 31, 31, 29],
        ),
        (
            ["month"],
            [["2003-11"], ["2003-12"], ["2003-01"], ["2003-02"]],
            "2003-11",
            [30, 31, 31, 29],
        ),
        (["date"], [["2003-12-17"], ["2003-12-24"], ["2003-12-31"]], "2003-12-17", [7, 7, 7]),
        (["date"], [["2003-12-10"], ["2003-12-17"], ["2003-12-24"]], "2003-12-10", [7, 7, 7]),
    ],
)
def test_calendars(titles, labels, first, days, read):
    rows = [[*label, 500 + at, 5] for at, label in enumerate(labels)]
    case = read(river(inflow=[[*titles, "Alto_m3s", "Baixo_m3s"], *rows])).case()
    assert (case.periods[0], (case.flows.seconds / 86400).tolist()) == (first, days)
    assert case.cascade.local_inflow[0].tolist() == [row[-2] for row in rows]


def test_a_yearbook_of_days_by_months(read):
    rows = []
    for name in NAMES:
        for year in (2003, 2004):
            rows += [
                [f"{name} {year}年逐日平均流量表", "单位:m³/s"],
                ["日", *(f"{m}月" for m in range(1, 13))],
            ]
            ends = [calendar.monthrange(year, month)[1] for month in range(1, 13)]
            rows += [
                [day, *(40 * m + day if day <= end else "" for m, end in enumerate(ends, 1))]
                for day in range(1, 32)
            ]
    cascade = read(river(inflow=rows))
    days = [datetime.date(2003, 1, 1) + datetime.timedelta(at) for at in range(731)]
    assert cascade.case().periods == list(map(str, days))
    assert cascade.local_inflow[1].tolist() == [40 * day.month + day.day for day in days]


def test_days_are_averaged_into_whole_periods(read):
    days = [datetime.date(2004, 1, 30) + datetime.timedelta(at) for at in range(33)]
    tables = river(
        inflow=[["date", "Alto_m3s", "Baixo_m3s"], *([str(day), day.day, 1] for day in days)]
    )
    cascade = read(tables, period="ten-day")
    np.testing.assert_allclose(cascade.local_inflow, [[5.5, 15.5, 25], [1, 1, 1]])
    assert noted(cascade, "from 2004-02-01 until 2004-03-01")
    with pytest.raises(ValueError, match="longer than a week"):
        read(river(), period="week")


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    st.lists(st.floats(-50, 5000), min_size=70, max_size=120),
    st.integers(0, 1500),
    st.sampled_from([1, 7]),
    st.sampled_from(resampling.PERIODS[1:]),
)
def test_aggregation_keeps_the_volume(flows, start, step, period):
    record = np.datetime64("2000-01-01", "s") + (start + step * np.arange(len(flows) + 1)).astype(
        "m8[D]"
    )
    grid = resampling.boundaries_of(period, record)
    daily, ends = np.repeat(flows, step), (grid - record[0]) // np.timedelta64(1, "D")
    expected = [daily[ends[at] : ends[at + 1]].mean() for at in range(len(grid) - 1)]
    np.testing.assert_allclose(resampling.means(np.array(flows), record, grid), expected, atol=1e-8)


DAYS = [datetime.date(2003, 1, 1) + datetime.timedelta(day) for day in range(365)]
BY_MONTH = [[500 + at for at, day in enumerate(DAYS) if day.month == m] for m in range(1, 13)]
THIRDS = list(range(500, 536))
MATRICES = {
    "days across": [["Ano", "Mês", *range(1, 32)]]
    + [[2003, month, *flows] for month, flows in enumerate(BY_MONTH, 1)],
    "a title for each day": [["Data", *(f"Vazao{day:02d}" for day in range(1, 32))]]
    + [[f"01/{month:02d}/2003", *flows] for month, flows in enumerate(BY_MONTH, 1)],
    "thirds under their months": [
        ["Year", *(cell for month in calendar.month_abbr[1:] for cell in (month, "", ""))],
        ["", *["I", "II", "III"] * 12],
        [2003, *THIRDS],
    ],
    "thirds by their days": [["Year", "Month", "Days", "Flow"]]
    + [
        [2003, at // 3 + 1, ["1-10", "11-20", "21-end"][at % 3], flow]
        for at, flow in enumerate(THIRDS)
    ],
}


@pytest.mark.parametrize("name", MATRICES)
def test_days_and_thirds_of_months(name, read):
    cascade = read(river(inflow=None, **{f"inflow_{n}_m3s": MATRICES[name] for n in NAMES}))
    starts = [day for day in DAYS if "thirds" not in name or day.day in (1, 11, 21)]
    assert cascade.boundaries[:-1].astype("M8[D]").tolist() == starts
    assert cascade.local_inflow.tolist() == [list(range(500, 500 + len(starts)))] * 2
