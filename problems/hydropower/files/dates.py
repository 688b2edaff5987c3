"""Dates in many spellings, read as a column so that one cell can settle another's doubt."""

import datetime
import re
import unicodedata
from typing import Any

import numpy as np

from problems.hydropower.files.sheets import plain
from problems.hydropower.files.table import DURATION, Table

DATE_TITLES = "month", "date", "period", "time", "datetime"
_MONTH_NAMES = (
    "january february march april may june july august september october november december",
    "janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
)
_TIME = re.compile(
    r"[T ]\s*(\d{1,2}):(\d\d)(?::\d\d(?:\.\d+)?)?\s*([AP]M)?\s*(?:Z|[+-]\d\d:?\d\d)?$", re.I
)
_Parts = tuple[int, int, int, int]  # year, month, day, minute of the day


def month_number(word: Any) -> int | None:
    word = plain(word).rstrip(".月")
    if word.isdecimal():
        return int(word) if 1 <= int(word) <= 12 else None
    for names in _MONTH_NAMES:
        for number, name in enumerate(names.split(), 1):
            if len(word) >= 3 and name.startswith(word):
                return number
    return None


def _parts(cell: Any, day_first: bool) -> _Parts:
    if re.fullmatch(r"\d{5}(\.\d+)?", str(cell)):  # a spreadsheet's count of days
        cell = datetime.datetime(1899, 12, 30) + datetime.timedelta(
            minutes=round(float(cell) * 1440)
        )
    text, minute = unicodedata.normalize("NFKC", str(cell)), 0
    if clock := _TIME.search(text):
        hour = int(clock[1]) % 12 + 12 * (clock[3].upper() == "PM") if clock[3] else int(clock[1])
        text, minute = text[: clock.start()], 60 * hour + int(clock[2])
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)?", text):
        text = "-".join(filter(None, compact.groups()))
    words = re.findall(
        r"\d+|[^\W\d_]+", re.sub(r"[年月日]|\bde\b|(?<=\d)(st|nd|rd|th|M)", " ", text)
    )
    digits, names = [w for w in words if w.isdecimal()], [w for w in words if not w.isdecimal()]
    if len(words) not in (2, 3) or len(names) > 1 or isinstance(cell, float):
        raise ValueError
    year_first = len(digits[0]) == 4
    year, rest = (digits[0], digits[1:]) if year_first else (digits[-1], digits[:-1])
    if len(year) != 4 and (len(year) != 2 or (len(words) == 2 and not names)):
        raise ValueError
    month, *day = names + (rest[::-1] if day_first and not year_first else rest)
    return int(year), month_number(month) or 0, int(day[0]) if day else 1, minute


def _reading(cells: list[Any], day_first: bool) -> np.ndarray | int:
    """The dates, or the first row that is none."""
    parts = []
    for row, cell in enumerate(cells):
        try:
            parts.append(_parts(cell, day_first))
        except ValueError:
            return row
    # Two-digit years form one unbroken run, which begins between 1930 and 2029.
    short = sorted({year for year, *_ in parts if year < 100})
    first = (
        short[(int(np.argmax(np.diff([*short, short[0] + 100]))) + 1) % len(short)] if short else 0
    )
    origin, dates = first + (1900 if first >= 30 else 2000), []
    for row, (year, month, day, minute) in enumerate(parts):
        try:
            date = datetime.datetime(
                origin + (year - first) % 100 if year < 100 else year, month, day
            )
        except ValueError:
            return row
        dates.append(date + datetime.timedelta(minutes=minute))
    return np.array(dates, "datetime64[s]")


def read_dates(table: Table, day_first: bool | None) -> tuple[int, np.ndarray]:
    """The column of dates, and each row's date."""
    found = next(filter(None, (table.find([title]) for title in DATE_TITLES)), None)
    column = (found or table.require("month"))[0]
    cells = list(table.cells(column))
    if (year := table.find(["year"])) and all(map(month_number, cells)):
        cells = [f"{y}-{month_number(m)}" for y, m in zip(table.cells(year[0]), cells, strict=True)]
    readings = [
        _reading(cells, order) for order in ([True, False] if day_first is None else [day_first])
    ]
    valid = [dates for dates in readings if not isinstance(dates, int)]
    if not valid:
        row = max(map(int, readings))
        raise table.error(
            row, column, f"{cells[row]!r} is not a date. Write it as 1975-01 or 1975-01-31."
        )
    if len(valid) == 2 and (valid[0] != valid[1]).any():
        row = int(np.argmax(valid[0] != valid[1]))
        monthly = [d for d in valid if (d.astype("datetime64[M]") == d).all()]
        valid = [d for d in valid if _grid(np.unique(d))[1] is None]
        if monthly and (plain(table.titles[column]) == "month" or not valid):
            valid = monthly
        if len(valid) != 1:
            raise table.error(
                row,
                column,
                f"{cells[row]!r} is ambiguous: the day or the month may come first. Give "
                "--day-first or --month-first, or write dates as 1975-01-31.",
            )
    return column, valid[0]


def _grid(starts: np.ndarray) -> tuple[np.ndarray, int | None]:
    """The regular boundaries that sorted starts suggest, and the first start that is off them."""
    months = starts.astype("datetime64[M]")
    offsets = np.unique(starts - months)
    step = np.diff(starts).min() if len(starts) > 1 else np.timedelta64(28, "D")
    if (
        len(offsets) <= 3
        and step >= np.timedelta64(5, "D")
        and (len(offsets) < len(starts) or len(starts) == 1)
    ):
        # The same days of every month: months, half-months or ten-day periods.
        month = np.timedelta64(1, "M")
        grid = (np.arange(months[0], months[-1] + 2 * month, month)[:, None] + offsets).ravel()
        grid = grid[grid >= starts[0]][: len(starts) + 1]
    else:
        grid = starts[0] + step * np.arange(len(starts) + 1)
    wrong = np.flatnonzero(grid[:-1] != starts)
    return grid, int(wrong[0]) if len(wrong) else None


def read_periods(table: Table, day_first: bool | None) -> tuple[np.ndarray, np.ndarray]:
    """The rows in order of time, and the boundaries of their periods."""
    column, dates = read_dates(table, day_first)
    months, next_day = dates.astype("datetime64[M]"), dates + np.timedelta64(1, "D")
    at_month_ends = (next_day.astype("datetime64[M]") == next_day).all()
    if at_month_ends or (plain(table.titles[column]) == "month" and len(set(months)) == len(dates)):
        dates = months.astype("datetime64[s]")
    order = np.argsort(dates, kind="stable")
    starts = dates[order]
    for repeat in np.flatnonzero(starts[1:] == starts[:-1]):
        row = order[repeat + 1]
        raise table.error(row, column, f"the period {table.cells(column)[row]} is there twice.")
    if lengths := table.find(["", "duration"], DURATION):
        seconds = table.numbers(*lengths)[order]
        for at in np.flatnonzero(~((seconds >= 1) & (seconds < 1e9))):
            raise table.error(order[at], lengths[0], "a period needs a positive length.")
        grid = np.append(starts[0], starts + seconds.round().astype("timedelta64[s]"))
        wrong = next(iter(np.flatnonzero(grid[:-1] != starts).tolist()), None)
    else:
        grid, wrong = _grid(starts)
    if wrong is not None:
        expected = str(grid[wrong]).removesuffix("T00:00:00")
        label = expected[:7] if (grid.astype("datetime64[M]") == grid).all() else expected
        raise table.error(
            order[wrong],
            column,
            f"the period {label} is missing before this one. If the periods are uneven, give "
            "their lengths in a column `days`.",
        )
    return order, grid
