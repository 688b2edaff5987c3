import datetime
import re

import numpy as np
import openpyxl
import pytest
from clean_tables import CLEAN, MONTHS, assert_clean, write

from problems import hydropower
from problems.hydropower.files import sheets


def dated(spelling):
    def respell(found):
        return datetime.date(int(found[1]), int(found[2]), 1).strftime(spelling)

    return lambda text: re.sub(r"(\d{4})-(\d\d)", respell, text)


def reversed_rows(text):
    head, *rows = text.splitlines()
    return "\n".join([head, *rows[::-1]])


SPELLINGS = {
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "tabs": lambda text: text.replace(",", "\t"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "thousands": lambda text: text.replace(",", ";").replace(".", ",").replace("1500", "1.500"),
    "quoted thousands": lambda text: text.replace("1500", '"1,500"'),
    "banner": lambda text: f"Exported tables, draft\nDate,2024-05-01\n\n{text}# checked, twice\n\n",
    "trailing commas": lambda text: text.replace("\n", ",,\n"),
    "spaces": lambda text: text.replace(",", " , "),
    "upper case": str.upper,
    "titles": lambda text: text.replace("_m3s", " (m³/s)").replace("level_m", "Level [m]"),
    "rows reversed": reversed_rows,
    **{
        spelling: dated(spelling)
        for spelling in (
            "1-%b-%y",
            "%d/%m/%Y",
            "%m/%d/%Y",
            "%Y%m",
            "%B %Y",
            "%Y年%m月",
            "%Y-%m-%d 00:00:00",
        )
    },
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings_read_like_clean_files(name, tmp_path):
    assert_clean(hydropower.read(write(tmp_path, SPELLINGS[name])))


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        *((e, ("洪家渡", "东风")) for e in ("gbk", "utf-16", "utf-16-be", "utf-8-sig")),
        *((e, ("Emborcação", "São Simão")) for e in ("cp1252", "utf-8")),
        ("utf-8", ("#1", "=2+2")),
    ],
)
def test_encodings_and_names(encoding, names, tmp_path):
    def rename(text):
        return text.replace("Upper", names[0]).replace("Lower", names[1])

    cascade = hydropower.read(write(tmp_path, rename, encoding=encoding))
    assert tuple(plant.name for plant in cascade.plants) == names
    assert_clean(cascade)


def test_a_workbook(tmp_path):
    def typed(cell):
        if re.fullmatch(r"\d{4}-\d\d", cell):
            return datetime.datetime.strptime(cell, "%Y-%m")
        return float(cell) if re.fullmatch(r"[-\d.]+", cell) else cell or None

    book = openpyxl.Workbook()
    for name, text in CLEAN.items():
        sheet = book.create_sheet(name.replace("_", " ").title())
        for line in ["A title", *text.splitlines()]:
            sheet.append([typed(cell) for cell in line.split(",")])
    book.save(tmp_path / "cascade.xlsx")
    assert_clean(hydropower.read(tmp_path / "cascade.xlsx"))


@pytest.mark.parametrize(
    ("unit", "per_hm3"),
    [("m3", 1e6), ("1e4 m3", 100), ("10^8 m3", 0.01), ("acre-feet", 810.7131938)],
)
def test_other_units_and_total_inflows(unit, per_hm3, tmp_path):
    points = [(195, 100.5), (210, 1500), (225, 4000)]
    curve = "".join(f"Upper,{level / 0.3048},{volume * per_hm3}\n" for level, volume in points)
    flows = "".join(
        f"{d:%Y-%m},{(300.5 + 100 * i) / 0.3048**3},{297.5 + 101 * i}\n"
        for i, d in enumerate(MONTHS)
    )
    storage = f"plant,level_ft,storage ({unit})\n{curve}"
    write(tmp_path, level_storage=storage, inflow=f"month,Upper_cfs,Lower_total_m3s\n{flows}")
    assert_clean(hydropower.read(tmp_path))
    write(tmp_path, inflow=f"month,Upper_cfs,Lower_m3s\n{flows}")
    assert_clean(hydropower.read(tmp_path, total_inflows=True))


@pytest.mark.parametrize(
    ("starts", "days"),
    [
        (
            ["2000-02-01", "2000-02-11", "2000-02-21", "2000-03-01", "2000-03-11"],
            [10, 10, 9, 10, 10],
        ),
        (["2000-02-21", "2000-02-28", "2000-03-06"], [7, 7, 7]),
        (["2000-02-01", "2000-03-01"], [29, 31]),
        (["2000-02-01 00:00", "2000-02-01 06:00"], [0.25, 0.25]),
    ],
)
def test_periods_have_their_real_length(starts, days, tmp_path):
    inflow = "date,Upper_m3s,Lower_m3s\n" + "".join(f"{start},5,5\n" for start in starts)
    assert (
        hydropower.read(write(tmp_path, inflow=inflow)).case().flows.seconds / 86400
    ).tolist() == days


def test_level_limits_by_month(tmp_path):
    cascade = hydropower.read(
        write(tmp_path, level_limits="plant,month,max_level_m\nupper,Jun,205\nUpper,7,206\n")
    )
    assert cascade.case(2000).problem().upper.tolist() == [220.5] * 5 + [205, 206] + [220.5] * 4


@pytest.mark.parametrize(
    ("table", "old", "new", "message"),
    [
        ("inflow", "2000-02,600.5,0\n", "", "row 5, column month: the period 2000-02 is missing"),
        ("inflow", "2000-02", "2000-01", "row 5, column month: .* twice"),
        ("inflow", "2000-02", "soon", "row 5, column month: 'soon' is not a date"),
        ("inflow", "600.5", " ", "row 5, column Upper_m3s: the cell is blank"),
        ("inflow", "600.5", "n/a", "row 5, column Upper_m3s: 'n/a' is not a number"),
        ("inflow", "600.5", "nan", "row 5, column Upper_m3s: 'nan' is not a number"),
        ("inflow", "600.5", "600,5", "row 5, column 4: more cells"),
        ("inflow", "Lower_m3s", "Lowr_m3s", "row 1, column Lowr_m3s: .*Did you mean 'Lower_m3s'"),
        ("level_storage", "4000", "1400", "row 4, column storage_hm3: .* not increasing"),
        ("level_storage", "_hm3", "_gallons", "row 1, column storage_gallons: .* unit"),
        ("tailwater", "Lower", "Lowest", "row 4, column plant: 'Lowest' is not a plant"),
        ("plants", "220.5", "230", "row 2, column max_level_m: .* outside its level-storage curve"),
        ("plants", "210,210", "210,199", "row 2, column final_level_m: .* outside its limits"),
        (
            "plants",
            "Lower,,",
            "Lower,Upper,",
            "row 3, column downstream: .*Upper -> Lower -> Upper",
        ),
        ("plants", "Upper,Lower", "Upper,Ash", "row 2, column downstream: 'Ash' is not a plant"),
        ("plants", "8.5", "85", "row 2, column power_coefficient"),
    ],
)
def test_a_fault_is_located(table, old, new, message, tmp_path):
    with pytest.raises(ValueError, match=f"{table}.csv, {message}"):
        hydropower.read(write(tmp_path, lambda text: text.replace(old, new), only=table))


def test_what_is_ambiguous_is_not_guessed(tmp_path):
    write(tmp_path, inflow="date;Upper_m3s;Lower_m3s\n01/01/2000;1,234;5\n01/02/2000;7;5\n")
    with pytest.raises(ValueError, match="row 3, column date: '01/02/2000' is ambiguous"):
        hydropower.read(tmp_path)
    with pytest.raises(ValueError, match=r"row 2, column Upper_m3s: .* decimal or a thousands"):
        hydropower.read(tmp_path, day_first=True)
    cascade = hydropower.read(tmp_path, day_first=False, decimal=",")
    assert (
        cascade.case().periods == ["2000-01-01", "2000-01-02"]
        and cascade.local_inflow[0, 0] == 1.234
    )


def test_a_misspelt_column_gets_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="not used: min_outflo_m3s"):
        hydropower.read(write(tmp_path, lambda text: text.replace("min_outflow", "min_outflo")))


def test_size_limits(tmp_path):
    days = np.datetime64("2000-01-01") + np.arange(5002).astype("m8[D]")
    write(tmp_path, inflow="date,Upper_m3s,Lower_m3s\n" + "".join(f"{day},5,5\n" for day in days))
    with pytest.raises(ValueError, match=r"5,001 levels .* limit is 5,000"):
        hydropower.read(tmp_path).case().problem()
    with open(tmp_path / "inflow.csv", "ab") as stream:
        stream.truncate(sheets.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 20 MB"):
        hydropower.read(tmp_path)
