"""A cascade with its record of inflows, and a case: a stretch of that record to dispatch."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from problems.hydropower import assembly, mending, model, travel
from problems.hydropower import drawdown as unit_box
from problems.hydropower.plant import (
    Plant,
    level_of_storage,
)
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
        note: A caveat about the data, which every report shows.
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
        """The years from which the record has `span` whole years."""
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
        return assembly.flows_into(self.plants)

    def travel_seconds(self) -> np.ndarray:
        """Each plant's travel time to the plant below. It is 0 where there is none below."""
        for plant in self.plants:
            if not 0 <= plant.travel_time < math.inf:
                raise ValueError(
                    f"The travel time of {plant.name} must be 0 or more hours, not "
                    f"{plant.travel_time:g}."
                )
        return 3600 * np.array([p.travel_time for p in self.plants]) * self.flows_into().sum(axis=0)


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
        guarantee_rate: The share of periods that must reach the firm power. The others may fall
            short. 0 asks for as many as can be found.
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

    def problem(self, penalty: bool = False, *, drawdown: bool = False) -> Problem:
        """The case as a problem to minimize.

        The variables are the storage plants' levels between the periods. The objective is minus the
        energy in GWh, or minus the revenue in thousands.

        Args:
            penalty: Use the paper's penalties (Eqs. 30-32) in place of constraints.
            drawdown: Make each variable a drawdown, from 0 for a full pool to 1 for an empty one.
                Each point is then adjusted to keep the limits, which suits a swarm. Pass
                `drawdown=True` to `schedule` too.
        """
        self.check_searchable(penalty)
        lower, upper = self.bounds()
        if drawdown and penalty:
            raise ValueError("The paper's penalties are for levels. Give penalty or drawdown.")
        if drawdown:
            return Problem(
                self.name,
                f"{self.cascade.name} {self.name}, drawdowns",
                unit_box.negative_energy,
                np.zeros(unit_box.size(self.system)),
                np.ones(unit_box.size(self.system)),
                category="hydropower",
                constraints=unit_box.shortfalls,
                args=self._drawdown_data,
            )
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

    def schedule(self, x: Any, *, drawdown: bool = False) -> Schedule:
        """The schedule at a point of `problem`, simulated in NumPy's float64 and checked."""
        x = np.asarray(x, np.float64)
        shapes = self.bounds()[0].shape, (unit_box.size(self.system),)
        if x.shape != shapes[drawdown]:
            hint = f" For a point of that size, give drawdown={not drawdown}." * (x.shape in shapes)
            raise ValueError(f"x must have shape {shapes[drawdown]}, not {x.shape}.{hint}")
        if drawdown and x.size:
            if not ((x >= 0) & (x <= 1)).all():
                raise ValueError("Each drawdown must be from 0 to 1.")
            with jax.enable_x64(True):
                # Copies, because JAX keeps the precision in which it first saw each array.
                storage = unit_box.storages(*jax.tree.map(np.array, (x, *self._drawdown_data)))
            levels = self.levels_at(np.asarray(storage))
            return Schedule(self, np.clip(levels, self.system.lowest, self.system.highest))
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

    def refuse_travel_times(self, method: str) -> None:
        if self.flows.travel is not None:
            raise ValueError(
                f"{method} cannot take travel times. Schedule with slp or a swarm, or leave "
                "their column out, as with --column travel_time_h=ignore."
            )

    @functools.cached_property
    def _drawdown_data(self) -> tuple[Any, ...]:
        river = mending.river_of(self.system, level_of_storage(self.cascade.plants))
        return self.system, river, unit_box.periods_of(self.system, self.flows)

    @functools.cached_property
    def flows(self) -> model.Flows:
        cascade, periods = self.cascade, slice(self.start, self.stop)
        prices = np.asarray(cascade.prices, float)[periods] if self.objective == "revenue" else None
        flows = assembly.flows(
            cascade.plants, self._boundaries, cascade.local_inflow[:, periods], prices
        )
        if not (delays := cascade.travel_seconds()).any():
            return flows
        return model.delayed(
            flows, travel.within(cascade.boundaries, self.start, self.stop, delays)
        )

    @functools.cached_property
    def system(self) -> model.System:
        plants = self.cascade.plants
        system = assembly.system(
            plants,
            self._boundaries,
            firm_power=self.firm_power,
            max_power=self.max_power,
            backwater=self.backwater,
            ends_free=self.final_level == "free",
        )
        if self.final_level == "fixed":
            return system
        worth = self.water_value * assembly.gwh_per_hm3(plants, system, self.flows)
        return system._replace(final_worth=worth)

    @property
    def _boundaries(self) -> np.ndarray:
        return self.cascade.boundaries[self.start : self.stop + 1]


def batch(
    cases: Sequence[Case], penalty: bool = False, *, drawdown: bool = False
) -> tuple[Problem, Any]:
    """One problem and its `datasets`, for cases that differ in their inflows alone.

    `penalty` and `drawdown` are as in `Case.problem`.
    """
    if not all(alike(cases[0], case) for case in cases):
        raise ValueError("A batch needs cases with the same cascade, limits and number of periods.")
    first, *_ = each = [case.problem(penalty, drawdown=drawdown) for case in cases]
    datasets = jax.tree.map(lambda *rows: np.stack(rows), *(problem.args[-1] for problem in each))
    return dataclasses.replace(first, args=first.args[:-1]), datasets


def alike(first: Case, second: Case) -> bool:
    fields: tuple[str, ...] = "cascade", "firm_power", "max_power", "backwater"
    fields += "objective", "final_level", "water_value", "guarantee_rate"
    return all(getattr(first, name) == getattr(second, name) for name in fields) and all(
        np.array_equal(getattr(first.system, name), getattr(second.system, name))
        for name in ("lowest", "highest")
    )
