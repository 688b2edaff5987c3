"""Reading a cascade: the stages in their order."""

import dataclasses
import os
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from problems.hydropower.cascade import Cascade
from problems.hydropower.files import monthly, plants, plausibility, resampling, series, vocabulary
from problems.hydropower.files.reading import IGNORE, Reading
from problems.hydropower.files.sources import Source


def read(
    source: str | os.PathLike[str],
    *,
    total_inflows: bool = False,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str] | None = None,
    period: str | None = None,
) -> Cascade:
    """Read a cascade from a folder of tables or from a workbook.

    docs/hydropower-tables.md gives the format. The cascade's `notes` list whatever was not used,
    and every assumption.

    Args:
        source: The folder, or the `.xlsx` file.
        total_inflows: Each inflow includes the natural flow of the plants upstream.
        day_first: Whether the day comes first in dates such as 01/02/1975. It is needed only if the
            column does not show this.
        decimal: The decimal mark, "." or ",". It is needed for numbers such as 1,234 if the table
            does not show it.
        encoding: The encoding of files that are not Unicode, GBK or Windows-1252.
        columns: What titles mean, as in `{"Z": "level_m"}`. A key may also be the name of a file
            or sheet, and a meaning may be "ignore".
        period: Average the inflows over each "day", "week", "ten-day", "half-month" or "month".
    """
    if period not in (None, *resampling.PERIODS):
        raise ValueError(f"The period is one of {', '.join(resampling.PERIODS)}, not {period!r}.")
    path = Path(source)
    reading = Reading(day_first, decimal, encoding, {} if columns is None else columns)
    files = Source(path, reading)
    table, *others = files.tables("plants", required=True)
    if others:
        raise ValueError(
            f"There are two tables of plants, in {table.name} and {others[0].name}. Keep one."
        )
    reading.plants = plants.read_names(table)
    _check_meanings(reading)
    files.enter_folders()
    # Open every table before reading a number. One table can resolve an ambiguity in another.
    storage = files.tables("level_storage", required=True)
    tailwater = files.tables("tailwater", required=not table.has("tailwater"))
    inflows = files.tables("inflow", required=True)
    by_head, priced = files.tables("by_head"), files.tables("prices")
    by_month = files.tables(*monthly.TABLES)
    files.refuse_hidden_copies()
    for title in reading.columns.keys() - reading.met:
        known = [title for titles in reading.titles.values() for title in titles]
        raise ValueError(
            f"No column, file or sheet is called {title!r}.{vocabulary.nearest(title, known)}"
        )

    try:
        found = plants.read_plants(table, storage, tailwater, by_head)
        found = monthly.with_months(by_month, table, found)
    except ValueError as error:
        if not reading.doubts or "--decimal" in str(error):
            raise
        # A misread mark often shows first as a level off its curve, or a curve that falls.
        least = min(reading.doubts, key=lambda doubt: doubt.value)
        hint = f"{least.cell} was read as a fraction. If it holds a thousands mark, give --decimal."
        raise ValueError(f"{error} {hint}") from None
    name = path.resolve().name if path.is_dir() else path.stem
    cascade = Cascade(name, tuple(found), np.empty(0), np.empty(0))
    boundaries, inflow = series.read_inflows(inflows, cascade, total_inflows)
    if period:
        boundaries, inflow = _aggregated(boundaries, inflow, period, reading)
    priced = priced or [table for table in inflows if table.has("price")]
    prices = series.read_prices(priced, boundaries) if priced else None
    cascade = dataclasses.replace(
        cascade, boundaries=boundaries, local_inflow=inflow, prices=prices
    )

    plausibility.refuse_likely_thousands(reading.doubts, cascade)
    unused = [*files.unused(), *reading.unused_columns()]
    for note in unused:
        warnings.warn(note, stacklevel=2)
    notes = *unused, *plausibility.inconsistencies(cascade), *reading.notes, *reading.translations()
    return dataclasses.replace(cascade, notes=notes)


def _check_meanings(reading: Reading) -> None:
    for title, meaning in reading.columns.items():
        found = [
            vocabulary.parse_title(meaning, kind, reading.plants) for kind in vocabulary.TABLES
        ]
        found.append(vocabulary.parse_name(meaning, reading.plants))
        if meaning != IGNORE and not any(parsed.meaning for parsed in found):
            raise ValueError(
                f"{title!r} is mapped to {meaning!r}, which means nothing here. Give a title such "
                f"as level_m or {reading.plants[0]}_m3s, a table such as inflow, or {IGNORE}."
            )


def _aggregated(
    record: np.ndarray, inflow: np.ndarray, period: str, reading: Reading
) -> tuple[np.ndarray, np.ndarray]:
    grid = resampling.boundaries_of(period, record)
    if not np.array_equal(grid, record):
        reading.note(
            f"The {len(record) - 1:,} periods of inflow were averaged into {len(grid) - 1:,} "
            f"{period} periods, with the same volume."
        )
    if not np.isin(grid, record).all():
        reading.note(f"A period that spans two {period} periods was shared between them by time.")
    if grid[0] > record[0] or grid[-1] < record[-1]:
        reading.note(
            f"Only the inflows from {str(grid[0])[:10]} until {str(grid[-1])[:10]} are used: the "
            f"rest fills no whole {period} period."
        )
    return grid, np.array([resampling.means(row, record, grid) for row in inflow])
