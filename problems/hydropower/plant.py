"""One plant, and its curves and monthly tables as the arrays that the model takes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from problems.hydropower import model

_AREA_BLEND = 0.05  # of the shorter stretch beside a point of the storage curve


@dataclass(frozen=True, eq=False)
class Plant:
    """One plant, in m, m3/s, hm3 and MW. Equal level limits make it run-of-river.

    A table by month has the keys 1 to 12, and may leave some out.

    Attributes:
        level_storage: Rows of (level, storage), both increasing.
        tailwater: Rows of (outflow, tailwater level); one row for a constant level.
        level_limits: For each month, the (lowest, highest) level at the end of a period that starts
            in it.
        evaporation: The net depth in mm that the pool loses in a month. It may be negative.
        withdrawal: What is taken from the pool in a month, and never returns.
        min_outflows: A month's minimum outflow, in place of `min_outflow`.
        available_capacity: The most power in a month, where it is less than `capacity`.
        coefficient_by_head: Rows of (head, power coefficient), in place of `power_coefficient`.
        capacity_by_head: Rows of (head, most power), where that is less than `capacity`.
        travel_time: The hours that its outflow takes to reach the plant below.
    """

    name: str
    downstream: str | None
    min_level: float
    max_level: float
    initial_level: float
    final_level: float
    capacity: float
    max_turbine_flow: float
    power_coefficient: float
    level_storage: np.ndarray = field(repr=False)
    tailwater: np.ndarray = field(repr=False)
    head_loss: float = 0.0
    min_outflow: float = 0.0
    max_outflow: float = math.inf
    min_power: float = 0.0
    level_limits: Mapping[int, tuple[float, float]] = field(default_factory=dict)
    evaporation: Mapping[int, float] = field(default_factory=dict)
    withdrawal: Mapping[int, float] = field(default_factory=dict)
    min_outflows: Mapping[int, float] = field(default_factory=dict)
    available_capacity: Mapping[int, float] = field(default_factory=dict)
    coefficient_by_head: np.ndarray | None = field(default=None, repr=False)
    capacity_by_head: np.ndarray | None = field(default=None, repr=False)
    travel_time: float = 0.0


def curves(tables: Sequence[np.ndarray]) -> model.Curves:
    length = max(2, *map(len, tables))
    rows = [
        np.concatenate(
            [table, table[-1] + np.outer(np.arange(1, length - len(table) + 1), [1e3, 0])]
        )
        for table in map(np.asarray, tables)
    ]
    return model.Curves(*np.moveaxis(np.array(rows), -1, 0))


def level_of_storage(plants: Sequence[Plant]) -> model.Curves:
    return curves([np.fliplr(plant.level_storage) for plant in plants])


def curves_by_head(plants: Sequence[Plant], name: str, otherwise: str) -> model.Curves | None:
    """The plants' tables called `name`, with the constant `otherwise` where one has none."""
    if all(getattr(plant, name) is None for plant in plants):
        return None
    tables = []
    for plant in plants:
        given = getattr(plant, name)
        table = np.asarray([[0, getattr(plant, otherwise)]] if given is None else given, float)
        shaped = table.ndim == 2 and table.shape[1] == 2 and len(table)
        if not (shaped and (np.diff(table[:, 0]) > 0).all() and (table[:, 1] >= 0).all()):
            raise ValueError(
                f"{name} of {plant.name} must be rows of a head and a value, with the heads "
                "increasing and no value negative."
            )
        tables.append(table)
    return curves(tables)


def area_curve(plant: Plant) -> np.ndarray:
    """Rows of (level, km2): the slope of the storage curve."""
    level, storage = np.asarray(plant.level_storage, float).T
    if len(level) < 2:
        if any(plant.evaporation.values()):
            raise ValueError(
                f"The evaporation of {plant.name} needs the pool's area, so its storage curve "
                "needs at least two points."
            )
        return np.array([[level[0], 0.0]])
    # A slope that jumped at each point would make the outflow jump, so the two sides are blended.
    rise = np.diff(level)
    blend = np.pad(_AREA_BLEND * np.minimum(rise[:-1], rise[1:]), 1)
    ends = np.column_stack([level[:-1] + blend[:-1], level[1:] - blend[1:]])
    return np.column_stack([ends.ravel(), np.repeat(np.diff(storage) / rise, 2)])


def by_period(
    plants: Sequence[Plant], name: str, boundaries: np.ndarray, otherwise: str | None = None
) -> np.ndarray | None:
    """Each period's mean of the plants' monthly tables called `name`; None if there are none.

    A month that is left out takes the attribute `otherwise`, or 0. Evaporation comes in mm/s.
    """
    if not any(getattr(plant, name) for plant in plants):
        return None
    first, last = boundaries[[0, -1]].astype("datetime64[M]")
    months = np.arange(first, last + np.timedelta64(2, "M"))
    edges = months.astype("datetime64[s]").astype(np.int64)
    times = boundaries.astype("datetime64[s]").astype(np.int64)
    cuts = np.union1d(times, edges[(edges > times[0]) & (edges < times[-1])])
    month, period = (np.searchsorted(a, cuts[:-1], "right") - 1 for a in (edges, times))
    share = np.diff(cuts) / np.diff(times)[period]
    if name == "evaporation":
        share = share / np.diff(edges)[month]
    rows = []
    for plant in plants:
        table, usual = getattr(plant, name), getattr(plant, otherwise) if otherwise else 0.0
        if not set(table) <= set(range(1, 13)) or not np.isfinite(list(table.values())).all():
            raise ValueError(f"{name} of {plant.name} must map months, 1 to 12, to finite numbers.")
        year = np.array([table.get(number, usual) for number in range(1, 13)], float)
        rows.append(np.bincount(period, share * year[months.astype(int)[month] % 12]))
    return np.array(rows)
