"""One invented river, as operators in four countries might keep it."""

import calendar

import numpy as np
import pytest
from invented_river import (
    BODY,
    CURVE,
    FLOWS,
    FOOT,
    MONTHS,
    NAMES,
    PLANTS,
    SECONDS,
    STORAGE,
    TAILWATER,
    assert_river,
    dated,
    long,
    matrix,
    noted,
    plant_rows,
    river,
)

from problems.hydropower.files import vocabulary

pytestmark = pytest.mark.filterwarnings("ignore:.*not used")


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


@pytest.mark.parametrize("table", vocabulary.TABLES)
def test_no_title_has_two_meanings_in_one_table(table):
    for meaning in vocabulary.meanings_of(table):
        for title in vocabulary.titles_of(meaning):
            assert vocabulary.parse_title(title, table, ()).meaning == meaning, title
