"""A cascade with its record of inflows, and a case: a stretch of that record to dispatch."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from problems.hydropower import model
from problems.hydropower.plant import Plant, area_curve, by_period, curves, curves_by_head
from problems.hydropower.schedule import Schedule
from problems.problem import Problem

MAX_PLANTS = 100
MAX_VARIABLES = 5000  # for a swarm or DDDP
EXCEEDANCE = {"wet": 0.25, "normal": 0.5, "dry": 0.75}


@dataclass(frozen=True, eq=False)
class Cascade:
    """Plants in a chain or a tree, and their local inflows. `read` makes one and checks it.

    Attributes:
        boundaries: The start of each period and the end of the last, as `datetime64[s]`.
        local_inflow: A row for each plant and a column for each period, in m3/s.
        note: What a reader of any result must know about the data.
        notes: What was not used in reading the tables, and every assumption.
        prices: The money that a MWh earns in each period.
    """

    name: str
    plants: tuple[Plant, ...]
    boundaries: np.ndarray = field(repr=False)
    local_inflow: np.ndarray = field(repr=False)
    note: str = ""
    notes: tuple[str, ...] = field(default=(), repr=False)
    prices: np.ndarray | None = field(default=None, repr=False)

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

    def typical_year(self, kind: str, start_month: int = 1) -> int:
        """The "wet", "normal" or "dry" year, whose inflow is exceeded 25, 50 or 75% of the time.

        The m-th wettest of n years is exceeded m / (n + 1) of the time. A tie goes to the drier
        year.
        """
        if kind not in EXCEEDANCE:
            raise ValueError(f"A typical year is wet, normal or dry, not {kind!r}.")
        years = self.years(start_month)
        if len(years) < len(EXCEEDANCE):
            raise ValueError(
                f"A {kind} year needs at least 3 whole years to rank, and the inflows cover "
                f"{len(years)}."
            )
        volumes = self.local_inflow.sum(axis=0) * np.diff(self.boundaries).astype(float)
        cases = [self.case(year, start_month) for year in years]
        totals = np.array([volumes[case.start : case.stop].sum() for case in cases])
        rank = math.floor(EXCEEDANCE[kind] * (len(years) + 1) + 0.5)
        return years[np.argsort(-totals, kind="stable")[rank - 1]]

    def case(
        self, year: int | None = None, start_month: int = 1, span: int = 1, **limits: Any
    ) -> "Case":
        """The case of `span` years that begins in `start_month` of `year`.

        Without a year, it is the whole record. `limits` are passed to `Case`.
        """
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
        """A matrix whose entry [i, j] is 1 if plant j discharges directly into plant i."""
        return np.array([[float(p.downstream == q.name) for p in self.plants] for q in self.plants])


def _first_day(year: int, month: int) -> np.datetime64:
    if not 1 <= month <= 12:
        raise ValueError(f"The start month must be from 1 to 12, not {month}.")
    return np.datetime64((year - 1970) * 12 + month - 1, "M").astype("datetime64[s]")


@dataclass(frozen=True, eq=False)
class Case:
    """Periods `start` to `stop` of a cascade's record, to dispatch.

    Attributes:
        firm_power: The least power of the cascade in every period, in MW.
        max_power: The most power of the cascade in any period, in MW.
        backwater: Whether the pool below raises a plant's tailwater.
        objective: "energy", or "revenue" at the cascade's prices.
        final_level: "fixed" at each plant's `final_level`, or "free" within its limits.
        water_value: What each MWh stored at the end is worth, if the final level is free. It is in
            MWh, or in money where the objective is revenue.
        guarantee_rate: The least share of periods that must reach the firm power, which makes that
            a soft limit. 0 asks for as many as can be found.
    """

    cascade: Cascade = field(repr=False)
    name: str
    start: int
    stop: int
    firm_power: float = 0.0
    max_power: float = math.inf
    backwater: bool = False
    objective: str = "energy"
    final_level: str = "fixed"
    water_value: float = 0.0
    guarantee_rate: float | None = None

    def __post_init__(self) -> None:
        if not (0 <= self.firm_power <= self.max_power and math.isfinite(self.firm_power)):
            raise ValueError(
                f"The firm power, {self.firm_power:g} MW, must lie between 0 and the maximum "
                f"power, {self.max_power:g} MW."
            )
        if self.objective not in ("energy", "revenue"):
            raise ValueError(f"The objective is energy or revenue, not {self.objective!r}.")
        prices = self.cascade.prices
        if self.objective == "revenue" and prices is None:
            raise ValueError("The objective revenue needs prices, and the cascade has none.")
        if prices is not None and np.shape(prices) != self.cascade.local_inflow.shape[1:]:
            raise ValueError("The cascade needs one price for each period of its inflows.")
        if self.objective == "revenue" and not np.isfinite(self.flows.prices).all():
            period = self.periods[np.argmin(np.isfinite(self.flows.prices))]
            raise ValueError(f"The objective revenue needs a price for {period}.")
        if self.final_level not in ("fixed", "free"):
            raise ValueError(f"The final level is fixed or free, not {self.final_level!r}.")
        if not 0 <= self.water_value < math.inf:
            raise ValueError(f"The water value must be 0 or more, not {self.water_value:g}.")
        if self.water_value and self.final_level == "fixed":
            raise ValueError("A water value needs a free final level.")
        if self.guarantee_rate is not None and not 0 <= self.guarantee_rate <= 1:
            raise ValueError(
                f"The guarantee rate is a share from 0 to 1, such as 0.95, not "
                f"{self.guarantee_rate:g}."
            )

    @property
    def periods(self) -> list[str]:
        """A label for each period: its month, or its first day or minute."""
        record = self.cascade.boundaries
        unit = next((u for u in "MD" if (record.astype(f"datetime64[{u}]") == record).all()), "m")
        return record[self.start : self.stop].astype(f"datetime64[{unit}]").astype(str).tolist()

    @property
    def price_scale(self) -> float:
        """The most that a MWh adds to the objective. The solvers scale their penalties by it."""
        prices = 1.0 if self.flows.prices is None else np.abs(self.flows.prices).max()
        return float(max(prices, self.water_value)) or 1.0

    def problem(self, penalty: bool = False) -> Problem:
        """The case as a problem to minimize.

        The variables are the storage plants' levels between the periods. The objective is minus the
        energy in GWh, or minus the revenue in thousands.

        Args:
            penalty: Use the paper's penalties (Eqs. 30-32) in place of constraints.
        """
        self.check_searchable(penalty)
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
        """The schedule at a point of `problem`, simulated in NumPy's float64 and checked."""
        x = np.asarray(x, np.float64)
        if x.shape != self.bounds()[0].shape:
            raise ValueError(f"x must have shape {self.bounds()[0].shape}, not {x.shape}.")
        return Schedule(self, model.levels_of(np, self.system, x))

    def levels_at(self, storage: np.ndarray) -> np.ndarray:
        """The levels for storages whose last axes are (plant, period)."""
        rows = zip(self.cascade.plants, np.moveaxis(storage, -2, 0), strict=True)
        return np.stack([np.interp(v, *np.transpose(p.level_storage)[::-1]) for p, v in rows], -2)

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        free = self.system.variable_row >= 0
        chosen = model.chosen_boundaries(self.system)
        return self.system.lowest[free, chosen].ravel(), self.system.highest[free, chosen].ravel()

    def check_searchable(self, penalty: bool = False) -> None:
        """Refuse what a swarm or DDDP cannot solve."""
        if self.guarantee_rate is not None and self.firm_power:
            raise ValueError("Only the method slp takes a guarantee rate.")
        if penalty and self.objective == "revenue":
            raise ValueError("The paper's penalties are for energy. Leave them out for revenue.")
        lower, _ = self.bounds()
        if len(lower) > MAX_VARIABLES:
            raise ValueError(
                f"This dispatch has {len(lower):,} levels to choose, and the limit is "
                f"{MAX_VARIABLES:,}. Take fewer years or longer periods, or the method slp."
            )

    @functools.cached_property
    def flows(self) -> model.Flows:
        cascade, periods = self.cascade, slice(self.start, self.stop)
        plants, boundaries = cascade.plants, cascade.boundaries[self.start : self.stop + 1]
        return model.Flows(
            cascade.local_inflow[:, periods],
            np.diff(boundaries) / np.timedelta64(1, "s"),
            by_period(plants, "evaporation", boundaries),
            by_period(plants, "withdrawal", boundaries),
            by_period(plants, "min_outflows", boundaries, "min_outflow"),
            by_period(plants, "available_capacity", boundaries, "capacity"),
            np.asarray(cascade.prices, float)[periods] if self.objective == "revenue" else None,
        )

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
        evaporates = any(plant.evaporation for plant in plants)
        system = model.System(
            curves([plant.level_storage for plant in plants]),
            curves([plant.tailwater for plant in plants]),
            np.linalg.inv(np.eye(len(plants)) - direct).round(),
            direct.T if self.backwater else None,
            firm_power=np.float64(self.firm_power),
            max_power=np.float64(self.max_power),
            lowest=lowest,
            highest=highest,
            variable_row=np.where(free, np.cumsum(free) - 1, -1),
            area=curves([area_curve(plant) for plant in plants]) if evaporates else None,
            coefficient_by_head=curves_by_head(plants, "coefficient_by_head", "power_coefficient"),
            capacity_by_head=curves_by_head(plants, "capacity_by_head", "capacity"),
            **columns,
        )
        if self.final_level == "fixed":
            return system
        return system._replace(final_worth=self.water_value * self._gwh_per_hm3(system))

    def _gwh_per_hm3(self, system: model.System) -> np.ndarray:
        """What stored water yields on its way down, with pools at mid level and full turbines."""
        pool = np.array([[(p.min_level + p.max_level) / 2] for p in self.cascade.plants])
        below = model.level_below(np, system, pool)
        head = model.net_head(np, system, pool, system.max_turbine_flow, below)
        return system.drains_through.T @ model.rating(np, system, self.flows, head)[0] / 3.6

    def _level_limits(self, plant: Plant) -> np.ndarray:
        starts = self.cascade.boundaries[self.start : self.stop]
        months = starts.astype("datetime64[M]").astype(int) % 12 + 1
        limits = [plant.level_limits.get(m, (plant.min_level, plant.max_level)) for m in months]
        if self.final_level == "free":
            return np.array([[plant.initial_level] * 2, *limits], float)
        if not limits[-1][0] <= plant.final_level <= limits[-1][1]:
            raise ValueError(
                f"The final level of {plant.name}, {plant.final_level:g} m, is outside its limits "
                f"for month {months[-1]}, {limits[-1][0]:g} to {limits[-1][1]:g} m."
            )
        return np.array([[plant.initial_level] * 2, *limits[:-1], [plant.final_level] * 2], float)


def batch(cases: Sequence[Case], penalty: bool = False) -> tuple[Problem, model.Flows]:
    """One problem and its `datasets`, for cases that differ in their inflows alone."""
    if not all(alike(cases[0], case) for case in cases):
        raise ValueError("A batch needs cases with the same cascade, limits and number of periods.")
    problem = dataclasses.replace(cases[0].problem(penalty), args=(cases[0].system,))
    return problem, jax.tree.map(lambda *rows: np.stack(rows), *(case.flows for case in cases))


def alike(first: Case, second: Case) -> bool:
    fields: tuple[str, ...] = "cascade", "firm_power", "max_power", "backwater"
    fields += "objective", "final_level", "water_value", "guarantee_rate"
    return all(getattr(first, name) == getattr(second, name) for name in fields) and all(
        np.array_equal(getattr(first.system, name), getattr(second.system, name))
        for name in ("lowest", "highest")
    )
