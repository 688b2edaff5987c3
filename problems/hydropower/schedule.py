"""A schedule: levels, what follows from them, and whether it keeps every constraint."""

import functools
import math
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from problems.hydropower import model, travel

if TYPE_CHECKING:
    import pandas as pd

TOLERANCE = 1e-6  # in m, m3/s or MW: room for rounding, and no more
_UNITS = {"level": "m", "outflow": "m3/s", "power": "MW"}


class CaseLike(Protocol):
    """What a schedule needs of its `Case`. A `Case` makes schedules, so it cannot be imported."""

    @property
    def cascade(self) -> Any: ...
    @property
    def name(self) -> str: ...
    @property
    def start(self) -> int: ...
    @property
    def stop(self) -> int: ...
    @property
    def firm_power(self) -> float: ...
    @property
    def objective(self) -> str: ...
    @property
    def final_level(self) -> str: ...
    @property
    def water_value(self) -> float: ...
    @property
    def guarantee_rate(self) -> float | None: ...
    @property
    def periods(self) -> list[str]: ...
    @property
    def system(self) -> model.System: ...
    @property
    def flows(self) -> model.Flows: ...


class Margin(NamedTuple):
    """How near a constraint comes to being broken, at its worst. Negative is a shortfall."""

    constraint: str
    plant: str
    period: str
    margin: float
    unit: str

    def __str__(self) -> str:
        state = "is missed by" if self.margin < -TOLERANCE else "is kept by"
        amount = f"{abs(self.margin):.6g} {self.unit}"
        return f"{self.constraint} of {self.plant} in {self.period} {state} {amount}"


class Limit(NamedTuple):
    """A limit that takes part in a conflict, from one period to another."""

    constraint: str
    plant: str
    first_period: str
    last_period: str


class Conflict(NamedTuple):
    """Why no feasible schedule was found.

    Attributes:
        limits: The limits that cannot all be kept with these inflows.
        greatest_firm_power_mw: The most power that was held in every period within the other
            limits. It is None if they conflict even without a firm power.
    """

    limits: tuple[Limit, ...]
    greatest_firm_power_mw: float | None

    def __str__(self) -> str:
        shown = []
        for name in dict.fromkeys(limit.constraint for limit in self.limits):
            own = [limit for limit in self.limits if limit.constraint == name]
            plants = ", ".join(dict.fromkeys(limit.plant for limit in own))
            first, last = min(a.first_period for a in own), max(a.last_period for a in own)
            when = f"in {first}" if first == last else f"from {first} to {last}"
            whole = all((a.first_period, a.last_period) == (first, last) for a in own)
            shown.append(f"{name} of {plants} {'' if whole else 'at times '}{when}")
        text = f"With these inflows, these limits conflict: {'; '.join(shown)}."
        if self.greatest_firm_power_mw is None:
            return f"{text} They do so even without a firm power."
        # Rounded down, so that the figure can be asked for as it stands.
        held = math.floor(self.greatest_firm_power_mw * 10 + TOLERANCE) / 10
        return f"{text} The greatest firm power that can be held throughout is {held:,.1f} MW."


@dataclass(frozen=True, eq=False, repr=False)
class Schedule:
    """A case, and `levels`: a row for each plant, and a column for each boundary of the periods.

    Only the method slp gives the three attributes below. Their values are in MWh, or in money
    where the objective is revenue.

    Attributes:
        water_values: For each plant and period, what one more hm3 of inflow there would add.
        firm_power_value: What each further MW of firm power would cost over the whole case.
        conflict: For an infeasible case, which limits conflict.
    """

    case: CaseLike
    levels: np.ndarray
    _: KW_ONLY
    water_values: np.ndarray | None = None
    firm_power_value: float | None = None
    conflict: Conflict | None = None

    @functools.cached_property
    def operation(self) -> model.Operation:
        return model.simulate(np, self.case.system, self.case.flows, self.levels)

    @property
    def energy_gwh(self) -> float:
        return float(model.gigawatt_hours(self.operation.power, self.case.flows).sum())

    @property
    def revenue(self) -> float | None:
        """The revenue, in the currency of the prices. It is None if any period lacks a price."""
        if self.case.cascade.prices is None or not np.isfinite(self._revenues).all():
            return None
        return float(self._revenues.sum())

    @property
    def guarantee_rate(self) -> float:
        """The share of periods in which the cascade's power reaches the case's firm power."""
        total = self.operation.power.sum(axis=0)
        return float(np.mean(total >= self.case.system.firm_power - TOLERANCE))

    @property
    def spill_hm3(self) -> float:
        """The spilled volume, summed over the plants."""
        return float((self.spill * self.case.flows.seconds).sum() / 1e6)

    @property
    def spill(self) -> np.ndarray:
        """Each plant's spill in each period, in m3/s."""
        return _without_dust(self.operation.outflow - self.operation.turbine)

    @property
    def under_way_hm3(self) -> np.ndarray:
        """The water between each plant and the one below, at each boundary of the periods."""
        delays = self.case.cascade.travel_seconds()
        volumes = travel.under_way(self.operation.outflow, self.case.flows.seconds, delays)
        return _without_dust(volumes)

    @property
    def firm_power_mw(self) -> float:
        """The cascade's power in its weakest period."""
        return float(self._power.sum(axis=0).min())

    @functools.cached_property
    def margins(self) -> list[Margin]:
        """The worst margin of each constraint that has a limit."""
        system, periods = self.case.system, self.case.periods
        gaps = np.abs(self.levels - system.lowest)
        fixed = np.where(system.variable_row[:, None] < 0, np.inf, 0)  # shown only where broken
        above, below = (
            (room + np.where(room < 0, 0, fixed))[:, model.chosen_boundaries(system)]
            for room in (self.levels - system.lowest, system.highest - self.levels)
        )
        found = {
            "initial level": (-gaps[:, :1], periods),
            "final level": (-gaps[:, -1:], periods[-1:]),
            "minimum level": (above, periods),
            "maximum level": (below, periods),
        }
        limits = model.margins(system, self.case.flows, self.operation)
        found |= {name: (values, periods) for name, values in limits.items()}
        if system.final_worth is not None:
            del found["final level"]
        if self.case.guarantee_rate is not None:
            del found["firm power"]
        names, worst = [plant.name for plant in self.case.cascade.plants], []
        for name, (values, labels) in found.items():
            if values.size and not np.isposinf(values).all():
                row, column = np.unravel_index(np.argmin(values), values.shape)
                plant = "the cascade" if name in ("firm power", "maximum power") else names[row]
                margin = float(_without_dust(values[row, column]))
                worst.append(Margin(name, plant, labels[column], margin, _UNITS[name.split()[1]]))
        if self.case.guarantee_rate is not None:
            whole = f"{periods[0]} to {periods[-1]}"
            margin = 100 * (self.guarantee_rate - self.case.guarantee_rate)
            worst.append(Margin("guarantee rate", "the cascade", whole, margin, "%"))
        return worst

    @property
    def violations(self) -> list[Margin]:
        return [entry for entry in self.margins if not entry.margin >= -TOLERANCE]

    @property
    def feasible(self) -> bool:
        return not self.violations

    @property
    def warnings(self) -> list[str]:
        """A message for each plant at which the figures rest on a doubtful assumption."""
        return [*self._beyond_tailwater(), *self._flattered_by_start()]

    def _flattered_by_start(self) -> list[str]:
        """The first outflow sets the water under way at the start, so a search may inflate it."""
        first = (a[:, 0] for a in (self.operation.outflow, self.operation.inflow, self.spill))
        return [
            f"{plant.name} draws its pool to spill in {self.case.periods[0]}. Its outflow then, "
            f"{outflow:,.0f} m3/s, is also taken to be under way at the start, which adds "
            f"{volume:,.0f} hm3 that may not exist. Give it a max_outflow_m3s."
            for plant, volume, outflow, inflow, spill in zip(
                self.case.cascade.plants, self.under_way_hm3[:, 0], *first, strict=True
            )
            if volume > 0 and min(spill, outflow - inflow) > 0.01 * outflow
        ]

    def _beyond_tailwater(self) -> list[str]:
        found = []
        for plant, outflow in zip(self.case.cascade.plants, self.operation.outflow, strict=True):
            first, last = plant.tailwater[0][0], plant.tailwater[-1][0]
            beyond = np.maximum(outflow - last, first - np.maximum(outflow, 0))
            if len(plant.tailwater) > 1 and beyond.max() > TOLERANCE:
                at = int(np.argmax(beyond))
                found.append(
                    f"The outflow of {plant.name} in {self.case.periods[at]}, {outflow[at]:,.0f} "
                    f"m3/s, is past the end of its tailwater curve ({first:g} to {last:g} m3/s). "
                    "The tailwater is held at the curve's end."
                )
        return found

    def to_dataframe(self) -> "pd.DataFrame":
        """The rows of `schedule.csv`: one for each plant and period."""
        import pandas as pd

        operation, periods = self.operation, self.case.periods
        columns: dict[str, Any] = {
            "plant": np.repeat([plant.name for plant in self.case.cascade.plants], len(periods)),
            "period": np.tile(periods, len(self.levels)),
            "start_level_m": self.levels[:, :-1],
            "end_level_m": self.levels[:, 1:],
            "end_storage_hm3": operation.end_storage,
            "inflow_m3s": _without_dust(operation.inflow),
            "outflow_m3s": _without_dust(operation.outflow),
            "turbine_m3s": _without_dust(operation.turbine),
            "spill_m3s": self.spill,
            "head_m": operation.head,
            "power_mw": self._power,
            "energy_gwh": model.gigawatt_hours(self._power, self.case.flows),
        }
        if self.case.flows.evaporation is not None:
            columns["evaporation_m3s"] = operation.evaporation
        if self.case.flows.withdrawal is not None:
            columns["withdrawal_m3s"] = self.case.flows.withdrawal
        if self.case.flows.travel is not None:
            columns["end_under_way_hm3"] = self.under_way_hm3[:, 1:]
        if self.revenue is not None:
            columns["revenue"] = self._revenues
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()})

    def __repr__(self) -> str:
        title = f"{self.case.cascade.name} {self.case.name}"
        if self.feasible:
            figures = f"spill {self.spill_hm3:z,.0f} hm3, firm power {self.firm_power_mw:,.1f} MW"
            if self.case.guarantee_rate is not None:
                figures += f", guarantee rate {self.guarantee_rate:.1%}"
            if self.revenue is not None:
                figures += f", revenue {self.revenue:,.0f}"
            text = f"{title}: {self.energy_gwh:,.2f} GWh, {figures}"
        else:
            text = f"{title}: INFEASIBLE; {'; '.join(map(str, self.violations))}"
            text += f"\n{self.conflict}" if self.conflict else ""
        return f"{text}\n{self.case.cascade.note}".strip()

    @property
    def _revenues(self) -> np.ndarray:
        prices = np.asarray(self.case.cascade.prices, float)[self.case.start : self.case.stop]
        return 1e3 * model.gigawatt_hours(self._power, self.case.flows) * prices

    @property
    def _power(self) -> np.ndarray:
        return _without_dust(self.operation.power)


def _without_dust(values: Any) -> np.ndarray:
    """Zero for what only rounding keeps from it, such as an outflow of -4e-13."""
    return np.where(np.abs(values) < TOLERANCE, 0.0, values)
