"""Reading and checking a cascade's tables."""

import dataclasses
import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from problems.hydropower.cascade import MAX_PLANTS, Cascade, Plant
from problems.hydropower.files import dates, sheets
from problems.hydropower.files.sheets import plain
from problems.hydropower.files.table import (
    FLOW,
    LENGTH,
    NO_UNIT,
    POWER,
    VOLUME,
    Table,
    nearest,
    title_key,
)
from problems.hydropower.schedule import TOLERANCE

_LEVELS = "min_level", "max_level", "initial_level", "final_level"
_REQUIRED = dict.fromkeys(_LEVELS, LENGTH)
_REQUIRED |= {"capacity": POWER, "max_turbine_flow": FLOW, "power_coefficient": NO_UNIT}
_OPTIONAL = {"head_loss": LENGTH, "min_outflow": FLOW, "max_outflow": FLOW, "min_power": POWER}


def read(
    source: str | os.PathLike[str],
    *,
    total_inflows: bool = False,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Cascade:
    """A cascade from a folder of tables or a workbook. docs/hydropower.md gives the format.

    Args:
        source: The folder, or the `.xlsx` file.
        total_inflows: Each inflow includes the natural flow of the plants upstream.
        day_first: Settles dates such as 01/02/1975 where the column does not.
        decimal: "." or ","; settles numbers such as 1,234 where the table does not.
        encoding: Of files that are not Unicode, GBK or Windows-1252.
    """
    source = Path(source)
    if (
        not source.is_dir() and source.suffix.lower() not in (".xlsx", ".xlsm", ".xls")
    ) or not source.exists():
        raise ValueError(f"{source} is not a folder of tables or an .xlsx workbook.")
    tables = {}
    for name in ("plants", "level_storage", "tailwater", "inflow", "level_limits"):
        path = sheets.find(source, name)
        if table := path and load_table(path, name, decimal, encoding):
            tables[name] = table
        elif name != "level_limits":
            raise ValueError(f"{source} has no table {name}: a file {name}.csv, or such a sheet.")
    marks = {table.decimal for table in tables.values()} - {None}
    for table in tables.values():
        table.usual = next(iter(marks)) if len(marks) == 1 else None

    plants = _plants(tables)
    order, boundaries = dates.read_periods(tables["inflow"], day_first)
    name = source.resolve().name if source.is_dir() else source.stem
    cascade = Cascade(name, plants, boundaries, np.empty(0))
    inflow = _local_inflow(tables["inflow"], cascade, total_inflows)[:, order]
    for table in tables.values():
        table.warn_of_unused()
    return dataclasses.replace(cascade, local_inflow=inflow)


def load_table(path: Path, name: str, decimal: str | None, encoding: str | None) -> Table | None:
    if decimal not in (None, ".", ","):
        raise ValueError(f"The decimal mark must be '.' or ',', not {decimal!r}.")
    keys = dates.DATE_TITLES if name == "inflow" else ("plant",)

    def is_header(titles: list[str]) -> bool:
        # A title row such as "Date,2024-05-01" names no quantity.
        units = tuple(FLOW | LENGTH | VOLUME) if name != "inflow" else tuple(FLOW)
        found = [title_key(title) for title in titles]
        return any(key in keys for key in found) and (
            len(titles) > 2 or any(k.endswith(units) for k in found)
        )

    sheet = sheets.load(path, name, is_header, encoding)
    return Table(sheet, decimal) if sheet else None


def rows_by_plant(table: Table, names: Iterable[str]) -> dict[str, list[int]]:
    column = table.require("plant")[0]
    known, rows = {plain(name): name for name in names}, dict[str, list[int]]()
    for row, name in enumerate(table.texts(column)):
        if plain(name) not in known:
            problem = (
                f"{name!r} is not a plant of the plants table." if name else "the cell is blank."
            )
            raise table.error(row, column, problem + nearest(name, known.values()))
        rows.setdefault(known[plain(name)], []).append(row)
    return rows


def _topology(table: Table) -> tuple[list[str], dict[str, str | None], list[int]]:
    """The names, the plant below each, and the rows from upstream to downstream."""
    column, link = table.require("plant")[0], table.require("downstream")[0]
    names, known = table.texts(column), dict[str, str]()
    if len(names) > MAX_PLANTS:
        raise ValueError(f"{table.name} has {len(names):,} plants, and the limit is {MAX_PLANTS}.")
    for row, name in enumerate(names):
        if not plain(name) or plain(name) in known:
            raise table.error(
                row, column, f"{name!r} is there twice." if name else "the cell is blank."
            )
        known[plain(name)] = name
    below = {}
    for row, name in enumerate(table.texts(link)):
        if plain(name) not in known and plain(name) not in (
            "",
            "none",
            "na",
            "n/a",
            "\u2013",
            "\u2014",
        ):
            raise table.error(row, link, f"{name!r} is not a plant.{nearest(name, names)}")
        below[names[row]] = known.get(plain(name))
    depths = []
    for name in names:
        course = [name]
        while (onward := below[course[-1]]) is not None:
            if onward in course:
                loop = " -> ".join([*course[course.index(onward) :], onward])
                raise table.error(
                    names.index(course[-1]), link, f"the water runs in a loop: {loop}."
                )
            course.append(onward)
        depths.append(len(course))
    return (
        names,
        below,
        sorted(range(len(names)), key=lambda row: (-depths[row], plain(names[row]))),
    )


def _plants(tables: dict[str, Table]) -> tuple[Plant, ...]:
    table = tables["plants"]
    names, below, order = _topology(table)
    places = {stem: table.require(stem, units) for stem, units in _REQUIRED.items()}
    values = {stem: table.numbers(*place) for stem, place in places.items()}
    for stem, units in _OPTIONAL.items():
        if place := table.find([stem], units):
            places[stem], values[stem] = place, table.numbers(*place, blank=getattr(Plant, stem))
        table.refuse_other_unit(stem, units)
    storage = _curves(tables["level_storage"], names, ("level", LENGTH), ("storage", VOLUME))
    tailwater = _curves(tables["tailwater"], names, ("outflow", FLOW), ("tailwater", LENGTH))

    plants = []
    for row in order:
        name, own = names[row], {stem: float(column[row]) for stem, column in values.items()}
        for other, curves in (("level_storage", storage), ("tailwater", tailwater)):
            fixed = other == "level_storage" and own["min_level"] == own["max_level"]
            if name not in curves and not fixed:
                raise table.error(row, "plant", f"{name} has no rows in {tables[other].name}.")
        curve = storage.get(name, np.array([[own["min_level"], 0.0]]))
        plant = Plant(
            name,
            below[name],
            level_storage=curve,
            tailwater=tailwater[name],
            level_limits={},
            **own,
        )
        for stem, problem in _faults(plant):
            raise table.error(row, places[stem][0], f"for {name}, {own[stem]:g} {problem}.")
        plants.append(plant)
    return tuple(
        _with_limits(tables["level_limits"], plants) if "level_limits" in tables else plants
    )


def _faults(plant: Plant) -> Iterable[tuple[str, str]]:
    if plant.min_level > plant.max_level:
        yield "min_level", f"is above the maximum level, {plant.max_level:g} m"
    low, high = plant.level_storage[[0, -1], 0]
    for stem in _LEVELS:
        if not low - TOLERANCE <= getattr(plant, stem) <= high + TOLERANCE:
            yield stem, f"m is outside its level-storage curve, {low:g} to {high:g} m"
        if not plant.min_level <= getattr(plant, stem) <= plant.max_level:
            yield stem, f"m is outside its limits, {plant.min_level:g} to {plant.max_level:g} m"
    for stem in ("capacity", "max_turbine_flow", *_OPTIONAL):
        if getattr(plant, stem) < 0:
            yield stem, "is negative"
    if not 0 <= plant.power_coefficient <= 9.81:
        yield "power_coefficient", "is not between 0 and 9.81 kW for each m3/s and metre of head"
    if plant.min_outflow > plant.max_outflow:
        yield "min_outflow", "is above the maximum outflow"
    if plant.min_power > plant.capacity:
        yield "min_power", "is above the capacity"
    if plant.capacity > 0 and plant.max_level <= plant.tailwater[0, 1]:
        yield "max_level", f"m is not above the tailwater, {plant.tailwater[0, 1]:g} m"


def _curves(table: Table, names: list[str], across: Any, up: Any) -> dict[str, np.ndarray]:
    places = table.require(*across), table.require(*up)
    points, curves = np.column_stack([table.numbers(*place) for place in places]), {}
    for name, rows in rows_by_plant(table, names).items():
        curve, first = np.unique(points[rows], axis=0, return_index=True)
        steps = np.diff(curve, axis=0)
        # A tailwater may stay level as the outflow grows; a storage may not.
        falls = (steps[:, 0] == 0) | (steps[:, 1] < 0 if up[0] == "tailwater" else steps[:, 1] <= 0)
        for at in np.flatnonzero(falls):
            (x0, y0), (x1, y1) = curve[at : at + 2] / [size for _, size in places]
            problem = (
                f"the curve of {name} is not increasing: {y1:g} at {x1:g} follows {y0:g} at {x0:g}."
            )
            raise table.error(rows[first[at + 1]], places[1][0], problem)
        curves[name] = curve
    return curves


def _with_limits(table: Table, plants: list[Plant]) -> Iterable[Plant]:
    column, rows = table.require("month")[0], rows_by_plant(table, [p.name for p in plants])
    places = [table.find([stem], LENGTH) for stem in _LEVELS[:2]]
    for stem in _LEVELS[:2]:
        table.refuse_other_unit(stem, LENGTH)
    if not any(places):
        table.require("max_level", LENGTH)
    given = [
        table.numbers(*place, blank=math.nan) if place else np.full(len(table), np.nan)
        for place in places
    ]
    for plant in plants:
        limits = {}
        for row in rows.get(plant.name, []):
            month = dates.month_number(table.cells(column)[row])
            if month is None or month in limits:
                problem = (
                    "this month is there twice." if month else "give a month: 1 to 12, or its name."
                )
                raise table.error(row, column, problem)
            low = plant.min_level if np.isnan(given[0][row]) else given[0][row]
            high = plant.max_level if np.isnan(given[1][row]) else given[1][row]
            if not plant.min_level <= low <= high <= plant.max_level:
                place = places[0] if places[0] and not plant.min_level <= low <= high else places[1]
                allowed = f"{plant.min_level:g} to {plant.max_level:g} m"
                problem = f"{low:g} to {high:g} m is not within {allowed}."
                raise table.error(
                    row, place[0] if place else column, f"for {plant.name}, {problem}"
                )
            limits[month] = float(low), float(high)
        yield dataclasses.replace(plant, level_limits=limits)


def _local_inflow(table: Table, cascade: Cascade, all_total: bool) -> np.ndarray:
    names = [plant.name for plant in cascade.plants]
    local = [table.find([name, f"{name} local"], FLOW) for name in names]
    total = [table.find([f"{name} total"], FLOW) for name in names]
    for at in table.unused():
        if title_key(table.titles[at]).endswith(tuple(FLOW)):
            hint = nearest(table.titles[at], [f"{name}_m3s" for name in names])
            raise table.error(None, at, f"it names no plant of the plants table.{hint}")
    direct, inflow = cascade.flows_into(), np.zeros((len(names), len(table)))
    natural = np.zeros_like(inflow)
    for row, name in enumerate(names):  # upstream first
        if local[row] and total[row]:
            raise table.error(
                None, f"{name}_total_m3s", "give the local or the total inflow, not both."
            )
        given = table.numbers(*(local[row] or total[row] or table.require(name, FLOW)))
        from_above = direct[row] @ natural
        inflow[row] = given - from_above if all_total or total[row] else given
        natural[row] = inflow[row] + from_above
    return inflow
