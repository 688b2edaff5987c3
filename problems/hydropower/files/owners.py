"""Which plant each part of a table is for."""

from problems.hydropower.files import vocabulary
from problems.hydropower.files.reading import IGNORE
from problems.hydropower.files.table import Column, Table
from problems.hydropower.files.vocabulary import key, nearest


def plant_named(name: str, table: Table) -> str | None:
    plant = vocabulary.plant_named(name, table.reading.plants)
    if plant and key(plant) != key(name):
        table.reading.note(f"{table.name}: {name!r} was taken for the plant {plant}.")
    return plant


def rows_by_plant(table: Table) -> dict[str, list[int]]:
    column, rows = table.require("plant"), dict[str, list[int]]()
    names = table.filled_down(column)
    known = {name: plant_named(name, table) for name in dict.fromkeys(names)}
    for row, name in enumerate(names):
        if (plant := known[name]) is None:
            problem = (
                f"{name!r} is not a plant of the plants table." if name else "the cell is blank."
            )
            raise table.error(row, column, problem + nearest(name, table.reading.plants))
        rows.setdefault(plant, []).append(row)
    return rows


def by_plant(table: Table) -> dict[str, Table]:
    """Split a table by plant.

    The plant is found from the titles, a column of names, the file's name or the caption.
    """
    plants, everything = table.reading.plants, range(len(table))
    titled = [title.plant for title in table.meanings if title.plant and title.meaning]
    if titled:
        return {plant: table.only(everything, plant) for plant in dict.fromkeys(titled)}
    for at in [] if table.has("plant") else table.unused():
        names = {key(cell) for cell in set(table.cells(Column(at, None)))} - {""}
        if (
            not table.meanings[at].meaning
            and not table.is_mapped(at)
            and names <= set(map(key, plants))
        ):
            table.assume(at, "plant")
            break
    if table.has("plant"):
        return {plant: table.only(rows) for plant, rows in rows_by_plant(table).items()}
    captioned = vocabulary.plants_in(table.caption, plants)
    if table.plant and captioned and table.plant not in captioned:
        raise ValueError(
            f"{table.name} is named after {table.plant}, but its caption names {captioned[0]}."
        )
    named = [table.plant] if table.plant else captioned or list(plants)
    if len(named) > 1:
        raise ValueError(
            f"{table.name} does not say which plant it is for: {', '.join(plants)}. Add a "
            "column `plant`, or put the plant's name in the titles or in the file's name."
        )
    return {named[0]: table}


def each_plant(tables: list[Table]) -> dict[str, Table]:
    """Split the tables by plant. It is an error if two of them hold the same plant."""
    parts: dict[str, Table] = {}
    for table in tables:
        for plant, part in by_plant(table).items():
            if plant in parts:
                where = {parts[plant].name, part.name}
                raise ValueError(
                    f"The {table.kind} of {plant} is given twice, in "
                    f"{' and in '.join(sorted(where))}. "
                    f"Keep one, or give --column 'NAME={IGNORE}'."
                )
            parts[plant] = part
    return parts
