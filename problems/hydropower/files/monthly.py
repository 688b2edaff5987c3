"""What a plant has for each month of the year: limits, evaporation and withdrawals."""

import dataclasses
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from problems.hydropower.files import plausibility, vocabulary
from problems.hydropower.files.owners import by_plant
from problems.hydropower.files.reading import IGNORE
from problems.hydropower.files.table import Column, Table
from problems.hydropower.files.vocabulary import month_number
from problems.hydropower.plant import Plant

TABLES = (
    "level_limits",
    "evaporation",
    "withdrawals",
    "min_outflow",
    "available_capacity",
    "monthly",
)
_FIELDS = {
    "evaporation": "evaporation",
    "withdrawal": "withdrawal",
    "min_outflow": "min_outflows",
    "available_capacity": "available_capacity",
}
_MEANINGS = "min_level", "max_level", *_FIELDS
_DAYS = 31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31


class _Cell(NamedTuple):
    value: float
    table: Table
    row: int
    column: Column

    def error(self, problem: str) -> ValueError:
        return self.table.error(self.row, self.column, problem)


def _months(text: str) -> list[int]:
    """One month, or a span such as Jun-Aug."""
    ends = [month_number(word) for word in re.split(r"[-~\u2013至]| to | a ", text)]
    if len(ends) > 2 or not ends[0] or not ends[-1]:
        return []
    return [(ends[0] - 1 + step) % 12 + 1 for step in range((ends[-1] - ends[0]) % 12 + 1)]


def _season(text: str) -> list[int]:
    """The months of a list such as "6, 7" or "May-Jun; Sep". It is empty if any part is unknown."""
    spans = [_months(part) for part in re.split(r"[,;\u3001\uff0c]| and ", text)]
    return [month for span in spans for month in span] if all(spans) else []


def _add_flood_limits(table: Table, given: dict[str, dict[str, dict[int, _Cell]]]) -> None:
    """Add the upper limits that the table of plants gives for a flood season."""
    if (column := table.find("flood_limit")) is None:
        return
    ends = [table.find("flood_months")]
    if ends[0] is None and table.has("flood_start", "flood_end"):
        ends = [table.require("flood_start"), table.require("flood_end")]
    seasons = [table.texts(end) for end in ends if end]
    levels, highest = table.numbers(column, np.nan), table.numbers(table.require("max_level"))
    for row, name in enumerate(table.reading.plants):
        cell, limits = _Cell(float(levels[row]), table, row, column), given[name]["max_level"]
        text = "-".join(season[row] for season in seasons).strip("-/\u2013\u2014")
        if cell.value > highest[row]:
            table.reading.note(
                f"{table.name}: the flood limit of {name} is above its maximum level, and not used."
            )
        if not cell.value < highest[row]:
            continue
        if not text and any(math.isclose(cell.value, other.value) for other in limits.values()):
            continue  # a table by month has this limit, with its months
        if not (months := _season(text)) or not all(season[row] for season in seasons):
            raise cell.error(
                f"in which months does this flood limit of {name} hold? Give them in a column "
                f"flood_months, such as Jun-Aug{f', not {text!r}' * bool(text)}. Or leave it out "
                f"with --column '{table.titles[column.at]}={IGNORE}'."
            )
        for month in months:
            if not math.isclose((other := limits.setdefault(month, cell)).value, cell.value):
                raise cell.error(
                    f"{other.table.name} gives {name} another limit in month {month}. Keep one."
                )


def _follow_caption(table: Table) -> None:
    """Decide from the caption whether levels are lower or upper limits.

    Levels under the name of a plant or a month are upper limits by default.
    """
    plants = table.reading.plants
    lines = re.split("[\n,]", table.caption)
    said = {vocabulary.parse_title(line, table.kind, plants).meaning for line in lines}
    for at, title in enumerate(table.meanings):
        if title.meaning != "max_level" or table.is_mapped(at):
            continue
        if vocabulary.parse_title(table.titles[at], "evaporation", plants).meaning == "max_level":
            continue  # its own words say so
        if "min_level" in said and "max_level" not in said:
            table.assume(at, "min_level")
        elif "min_level" in said or (
            "max_level" not in said and vocabulary.speaks_of_least(table.caption)
        ):
            raise table.error(
                None,
                at,
                "the caption leaves open whether these are lower or upper limits. Put "
                "`min_level_m` or `max_level_m` on a row above the titles.",
            )


def _cells(table: Table) -> Iterator[tuple[str, int, _Cell]]:
    """Each value of one plant's table, with its meaning and month."""
    months = table.require("month")
    _follow_caption(table)
    columns = {meaning: column for meaning in _MEANINGS if (column := table.find(meaning))}
    if not columns:
        table.require(vocabulary.TABLES[table.kind].get("value", "max_level"))
    for meaning, column in columns.items():
        values = plausibility.measured(table, column, blank=np.nan)
        kind = column.unit.kind if column.unit else ""
        if kind.endswith("volume") or kind == "daily_depth":
            table.reading.note(
                f"{table.name}: {meaning} was converted by each month's mean length."
            )
        for row, text in enumerate(table.texts(months)):
            if not (span := _months(text)) or (len(span) > 1 and kind == "volume"):
                raise table.error(row, months, "give a month: 1 to 12, or its name.")
            for month in span if np.isfinite(values[row]) else []:
                days = _DAYS[month - 1]
                factor = (
                    1e6 / (86400 * days)
                    if kind.endswith("volume")
                    else days
                    if kind == "daily_depth"
                    else 1
                )
                yield meaning, month, _Cell(float(values[row] * factor), table, row, column)


def with_months(tables: list[Table], of_plants: Table, plants: list[Plant]) -> list[Plant]:
    given = {plant.name: {meaning: dict[int, _Cell]() for meaning in _MEANINGS} for plant in plants}
    for table in tables:
        for name, part in by_plant(table).items():
            for meaning, month, cell in _cells(part):
                if other := given[name][meaning].get(month):
                    where = f", and in {other.table.name}" * (other.table.name != part.name)
                    raise part.error(
                        cell.row, part.require("month"), f"this month is there twice{where}."
                    )
                given[name][meaning][month] = cell
    _add_flood_limits(of_plants, given)
    return [_with_values(plant, given[plant.name]) for plant in plants]


def _with_values(plant: Plant, given: dict[str, dict[int, _Cell]]) -> Plant:
    ranges = {
        "evaporation": (-1000, 1000, "mm"),
        "withdrawal": (-np.inf, np.inf, "m3/s"),  # a return flow is negative
        "min_outflow": (0, plant.max_outflow, "m3/s"),
        "available_capacity": (plant.min_power, plant.capacity * (1 + 1e-9), "MW"),
    }
    for meaning, (low, high, unit) in ranges.items():
        for cell in given[meaning].values():
            if not low <= cell.value <= high:
                raise cell.error(
                    f"for {plant.name}, {cell.value:g} {unit} is not within {low:g} to {high:g}."
                )
    if 0 < len(given["evaporation"]) < 12:
        table = next(iter(given["evaporation"].values())).table
        table.reading.note(
            f"{table.name}: {plant.name} has no evaporation in the months that are not listed."
        )
    limits = {}
    for month in sorted(given["min_level"].keys() | given["max_level"].keys()):
        lower, upper = given["min_level"].get(month), given["max_level"].get(month)
        low = lower.value if lower else plant.min_level
        high = upper.value if upper else plant.max_level
        if not plant.min_level <= low <= high <= plant.max_level:
            cell = given[
                "min_level" if lower and not plant.min_level <= low <= high else "max_level"
            ][month]
            allowed = f"{plant.min_level:g} to {plant.max_level:g} m"
            raise cell.error(f"for {plant.name}, {low:g} to {high:g} m is not within {allowed}.")
        limits[month] = low, high
    fields = {
        field: {month: cell.value for month, cell in sorted(given[meaning].items())}
        for meaning, field in _FIELDS.items()
    }
    return dataclasses.replace(plant, level_limits=limits, **fields)  # type: ignore[arg-type]
