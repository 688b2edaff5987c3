"""What the reader refuses, and what it takes with a note."""

import numpy as np
import pytest
from invented_river import (
    BODY,
    CURVE,
    FLOWS,
    MONTHS,
    NAMES,
    PLANTS,
    STORAGE,
    assert_river,
    dated,
    long,
    noted,
    plant_rows,
    river,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*not used")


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
    ({"inflow_Alto": [["Date", "Flow (m3/s)"], *(row[:2] for row in BODY)]}, "Alto is given twice"),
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


def test_a_comment_does_not_make_inflows_totals(read):
    rows = dated("month", "Alto_m3s", "Baixo_m3s", flows=FLOWS[::-1])
    cascade = read(river(inflow=[["# derived from natural flows", "by subtraction"], *rows]))
    np.testing.assert_array_equal(cascade.local_inflow, FLOWS[::-1])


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
