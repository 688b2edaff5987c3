"""The tables that run through time: inflows and prices."""

import re
from typing import NamedTuple

import numpy as np

from problems.hydropower.cascade import Cascade
from problems.hydropower.files import periods, plausibility, resampling, vocabulary
from problems.hydropower.files.owners import by_plant
from problems.hydropower.files.reading import Reading
from problems.hydropower.files.table import HOW_TO_MAP, Column, Table
from problems.hydropower.files.vocabulary import INFLOWS, key, month_number, nearest

_MOST_QUANTITIES = 20


class _Series(NamedTuple):
    name: str  # of its file or sheet
    boundaries: np.ndarray
    values: np.ndarray
    sort: str


def _without_blank_ends(table: Table) -> Table:
    """Drop blank rows at the ends of a record, as in a matrix of years by months."""
    filled = table.filled_rows()
    if filled and table.is_matrix and table.has("day"):  # such as 30 February
        return table.only(filled)
    if not filled or filled[-1] - filled[0] + 1 == len(table):
        return table
    if (
        not table.is_matrix
        and len(table.reading.plants) > 1
        and any(t.plant for t in table.meanings)
    ):
        return table
    table.reading.note(f"{table.name}: the blank periods at the ends of the record are not used.")
    return table.only(range(filled[0], filled[-1] + 1))


def _inflow_of(
    plant: str, table: Table, known: dict[object, tuple[np.ndarray, np.ndarray]]
) -> _Series:
    given = [sort for sort in INFLOWS if table.has(sort)]
    own = [t.meaning for t in table.meanings if t.own and t.meaning in INFLOWS]
    if "total_inflow" in own and len(own) > 1:
        raise table.error(
            None, f"{plant}_total_m3s", "give the local or the total inflow, not both."
        )
    sort = (own or given or ["inflow"])[0]
    column, table = table.require(sort), _without_blank_ends(table)
    if sort == "inflow":
        sort = vocabulary.inflow_sort(table.caption, table.reading.plants) or sort
    if table.span not in known:  # plants side by side share their dates
        known[table.span] = periods.read_periods(table)
    order, boundaries = known[table.span]
    values = plausibility.measured(table, column)[order]
    if column.unit and column.unit.kind != "flow":
        if (
            column.unit.kind == "monthly_volume"
            and (boundaries.astype("datetime64[M]") != boundaries).any()
        ):
            raise table.error(
                None, column, "the unit is a volume a month, but the periods are not months."
            )
        values = values * 1e6 / np.diff(boundaries).astype(float)
        table.reading.note(f"{table.name}: each volume was spread evenly over its period.")
    return _Series(table.name, boundaries, values, sort)


def _joined(plant: str, pieces: list[_Series]) -> _Series:
    """Join a record that comes in pieces, such as a block for each year."""
    whole, *others = sorted(pieces, key=lambda piece: piece.boundaries[0])
    for piece in others:
        if piece.boundaries[0] != whole.boundaries[-1] or piece.sort != whole.sort:
            gap = piece.boundaries[0] > whole.boundaries[-1]
            problem = f"lacks {periods.label(whole.boundaries, -1)}" if gap else "is given twice"
            raise ValueError(
                f"The inflow of {plant} {problem}: see {whole.name} and {piece.name}. To leave a "
                "file out, give --column 'NAME=ignore'."
            )
        boundaries = np.append(whole.boundaries, piece.boundaries[1:])
        whole = whole._replace(boundaries=boundaries, values=np.append(whole.values, piece.values))
    return whole


def _take_longer_titles(tables: list[Table]) -> None:
    """Where no known title has a plant's inflow, take one that has more words beside its name."""
    served = {table.plant for table in tables if table.has(*INFLOWS)}
    served |= {t.plant for table in tables for t in table.meanings if t.meaning in INFLOWS}
    for table in (table for table in tables if not table.has("plant")):
        for at in table.unused():
            if not table.meanings[at].meaning and not table.is_mapped(at):
                title = vocabulary.parse_longer_inflow(table.titles[at], table.reading.plants)
                if title.plant not in served:
                    table.meanings[at] = title


def _refuse_unknown_plants(table: Table, missing: list[str]) -> None:
    """Reject a flow under an unknown name. It probably belongs to a plant that lacks one."""
    for at in table.unused():
        text = table.titles[at]
        flows = any(unit.kind == "flow" for unit in vocabulary.units_in(text))
        if flows and not table.meanings[at].meaning and not table.is_mapped(at):
            hint = nearest(text, [f"{name}_m3s" for name in missing])
            how = HOW_TO_MAP.format(f"{missing[0]}_m3s")
            raise table.error(None, at, f"it names no plant of the plants table.{hint} {how}")


def _refuse_other_quantities(table: Table) -> None:
    """Reject a long table if one of its columns says that some values are not inflows."""
    if not {key(title) for title in table.titles} & set(vocabulary.titles_of("value")):
        return
    for at in table.unused():
        labels = table.texts(Column(at, None))
        for label in dict.fromkeys(labels) if len(set(labels)) <= _MOST_QUANTITIES else ():
            known = (
                vocabulary.parse_title(label, kind, ()) for kind in ("tailwater", "level_storage")
            )
            other = any(title.meaning not in ("", "plant") for title in known) and len(label) > 2
            if (
                other
                and not vocabulary.parse_title(label, "inflow", ()).meaning
                and not table.is_mapped(at)
            ):
                problem = f"{label!r} is no inflow. Keep only the rows of inflows."
                raise table.error(labels.index(label), at, problem)


def read_inflows(
    tables: list[Table], cascade: Cascade, all_total: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The boundaries of the periods that all plants share, and the local inflows."""
    reading, names = tables[0].reading, [plant.name for plant in cascade.plants]
    pieces = {name: list[_Series]() for name in names}
    known = dict[object, tuple[np.ndarray, np.ndarray]]()
    _take_longer_titles(tables)
    for table in tables:
        if not table.has(*INFLOWS):
            _refuse_unknown_plants(table, names)
            table.require("inflow")
        _refuse_other_quantities(table)
        for plant, part in by_plant(table).items():
            pieces[plant].append(_inflow_of(plant, part, known))
    if missing := [name for name in names if not pieces[name]]:
        for table in tables:
            _refuse_unknown_plants(table, missing)
        if len(tables) == 1 and any(title.plant for title in tables[0].meanings):
            how = HOW_TO_MAP.format(f"{missing[0]}_m3s")
            raise tables[0].error(
                None, f"{missing[0]}_m3s", f"this column is missing, or its unit is unknown. {how}"
            )
        raise ValueError(
            f"There is no inflow of {missing[0]} in "
            f"{'; '.join(dict.fromkeys(t.name for t in tables))}."
        )
    series = [_joined(name, pieces[name]) for name in names]
    first, last = max(s.boundaries[0] for s in series), min(s.boundaries[-1] for s in series)
    spans = [np.flatnonzero((s.boundaries >= first) & (s.boundaries <= last)) for s in series]
    boundaries = series[0].boundaries[spans[0]]
    for name, own, span in zip(names, series, spans, strict=True):
        if len(span) < 2 or not np.array_equal(own.boundaries[span], boundaries):
            raise ValueError(
                f"The plants' inflows do not share their periods: see those of {name} in "
                f"{own.name}."
            )
        if len(span) < len(own.boundaries):
            reading.note(
                f"{own.name}: only the inflows of {name} from {str(first)[:10]} until "
                f"{str(last)[:10]} are used, which all plants have."
            )
    given = np.array([own.values[span[:-1]] for own, span in zip(series, spans, strict=True)])
    sorts = ["total_inflow" if all_total else own.sort for own in series]
    return boundaries, _local(given, sorts, cascade, reading)


def _local(given: np.ndarray, sorts: list[str], cascade: Cascade, reading: Reading) -> np.ndarray:
    direct, local, natural = cascade.flows_into(), given.copy(), np.zeros_like(given)
    for row, plant in enumerate(cascade.plants):  # upstream first
        from_above, sort = direct[row] @ natural, sorts[row]
        if direct[row].any():
            includes = given[row].mean() >= from_above.mean()
            if sort == "natural_inflow" and not includes:
                reading.note(
                    f"The natural flow of {plant.name} is less than that upstream, so it was read "
                    "as local."
                )
            elif sort in ("natural_inflow", "total_inflow"):
                local[row] -= from_above
                reading.note(
                    f"The inflow of {plant.name} was read as a total, and the flow from upstream "
                    "was subtracted."
                )
                if not includes:
                    reading.note(
                        f"That leaves {plant.name} a negative mean local inflow. Is its inflow a "
                        "total?"
                    )
            elif sort == "inflow" and (given[row] >= from_above).mean() > 0.8 and from_above.any():
                reading.note(
                    f"The inflow of {plant.name} was read as local, but exceeds all the flow from "
                    "upstream. If it includes that flow, give --total-inflows."
                )
        natural[row] = local[row] + from_above
    return local


def read_prices(tables: list[Table], boundaries: np.ndarray) -> np.ndarray:
    """The mean price of each period, from dated prices or from those of the twelve months."""
    table, *others = tables
    if others:
        raise ValueError(f"There are prices in both {table.name} and {others[0].name}. Keep one.")
    column = table.require("price")
    if table.kind == "inflow" and table.has("plant"):
        parts = list(by_plant(table).values())
        if len({part.cells(column) for part in parts}) > 1:
            raise table.error(
                None, column, "the plants have different prices; give one for each period."
            )
        table = parts[0]
    if column.unit is None:
        labels = [str(table.cells(Column(at, None))[0]) for at in table.unused()]
        for text in [table.caption, *labels]:
            if re.search("[kmg]wh|瓦时", text, re.I):
                how = HOW_TO_MAP.format("price per MWh")
                raise table.error(None, column, f"the unit in {text.strip()!r} is unknown. {how}")
        table.reading.note(
            f"{table.name}: the prices have no unit, and were taken to be for a MWh."
        )
    values = plausibility.measured(table, column, blank=np.nan)
    months = (
        [month_number(text) for text in table.texts(table.require("month"))]
        if _is_by_month(table)
        else []
    )
    if sorted(filter(None, months)) == list(range(1, 13)) and len(months) == 12:
        first, last = boundaries[[0, -1]].astype("datetime64[M]")
        grid = np.arange(first, last + np.timedelta64(2, "M"))
        values = values[np.argsort(np.array(months))][grid[:-1].astype(int) % 12]
        grid = grid.astype("datetime64[s]")
        table.reading.note(f"{table.name}: the twelve monthly prices hold in every year.")
    else:
        order, grid = periods.read_periods(table)
        values = values[order]
        if not np.isin(grid[(grid > boundaries[0]) & (grid < boundaries[-1])], boundaries).all():
            table.reading.note(f"{table.name}: the prices were averaged over each period.")
    prices = resampling.means(values, grid, boundaries)
    if (lacking := np.isnan(prices)).any():
        table.reading.note(
            f"{table.name}: {lacking.sum():,} periods have no price, the first of them "
            f"{periods.label(boundaries, int(lacking.argmax()))}."
        )
    return prices


def _is_by_month(table: Table) -> bool:
    return table.has("month") and not table.has("year", "water_year", "date")
