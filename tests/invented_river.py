"""The tables of an invented river, for the tests of reading."""

import calendar

import numpy as np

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


CURVE = ["Level (m)", "Storage (hm3)"]
BODY = dated("", "", "")[1:]
