"""What the table of plants may hold, leave out, or lend to the other tables."""

import re

import numpy as np
import pytest
from clean_tables import CLEAN, assert_clean, write

from problems import hydropower


def with_plant_columns(titles, upper, lower):
    rows = zip(CLEAN["plants"].splitlines(), (titles, upper, lower), strict=True)
    return "".join(f"{row},{more}\n" for row, more in rows)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("tailwater", "plant;outflow_m3s;tailwater_m\nUpper;0;101\nUpper;2.000;104\nLower;0;60\n"),
        ("tailwater", "plant,outflow_m3s,tailwater_m\nUpper,0,101\nUpper,2.000,104\nLower,0,60\n"),
        ("level_storage", "plant;level_m;storage_hm3\nUpper;195;1.100\nUpper;225;4.000\n"),
        ("inflow", "month;Upper_m3s;Lower_m3s\n2001-01;1.234;7\n2001-02;1.460;9\n"),
        ("available_capacity", "plant;month;available_capacity_mw\nUpper;3;1.100\n"),
        ("plants", re.sub(r"\.\d+", "", CLEAN["plants"]).replace("1200", "1.200")),
        ("level_storage", "plant;level_m;storage_hm3\nUpper;195;20\nUpper;225;4.000\n"),
    ],
)
def test_dots_that_would_suit_the_plants_as_thousands(tmp_path, name, text):
    with pytest.raises(ValueError, match=rf"{name}\.csv, row \d.* thousands mark.* --decimal"):
        hydropower.read(write(tmp_path, **{name: text}))
    asked = hydropower.read(tmp_path, decimal=",").case()
    plain = hydropower.read(write(tmp_path, **{name: text.replace(".", "")})).case()
    np.testing.assert_equal((asked.system, asked.flows), (plain.system, plain.flows))


def test_three_decimals_that_cannot_be_thousands(tmp_path):
    inflow = "month,Upper_m3s,Lower_m3s\n2001-01,434.250,1.500\n2001-02,660.125,2.250\n"
    assert hydropower.read(write(tmp_path, inflow=inflow)).local_inflow[1].tolist() == [1.5, 2.25]


@pytest.mark.parametrize("folder", ["Upper", "01_Upper", "Upper reservoir"])
@pytest.mark.parametrize(
    "name", ["tailwater_discharge_curve", "flow curve", "Upper_tailwater", "x"]
)
def test_a_subfolder_names_its_plant(tmp_path, folder, name):
    write(tmp_path)
    (tmp_path / "tailwater.csv").unlink()
    for path, rows in ((f"{folder}/{name}", "0,101.5\n2000,104"), ("Lower/tailwater", "0,60")):
        (tmp_path / path).parent.mkdir()
        (tmp_path / f"{path}.csv").write_text(f"outflow_m3s,tailwater_m\n{rows}\n")
    assert_clean(hydropower.read(tmp_path))


@pytest.mark.parametrize(
    ("title", "first"),
    [
        ("Lower_interval_inflow_m3s", -3),
        ("Lower observed inflow (m3/s)", -3),
        ("Lower_gauged_total_flow_m3s", -3 - 300.5),
        ("Lower_observed_outflow_m3s", None),
        ("Lower spill flow (m3/s)", None),
    ],
)
def test_more_words_after_the_plant(tmp_path, title, first):
    write(tmp_path, lambda text: text.replace("Lower_m3s", title))
    if first is None:
        with pytest.raises(ValueError, match=re.escape(title)):
            hydropower.read(tmp_path)
    else:
        assert hydropower.read(tmp_path).local_inflow[1, 0] == first


@pytest.mark.parametrize("blank", [True, False])
def test_a_plant_with_no_final_level_ends_where_it_began(tmp_path, blank):
    plants = CLEAN["plants"].replace("210,210", "207,").replace("100,300", ",300")
    if not blank:
        plants = plants.replace("final_level_m,", "").replace("207,,", "207,").replace(",,3", ",3")
    cascade = hydropower.read(write(tmp_path, plants=plants))
    assert [plant.final_level for plant in cascade.plants] == [207, 100]
    assert any("no final level for Upper." in note for note in cascade.notes)


@pytest.mark.parametrize(
    ("titles", "cells", "expected"),
    [
        ("flood_limit_m,flood_months", "215,Jun-Aug", [6, 7, 8]),
        ("汛限水位(m),汛期", "215,6-7月", [6, 7]),
        ("Flood control level (m),Flood season", '215 m,"12, 1"', [1, 12]),
        ("flood_limit_m,flood_start,flood_end", "215,11,Jan", [1, 11, 12]),
        ("flood_limit_m", "215", "in which months .* flood_months"),
        ("flood_limit_m,flood_months", "215,summer", "not 'summer'"),
        ("flood_limit_m,flood_start,flood_end", "215,6,", "in which months"),
        ("flood_limit_m,flood_months", "190,6", "not within 200 to 220.5"),
    ],
)
def test_a_flood_limit_in_the_table_of_plants(tmp_path, titles, cells, expected):
    write(tmp_path, plants=with_plant_columns(titles, cells, ""))
    if isinstance(expected, str):
        with pytest.raises(ValueError, match=expected):
            hydropower.read(tmp_path)
    else:
        upper, lower = hydropower.read(tmp_path).plants
        assert upper.level_limits == dict.fromkeys(expected, (200, 215)) and not lower.level_limits


def test_a_flood_limit_beside_a_table_of_limits(tmp_path):
    limits = "plant,month,max_level_m\nUpper,7,215\n"
    write(tmp_path, plants=with_plant_columns("flood_limit_m", "215", ""), level_limits=limits)
    assert hydropower.read(tmp_path).plants[0].level_limits == {7: (200, 215)}
    write(tmp_path, plants=with_plant_columns("flood_limit_m,flood_months", "214,6-8", ""))
    with pytest.raises(ValueError, match="another limit in month 7"):
        hydropower.read(tmp_path)


def test_a_unit_typed_after_a_number(tmp_path):
    plants = CLEAN["plants"].replace("220.5", "220.5 m").replace("1200", "120万kW")
    storage = "level,storage\n195 m,100.5 hm³\n210m,1.5 km3\n225 m,4 000 hm3\n"
    tailwater = CLEAN["tailwater"].replace("Upper,0,101.5", "Upper,0 m3/s,101.5 m")
    write(tmp_path, plants=plants, tailwater=tailwater, level_storage_Upper=storage)
    (tmp_path / "level_storage.csv").unlink()
    assert_clean(hydropower.read(tmp_path))
    write(tmp_path, plants=plants.replace("220.5 m", "220.5 MW"))
    with pytest.raises(ValueError, match=r"'220\.5 MW' is not in a unit of max_level"):
        hydropower.read(tmp_path)


@pytest.mark.parametrize(
    ("title", "upper", "lower", "expected"),
    [
        ("travel_time_h", "60", "", 60),
        ("Travel time (days)", "2.5", "1", 60),
        ("水流滞时", "90 minutes", "-", 1.5),
        ("travel_time", "60", "", "must end in a unit"),
        ("travel_time_h", "-2", "", "is negative"),
        ("travel_time_h", "", "60", "row of the plant that the water leaves"),
    ],
)
def test_travel_times(tmp_path, title, upper, lower, expected):
    write(tmp_path, plants=with_plant_columns(title, upper, lower))
    if isinstance(expected, str):
        with pytest.raises(ValueError, match=expected):
            hydropower.read(tmp_path)
    else:
        cascade = hydropower.read(tmp_path)
        assert cascade.travel_seconds().tolist() == [3600 * expected, 0]
        assert any("under way at the start" in note for note in cascade.notes)
