"""The last stage of reading: catch numbers that parse but are probably mistakes."""

import re
from collections.abc import Iterator

import numpy as np

from problems.hydropower.cascade import Cascade
from problems.hydropower.files.reading import Doubt
from problems.hydropower.files.table import Column, Table

GRAVITY = 9.81  # the power coefficient of a plant without losses
_NINES = re.compile(r"-9{2,}(\.9*)?|9{3,}(\.9*)?")
_MAY_BE_CODES = (
    "capacity",
    "max_turbine_flow",
    "max_outflow",
    "min_outflow",
    "head_loss",
    "travel_time",
)
_YEAR = 31.6  # hm3 from 1 m3/s


def measured(table: Table, column: Column, blank: float | None = None) -> np.ndarray:
    """A column's numbers.

    It is an error if one looks like a code for missing data, or like a misread thousands mark.
    """
    values = table.numbers(column, blank)
    written = values / column.size
    nines = np.array(
        [abs(v) > 98 and bool(_NINES.fullmatch(f"{v:.10g}")) for v in written.tolist()]
    )
    rest = written[~nines & np.isfinite(written)]
    for row in np.flatnonzero(nines).tolist():
        furthest = np.max(np.sign(written[row]) * rest, initial=0)
        problem = f"{written[row]:.10g} looks like a code for missing data"
        if abs(written[row]) > 2 * furthest and (
            len(rest) > 2 or written[row] < 0 or written[row] > 9000
        ):
            raise table.error(row, column, f"{problem}. Put the true value or an estimate there.")
        if abs(written[row]) > furthest and len(rest) > 2:
            table.reading.note(f"{table.place(row, column)}: {problem}, but was used as it stands.")
    whole = rest[rest == rest.round()]
    broken = np.isfinite(written) & ~nines & (written != written.round())
    if len(whole) >= 6 and broken.any() and not table.reading.decimal:
        odd = written[broken]  # a spreadsheet may have taken 1.234 for a fraction
        if odd.min() >= 1 and 10 * odd.max() < whole.min() and 300 < whole.max() < 1000:
            problem = (
                f"{odd[0]:g} among whole hundreds may hold a thousands mark. Correct it, or give "
                "--decimal."
            )
            raise table.error(int(np.argmax(broken)), column, problem)
    usual = np.percentile(np.abs(rest), 95, method="lower") if len(rest) >= 12 else 0
    if usual > 0 and np.nanmax(np.abs(written)) > 30 * usual:
        row = int(np.nanargmax(np.abs(written)))
        table.reading.note(
            f"{table.place(row, column)}: {written[row]:g} is far outside the rest of its column, "
            "but was used as it stands."
        )
    return values


def coefficients(table: Table, blank: float | None = None) -> tuple[Column, np.ndarray] | None:
    """Power coefficients, from whichever of the three usual quantities a table gives."""
    if column := table.find("power_coefficient"):
        values = table.numbers(column, blank)
        for low, high, factor, what in (
            (0.5, 1, GRAVITY, "an efficiency"),
            (0.005, GRAVITY / 1000, 1000, "a specific productivity, in MW for each m3/s and metre"),
        ):
            if (found := (low <= values) & (values <= high)).any():
                table.reading.note(
                    f"{table.name}: {values[found][0]:g} under {table.titles[column.at]} is too "
                    f"small for a power coefficient. It was read as {what}, and multiplied by "
                    f"{factor:g}."
                )
                values = np.where(found, factor * values, values)
    elif column := table.find("efficiency"):
        values = table.numbers(column._replace(unit=None), blank)
        values = GRAVITY * np.where(values > 1, values / 100, values)
        table.reading.note(
            f"{table.name}: the power coefficient is {GRAVITY} times the efficiency."
        )
    else:
        return None
    for row in np.flatnonzero((values < 0) | (values > GRAVITY)).tolist():
        raise table.error(
            row,
            column,
            f"{table.cells(column)[row]} gives no coefficient between 0 and {GRAVITY} kW for each "
            "m3/s and metre of head. An efficiency in percent needs the title `efficiency`.",
        )
    for row in np.flatnonzero((values > 0) & (values < 5))[:1].tolist():
        table.reading.note(
            f"{table.place(row, column)}: a power coefficient of {values[row]:g} means an "
            f"efficiency of only {values[row] / GRAVITY:.1%}."
        )
    return column, values


def _mean_flows(cascade: Cascade) -> np.ndarray:
    passes = np.linalg.inv(np.eye(len(cascade.plants)) - cascade.flows_into())
    return passes @ cascade.local_inflow.mean(axis=1)


def _most_believable(doubt: Doubt, cascade: Cascade) -> float:
    """A generous limit on a quantity, from the plants' other figures. It is 0 if there is none."""
    plants, mean = cascade.plants, _mean_flows(cascade).max()
    flow = max(mean, *(plant.max_turbine_flow for plant in plants))
    if doubt.meaning == "storage":
        return 5 * _YEAR * flow
    if doubt.kind == "power":
        return 4 * GRAVITY * flow * max(p.max_level - p.tailwater[0, 1] for p in plants) / 1000
    if doubt.kind == "length" and doubt.meaning != "head_loss":
        return 1.1 * max(plant.max_level for plant in plants)
    flows = {
        "withdrawal": mean,
        "min_outflow": mean,
        "outflow": 100 * flow,
        "max_outflow": 100 * flow,
    }
    per_flow = {"flow": 1, "volume": _YEAR / 12, "monthly_volume": _YEAR / 12}
    return flows.get(doubt.meaning, 10 * flow) * per_flow.get(doubt.kind, 0)


def refuse_likely_thousands(doubts: list[Doubt], cascade: Cascade) -> None:
    """Ask about a table whose cells such as 1.234 would all suit the plants as thousands too."""
    for table in dict.fromkeys(doubt.table for doubt in doubts):
        own = [doubt for doubt in doubts if doubt.table == table]
        if all(1000 * doubt.value <= _most_believable(doubt, cascade) for doubt in own):
            raise ValueError(
                f"{own[0].cell} may hold a decimal or a thousands mark. The other tables suggest a "
                "decimal, but the plants' figures suit thousands. Give --decimal."
            )


def inconsistencies(cascade: Cascade) -> Iterator[str]:
    """Notes on quantities that do not fit each other, as happens with a wrong unit."""
    for plant, flow in zip(cascade.plants, _mean_flows(cascade), strict=True):
        name, turbines = plant.name, plant.max_turbine_flow
        for field in _MAY_BE_CODES:
            if re.fullmatch(r"9{4,}(\.9*)?", text := f"{getattr(plant, field):.10g}"):
                yield (
                    f"The {field} of {name}, {text}, looks like a code for missing data, but was "
                    "used as it stands."
                )
        below = next((other for other in cascade.plants if other.name == plant.downstream), None)
        if below and below.min_level > plant.max_level:
            yield (
                f"{name} flows into {below.name}, whose pool lies higher. Check the column of "
                "downstream plants, and the levels' datum."
            )
        head = plant.max_level - plant.tailwater[0, 1] - plant.head_loss
        most = plant.power_coefficient * turbines * head / 1000
        if plant.capacity > 0 and not most / 4 <= plant.capacity <= 4 * most:
            yield (
                f"The capacity of {name} is {plant.capacity:,.6g} MW, but its turbine flow and "
                f"head give {most:,.4g} MW. Check the units."
            )
        if turbines > 0 and not turbines / 50 <= flow <= 10 * turbines:
            yield (
                f"The mean flow at {name} is {flow:,.4g} m3/s, and its turbines take "
                f"{turbines:,.6g}. Check the units."
            )
        if len(plant.tailwater) > 1 and (last := plant.tailwater[-1, 0]) < turbines / 20:
            yield (
                f"The tailwater curve of {name} ends at {last:g} m3/s, and its turbines take "
                f"{turbines:,.6g}. Check the units, and any thousands marks."
            )
        low, high = np.interp([plant.min_level, plant.max_level], *plant.level_storage.T)
        if flow > 0 and high > low and not 1e-5 < (high - low) / (flow * _YEAR) < 20:
            yield (
                f"The active storage of {name}, {high - low:,.4g} hm3, is "
                f"{(high - low) / (flow * _YEAR):.2g} years of its inflow. Check the units."
            )
