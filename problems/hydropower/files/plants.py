"""The table of plants, with their curves."""

import itertools
from collections.abc import Iterable

import numpy as np

from problems.hydropower.cascade import MAX_PLANTS
from problems.hydropower.files import dates, plausibility, vocabulary
from problems.hydropower.files.owners import each_plant, plant_named
from problems.hydropower.files.reading import IGNORE
from problems.hydropower.files.table import Column, Table
from problems.hydropower.files.vocabulary import key, nearest
from problems.hydropower.plant import Plant
from problems.hydropower.schedule import TOLERANCE

_LEVELS = "min_level", "max_level", "initial_level", "final_level"
_REQUIRED = "min_level", "max_level", "initial_level", "capacity", "max_turbine_flow"
_NO_PLANT = vocabulary.words("nothing") | vocabulary.words("mouths") | {""}
_OPTIONAL = "head_loss", "min_outflow", "max_outflow", "min_power", "travel_time"


def read_names(table: Table) -> tuple[str, ...]:
    if not table.has("plant") and table.is_transposed and not table.meanings[0].meaning:
        table.assume(0, "plant")  # the corner says "Parameter", or nothing
    _refuse_log_beside(table)
    column = table.require("plant")
    names, seen = table.texts(column), set[str]()
    if len(names) > MAX_PLANTS:
        raise ValueError(f"{table.name} has {len(names):,} plants, and the limit is {MAX_PLANTS}.")
    for row, name in enumerate(names):
        if not key(name) or key(name) in seen:
            raise table.error(
                row, column, f"{name!r} is there twice." if name else "the cell is blank."
            )
        seen.add(key(name))
    return tuple(names)


def _refuse_log_beside(table: Table) -> None:
    """Reject dated values beyond a blank column. Their rows are times, not plants."""
    used = [title or any(table.texts(Column(at, None))) for at, title in enumerate(table.titles)]
    runs = itertools.groupby(range(len(used)), lambda at: bool(used[at]))
    for run in [list(run) for is_used, run in runs if is_used]:
        known = [at for at in run if table.meanings[at].meaning]
        if not known or any(table.meanings[at].meaning == "plant" for at in known):
            continue
        for at in (at for at in run if at not in known and not table.is_mapped(at)):
            cells = [cell for cell in table.cells(Column(at, None)) if cell != ""]
            titled = vocabulary.parse_title(table.titles[at], "inflow", ()).meaning
            # A plant's own date, such as that of its opening, seldom leads its columns in order.
            days = [str(cell) for cell in cells if dates.is_date(cell)]
            in_order = at == run[0] and len(days) > 2 and days == sorted(set(days))
            if cells and (titled in ("date", "month") or in_order):
                raise table.error(
                    None,
                    known[0],
                    "it stands with dates beyond a blank column, like a log beside the plants. "
                    "Move the log to another sheet, or give --column "
                    f"'{table.titles[known[0]]}={IGNORE}'. If the values are the plants' own, "
                    "remove the blank column.",
                )


def _numbered(table: Table, link: Column) -> dict[str, str]:
    """The plants by their numbers or codes, if the column `link` gives those in place of names."""
    given = {text for text in table.texts(link) if key(text) not in _NO_PLANT}
    if any(vocabulary.plant_named(text, table.reading.plants) for text in given):
        return {}
    found = [
        Column(at, None)
        for at in table.unused()
        if key(table.titles[at]) in vocabulary.words("identifiers")
        and given <= (codes := set(table.texts(Column(at, None))))
        and len(codes - {""}) == len(table)
    ]
    if len(found) != 1 or not given:
        return {}
    table.assume(found[0].at, "identifier")
    return dict(zip(table.texts(table.use(found[0])), table.reading.plants, strict=True))


def _topology(table: Table) -> tuple[dict[str, str | None], list[int]]:
    """The plant below each, and the rows from upstream to downstream."""
    names = table.reading.plants
    if len(names) == 1 and not table.has("downstream"):
        return {names[0]: None}, [0]
    link, below = table.require("downstream"), {}
    numbered = _numbered(table, link)
    for row, name in enumerate(table.texts(link)):
        below[names[row]] = plant = plant_named(name, table) or numbered.get(name)
        if not plant and key(name) not in _NO_PLANT:
            hint = nearest(name, names) or " Leave the last plant's cell blank."
            raise table.error(row, link, f"{name!r} is not a plant.{hint}")
    if len(last := [name for name in names if below[name] is None]) > 1:
        table.reading.note(
            f"{table.name}: no plant lies below {' or '.join(last)}, so they are on separate "
            "rivers."
        )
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
    return below, sorted(
        range(len(names)), key=lambda row: (-depths[row], vocabulary.plain(names[row]))
    )


def read_plants(
    table: Table, storage: list[Table], tailwater: list[Table], by_head: list[Table]
) -> list[Plant]:
    """The plants, in order from upstream to downstream."""
    below, order = _topology(table)
    places = {stem: table.require(stem) for stem in _REQUIRED}
    values = {stem: table.numbers(place) for stem, place in places.items()}
    places["final_level"] = table.find("final_level") or places["initial_level"]
    values["final_level"] = _final_levels(table, values)
    for stem in _OPTIONAL:
        if place := table.find(stem):
            places[stem], values[stem] = place, table.numbers(place, blank=getattr(Plant, stem))
    if "travel_time" in values:
        values["travel_time"] /= 3600  # durations are read in seconds
    places["power_coefficient"], values["power_coefficient"] = plausibility.coefficients(table) or (
        table.require("power_coefficient"),
        np.empty(0),
    )
    storages = _curves(storage, "level", "storage")
    tailwaters = _curves(tailwater, "outflow", "tailwater")
    if len(tailwaters) < len(order) and (place := table.find("tailwater")):
        for name, level in zip(table.reading.plants, table.numbers(place, np.nan), strict=True):
            if name not in tailwaters and np.isfinite(level):
                tailwaters[name] = np.array([[0.0, level]])
                table.reading.note(
                    f"The tailwater of {name} is held at {level:g} m, as in {table.name}."
                )
    coefficients, capacities = _by_head(by_head)

    plants = []
    for row in order:
        name = table.reading.plants[row]
        own = {stem: float(column[row]) for stem, column in values.items()}
        fixed = own["min_level"] == own["max_level"]
        for tables, lacking in (
            (storage, name not in storages and not fixed),
            (tailwater, name not in tailwaters),
        ):
            if lacking:
                where = (
                    "; ".join(dict.fromkeys(other.name for other in tables)) or "a table tailwater"
                )
                raise table.error(row, "plant", f"{name} has no rows in {where}.")
        plant = Plant(
            name,
            below[name],
            level_storage=storages.get(name, np.array([[own["min_level"], 0.0]])),
            tailwater=tailwaters[name],
            coefficient_by_head=coefficients.get(name),
            capacity_by_head=capacities.get(name),
            **own,  # type: ignore[arg-type]
        )
        for stem, problem in _faults(plant):
            raise table.error(row, places[stem], f"for {name}, {own[stem]:g} {problem}.")
        plants.append(plant)
    _check_travel_times(table, plants)
    return plants


def _final_levels(table: Table, values: dict[str, np.ndarray]) -> np.ndarray:
    place = table.find("final_level")
    levels = table.numbers(place, np.nan) if place else np.full(len(table), np.nan)
    lacking = np.isnan(levels) & (values["min_level"] < values["max_level"])
    if names := [table.reading.plants[row] for row in np.flatnonzero(lacking)]:
        table.reading.note(
            f"{table.name}: there is no final level for {', '.join(names)}. Such a plant ends at "
            "its initial level."
        )
    return np.where(np.isnan(levels), values["initial_level"], levels)


def _check_travel_times(table: Table, plants: list[Plant]) -> None:
    timed, fed = [p for p in plants if p.travel_time], {p.downstream for p in plants}
    for plant in (plant for plant in timed if plant.downstream is None):
        if plant.name in fed and all(other.name in fed for other in timed):
            raise table.error(
                table.reading.plants.index(plant.name),
                table.require("travel_time"),
                f"{plant.name} has a travel time but no plant below, and the first plant has none. "
                "Put each time in the row of the plant that the water leaves.",
            )
        table.reading.note(
            f"{table.name}: the travel time of {plant.name} is not used, as no plant lies below it."
        )
    if any(plant.downstream for plant in timed):
        table.reading.note(
            f"{table.name}: with travel times, the water under way at the start of a case is taken "
            "to equal the first period's outflow."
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
    if plant.min_outflow > plant.max_outflow:
        yield "min_outflow", "is above the maximum outflow"
    if plant.min_power > plant.capacity:
        yield "min_power", "is above the capacity"
    if plant.capacity > 0 and plant.max_level <= plant.tailwater[0, 1]:
        yield "max_level", f"m is not above the tailwater, {plant.tailwater[0, 1]:g} m"


def _curves(tables: list[Table], across: str, up: str) -> dict[str, np.ndarray]:
    curves = {}
    for name, table in each_plant(tables).items():
        places = table.require(across), table.require(up)
        table = table.with_values(*places)
        if not len(table):
            continue
        points = np.column_stack([table.numbers(places[0]), table.numbers(places[1])])
        if up == "tailwater":
            plausibility.measured(table, places[1])
        flows_or_volumes = int(up == "storage")
        for row in np.flatnonzero(
            points[:, flows_or_volumes] <= -99 * places[flows_or_volumes].size
        )[:1]:
            if up == "tailwater" or set(f"{points[row, 1] / places[1].size:.10g}") <= set("-.9"):
                raise table.error(
                    row, places[flows_or_volumes], "it is negative, like a code for missing data."
                )
        curve, first = np.unique(points, axis=0, return_index=True)
        steps = np.diff(curve, axis=0)
        # A tailwater may stay level as the outflow grows; a storage may not.
        falls = (steps[:, 0] == 0) | (steps[:, 1] < 0 if up == "tailwater" else steps[:, 1] <= 0)
        for at in np.flatnonzero(falls):
            (x0, y0), (x1, y1) = curve[at : at + 2] / [place.size for place in places]
            problem = (
                f"the curve of {name} is not increasing: {y1:g} at {x1:g} follows {y0:g} at {x0:g}."
            )
            raise table.error(first[at + 1], places[1], problem)
        curves[name] = curve
    return curves


def _by_head(tables: list[Table]) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Each plant's rows of (head, coefficient), and of (head, capacity)."""
    for table in tables:
        if not table.has("power_coefficient", "efficiency", "capacity"):
            table.require("efficiency")
    coefficients, capacities = {}, {}
    for name, table in each_plant(
        [t for t in tables if t.has("power_coefficient", "efficiency")]
    ).items():
        if found := plausibility.coefficients(table, blank=np.nan):
            coefficients[name] = _against_head(table, *found)
    for name, table in each_plant([t for t in tables if t.find("capacity")]).items():
        if column := table.find("capacity"):
            capacities[name] = _against_head(
                table, column, plausibility.measured(table, column, np.nan)
            )
    return {n: c for n, c in coefficients.items() if len(c)}, {
        n: c for n, c in capacities.items() if len(c)
    }


def _against_head(table: Table, column: Column, values: np.ndarray) -> np.ndarray:
    across, rows = table.require("head"), np.flatnonzero(np.isfinite(values))
    table = table.only(rows.tolist())
    points = np.column_stack([table.numbers(across), values[rows]])
    for row, side in np.argwhere(points < 0):
        raise table.error(row, (across, column)[side], "it is negative.")
    curve, first = np.unique(points, axis=0, return_index=True)
    for at in np.flatnonzero(np.diff(curve[:, 0]) == 0):
        raise table.error(first[at + 1], across, "this head is there twice.")
    return curve
