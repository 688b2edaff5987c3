"""One invented river, as operators in four countries might keep it."""

import calendar
import csv
import datetime

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from problems import hydropower
from problems.hydropower.files import resampling, vocabulary

pytestmark = pytest.mark.filterwarnings("ignore:.*not used")

NAMES = "Alto", "Baixo"
FLOWS = np.array([[400 + 50 * (m % 12) + 7 * (m // 12) for m in range(24)], range(-3, 21)])
MONTHS = [(2003 + m // 12, m % 12 + 1) for m in range(24)]
SECONDS = np.array([86400 * calendar.monthrange(*month)[1] for month in MONTHS])
STORAGE = [[195, 100.5], [210, 1500], [225, 4000]], [[95, 20], [105, 90]]
TAILWATER = [[0, 101.5], [2000, 104]], [[0, 60], [1000, 61], [2500, 63.5]]
PLANTS = [200, 220, 210, 212, 900, 950, 8.5], [98, 102, 100, 101, 400, 1200, 8.25]
OWN = "min_level_m max_level_m initial_level_m final_level_m capacity_mw max_turbine_flow_m3s"
FOOT = 0.3048


def long(curves, names=NAMES, by=(1, 1)):
    return [[n, x * by[0], y * by[1]] for n, c in zip(names, curves, strict=True) for x, y in c]


def plant_rows(names=NAMES, by=1, last=""):
    rows = (np.array(PLANTS) * by).round(9).tolist()
    return [[names[0], names[1], *rows[0]], [names[1], last, *rows[1]]]


def dated(*titles, flows=FLOWS):
    return [
        list(titles),
        *([f"{y}-{m:02d}", *flows[:, at].tolist()] for at, (y, m) in enumerate(MONTHS)),
    ]


def river(**changed):
    tables = {
        "plants": [["plant", "downstream", *OWN.split(), "power_coefficient"], *plant_rows()],
        "level_storage": [["plant", "level_m", "storage_hm3"], *long(STORAGE)],
        "tailwater": [["plant", "outflow_m3s", "tailwater_m"], *long(TAILWATER)],
        "inflow": dated("month", "Alto_m3s", "Baixo_m3s"),
    }
    return {name: rows for name, rows in (tables | changed).items() if rows}


@pytest.fixture(params=["files", "sheets"])
def read(request, tmp_path):
    def write_and_read(tables, european=False, encoding="utf-8", **options):
        if request.param == "sheets":
            book = openpyxl.Workbook()
            for name, rows in tables.items():
                sheet = book.create_sheet(name)
                for row in rows:
                    sheet.append([None if cell == "" else cell for cell in row])
            book.save(tmp_path / "river.xlsx")
            return hydropower.read(tmp_path / "river.xlsx", **options)
        for name, rows in tables.items():
            if european:
                marks = str.maketrans(",.", ".,")
                rows = [
                    [c if isinstance(c, str) else f"{c:,}".translate(marks) for c in r]
                    for r in rows
                ]
            with open(tmp_path / f"{name}.csv", "w", newline="", encoding=encoding) as stream:
                csv.writer(stream, delimiter=";" if european else ",").writerows(rows)
        return hydropower.read(tmp_path, **options)

    return write_and_read


def assert_river(cascade, first="2003-01"):
    for plant, numbers, storage, tailwater in zip(
        cascade.plants, PLANTS, STORAGE, TAILWATER, strict=True
    ):
        fields = [title.rpartition("_")[0] for title in OWN.split()] + ["power_coefficient"]
        np.testing.assert_allclose([getattr(plant, name) for name in fields], numbers, rtol=1e-6)
        np.testing.assert_allclose(plant.level_storage, storage)
        np.testing.assert_allclose(plant.tailwater, tailwater)
    np.testing.assert_allclose(cascade.local_inflow, FLOWS, atol=1e-6)
    assert cascade.case().periods[0] == first


def noted(cascade, *texts):
    return any(all(text in note for text in texts) for note in cascade.notes)


def matrix(flows, first, months, labels=(2003, 2004)):
    return [
        [first, *months],
        *([y, *flows[12 * i : 12 * i + 12].tolist()] for i, y in enumerate(labels)),
    ]


def test_clean_tables_need_no_note(read):
    cascade = read(river())
    assert_river(cascade)
    assert cascade.notes == ()


def test_brazil(read):
    titles = (
        "Usina;Usina a jusante;Cota mínima (m);Cota máxima (m);Cota inicial (m);Cota final (m);"
        "Potência instalada (MW);Engolimento máximo (m³/s);Produtibilidade específica (MW/m³/s/m)"
    )
    months = ["JAN", "FEV", "MAR", "ABR", "MAI", "JUN", "JUL", "AGO", "SET", "OUT", "NOV", "DEZ"]
    tables = {
        "Usinas": [titles.split(";"), *plant_rows(by=[1] * 6 + [1e-3], last="-")],
        "Curva cota-volume": [["Reservatório", "Cota (m)", "Volume (hm³)"], *long(STORAGE)],
        "Canal de fuga": [
            ["UHE", "Vazão defluente (m³/s)", "Nível de jusante (m)"],
            *long(TAILWATER),
        ],
        "Vazões naturais": [],
    }
    for name, flows in zip(NAMES, FLOWS.cumsum(axis=0), strict=True):
        head, *years = matrix(flows, "ANO", months)
        tables["Vazões naturais"] += [
            [f"UHE {name} - vazões médias mensais (m³/s)"],
            [*head, "MÉDIA"],
        ]
        tables["Vazões naturais"] += [*([*row, 500] for row in years), ["MÉDIA", *[500] * 13], []]
    tables["Vazões naturais"].append(["Fonte: dados inventados"])
    cascade = read(tables, european=True, encoding="cp1252")
    assert_river(cascade)
    assert noted(cascade, "Baixo", "subtracted") and noted(cascade, "not used", "MÉDIA")
    assert noted(cascade, "Fonte") and noted(cascade, "'Cota mínima (m)' as min_level in m")


def test_china(read):
    names = "青山", "白河"
    titles = "死水位,正常蓄水位,起调水位,期末水位,装机容量,最大引用流量,综合出力系数"
    units, values = ["m"] * 4 + ["万千瓦", "m³/s", "/"], plant_rows(names, [1] * 4 + [0.1, 1, 1])
    rows = zip(titles.split(","), units, values[0][2:], values[1][2:], strict=True)
    tables = {
        "电站参数": [
            ["梯级电站参数表"],
            ["项目", "单位", *names],
            ["下游电站", "", names[1], "无"],
            *rows,
        ],
        "尾水位流量关系": [["电站", "出库流量(m³/s)", "下游水位(m)"], *long(TAILWATER, names)],
        "区间来水": [["单位:万m³"], ["年份", "月份", *(f"{name}水库" for name in names)]],
        "汛限水位": [["水库", "月份", "汛限水位(m)"], [names[0], "6月-8月", 215]],
    }
    for name, curve in zip(names, STORAGE, strict=True):
        levels, volumes = np.array(curve).T
        tables[f"{name}水位库容曲线"] = [
            ["水位(m)", *levels.tolist()],
            ["库容(10⁸m³)", *(volumes / 100).tolist()],
        ]
    for (year, month), volumes in zip(MONTHS, (FLOWS * SECONDS / 1e4).T.tolist(), strict=True):
        tables["区间来水"].append([f"{year}年" if month == 1 else "", f"{month}月", *volumes])
    cascade = read(tables, encoding="gb18030")
    assert_river(cascade)
    assert cascade.plants[0].level_limits == dict.fromkeys([6, 7, 8], (200, 215))


def test_spain(read):
    titles = (
        "Embalse;Aguas abajo;Cota mínima (msnm);Cota máxima (msnm);Nivel inicial (m);"
        "Nivel final (m);Potencia (kW);Caudal de diseño (m3/s);Rendimiento (%)"
    )
    months = ["Oct", "Nov", "Dic", "Ene", "Feb", "Mar", "Abr", "May", "Jun", "Jul", "Ago", "Sep"]
    starts = np.datetime64("2003-10") + np.arange(25).astype("m8[M]")
    volumes = FLOWS * np.diff(starts.astype("M8[s]")).astype(float) / 1e6
    stacked = [["Central", "Caudal (m3/s)", "Cota (m)"], *long(TAILWATER)]
    for row in (2, 4, 5):  # merged cells
        stacked[row][0] = ""
    tables = {
        "centrales": [titles.split(";"), *plant_rows(by=[1] * 4 + [1000, 1, 100 / 9.81])],
        "cota-volumen": [["Embalse", "Cota (m.s.n.m.)", "Volumen (Hm3)"], *long(STORAGE)],
        "restitución": stacked,
    }
    for name, own in zip(NAMES, volumes, strict=True):
        years = matrix(own, "Año hidrológico", months, ["2003/04", "2004/05"])
        tables[f"aportaciones de {name}"] = [["Aportaciones en hm3"], *years]
    assert_river(read(tables, european=True), first="2003-10")


def test_united_states(read):
    titles = (
        "Project,Flows to,Minimum Pool (ft),Full Pool (ft),Starting Elevation (ft),"
        "Ending Elevation (ft),Nameplate Capacity (MW),Hydraulic Capacity (cfs),Efficiency"
    )
    tables = {
        "Projects": [titles.split(","), *plant_rows(by=[1 / FOOT] * 4 + [1, FOOT**-3, 1 / 9.81])]
    }
    tables["Elevation-Capacity"] = [
        ["Reservoir", "Elevation", "Capacity"],
        ["", "(feet)", "(acre-feet)"],
        *long(STORAGE, by=(1 / FOOT, 1e6 / (43560 * FOOT**3))),
    ]
    tables["Tailwater Rating"] = [
        ["Dam", "Discharge, in cfs", "Stage, in feet"],
        *long(TAILWATER, by=(FOOT**-3, 1 / FOOT)),
    ]
    tables["Inflows"] = [["WY", "Month", "Site", "Value", "Units"]] + [
        [
            2004 + at // 12,
            calendar.month_abbr[(at + 9) % 12 + 1],
            name,
            flow / FOOT**3 / 1000,
            "kcfs",
        ]
        for at in range(24)
        for name, flow in zip(NAMES, FLOWS[:, at].tolist(), strict=True)
    ]
    assert_river(read(tables), first="2003-10")


def beside(curves, gap):
    rows = [
        [
            *(curves[0][at] if at < len(curves[0]) else ["", ""]),
            *[""] * gap,
            *(curves[1][at] if at < len(curves[1]) else []),
        ]
        for at in range(3)
    ]
    return rows


CURVE = ["Level (m)", "Storage (hm3)"]
BODY = dated("", "", "")[1:]
LAYOUTS = {
    "stacked": {"level_storage": [["Alto"], CURVE, *STORAGE[0], [], ["Baixo"], CURVE, *STORAGE[1]]},
    "stacked under one header": {
        "level_storage": [CURVE, ["Alto"], *STORAGE[0], ["Baixo"], *STORAGE[1]]
    },
    "stacked under pairs": {
        "level_storage": [
            ["Plant:", "Alto"],
            CURVE,
            *STORAGE[0],
            ["Plant:", "Baixo"],
            CURVE,
            *STORAGE[1],
        ]
    },
    "beside, no gap": {"level_storage": [["Alto", "", "Baixo"], CURVE * 2, *beside(STORAGE, 0)]},
    "beside, with units": {
        "level_storage": [
            ["", "Alto dam", "", "", "Baixo dam"],
            ["Level", "Storage", "", "Level", "Storage"],
            ["m", "hm3", "", "m", "hm3"],
            *beside(STORAGE, 1),
        ]
    },
    "shared outflows": {
        "tailwater": [
            ["Outflow (m3/s)", "Alto (m)", "Baixo (m)"],
            [0, 101.5, 60],
            [1000, "", 61],
            [2000, 104],
            [2500, "", 63.5],
        ]
    },
    "transposed": {"tailwater": list(zip(*river()["tailwater"], strict=True))},
    "a sheet a plant": {"level_storage": None, "tailwater": None}
    | {
        name: [[*CURVE, "", "Outflow (m3/s)", "Tailwater (m)"], *beside(curves, 1)]
        for name, *curves in zip(NAMES, STORAGE, TAILWATER, strict=True)
    },
    "names over titles": {
        "inflow": [["Date", *NAMES], ["", "Inflow (m3/s)", "Inflow (m3/s)"], *BODY]
    },
    "a title over names": {"inflow": [["Date", "Inflow (m3/s)"], ["", *NAMES], *BODY]},
    "a column of sums": {
        "inflow": [
            ["Date", "Q Alto (m3/s)", "Q Baixo (m3/s)", "Total"],
            *([*row, 1] for row in BODY),
        ]
    },
    "numbered periods": {
        "inflow": [
            ["period", "date", "Alto_m3s", "Baixo_m3s"],
            *([at, *row] for at, row in enumerate(BODY)),
        ]
    },
    "a row of totals": {"plants": [*river()["plants"], ["Total", "", "", "", "", "", 1300]]},
    "a matrix with totals": {"inflow": None}
    | {
        f"inflow_{name}_m3s": [
            [*row, 1 if at else "Total"] for at, row in enumerate(matrix(flows, "", range(1, 13)))
        ]
        for name, flows in zip(NAMES, FLOWS, strict=True)
    },
    "no unit": {"inflow": dated("Date", *NAMES)},
    "untitled dates": {"inflow": dated("", "Q Alto [m3 s-1]", "Inflow of Baixo in m3/s")},
    "months down": {"inflow": None}
    | {
        f"{name} inflow": [
            ["Flow (m3/s)"],
            *zip(*matrix(flows, "Month", calendar.month_abbr[1:]), strict=True),
        ]
        for name, flows in zip(NAMES, FLOWS, strict=True)
    },
    "one matrix": {
        "inflow": [["Plant", "Year", *range(1, 13)]]
        + [
            [name, *row]
            for name, flows in zip(NAMES, FLOWS, strict=True)
            for row in matrix(flows, "", [])[1:]
        ]
    },
    "dates across": {
        "inflow": [["Plant", "Unit", *(row[0] for row in BODY)]]
        + [[name, "m3/s", *flows] for name, flows in zip(NAMES, FLOWS.tolist(), strict=True)]
    },
    "months as decimals": {
        "inflow": [["Date", *NAMES], *([float(m.replace("-", ".")), *row] for m, *row in BODY)]
    },
    "the plant below by its number": {
        "plants": [
            ["No.", *river()["plants"][0]],
            [7, "Alto", 9, *PLANTS[0]],
            [9, "Baixo", 0, *PLANTS[1]],
        ]
    },
    "a series a plant": {"inflow": None}
    | {
        f"inflow_{name}": [["Date", "Flow (m3/s)"], *([row[0], row[at]] for row in BODY)]
        for at, name in enumerate(NAMES, 1)
    },
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout(name, read):
    assert_river(read(river(**LAYOUTS[name])))


def with_cell(value, column=1):
    rows = river()["inflow"]
    rows[5][column] = value
    return rows


SORTED = [["Water year", "Month", "Alto_m3s", "Baixo_m3s"], *([*m, 500, 5] for m in MONTHS)]
SCENARIOS = [
    ["month", "trace", "Alto_m3s", "Baixo_m3s"],
    *([r[0], t, *r[1:]] for t in "ab" for r in BODY),
]
REFUSALS = [
    ({"inflow": with_cell(-99.9, 2)}, "row 6, column Baixo_m3s: -99.9 .* missing data"),
    ({"inflow": with_cell(99999)}, "99999 .* missing data"),
    ({"inflow": with_cell(1.234)}, "thousands mark"),
    ({"inflow": [["Flows (hundred m3/s)"], ["Date", *NAMES], *BODY]}, "hundred m3/s"),
    ({"inflow": SORTED}, "water years"),
    ({"inflow": SCENARIOS}, "column trace: .* several series"),
    ({"inflow": [["Date", *NAMES], ["", "gal/min", "gal/min"], *BODY]}, "gal/min"),
    ({"inflow": [["Flows (gal/min)"], ["Date", *NAMES], *BODY]}, "gal/min"),
    ({"inflow_Alto": LAYOUTS["a series a plant"]["inflow_Alto"]}, "Alto is given twice"),
    ({"level_storage": [["plant", "level_m", "Volume"], *long(STORAGE)]}, "column Volume: .* unit"),
    ({"level_storage": [CURVE, *STORAGE[0]]}, "which plant"),
    (
        {
            "level_storage": [
                ["plant", "Cota (m)", "Volume (hm3)", "Volume útil (hm3)"],
                ["Alto", 1, 2, 1],
            ]
        },
        "both may be the storage",
    ),
    ({"tailwater": None, "rating 2019": [["a", "b"], [1, 2]]}, "no table tailwater.*rating 2019"),
    ({"available_capacity": [["month", "Alto_mw"], [3, 9000]]}, "9000 MW is not within 0 to 900"),
    ({"withdrawals": [["month", "Alto_m3s"], [3, 5], ["March", 6]]}, "row 3, .* twice"),
]


@pytest.mark.parametrize(("changed", "message"), REFUSALS)
def test_a_refusal_names_its_cause(changed, message, read):
    with pytest.raises(ValueError, match=message):
        read(river(**changed))


def test_a_real_flow_of_nines_stays(read):
    assert read(river(inflow=with_cell(999))).local_inflow[0, 4] == 999


def test_what_is_left_over_is_on_record(read):
    inflow = [[*row, "gauge" if at else "Remark"] for at, row in enumerate(river()["inflow"])]
    with pytest.warns(UserWarning, match="not used"):
        cascade = read(
            river(
                inflow=inflow, inflow_old=dated("month", "Alto_m3s", "Baixo_m3s", flows=2 * FLOWS)
            )
        )
    assert_river(cascade)
    assert noted(cascade, "not used", "inflow_old") and noted(cascade, "not used", "Remark")


@pytest.mark.parametrize(("factor", "word"), [(1 / 9.81, "efficiency"), (1e-3, "productivity")])
def test_other_quantities_under_the_coefficients_title(factor, word, read):
    cascade = read(river(plants=[river()["plants"][0], *plant_rows(by=[1] * 6 + [factor])]))
    assert_river(cascade)
    assert noted(cascade, word)


def test_a_wrong_unit_and_total_inflows_raise_doubts(read):
    plants = [river()["plants"][0], *plant_rows(by=[1] * 4 + [0.1, 1, 1])]
    cascade = read(
        river(
            plants=plants, inflow=dated("month", "Alto_m3s", "Baixo_m3s", flows=FLOWS.cumsum(0) + 9)
        )
    )
    assert noted(cascade, "capacity of Alto") and noted(cascade, "Baixo", "--total-inflows")


def test_mapping_by_hand(read):
    curve = [["Anlage", "Stauziel", "Inhalt (1e4 m3)"], *long(STORAGE, by=(1, 100))]
    tables = river(level_storage=None, Speicher=curve, inflow=dated("Monat", "P1", "P2"))
    columns = {"Speicher": "level_storage", "Anlage": "plant", "Stauziel": "level_m"}
    columns |= {"Inhalt (1e4 m3)": "storage", "Monat": "month", "P1": "Alto_m3s", "P2": "Baixo_m3s"}
    assert_river(read(tables, columns=columns))
    with pytest.raises(ValueError, match="No column, file or sheet is called 'P3'"):
        read(tables, columns=columns | {"P3": "ignore"})
    with pytest.raises(ValueError, match="'P2' is mapped to 'Biaxo_m3s'"):
        read(tables, columns=columns | {"P2": "Biaxo_m3s"})


def test_the_optional_tables(read):
    cascade = read(
        river(
            evaporation=[
                ["Net evaporation (mm)"],
                ["Plant", *calendar.month_abbr[1:]],
                ["Alto", *range(-2, 10)],
            ],
            withdrawals=[["Month", "Baixo (hm3)"], ["Apr", 2.592]],
            monthly=[
                ["plant", "month", "min_outflow_m3s", "available_capacity_mw"],
                ["Alto", 2, 30, ""],
                ["Baixo", 3, "", 200],
            ],
            by_head=[
                ["plant", "head_m", "efficiency", "capacity_mw"],
                ["Alto", 120, 0.9, 900],
                ["Alto", 95, 0.8, 700],
            ],
            prices=[
                ["month", "Price (R$/kWh)"],
                *([month, month / 10] for month in range(12, 0, -1)),
            ],
        )
    )
    upper, lower = cascade.plants
    assert upper.evaporation == {month: month - 3 for month in range(1, 13)}
    assert lower.withdrawal == {4: pytest.approx(1)}
    assert (upper.min_outflows, lower.available_capacity) == ({2: 30}, {3: 200})
    np.testing.assert_allclose(upper.coefficient_by_head, [[95, 7.848], [120, 8.829]])
    assert upper.capacity_by_head.tolist() == [[95, 700], [120, 900]]
    assert lower.coefficient_by_head is None and not upper.withdrawal
    np.testing.assert_allclose(cascade.prices, [100 * month for _, month in MONTHS])
    assert not noted(cascade, "not used")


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


def test_a_comment_does_not_make_inflows_totals(read):
    rows = dated("month", "Alto_m3s", "Baixo_m3s", flows=FLOWS[::-1])
    cascade = read(river(inflow=[["# derived from natural flows", "by subtraction"], *rows]))
    np.testing.assert_array_equal(cascade.local_inflow, FLOWS[::-1])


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


@pytest.mark.parametrize("table", vocabulary.TABLES)
def test_no_title_has_two_meanings_in_one_table(table):
    for meaning in vocabulary.meanings_of(table):
        for title in vocabulary.titles_of(meaning):
            assert vocabulary.parse_title(title, table, ()).meaning == meaning, title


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


def test_a_caption_tells_lower_limits_from_upper_ones(read):
    def limits(caption):
        tables = river(level_limits=[[caption], ["Month", "Alto"], [6, 205]])
        return read(tables).plants[0].level_limits

    assert limits("Minimum level (m)") == limits("最低水位(m)") == {6: (205, 220)}
    assert limits("Flood control level (m)") == {6: (200, 205)}
    with pytest.raises(ValueError, match="lower or upper limits"):
        limits("Lower bounds on the pools (m)")


@pytest.mark.parametrize(
    ("below", "note"), [(("sea", ""), "separate rivers"), (("", "Alto"), "lies higher")]
)
def test_an_unlikely_course_of_the_river_is_noted(below, note, read):
    rows = [[name, to, *own] for name, to, own in zip(NAMES, below, PLANTS, strict=True)]
    assert noted(read(river(plants=[river()["plants"][0], *rows])), note)
