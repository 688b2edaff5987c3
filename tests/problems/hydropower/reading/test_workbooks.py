"""What a workbook holds beside its values: formulas, merged cells, hidden sheets and its epoch."""

import datetime
import zipfile

import numpy as np
import pandas as pd
import pytest
from invented_river import CURVE, FLOWS, MONTHS, STORAGE, assert_river, dated, noted, river

from problems import hydropower

xlsxwriter = pytest.importorskip("xlsxwriter")
pytestmark = pytest.mark.filterwarnings("ignore:.*not used")
HALVED = dated("month", "Alto_m3s", "Baixo_m3s", flows=FLOWS // 2)


@pytest.fixture
def saved(tmp_path):
    def save(tables, edit=lambda book, sheets: None, **options):
        with xlsxwriter.Workbook(tmp_path / "river.xlsx", options) as book:
            sheets = {name: book.add_worksheet(name) for name in tables}
            for name, rows in tables.items():
                for at, row in enumerate(rows):
                    sheets[name].write_row(at, 0, row)
            edit(book, sheets)
        return tmp_path / "river.xlsx"

    return save


def with_plant_column(title, *cells):
    rows = zip(river()["plants"], [title, *cells], strict=True)
    return river(plants=[[*row, cell] for row, cell in rows])


@pytest.mark.parametrize("engine", ["xlsxwriter", "openpyxl"])
def test_a_formula_from_pandas_is_refused_even_where_a_blank_would_do(tmp_path, engine):
    with pd.ExcelWriter(tmp_path / "river.xlsx", engine=engine) as writer:
        for name, (titles, *rows) in with_plant_column("head_loss_m", 1, "=3/2").items():
            pd.DataFrame(rows, columns=titles).to_excel(writer, sheet_name=name, index=False)
    with pytest.raises(ValueError, match="row 3, column head_loss_m: its formula"):
        hydropower.read(tmp_path / "river.xlsx")


def in_manual_mode(book, sheets):
    book.set_calc_mode("manual")
    sheets["inflow"].write_formula("B9", "=B8")


def beside_known_results(book, sheets):
    for row, flow in enumerate(FLOWS[0].tolist(), 1):
        sheets["inflow"].write_formula(row, 1, f"={flow}", None, flow)
        sheets["inflow"].write_formula(row, 2, "=7")


def beside_another_quantity(book, sheets):
    sheets["plants"].write_formula("G2", "=3*300", None, 900)
    sheets["plants"].write_column("J1", ["head_loss_m", "=J3", 2])


def as_a_date(book, sheets):
    sheets["inflow"].write_formula("A3", "=EDATE(A2,1)", book.add_format({"num_format": 14}))


@pytest.mark.parametrize(
    "edit",
    [
        in_manual_mode,
        beside_known_results,
        beside_another_quantity,
        as_a_date,
        lambda _, sheets: sheets["inflow"].write_array_formula("C2:C25", "{=B2:B25/9}"),
        lambda _, sheets: sheets["inflow"].write_row("A25", ["=A1", "=B24", "=C24"]),
        lambda _, sheets: sheets["plants"].write_column("J1", ["=Z1", 2, 3]),
    ],
)
def test_other_formulas_without_a_result(saved, edit):
    with pytest.raises(ValueError, match="formula was saved without being calculated"):
        hydropower.read(saved(river(), edit))


def test_a_zero_among_saved_results_and_an_unused_formula(saved):
    def edit(_, sheets):
        sheets["plants"].write_column("J1", ["Range", "=D2-C2", "=D3-C3"])
        for row, flow in enumerate(FLOWS[1].tolist(), 1):  # April's is 0
            sheets["inflow"].write_formula(row, 2, f"={flow}", None, flow)

    assert_river(hydropower.read(saved(river(), edit)))


def test_a_zero_that_a_spreadsheet_calculated(saved, tmp_path):
    path = saved(with_plant_column("head_loss_m", 2, "=1-1"))
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "new.xlsx", "w") as new:
        for name in old.namelist():  # a spreadsheet drops the flag once it has calculated
            new.writestr(name, old.read(name).replace(b' fullCalcOnLoad="1"', b""))
    cascade = hydropower.read(tmp_path / "new.xlsx")
    assert [p.head_loss for p in cascade.plants] == [2, 0] and not noted(cascade, "formula")


@pytest.mark.parametrize(("across", "value"), [(False, 1.5), (True, 1.5), (False, "1.5 m")])
def test_a_merged_number_holds_for_each_plant(saved, across, value):
    tables = with_plant_column("head_loss_m", "", "")
    if across:
        tables["plants"] = list(zip(*tables["plants"], strict=True))
    span = "B10:C10" if across else "J2:J3"
    cascade = hydropower.read(saved(tables, lambda _, s: s["plants"].merge_range(span, value)))
    assert [p.head_loss for p in cascade.plants] == [1.5, 1.5] and noted(cascade, "merged")


def test_merged_names_captions_and_whole_rows(saved):
    plants = river()["plants"]
    tables = river(
        plants=[plants[0], [*plants[1][:1], "", *plants[1][2:]], ["Lado", "", *plants[1][2:]]],
        inflow=[[], *dated("month", "Alto_m3s", "Baixo_m3s", "Lado_m3s", flows=FLOWS[[0, 1, 0]])],
        min_outflow=[["plant", "month", "min_outflow_m3s"], ["Alto"], ["Lado"]],
    )
    tables["plants"].append(plants[2])
    for name in ("level_storage", "tailwater"):
        tables[name] += [["Lado", *row[1:]] for row in tables[name] if row[0] == "Alto"]

    def merge(_, sheets):
        sheets["plants"].merge_range("B2:B3", "Baixo")
        sheets["inflow"].merge_range("A1:XFD1", "Monthly means")
        sheets["min_outflow"].merge_range("B2:B3", 7)
        sheets["min_outflow"].merge_range("C2:C3", 30)

    alto, lado, _ = hydropower.read(saved(tables, merge)).plants
    assert alto.downstream == lado.downstream == "Baixo"
    assert alto.min_outflows == lado.min_outflows == {7: 30}


def hiding(*names):
    return lambda _, sheets: [sheets[name].hide() for name in names]


@pytest.mark.parametrize("name", ["Vazões", "Sheet7"])
def test_a_visible_sheet_beats_a_hidden_one(saved, name):
    path = saved(river(inflow=HALVED, **{name: river()["inflow"]}), hiding("inflow"))
    with pytest.warns(UserWarning, match="not used: .*hidden sheet inflow"):
        assert_river(hydropower.read(path))


def test_hidden_sheets_serve_what_no_visible_one_does(saved):
    curves = {"Alto storage": [CURVE, *STORAGE[0]], "Baixo storage": [CURVE, *STORAGE[1]]}
    path = saved(river(level_storage=None, **curves), hiding("tailwater", "Baixo storage"))
    cascade = hydropower.read(path)
    assert_river(cascade)
    assert noted(cascade, "hidden sheet tailwater was read")


def test_a_visible_copy_under_an_unknown_name_is_asked_about(saved):
    path = saved(river(inflow=HALVED, **{"inflow (2)": river()["inflow"]}), hiding("inflow"))
    with pytest.raises(ValueError, match=r"hidden sheet inflow may be an old copy of .*\(2\)"):
        hydropower.read(path)
    assert_river(hydropower.read(path, columns={"inflow (2)": "inflow"}))


def test_visible_releases_are_no_copy_of_hidden_inflows(saved):
    assert_river(hydropower.read(saved(river(Releases=HALVED), hiding("inflow"))))


def test_visible_columns_beat_hidden_tables(saved):
    titles = ["plant", "month", "min_outflow_m3s"]
    tables = with_plant_column("tailwater_m", 101, 60) | {
        "inflow": dated("month", "Alto_m3s", "Baixo_m3s", "price", flows=np.r_[FLOWS, [[50] * 24]]),
        "prices": [["month", "price"], *([month, 70] for month in range(1, 13))],
        "monthly": [titles, ["Alto", 6, 10]],
        "min_outflow": [titles, ["Alto", 6, 40], ["Alto", 7, 40]],
    }
    cascade = hydropower.read(saved(tables, hiding("tailwater", "prices", "min_outflow")))
    assert cascade.plants[0].tailwater.tolist() == [[0, 101]]
    assert cascade.plants[0].min_outflows == {6: 10}
    np.testing.assert_allclose(cascade.prices, 50)
    assert noted(cascade, "hidden sheet prices gives way")


def test_a_hidden_table_that_is_partly_overruled(saved):
    with pytest.raises(ValueError, match="some of its values are also in"):
        hydropower.read(saved(with_plant_column("tailwater_m", 101, ""), hiding("tailwater")))


def test_hidden_data_behind_a_cover(saved, tmp_path):
    tables = {"Cover": [["Prepared by the office"]], "Data": river()["inflow"]}
    saved(tables, hiding("Data")).rename(tmp_path / "inflow.xlsx")
    saved(river(inflow=None))
    cascade = hydropower.read(tmp_path)
    assert_river(cascade)
    assert noted(cascade, "hidden sheet Data was read as the table inflow")


def test_travel_times_in_a_format_of_time(saved):
    def path(days, shown):
        def edit(book, sheets):
            sheets["plants"].write("J2", days, book.add_format({"num_format": shown}))

        return saved(with_plant_column("travel_time_h", "", ""), edit)

    assert hydropower.read(path(1.25, "[h]:mm:ss")).plants[0].travel_time == 30
    assert hydropower.read(path(0.25, "h:mm")).plants[0].travel_time == 6
    with pytest.raises(ValueError, match="formatted as a date or a time"):
        hydropower.read(path(1.25, "h:mm"))


def test_a_hidden_schedule_is_refused(saved):
    path = saved(river(schedule=[["plant", "period", "end_level_m"]]), hiding("schedule"))
    with pytest.raises(ValueError, match="hidden sheet schedule"):
        hydropower.read_schedules(path, hydropower.read(path))


@pytest.mark.parametrize(
    ("origin", "year"), [("1899-12-30", 2003), ("1904-01-01", 2003), ("1904-01-01", 1930)]
)
def test_counts_of_days_follow_the_workbooks_origin(saved, origin, year):
    rows = river()["inflow"]
    for row, (y, month) in zip(rows[1:], MONTHS, strict=True):
        day = np.datetime64(datetime.date(y - 2003 + year, month, 1))
        row[0] = int((day - np.datetime64(origin)).astype(int))
    cascade = hydropower.read(saved(river(inflow=rows), date_1904="1904" in origin))
    assert_river(cascade, f"{year}-01")
    assert noted(cascade, "count days from")
