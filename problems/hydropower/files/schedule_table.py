"""Reading a schedule, to evaluate it."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from problems.hydropower.cascade import Cascade, Case
from problems.hydropower.files import sheets, sources
from problems.hydropower.files.owners import rows_by_plant
from problems.hydropower.files.reading import Reading
from problems.hydropower.files.row_dates import read_dates
from problems.hydropower.files.table import Table
from problems.hydropower.files.vocabulary import key
from problems.hydropower.schedule import TOLERANCE, Schedule


def read_schedules(
    path: str | os.PathLike[str],
    cascade: Cascade,
    *,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    **limits: Any,
) -> list[Schedule]:
    """The schedules in a file such as `schedule.csv`, simulated from their levels alone.

    The file needs the columns `plant`, `period` and `end_level_m`. A column `case` tells several
    schedules apart. Run-of-river plants may be left out. `limits` are those of `Case`.
    """
    names = tuple(plant.name for plant in cascade.plants)
    reading = Reading(day_first, decimal, encoding, plants=names, marks={"."})
    found = sheets.load(Path(path), reading)
    sheet = next((s for s in found if key(s.title).startswith("schedule")), found[0])
    if sheet.hidden:
        raise ValueError(f"The schedule would come from {sheet.name}. Unhide it, or delete it.")
    tables = sources.tables_in(sheet, "schedule", reading)
    if len(tables) != 1:
        raise ValueError(f"{sheet.name} needs one header row, with plant, period and end_level_m.")
    (table,) = tables
    column, starts = read_dates(table)
    periods = np.searchsorted(cascade.boundaries[:-1], starts)
    for row in np.flatnonzero(
        np.append(cascade.boundaries[:-1], np.datetime64("NaT", "s"))[periods] != starts
    ).tolist():
        raise table.error(
            row, column, f"{table.cells(column)[row]} is not a period of the inflows."
        )
    labels = table.find("case")
    cases = np.array(table.texts(labels) if labels else ["as given"] * len(table))
    schedules = []
    for name in dict.fromkeys(cases[np.argsort(periods, kind="stable")].tolist()):
        own = periods[cases == name]
        case = Case(cascade, name, int(own.min()), int(own.max()) + 1, **limits)
        schedules.append(
            Schedule(case, _levels(table, case, np.where(cases == name, periods - case.start, -1)))
        )
    return schedules


def _levels(table: Table, case: Case, periods: np.ndarray) -> np.ndarray:
    """The levels of one case. `periods` is each row's index in the case, or -1."""
    end, start = table.require("end_level"), table.find("start_level")
    ends, starts = table.numbers(end), table.numbers(start) if start else None
    levels = case.system.lowest.copy()
    rows = rows_by_plant(table)
    for plant, series in zip(case.cascade.plants, levels, strict=True):
        own = sorted(
            (row for row in rows.get(plant.name, []) if periods[row] >= 0), key=periods.__getitem__
        )
        for at, row in enumerate(own):
            if periods[row] < at:
                raise table.error(row, "period", f"this period of {plant.name} is there twice.")
            if periods[row] > at:
                raise table.error(
                    row, "period", f"{plant.name} lacks {case.periods[at]} before this row."
                )
            if start and starts is not None:
                if at > 0 and abs(starts[row] - series[at]) > TOLERANCE:
                    raise table.error(
                        row, start, f"it differs from the last end level, {series[at]:g} m."
                    )
                series[0] = starts[own[0]]
            series[at + 1], (low, high) = ends[row], plant.level_storage[[0, -1], 0]
            if not low - TOLERANCE <= ends[row] <= high + TOLERANCE:
                raise table.error(
                    row, end, f"it is outside the curve of {plant.name}, {low:g} to {high:g} m."
                )
        if len(own) < len(series) - 1 and (own or plant.min_level < plant.max_level):
            raise ValueError(
                f"{table.name} has no row for {plant.name} in {case.periods[len(own)]}."
            )
    return levels
