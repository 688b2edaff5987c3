"""Dates in many spellings. A column is read as a whole, so one cell can disambiguate another."""

import contextlib
import datetime
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from problems.hydropower.files import vocabulary
from problems.hydropower.files.vocabulary import dekad_number, month_number

_TIME = re.compile(
    r"[T ]\s*(\d{1,2}):(\d\d)(?::\d\d(?:[.,]\d+)?)?\s*([AP]M)?\s*(?:Z|UTC|GMT|[+-]\d\d:?\d\d)?$",
    re.I,
)
_SECONDS = re.compile(r"\d:\d\d:(\d\d(?:[.,]\d+)?)")
DEKAD_OF_MONTH = re.compile(".{1,2}月[上中下]旬?")
Parts = tuple[int, int, int, int]  # year, month, day, minute of the day


def from_serial(cell: Any, from_1904: bool) -> datetime.datetime | None:
    """The date, if the cell is a spreadsheet's count of days. It is one from 1927 on."""
    if not re.fullmatch(r"\d{4,5}(\.\d+)?", str(cell)):
        return None
    days = float(cell) + 1462 * from_1904
    since = datetime.timedelta(minutes=round(days * 1440))
    if since.days > days:  # only the whole column shows which day such a time belongs to
        since -= datetime.timedelta(milliseconds=max(1, round((since.days - days) * 86_400_000)))
    return datetime.datetime(1899, 12, 30) + since if days >= 10_000 else None


def is_date(cell: Any) -> bool:
    """Whether a cell is a date by its own look. A spreadsheet's count of days is not."""
    if re.fullmatch(r"\d{1,5}([.,]\d+)?", str(cell)):
        return False
    readings = (parts_of([cell], day_first) for day_first in (True, False))
    return any(not isinstance(p, int) and not isinstance(moments(p), int) for p in readings)


def _parts(cell: Any, day_first: bool, from_1904: bool) -> Parts:
    cell = from_serial(cell, from_1904) or cell
    text, minute = unicodedata.normalize("NFKC", str(cell)), 0
    if span := re.fullmatch(r"(.*\d{4}.*?)(?: to | a | al | - |[~至])(.*\d{4}.*)", text):
        text = span[1].strip()
    if week := re.fullmatch(r"(\d{4})-?W(\d\d)", text):
        text = datetime.date.fromisocalendar(int(week[1]), int(week[2]), 1).isoformat()
    if clock := _TIME.search(text):
        hour = int(clock[1]) % 12 + 12 * (clock[3].upper() == "PM") if clock[3] else int(clock[1])
        text, minute = text[: clock.start()], 60 * hour + int(clock[2])
    if dekad := re.search("[上中下]旬?$", text):
        text = f"{text[: dekad.start()]} {10 * (dekad_number(dekad[0]) or 1) - 9}"
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)?", text):
        text = "-".join(filter(None, compact.groups()))
    text = re.sub(r"[年月日份]|\bdel?\b|(?<=\d)(st|nd|rd|th|M(?=\d))", " ", text)
    weekdays = vocabulary.words("weekdays")
    words = [word for word in re.findall(r"\d+|[^\W\d_]+", text) if word.lower() not in weekdays]
    digits, names = [w for w in words if w.isdecimal()], [w for w in words if not w.isdecimal()]
    if len(words) not in (2, 3) or len(names) > 1 or isinstance(cell, float):
        raise ValueError
    year_first = len(digits[0]) == 4
    year, rest = (digits[0], digits[1:]) if year_first else (digits[-1], digits[:-1])
    if len(year) != 4 and (len(year) != 2 or (len(words) == 2 and not names)):
        raise ValueError
    month, *day = names + (rest[::-1] if day_first and not year_first else rest)
    return int(year), month_number(month) or 0, int(day[0]) if day else 1, minute


def parts_of(cells: list[Any], day_first: bool, from_1904: bool = False) -> list[Parts] | int:
    """The parts of each date, or the index of the first row that cannot be parsed."""
    parts = []
    if any(re.fullmatch(r"\d{4}\.0[1-9]", str(cell)) for cell in cells[:12]):
        # Beside 1975.01, a spreadsheet's 1975.1 is October.
        cells = [re.sub(r"^(\d{4}\.1)$", r"\g<1>0", str(cell)) for cell in cells]
    for row, cell in enumerate(cells):
        try:
            parts.append(_parts(cell, day_first, from_1904))
        except (ValueError, IndexError):
            return row
    if all(minute == 1440 for *_, minute in parts):  # 24:00 dates the day or month that it ends
        parts = [(year, month, day, 0) for year, month, day, _ in parts]
    return with_centuries(parts)


def _seconds(cell: Any, from_1904: bool) -> float:
    clock = _SECONDS.search(str(from_serial(cell, from_1904) or cell))
    return float(clock[1].replace(",", ".")) if clock else 0.0


def are_ends_of_days(cells: Sequence[Any], from_1904: bool) -> bool:
    """Whether every time is its day's last, as 23:59:59 is, and not a midnight a little early."""
    try:
        parts = [_parts(cell, True, from_1904) for cell in cells]
    except (ValueError, IndexError):
        return False
    if not parts or any(minute != 1439 for *_, minute in parts):
        return False
    *others, second = sorted({_seconds(cell, from_1904) for cell in cells})
    if second <= 59.9:
        return second <= 59 or not others
    is_last_instant = second >= 59.999 or second in (59.99, 59.997)  # the last is SQL's
    # A daily record is far likelier to begin on a month's first day than on its last.
    follows_months_end = len(parts) > 1 and parts[0][2] >= 28 and parts[1][2] == 1
    return is_last_instant and not others and not follows_months_end


def to_nearest_minutes(parts: list[Parts], cells: list[Any], from_1904: bool) -> list[Parts]:
    """Round the times up where that is nearer. A spreadsheet fills in 01:00 as 00:59:59.995."""
    seconds = [_seconds(cell, from_1904) for cell in cells]
    if len(set(seconds)) == 1 and seconds[0].is_integer():  # they are meant as they stand
        return parts
    rounded = list(parts)
    for row, second in enumerate(seconds):
        if second >= 30:
            year, month, day, minute = parts[row]
            with contextlib.suppress(ValueError, OverflowError):  # `moments` names the row
                at = datetime.datetime(year, month, day) + datetime.timedelta(minutes=minute + 1)
                rounded[row] = at.year, at.month, at.day, 60 * at.hour + at.minute
    return rounded


def with_centuries(parts: list[Parts]) -> list[Parts]:
    """Expand two-digit years. They are taken as one unbroken run that begins in 1930 to 2029."""
    short = sorted({year for year, *_ in parts if year < 100})
    if not short:
        return parts
    first = short[(int(np.argmax(np.diff([*short, short[0] + 100]))) + 1) % len(short)]
    origin = first + (1900 if first >= 30 else 2000)
    return [(origin + (y - first) % 100 if y < 100 else y, m, d, t) for y, m, d, t in parts]


def moments(parts: list[Parts]) -> np.ndarray | int:
    """The dates, or the index of the first row that is not a valid date."""
    dates = []
    for row, (year, month, day, minute) in enumerate(parts):
        try:
            dates.append(datetime.datetime(year, month, day) + datetime.timedelta(minutes=minute))
        except (ValueError, OverflowError):
            return row
    return np.array(dates, "datetime64[s]")


def water_year_start(parts: list[Parts]) -> int | None:
    """The first month, if the rows run from December into January under one year's label."""
    years, months = np.array(parts)[:, :2].T
    later, steps = np.diff(years), np.diff(months) % 12
    new_year = (steps == 1) & (months[1:] == 1)
    in_turn = (steps <= 1).all() and np.isin(later, (0, 1)).all() and (steps[later == 1] == 1).all()
    if not in_turn or not new_year.any() or later[new_year].any():
        return None
    starts = set(months[1:][later == 1].tolist()) or {int(months[0])}
    return starts.pop() if len(starts) == 1 and starts != {1} else None


def regular_grid(starts: np.ndarray) -> tuple[np.ndarray, int | None]:
    """The regular boundaries that sorted starts suggest, and the first start that is off them."""
    months, years = starts.astype("datetime64[M]"), starts.astype("datetime64[Y]")
    offsets, week = np.unique(starts - months), np.timedelta64(7, "D")
    step = np.diff(starts).min() if len(starts) > 1 else np.timedelta64(28, "D")
    weeks = (starts - years) / week
    grid = starts[0] + step * np.arange(len(starts) + 1)
    repeated = len(offsets) < len(starts) or len(starts) == 1
    if (len(offsets) <= 3 and step >= np.timedelta64(5, "D") and repeated) or (
        step >= week and offsets.tolist() == [datetime.timedelta(day) for day in (0, 10, 20)]
    ):
        # The same days of every month: months, half-months or ten-day periods.
        grid = (
            np.arange(months[0], months[-1] + np.timedelta64(2, "M"))[:, None] + offsets
        ).ravel()
    elif step == week and years[0] != years[-1] and np.isin(weeks, range(52)).all():
        # Weeks counted from each New Year's Day; the last takes the days that are left.
        firsts = np.arange(years[0], years[-1] + np.timedelta64(2, "Y")).astype("datetime64[s]")
        grid = (firsts[:, None] + week * np.arange(52)).ravel()
    grid = grid[grid >= starts[0]][: len(starts) + 1]
    wrong = np.flatnonzero(grid[:-1] != starts)
    return grid, int(wrong[0]) if len(wrong) else None
