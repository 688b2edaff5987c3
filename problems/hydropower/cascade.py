"""A cascade with its record of inflows, and a case: a stretch of that record to dispatch."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from problems.hydropower import model
from problems.hydropower.schedule import Schedule
from problems.problem import Problem

MAX_PLANTS, MAX_VARIABLES = 100, 5000


@dataclass(frozen=True, eq=False)
class Plant:
    """One plant, in m, m3/s, hm3 and MW. Equal level limits make it run-of-river.

    Attributes:
        level_storage: Rows of (level, storage), both increasing.
        tailwater: Rows of (outflow, tailwater level); one row for a constant level.
        level_limits: (lowest, highest) at the end of each period that starts in a month, 1 to 12.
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


@dataclass(frozen=True, eq=False)
class Cascade:
    """Plants in a chain or a tree, and their local inflows. `read` makes one and checks it.

    Attributes:
        boundaries: The start of each period and the end of the last, as `datetime64[s]`.
        local_inflow: A row for each plant and a column for each period, in m3/s.
        note: What a reader of any result must know about the data.
    """

    name: str
    plants: tuple[Plant, ...]
    boundaries: np.ndarray = field(repr=False)
    local_inflow: np.ndarray = field(repr=False)
    note: str = ""

    def years(self, start_month: int = 1, span: int = 1) -> list[int]:
        """The years in which a stretch of `span` whole years of the record begins."""
        first, last = (int(str(moment)[:4]) for moment in self.boundaries[[0, -1]])
        return [
            year
            for year in range(first, last + 1)
            if self.boundaries[0]
            < _first_day(year, start_month) + (self.boundaries[1] - self.boundaries[0]) // 2
            and _first_day(year + span, start_month) <= self.boundaries[-1]
        ]

    def case(
        self, year: int | None = None, start_month: int = 1, span: int = 1, **limits: Any
    ) -> "Case":
        """`span` years from a month of `year`, or the whole record. `limits` go to `Case`."""
        if year is None:
            return Case(self, "whole record", 0, len(self.boundaries) - 1, **limits)
        if span < 1:
            raise ValueError(f"The span must be at least one year, not {span}.")
        if year not in self.years(start_month, span):
            first, last = self.boundaries[[0, -1]].astype("datetime64[D]")
            raise ValueError(
                f"The inflows run from {first} to {last}, which does not cover {span} whole "
                f"year{'s' * (span > 1)} from {year}-{start_month:02d}."
            )
        ends = [_first_day(year + offset, start_month) for offset in (0, span)]
        start, stop = np.searchsorted(self.boundaries, ends).tolist()
        last_year = year + span - (start_month == 1)
        return Case(
            self, f"{year}-{last_year}" if last_year > year else str(year), start, stop, **limits
        )

    def flows_into(self) -> np.ndarray:
        """[i, j] is 1 if plant j discharges directly into plant i."""
        return np.array([[float(p.downstream == q.name) for p in self.plants] for q in self.plants])


def _first_day(year: int, month: int) -> np.datetime64:
    if not 1 <= month <= 12:
        raise ValueError(f"The start month must be from 1 to 12, not {month}.")
    return np.datetime64((year - 1970) * 12 + month - 1, "M").astype("datetime64[s]")


@dataclass(frozen=True, eq=False)
class Case:
    """Periods `start` to `stop` of a cascade's record, to dispatch for the most energy.

    Attributes:
        firm_power: The least power of the cascade in every period, in MW.
        max_power: The most.
        backwater: Whether the pool below raises a plant's tailwater.
    """

    cascade: Cascade = field(repr=False)
    name: str
    start: int
    stop: int
    firm_power: float = 0.0
    max_power: float = math.inf
    backwater: bool = False

    def __post_init__(self) -> None:
        if not (0 <= self.firm_power <= self.max_power and math.isfinite(self.firm_power)):
            raise ValueError(
                f"The firm power, {self.firm_power:g} MW, must lie between 0 and the maximum "
                f"power, {self.max_power:g} MW."
            )

    @property
    def periods(self) -> list[str]:
        """A label for each period: its month, or its first day or minute."""
        record = self.cascade.boundaries
        unit = next((u for u in "MD" if (record.astype(f"datetime64[{u}]") == record).all()), "m")
        return record[self.start : self.stop].astype(f"datetime64[{unit}]").astype(str).tolist()

    def problem(self, penalty: bool = False) -> Problem:
        """Minus the energy in GWh, over the storage plants' levels between the periods.

        Args:
            penalty: Use the paper's penalties (Eqs. 30-32) in place of constraints.
        """
        lower, upper = self.bounds()
        return Problem(
            self.name,
            f"{self.cascade.name} {self.name}",
            model.penalized_energy if penalty else model.negative_energy,
            lower,
            upper,
            category="hydropower",
            constraints=None if penalty else model.shortfalls,
            args=(self.system, self.flows),
        )

    def schedule(self, x: Any) -> Schedule:
        """A point of `problem`, simulated again in NumPy's float64 and checked."""
        x = np.asarray(x, np.float64)
        if x.shape != self.bounds()[0].shape:
            raise ValueError(f"x must have shape {self.bounds()[0].shape}, not {x.shape}.")
        return Schedule(self, model.levels_of(np, self.system, x))

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        free = self.system.variable_row >= 0
        lower, upper = (a[free, 1:-1].ravel() for a in (self.system.lowest, self.system.highest))
        if len(lower) > MAX_VARIABLES:
            raise ValueError(
                f"This dispatch has {len(lower):,} levels to choose, and the limit is "
                f"{MAX_VARIABLES:,}. Take fewer years or longer periods."
            )
        return lower, upper

    @functools.cached_property
    def flows(self) -> model.Flows:
        seconds = np.diff(self.cascade.boundaries[self.start : self.stop + 1]) / np.timedelta64(
            1, "s"
        )
        return model.Flows(self.cascade.local_inflow[:, self.start : self.stop], seconds)

    @functools.cached_property
    def system(self) -> model.System:
        plants, direct = self.cascade.plants, self.cascade.flows_into()
        names = "head_loss", "power_coefficient", "capacity", "max_turbine_flow"
        columns = {
            name: np.array([[getattr(plant, name)] for plant in plants], float)
            for name in (*names, "min_outflow", "max_outflow", "min_power")
        }
        free = np.array([plant.min_level < plant.max_level for plant in plants])
        lowest, highest = np.stack([self._level_limits(plant).T for plant in plants], axis=1)
        return model.System(
            _curves([plant.level_storage for plant in plants]),
            _curves([plant.tailwater for plant in plants]),
            np.linalg.inv(np.eye(len(plants)) - direct).round(),
            direct.T if self.backwater else None,
            firm_power=np.float64(self.firm_power),
            max_power=np.float64(self.max_power),
            lowest=lowest,
            highest=highest,
            variable_row=np.where(free, np.cumsum(free) - 1, -1),
            **columns,
        )

    def _level_limits(self, plant: Plant) -> np.ndarray:
        starts = self.cascade.boundaries[self.start : self.stop]
        months = starts.astype("datetime64[M]").astype(int) % 12 + 1
        limits = [plant.level_limits.get(m, (plant.min_level, plant.max_level)) for m in months]
        if not limits[-1][0] <= plant.final_level <= limits[-1][1]:
            raise ValueError(
                f"The final level of {plant.name}, {plant.final_level:g} m, is outside its limits "
                f"for month {months[-1]}, {limits[-1][0]:g} to {limits[-1][1]:g} m."
            )
        return np.array([[plant.initial_level] * 2, *limits[:-1], [plant.final_level] * 2], float)


def _curves(tables: list[np.ndarray]) -> model.Curves:
    length = max(2, *map(len, tables))
    rows = [
        np.concatenate(
            [table, table[-1] + np.outer(np.arange(1, length - len(table) + 1), [1e3, 0])]
        )
        for table in map(np.asarray, tables)
    ]
    return model.Curves(*np.moveaxis(np.array(rows), -1, 0))


def batch(cases: Sequence[Case], penalty: bool = False) -> tuple[Problem, model.Flows]:
    """One problem and its `datasets`, for cases that differ in their inflows alone."""
    if not all(alike(cases[0], case) for case in cases):
        raise ValueError("A batch needs cases with the same cascade, limits and number of periods.")
    problem = dataclasses.replace(cases[0].problem(penalty), args=(cases[0].system,))
    return problem, model.Flows(*map(np.stack, zip(*(case.flows for case in cases), strict=True)))


def alike(first: Case, second: Case) -> bool:
    fields = "cascade", "firm_power", "max_power", "backwater"
    return all(getattr(first, name) == getattr(second, name) for name in fields) and all(
        np.array_equal(getattr(first.system, name), getattr(second.system, name))
        for name in ("lowest", "highest")
    )
