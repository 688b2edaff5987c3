"""The periods between a table's dates, which must follow one another without a gap."""

import datetime
import re

import numpy as np

from problems.hydropower.files import dates, vocabulary
from problems.hydropower.files.row_dates import read_dates
from problems.hydropower.files.table import Column, Table
from problems.hydropower.files.vocabulary import Unit, key

_DAY, _WEEK = np.timedelta64(1, "D"), datetime.timedelta(7)


def read_periods(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """The rows in order of time, and the boundaries of their periods."""
    column, found = read_dates(table)
    lengths = _lengths(table)
    ends = dates.are_ends_of_days(table.cells(column), table.from_1904)
    found = _starts(table, column, found, ends) if lengths is None else found
    order = np.argsort(found, kind="stable")
    starts = found[order]
    for repeat in np.flatnonzero(starts[1:] == starts[:-1]):
        raise _repeated(table, column, found, order[repeat + 1])
    if lengths:
        seconds = table.numbers(lengths)[order]
        for at in np.flatnonzero(~((seconds >= 1) & (seconds < 1e9))):
            raise table.error(order[at], lengths, "a period needs a positive length.")
        spans = seconds.round().astype("timedelta64[s]")
        if ends:
            starts = starts + _DAY - spans
        elif (starts[:-1] + spans[:-1] != starts[1:]).any():
            starts = _starts(table, column, found, ends)[order]
        grid = np.append(starts[0], starts + spans)
        wrong = next(iter(np.flatnonzero(grid[:-1] != starts).tolist()), None)
    else:
        grid, wrong = dates.regular_grid(starts)
    if wrong is not None:
        raise table.error(
            order[wrong],
            column,
            f"the period {label(grid, wrong)} is missing before this one. If the periods are "
            "uneven, give their lengths in a column `days`.",
        )
    return order, grid


def label(grid: np.ndarray, at: int) -> str:
    text = str(grid[at]).removesuffix("T00:00:00")
    return text[:7] if (grid.astype("datetime64[M]") == grid).all() else text


def _lengths(table: Table) -> Column | None:
    for meaning, seconds in (("days", 86400), ("hours", 3600)):
        if column := table.find(meaning):
            return Column(column.at, Unit(meaning, "duration", seconds))
    return table.find("duration")


def _starts(table: Table, column: Column, found: np.ndarray, ends: bool) -> np.ndarray:
    """The first day of each period.

    Months and ten-day periods may be dated by their last days. So may weeks, if the title says so.
    `ends` means that the times say so, as 23:59:59 does.
    """
    months, after = found.astype("datetime64[M]"), found + _DAY
    steps = set(np.diff(np.unique(found)).tolist())
    day = (after - after.astype("datetime64[M]")) / np.timedelta64(1, "D")
    titled = table.meanings[column.at].meaning == "month" and not table.has("day", "dekad")
    if (day == 0).all() or (titled and len(set(months.tolist())) == len(found)):
        starts = months.astype("datetime64[s]")
    elif set(day.tolist()) == {0, 10, 20}:
        starts = months.astype("datetime64[s]") + ((day - 10) % 30).astype("timedelta64[D]")
    elif (ends or _says_end(table.titles[column.at])) and steps == {_WEEK}:
        starts = after - np.timedelta64(_WEEK)
    elif ends and steps and min(steps) > _DAY and (months != found).any():
        raise table.error(
            0,
            column,
            "the times are just before midnight, like the ends of periods, but the first period's "
            "start is unknown. Give each period's first day, or its length in a column `days`.",
        )
    else:
        if len(set(months.tolist())) == len(found) > 1 and (months != found).all():
            table.reading.note(
                f"{table.name}: each date was read as its period's first day, as in "
                f"{str(found[0])[:10]}. For calendar months, give --column "
                f"'{table.titles[column.at]}=month'."
            )
        return found
    if (starts != found).any():
        table.reading.note(
            f"{table.name}: {str(found[0])[:10]} was read as the period from {str(starts[0])[:10]}."
        )
    return starts


def _says_end(title: str) -> bool:
    words = set(map(key, re.findall(r"[^\W_]+", title))) | {key(title)[:2]}  # Chinese has no spaces
    return bool(words & vocabulary.words("endings"))


def _repeated(table: Table, column: Column, found: np.ndarray, row: int) -> ValueError:
    for at in table.unused():
        cells = table.cells(Column(at, None))
        apart = len(set(zip(found.tolist(), cells, strict=True))) == len(found)
        if apart and not table.meanings[at].meaning and len(set(cells)) <= len(cells) / 2:
            values = ", ".join(map(str, list(dict.fromkeys(cells))[:6]))
            return table.error(
                row,
                at,
                "the table holds several series, such as scenarios, told apart by this column: "
                f"{values}. Keep the rows of one.",
            )
    return table.error(row, column, f"the period {label(found, row)} is there twice.")
