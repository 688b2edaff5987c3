"""What a table gives: which quantities for which plants, and whether it is a curve."""

import itertools

import numpy as np

from problems.hydropower.files import numerals, vocabulary
from problems.hydropower.files.owners import by_plant
from problems.hydropower.files.table import Column, Table
from problems.hydropower.files.vocabulary import plants_in

# The columns that identify each table when the name of its file says nothing.
TELLING_COLUMNS = {
    "plants": ("min_level", "max_level"),
    "level_storage": ("level", "storage"),
    "tailwater": ("outflow", "tailwater"),
    "inflow": (),
}
# The quantities that more than one table can give.
_SHARED = (
    *("tailwater", "price", "min_level", "max_level"),
    *("evaporation", "withdrawal", "min_outflow", "available_capacity"),
)


def plants_of(table: Table) -> set[str]:
    """The plants that a table is for. One that names none is for all."""
    plants = table.reading.plants
    named = {table.plant, *(title.plant for title in table.meanings)}
    for at, title in enumerate(table.meanings):
        if title.meaning == "plant":
            texts = set(table.texts(Column(at, None)))
            named |= {vocabulary.plant_named(text, plants) for text in texts}
    return set(filter(None, named)) or set(plants_in(table.caption, plants) or plants)


def quantities(table: Table) -> set[str]:
    found = {title.meaning for title in table.meanings if title.meaning}
    if table.kind == "inflow":
        return {"inflow"} if table.has(*vocabulary.INFLOWS) else set()
    return set(filter(vocabulary.kinds, found))


def shared_values(table: Table) -> set[tuple[str, str]]:
    """The pairs of a quantity and a plant that a table gives, and another kind of table may."""
    plants, found = table.reading.plants, set[tuple[str, str]]()
    columns = [Column(at, None) for at, t in enumerate(table.meanings) if t.meaning == "plant"]
    texts = table.texts(columns[0]) if columns else [""] * len(table)
    names = tuple(itertools.accumulate(texts, lambda above, name: name or above, initial=""))[1:]
    for at, title in enumerate(table.meanings):
        # The plants' own limits hold wherever a table by month gives none.
        if title.meaning in (("tailwater",) if table.kind == "plants" else _SHARED):
            cells = zip(names, table.cells(Column(at, None)), strict=True)
            for name in {name for name, cell in cells if cell not in numerals.BLANK}:
                plant = title.plant or vocabulary.plant_named(name, plants)
                owners = {plant} if plant else plants_of(table)
                found |= {
                    (title.meaning, p) for p in (plants if title.meaning == "price" else owners)
                }
    return found


def why_no_curve(table: Table) -> str:
    """Why a dated table is not clearly a curve. It is empty for one such as a set of gaugings."""
    across, up = TELLING_COLUMNS[table.kind]
    if all(title.vague for title in table.meanings if title.meaning == up):
        return "its levels may be the pool's"
    try:
        for part in by_plant(table).values():
            columns = part.require(across), part.require(up)
            part = part.with_values(*columns)
            points = np.unique(np.column_stack([part.numbers(c) for c in columns]), axis=0)
            steps = np.diff(points, axis=0)
            if not (steps[:, 0].all() and (steps[:, 1] >= 0).all() and steps[:, 1].any()):
                return f"its {up} does not rise steadily with its {across}"
    except ValueError as error:
        return f"it has a fault ({str(error).rstrip('.')})"
    return ""
