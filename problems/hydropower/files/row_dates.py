"""The fourth stage: the date of each row, from one column or from several."""

import datetime
import itertools
import re
from typing import Any

import numpy as np

from problems.hydropower.files import dates
from problems.hydropower.files.dates import Parts
from problems.hydropower.files.table import HOW_TO_MAP, Column, Table
from problems.hydropower.files.vocabulary import dekad_number, key, month_number, parse_title

_YEAR = re.compile(
    r"(?:wy)?\s*(\d{4}|\d\d)(?:\.0)?\s*(?:[-/~\u2013]\s*(\d{4}|\d\d))?\s*年?度?", re.I
)
_CALENDAR = "date", "year", "water_year", "month", "day", "week", "dekad"
_SOME_YEAR = 2001  # for months that have none


def read_dates(table: Table) -> tuple[Column, np.ndarray]:
    """The column that errors about dates should name, and each row's date."""
    if not table.has("year", "water_year", "date"):
        _find_untitled(table)
    if table.has("month") and not table.has("day", "dekad"):
        _find_dekads(table)
    columns = {
        Column(at, None): title.meaning
        for at, title in enumerate(table.meanings)
        if title.meaning in ("date", "month", "day", "week", "dekad")
    }
    whole = [column for column in columns if _are_dates(table, column.at)]
    numbered = [c for c in columns if columns[c] in ("month", "date") and _are_months(table, c)]
    if whole:  # prefer the column that the user mapped, then the finest
        column = table.use(
            max(whole, key=lambda c: (table.is_mapped(c.at), len(set(table.cells(c)))))
        )
    elif table.has("year") and (within := [c for c in columns if _are_dekads(table, c)]):
        column = table.use(within[0])
        cells = [
            f"{y} {cell}" for y, cell in zip(_years(table)[0], table.cells(column), strict=True)
        ]
        return column, _from_dates(table, column, cells)
    elif numbered:
        return _from_columns(table, table.use(max(numbered, key=lambda c: columns[c] == "month")))
    elif (
        table.has("year", "water_year")
        and table.has("week", "dekad", "day")
        and not table.has("month")
    ):
        return _within_years(table)
    elif table.has("date", "month"):
        column = table.require("date" if table.has("date") else "month")
    else:
        unknown = [
            repr(table.titles[at])
            for at in table.unused()
            if not table.meanings[at].meaning and not table.is_mapped(at)
        ]
        hint = f" If it is {' or '.join(unknown[:12])}: {HOW_TO_MAP.format('date')}" * bool(unknown)
        raise table.error(None, "month", f"this column of dates or months is missing.{hint}")
    return column, _from_dates(table, column)


def _are_months(table: Table, column: Column) -> bool:
    cells = set(table.cells(column)) - {""}
    return 2 * sum(month_number(cell) is not None for cell in cells) > len(cells)


def _are_dekads(table: Table, column: Column) -> bool:
    return dates.DEKAD_OF_MONTH.fullmatch(str(table.cells(column)[0])) is not None


def _are_dates(table: Table, at: int) -> bool:
    cells = [cell for cell in table.cells(Column(at, None))[:20] if cell != ""][:1]
    return bool(cells) and not isinstance(dates.parts_of(cells, True, table.from_1904), int)


def _is_untitled_date(table: Table, at: int) -> bool:
    return not table.titles[at] and dates.is_date(table.cells(Column(at, None))[0])


def has_dates(table: Table) -> bool:
    untitled = (_is_untitled_date(table, at) for at in range(len(table.titles)))
    return table.has("date", "month", "year") or any(untitled)


def is_log(table: Table) -> bool:
    """Whether a table that has a curve's titles runs through time instead.

    A curve may have one date for each plant, such as that of its survey.
    """
    times, plants = list[tuple[Any, ...]](), ("",) * len(table)
    for at, text in enumerate(table.titles):
        cells, meaning = table.cells(Column(at, None)), table.meanings[at].meaning
        if meaning == "plant":
            plants = tuple(itertools.accumulate(cells, lambda above, cell: cell or above))
        elif not meaning and not table.is_mapped(at):
            titled = parse_title(text, "inflow", ()).meaning in (*_CALENDAR, "hours", "days")
            if titled or all(map(dates.is_date, cells[:3])) or all(map(_is_month, cells[:3])):
                times.append(cells)
    moments = {row for row in zip(plants, *times, strict=True) if any(row[1:])}
    return len(moments) > len(set(plants)) or len(moments) == len(table)


def _is_month(cell: Any) -> bool:
    return len(str(cell)) > 2 and month_number(cell) is not None


def _find_untitled(table: Table) -> None:
    """Recognize dates or years by their cells, if no title names them."""
    filled = [at for at in range(len(table.titles)) if any(table.cells(Column(at, None)))]
    for at in filled[:2] + [at for at in filled[2:] if _is_untitled_date(table, at)]:
        if not table.is_mapped(at) and not table.has("year", "date"):
            _take_if_dated(table, at)


def _find_dekads(table: Table) -> None:
    """Find a column, such as "Period" or "Days", that counts the three parts of each month."""
    for at in table.unused():
        if table.meanings[at].meaning in ("date", "days") and not table.is_mapped(at):
            numbers = [dekad_number(text) for text in table.texts(Column(at, None))]
            if len(numbers) > 3 and numbers == [row % 3 + 1 for row in range(len(numbers))]:
                table.assume(at, "dekad")


def _take_if_dated(table: Table, at: int) -> None:
    if table.meanings[at].meaning not in ("", "plant"):
        return
    cells = [cell for cell in table.cells(Column(at, None)) if cell != ""]
    if table.has("month"):
        if all(re.fullmatch(r"(18|19|20|21)\d\d(\s*[-/]\s*\d+)?年?", str(cell)) for cell in cells):
            table.assume(at, "year")
    elif _are_dates(table, at) and not re.fullmatch(r"\d{1,5}(\.\d+)?", str(cells[0])):
        table.assume(at, "date")


def _from_dates(table: Table, column: Column, cells: list[Any] | None = None) -> np.ndarray:
    finer = table.has("day", "dekad") and table.meanings[column.at].meaning in ("date", "month")
    cells = cells or (table.filled_down(column) if finer else list(table.cells(column)))
    given, readings, starts = table.reading.day_first, list[np.ndarray | int](), []
    ends, moved = dates.are_ends_of_days(cells, table.from_1904), list[int]()
    for day_first in [True, False] if given is None else [given]:
        written = dates.parts_of(cells, day_first, table.from_1904)
        if isinstance(written, int):
            readings.append(written)
            continue
        if ends:
            parts = [(year, month, day, 0) for year, month, day, _ in written]
        else:
            parts = dates.to_nearest_minutes(written, cells, table.from_1904)
            moved += [row for row, part in enumerate(parts) if part[:3] != written[row][:3]]
        if finer and all(day == 1 for _, _, day, _ in parts):
            parts = _with_days(table, parts)
        start = dates.water_year_start(parts) if table.kind != "schedule" else None
        readings.append(dates.moments(_in_water_years(parts, start or 1, ends=False)))
        starts.append(start)
    valid = [found for found in readings if not isinstance(found, int)]
    if not valid:
        row = max(map(int, readings))
        raise table.error(
            row, column, f"{cells[row]!r} is not a date. Write it as 1975-01 or 1975-01-31."
        )
    if finer:  # a reading that made no use of the column of days repeats its dates
        valid = [d for d in valid if len(np.unique(d)) == len(d)] or valid
    if len(valid) == 2 and (valid[0] != valid[1]).any():
        row = int(np.argmax(valid[0] != valid[1]))
        monthly = [d for d in valid if (d.astype("datetime64[M]") == d).all()]
        valid = [d for d in valid if dates.regular_grid(np.unique(d))[1] is None]
        if monthly and (table.meanings[column.at].meaning == "month" or not valid):
            valid = monthly
        if len(valid) != 1:
            raise table.error(
                row,
                column,
                f"{cells[row]!r} is ambiguous: the day or the month may come first. Give "
                "--day-first or --month-first, or write dates as 1975-01-31.",
            )
    for start, found in zip(starts, readings, strict=False):
        if start and (found is valid[0] or len(starts) == 1):
            _note_water_year(table, start, valid[0])
    if ends:
        table.reading.note(
            f"{table.name}: every time is just before midnight, as in {cells[0]}, so each was read "
            "as the end of its own day or period. If they are starts, write the dates alone."
        )
    elif moved:
        table.reading.note(
            f"{table.name}: times just before midnight were rounded into the next day; "
            f"{cells[moved[0]]} was read as {str(valid[0][moved[0]])[:10]}."
        )
    if dates.from_serial(cells[0], table.from_1904):
        table.reading.note(
            f"{table.name}: the dates count days from {1904 if table.from_1904 else 1900}; "
            f"{cells[0]} was read as {str(valid[0][0])[:10]}."
        )
    if re.fullmatch(r"\D*\d\d?(\D+\d\d?){0,2}\D*", str(cells[0])):
        table.reading.note(
            f"{table.name}: its years have two digits; {cells[0]} was read as "
            f"{str(valid[0][0])[:10]}."
        )
    return valid[0]


def _in_water_years(parts: list[Parts], start: int, ends: bool) -> list[Parts]:
    """Convert water years to calendar years. With `ends`, a label is the year of the end."""
    return [
        (year + (month < start) - ends, month, day, minute) for year, month, day, minute in parts
    ]


def _note_water_year(table: Table, start: int, found: np.ndarray) -> None:
    table.reading.note(
        f"{table.name}: the rows are in the order of a water year from month {start}, and the "
        f"first was read as {str(found[0])[:7]}. If that is a year off, write calendar dates."
    )


def _years(table: Table) -> tuple[list[int], bool]:
    """Each row's year, and whether they are spans such as 1975/76."""
    column = table.find("year") or table.require("water_year")
    texts = [re.sub(r"^([12])[.,](?=\d{3}$)", r"\1", text) for text in table.filled_down(column)]
    found = [_YEAR.fullmatch(text) for text in texts]
    for row, year in enumerate(found):
        if not year or (year[2] and (int(year[1]) + 1 - int(year[2])) % 100):
            raise table.error(row, column, f"{table.cells(column)[row]!r} is not a year.")
    years = [int(year[1]) for year in found if year]
    full = [parts[0] for parts in dates.with_centuries([(year, 1, 1, 0) for year in years])]
    if full != years:
        table.reading.note(
            f"{table.name}: its years have two digits; {years[0]} was read as {full[0]}."
        )
    return full, any(year[2] for year in found if year)


def _counts(table: Table, column: Column, most: int) -> list[int]:
    found = []
    for row, text in enumerate(table.texts(column)):
        digits = key(text.removesuffix(".0")).strip("第日周旬w")
        count = (most == 3 and dekad_number(text)) or (int(digits) if digits.isdecimal() else 0)
        if not 1 <= count <= most:
            raise table.error(row, column, f"{text!r} is not a number from 1 to {most}.")
        found.append(count)
    return found


def _with_days(table: Table, parts: list[Parts]) -> list[Parts]:
    if column := table.find("day"):
        days = _counts(table, column, 31)
    elif column := table.find("dekad"):
        of_year = any(text.isdecimal() and int(text) > 3 for text in table.texts(column))
        days = [
            10 * ((count - 1) % 3) + 1 for count in _counts(table, column, 36 if of_year else 3)
        ]
    else:
        return parts
    return [(year, month, day, 0) for (year, month, _, _), day in zip(parts, days, strict=True)]


def _from_columns(table: Table, column: Column) -> tuple[Column, np.ndarray]:
    texts = table.filled_down(column) if table.has("day", "dekad") else table.texts(column)
    numbers = {text: month_number(text) or 0 for text in set(texts)}
    months = [numbers[text] for text in texts]
    if 0 in months:
        raise table.error(months.index(0), column, "give a month: 1 to 12, or its name.")
    labelled = table.has("year", "water_year")
    captioned = set(re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", table.caption))
    year = int(min(captioned)) if len(captioned) == 1 else _SOME_YEAR
    years, spans = _years(table) if labelled else ([year] * len(table), False)
    parts = _with_days(table, [(y, m, 1, 0) for y, m in zip(years, months, strict=True)])
    start, declared = dates.water_year_start(parts), labelled and not table.has("year")
    if not start and (spans or declared):
        raise table.error(
            0,
            column,
            "the years are water years, but the order of the rows does not show in which month "
            "they begin. Put each year's months in the order of time, or write calendar years.",
        )
    # The water year of the United States starts in October, and is named for the year it ends in.
    found = dates.moments(
        _in_water_years(parts, start or 1, declared and start == 10 and not spans)
    )
    if isinstance(found, int):
        raise table.error(found, column, "{}-{:02d} has no day {}.".format(*parts[found]))
    if not labelled:
        table.reading.note(f"{table.name} has no column of years; it was taken to begin in {year}.")
    elif start:
        _note_water_year(table, start, found)
    return column, found


def _within_years(table: Table) -> tuple[Column, np.ndarray]:
    """Days, ten-day periods or weeks, numbered through each year."""
    years, spans = _years(table)
    meaning = next(meaning for meaning in ("day", "dekad", "week") if table.has(meaning))
    column = table.require(meaning)
    if spans or not table.has("year"):
        raise table.error(0, column, "the first day of these water years is unknown. Give dates.")
    counts = _counts(table, column, {"day": 366, "dekad": 36, "week": 53}[meaning])
    iso, found = meaning == "week" and 53 in counts, []
    for row, (year, count) in enumerate(zip(years, counts, strict=True)):
        try:
            if iso:
                day = datetime.date.fromisocalendar(year, count, 1)
            elif meaning == "dekad":
                day = datetime.date(year, (count + 2) // 3, 10 * ((count - 1) % 3) + 1)
            else:
                day = datetime.date(year, 1, 1) + datetime.timedelta(
                    (count - 1) * (7 if meaning == "week" else 1)
                )
        except ValueError:
            raise table.error(
                row, column, f"{year} has no {meaning} {count}. Give dates."
            ) from None
        found.append(day)
    how = "as in ISO 8601" if iso else "from 1 January"
    table.reading.note(f"{table.name}: each year's {meaning}s were counted {how}.")
    return column, np.array(found, "datetime64[s]")
