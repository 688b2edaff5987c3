"""Records as they are kept: with footnotes, untitled dates, loose clocks and other quantities."""

import datetime

import numpy as np
import pytest
from invented_river import BODY, STORAGE, TAILWATER, assert_river, noted, river

pytestmark = pytest.mark.filterwarnings("ignore:.*not used")


def apart(shape):
    """The river with a table of inflows for each plant."""
    tables = {
        f"inflow_{name}": shape([[row[0], row[at]] for row in BODY])
        for at, name in ((1, "Alto"), (2, "Baixo"))
    }
    return river(inflow=None, **tables)


def test_footnotes_are_left_out_with_a_note(read):
    footnotes = [
        ["(1)", "Gauged below the weir"],
        ["Source: the water board", 2005],
        ["* Revised", "checked", "and rounded", "twice"],
        ["2", "Provisional until audited"],
        ["b", "estimated"],
    ]
    tables = {name: rows + footnotes[:3] for name, rows in river().items()}
    cascade = read(tables | {"inflow": river()["inflow"] + footnotes})
    assert_river(cascade)
    assert noted(cascade, "row 30 is not used", "estimated")


@pytest.mark.parametrize("last", [["2005-01", "lost", "lost"], ["*Jnu 2005", 2000, 20]])
def test_a_faulty_last_row_is_no_footnote(read, last):
    with pytest.raises(ValueError, match="row 26"):
        read(river(inflow=[*river()["inflow"], last]))


def test_a_faulty_last_season_is_no_footnote(read):
    with pytest.raises(ValueError, match="'about 9' is not a number"):
        read(river(withdrawals=[["month", "Alto_m3s"], [1, 5], ["Jun-Aug", "about 9"]]))


def test_short_footnotes_under_the_plants(read):
    marked = [["* estimated"], ["(1) estimated"], ["*provisional"]]
    assert_river(read(river(plants=river()["plants"] + marked)))


@pytest.mark.parametrize(
    ("title", "footnote"), [("Alto", "Gauged in cfs"), ("Alto_m3s", "Unit: cfs")]
)
def test_a_footnote_with_another_unit(read, title, footnote):
    with pytest.raises(ValueError, match="cfs' names another unit than m3/s"):
        read(river(inflow=[["month", title, "Baixo_m3s"], *BODY, [footnote]]))


def test_a_footnote_may_tell_of_a_conversion(read):
    assert_river(read(river(inflow=[*river()["inflow"], ["Converted from cfs"]])))


def test_a_log_beside_the_plants(read):
    log = [["date", "min outflow (m3/s)"], ["2003-02-01", 10], ["2003-02-02", 20]]
    rows = [[*row, "", *beside] for row, beside in zip(river()["plants"], log, strict=True)]
    with pytest.raises(ValueError, match="like a log beside the plants"):
        read(river(plants=rows))


def test_a_record_may_begin_with_blanks(read):
    assert_river(read(apart(lambda rows: [["Date", "Flow† (m3/s)"], ["2002-12", ""], *rows])))


@pytest.mark.parametrize(
    "shape",
    [
        lambda rows: [["", "Inflow (m3/s)"], *rows],
        lambda rows: [["Inflow (m3/s)"], *rows],
        lambda rows: [["", "", "Inflow"], ["", "", "m3/s"], *([7, *row] for row in rows)],
        lambda rows: list(zip(["", "Inflow (m3/s)"], *rows, strict=True)),
    ],
)
def test_dates_without_a_title(read, shape):
    assert_river(read(apart(shape)))


def test_a_header_with_no_cell_for_the_dates(read):
    cascade = read(river(inflow=[["Alto_m3s", "Baixo_m3s"], *BODY]))
    assert_river(cascade)
    assert noted(cascade, "read the untitled column 1 as date")


def test_untitled_dates_in_a_table_of_unknown_name(read):
    assert_river(read(river(inflow=None, export=[["", "Alto inflow", "Baixo inflow"], *BODY])))


@pytest.mark.parametrize(
    ("unit", "early"), [("h", [0, 4, 900]), ("D", [3, 5]), ("M", [0, 1, 6]), ("D", [1]), ("M", [5])]
)
def test_stamps_just_before_the_minute(read, unit, early):
    exact = (np.datetime64("2003-12", unit) + np.arange(26)).astype("datetime64[ms]")
    stamps = (exact - np.resize(early, 26)).tolist()
    rows = [["date", "Alto_m3s", "Baixo_m3s"], *([stamp, 500, 5] for stamp in stamps[:-1])]
    cascade = read(river(inflow=rows))
    np.testing.assert_array_equal(cascade.boundaries, exact)
    assert unit == "h" or noted(cascade, "rounded into the next day")


def stamped(unit, step, early):
    """The boundaries of three periods, and a record that stamps each just before its end."""
    exact = (np.datetime64("2003-12", unit) + step * np.arange(4)).astype("datetime64[us]")
    rows = [[stamp, 500, 5] for stamp in (exact[1:] - early).tolist()]
    return exact, [["date", "Alto_m3s", "Baixo_m3s"], *rows]


@pytest.mark.parametrize(
    ("unit", "step", "early"), [("M", 1, 1), ("M", 1, 3000), ("D", 1, 10**6), ("D", 7, 1000)]
)
def test_stamps_that_all_end_a_day(read, unit, step, early):
    exact, rows = stamped(unit, step, early)
    cascade = read(river(inflow=rows))
    np.testing.assert_array_equal(cascade.boundaries, exact)
    assert noted(cascade, "the end of its own day or period")


def test_other_periods_that_are_stamped_at_their_end_need_lengths(read):
    exact, rows = stamped("D", 5, 10**6)
    with pytest.raises(ValueError, match="the first period's start is unknown"):
        read(river(inflow=rows))
    rows = [[*row, days] for row, days in zip(rows, ["days", 5, 5, 5], strict=True)]
    np.testing.assert_array_equal(read(river(inflow=rows)).boundaries, exact)


def test_counts_of_days_that_end_each_day(read):
    rows = [["date", "Alto_m3s", "Baixo_m3s"], *([41275.99999 + at, 500, 5] for at in range(3))]
    assert read(river(inflow=rows)).boundaries[0] == np.datetime64("2013-01-01")


def test_a_months_last_instant_stays_in_that_month(read):
    rows = river()["inflow"]
    for row in rows[1:]:
        row[0] = f"{(np.datetime64(row[0]) + 1).astype('datetime64[ns]') - 1}"
    assert_river(read(river(inflow=rows)))


def with_log(name, *titles):
    """Constant tailwaters, beside a log whose levels rise with its releases like a curve's."""
    plants = [[*r, c] for r, c in zip(river()["plants"], ["tailwater_m", 101, 60], strict=True)]
    when = [[datetime.date(2003, m, 1) if len(titles) == 1 else m] for m in (1, 2, 3)]
    log = [[*day, *[2003] * len(titles[1:]), 205 + at, 300 + at] for at, day in enumerate(when)]
    rows = [[*titles, "Alto level (m)", "Alto release (m3/s)"], *log]
    return river(plants=plants, tailwater=None, **{name: rows})


@pytest.mark.parametrize("titles", [["Read on"], ["Mês", "Ano"]])
def test_a_log_of_operations_is_no_tailwater_curve(read, titles):
    cascade = read(with_log("diary", *titles))
    assert cascade.plants[0].tailwater.tolist() == [[0, 101]]
    assert noted(cascade, "diary", "is a dated record", "its levels may be the pool's")


def surveyed(kind):
    """One of the river's tables of curves, with another date on each row."""
    titles, *rows = river()[kind]
    return [[*titles, "date"], *([*row, f"2019-05-1{at}"] for at, row in enumerate(rows))]


def test_curves_that_were_measured_over_several_days(read):
    dated = {"field_2019": surveyed("tailwater"), "sounding_2019": surveyed("level_storage")}
    assert_river(read(river(tailwater=None, level_storage=None, **dated)))


def test_a_dated_table_gives_way_to_an_undated_curve(read):
    tables = river(level_storage=None, diary=surveyed("level_storage"), x=river()["level_storage"])
    assert noted(read(tables), "diary", "is a dated record", "another table gives the curve")


def test_a_dated_table_that_does_not_rise(read):
    rows = [*surveyed("level_storage"), ["Alto", 226, STORAGE[0][0][1], "2019-06-01"]]
    with pytest.raises(ValueError, match="its storage does not rise steadily with its level"):
        read(river(level_storage=None, diary=rows))


def test_a_log_under_a_name_of_the_tailwater_is_asked_about(read):
    with pytest.raises(ValueError, match="dated record, so its levels may be the pool's"):
        read(with_log("descarga", "Fecha"))


def test_a_curve_may_have_the_date_of_its_survey(read):
    rows = [
        [name, day, *point]
        for name, day, curve in zip(
            ("Alto", "Baixo"), ("1998-04", "2001-09"), TAILWATER, strict=True
        )
        for point in curve
    ]
    titles = ["plant", "Date", "Release (m3/s)", "Level (m)"]
    assert_river(read(river(tailwater=None, survey=[titles, *rows])))
