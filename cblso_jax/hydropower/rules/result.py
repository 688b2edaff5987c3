"""Fitted rule curves, how they compare, and their report."""

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cblso_jax.files import PathLike
from cblso_jax.hydropower.rules import report
from problems.hydropower import Schedule, model
from problems.hydropower.schedule import TOLERANCE


@dataclass(frozen=True, eq=False, repr=False)
class FittedRules:
    """What `fit_rules` returns.

    Attributes:
        curves: A row for each storage plant and month, with the target and the lower curve.
        schedules: The test years under each way of operating. The keys are the names in
            `comparison`.
        fit_schedule: The fit years under the rule.
        wanted_rate: The guarantee rate that the fit aimed at.
        cutback: The share of the firm power that is given below the lower curves.
    """

    curves: pd.DataFrame
    schedules: dict[str, Schedule]
    fit_schedule: Schedule
    wanted_rate: float
    cutback: float
    seconds: float

    @property
    def schedule(self) -> Schedule:
        """The test years under the rule."""
        return self.schedules["fitted rule"]

    @property
    def foresight(self) -> Schedule:
        return self.schedules["perfect foresight"]

    @property
    def firm_power(self) -> float:
        return float(self.schedule.case.system.firm_power)

    @functools.cached_property
    def comparison(self) -> pd.DataFrame:
        """A row for each of `schedules`, and a last one for the fit years."""
        return pd.DataFrame(
            {
                "operation": name,
                "years": schedule.case.name,
                "energy_gwh": schedule.energy_gwh,
                "share_of_foresight": self._share(schedule),
                "guarantee_rate": self._rate(schedule),
                "least_power_mw": schedule.firm_power_mw,
                "spill_hm3": schedule.spill_hm3,
                "end_storage_hm3": float(schedule.operation.end_storage[:, -1].sum()),
                "periods_off_limits": _periods_off_limits(schedule),
            }
            for name, schedule in self._named()
        )

    @property
    def notes(self) -> list[str]:
        """What was assumed in reading the cascade."""
        cascade = self.schedule.case.cascade
        return [note for note in (cascade.note, *cascade.notes) if note]

    @property
    def warnings(self) -> list[str]:
        """A message for each limit that was missed, and for anything that weakens a figure."""
        found = [
            f"{name.capitalize()}, {schedule.case.name}, misses a limit in {count} of "
            f"{len(schedule.case.periods)} periods. At worst, "
            f"{'; '.join(map(str, schedule.violations))}."
            for name, schedule in self._named()
            if (count := _periods_off_limits(schedule))
        ]
        for years, schedule in (("fit", self.fit_schedule), ("test", self.schedule)):
            if self._rate(schedule) < self.wanted_rate - 1e-9:
                found.append(
                    f"In the {years} years the rule reaches {self.firm_power:,g} MW in "
                    f"{self._rate(schedule):.1%} of the periods, short of {self.wanted_rate:.1%}."
                )
        if not self._is_ceiling():
            found.append(
                "No schedule with foresight was found that keeps every limit and matches the rule "
                "in both energy and guarantee rate, so that row is no ceiling."
            )
        return found + self.schedule.warnings

    def as_records(self) -> dict[str, Any]:
        """The settings, the tables and the messages, for JSON."""
        return report.as_records(self)

    def __repr__(self) -> str:
        return "\n".join([report.as_text(self), *self.warnings])

    def _named(self) -> list[tuple[str, Schedule]]:
        return [*self.schedules.items(), ("fitted rule", self.fit_schedule)]

    def _rate(self, schedule: Schedule) -> float:
        """The guarantee rate at the rule's firm power, which the schedule's own case may lack."""
        total = schedule.operation.power.sum(axis=0)
        return float(np.mean(total >= self.firm_power - TOLERANCE))

    def _share(self, schedule: Schedule) -> float:
        if schedule is self.fit_schedule or not (self._is_ceiling() and self.foresight.energy_gwh):
            return float("nan")
        return schedule.energy_gwh / self.foresight.energy_gwh

    def _is_ceiling(self) -> bool:
        more = self.foresight.energy_gwh >= self.schedule.energy_gwh * (1 - 1e-7)
        return more and self.foresight.feasible


def _periods_off_limits(schedule: Schedule) -> int:
    margins = model.margins(schedule.case.system, schedule.case.flows, schedule.operation)
    del margins["firm power"]
    return int(np.any([(m < -TOLERANCE).any(axis=0) for m in margins.values()], axis=0).sum())


def rules_report(rules: FittedRules, folder: PathLike) -> Path:
    """Write `rules.html`, and the curves, comparison and schedule as CSV; return the page's path.

    Args:
        rules: What `fit_rules` returned.
        folder: Where to write. It is made if it is missing. An earlier report in it is replaced,
            but no other file is.
    """
    if not isinstance(rules, FittedRules):
        raise TypeError(f"Give what fit_rules returns, not {type(rules).__name__}.")
    return report.export(rules, Path(folder))
