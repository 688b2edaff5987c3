"""The tables and sentences of a dispatch, which its page, text and files share."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from cblso_jax.reports.page import Page
from cblso_jax.results.result import Result
from problems.hydropower import Cascade, Schedule
from problems.hydropower.schedule import CaseLike

_UNITS = {"h": "h", "m": "m", "m3s": "m³/s", "hm3": "hm³", "mw": "MW", "gwh": "GWh", "percent": "%"}
_DECIMALS = {"revenue": 0, "guarantee_rate": 4, "gap_percent": 4}  # otherwise 2
_MOST_MESSAGES = 6
NOTES = "Assumed or not used in reading the tables"
MARGINAL_VALUES = (
    "What one more hm³ of inflow in a period would add, and what one more MW of firm power would "
    "cost over the whole case. They hold for small changes."
)


class Outcome(NamedTuple):
    schedules: list[Schedule]
    searches: list[Result | None]  # the runs behind each schedule, if a swarm found it
    method: str
    seconds: float
    beside: "Outcome | None" = None  # the same cases by another method
    trade_off: pd.DataFrame | None = None
    remarks: Sequence[str] = ()  # how the request was understood

    @property
    def cascade(self) -> Cascade:
        return self.schedules[0].case.cascade


def objective_unit(case: CaseLike) -> str:
    return "money" if case.objective == "revenue" else "MWh"


def title(outcome: Outcome) -> str:
    case = outcome.schedules[0].case
    return (
        f"{outcome.cascade.name}: {len(outcome.cascade.plants)} plants, "
        f"{len(case.periods)} periods, firm power {case.firm_power:,g} MW; "
        f"{outcome.method}, {outcome.seconds:.1f} s"
    )


def terms(outcome: Outcome) -> list[str]:
    """Sentences on the request, if it is not simply for the most energy between fixed levels."""
    found = list(outcome.remarks)
    for case in (schedule.case for schedule in outcome.schedules):
        if case.objective == "revenue":
            found.append("The objective is revenue, in the money of the prices.")
        if case.final_level == "free":
            worth = (
                f"{case.water_value:g} {objective_unit(case)}" if case.water_value else "nothing"
            )
            found.append(f"The final levels are free, and each MWh left stored is worth {worth}.")
        if case.guarantee_rate is not None:
            share = f"in at least {100 * case.guarantee_rate:g}% of the periods"
            often = share if case.guarantee_rate else "as often as can be found"
            found.append(f"The firm power is a soft limit, to be met {often}.")
        if case.flows.travel is not None:
            found.append(
                "Water takes time to reach the plant below. Each plant's totals give what is under "
                "way from it at the start, taken at the first period's outflow, and at the end."
            )
    return list(dict.fromkeys(found))


def summary(outcome: Outcome) -> pd.DataFrame:
    """A row for each case. An infeasible one gets no numbers, as they cannot be achieved."""
    figures = ["energy_gwh", "spill_hm3", "firm_power_mw"]
    if any(schedule.revenue is not None for schedule in outcome.schedules):
        figures.append("revenue")
    if any(schedule.case.guarantee_rate is not None for schedule in outcome.schedules):
        figures.append("guarantee_rate")
    return pd.DataFrame(
        {"case": schedule.case.name, "feasible": schedule.feasible}
        | {name: getattr(schedule, name) if schedule.feasible else np.nan for name in figures}
        for schedule in outcome.schedules
    )


def totals(schedules: Sequence[Schedule]) -> pd.DataFrame:
    """A row for each plant of each feasible schedule."""
    frames = []
    for schedule in (schedule for schedule in schedules if schedule.feasible):
        case, operation, seconds = schedule.case, schedule.operation, schedule.case.flows.seconds
        hours, mean = seconds / 3600, operation.power @ seconds / seconds.sum()
        capacity = np.array([plant.capacity for plant in case.cascade.plants])
        columns = {
            "case": case.name,
            "plant": [plant.name for plant in case.cascade.plants],
            "energy_gwh": operation.power @ hours / 1000,
            "mean_power_mw": mean,
            "capacity_factor_percent": 100 * mean / np.where(capacity > 0, capacity, np.nan),
            "turbined_hm3": operation.turbine @ seconds / 1e6,
            "spill_hm3": schedule.spill @ seconds / 1e6,
            "final_level_m": schedule.levels[:, -1],
        }
        if case.flows.travel is not None:
            columns["start_under_way_hm3"] = schedule.under_way_hm3[:, 0]
            columns["end_under_way_hm3"] = schedule.under_way_hm3[:, -1]
        if schedule.revenue is not None:
            columns["revenue"] = operation.power @ (
                hours * case.cascade.prices[case.start : case.stop]
            )
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()


def mean_totals(schedules: Sequence[Schedule]) -> pd.DataFrame:
    table = totals(schedules)
    if not len(table):
        return table
    return table.groupby("plant", sort=False).mean(numeric_only=True).reset_index()


def margins(outcome: Outcome) -> pd.DataFrame:
    rows = [{"case": s.case.name} | m._asdict() for s in outcome.schedules for m in s.margins]
    return pd.DataFrame(rows)


def worst_margins(outcome: Outcome) -> pd.DataFrame:
    table = margins(outcome)
    worst = table.loc[table.groupby("constraint", sort=False).margin.idxmin()]
    return worst.assign(margin=worst.margin.round(6) + 0.0)


def marginal_values(schedules: Sequence[Schedule]) -> pd.DataFrame:
    """The worth of water by plant and period, and the cost of firm power."""
    rows = []
    for schedule in (schedule for schedule in schedules if schedule.feasible):
        case, unit = schedule.case, objective_unit(schedule.case)
        if schedule.water_values is not None:
            periods = case.periods
            rows += [
                (case.name, "water", plant.name, period, value, f"{unit}/hm3")
                for plant, values in zip(case.cascade.plants, schedule.water_values, strict=True)
                for period, value in zip(periods, values.tolist(), strict=True)
            ]
        if schedule.firm_power_value is not None and case.firm_power:
            value = schedule.firm_power_value
            rows.append((case.name, "firm power", "the cascade", "all", value, f"{unit}/MW"))
    return pd.DataFrame(rows, columns=["case", "of", "plant", "period", "value", "unit"])


def marginal_ranges(schedules: Sequence[Schedule]) -> pd.DataFrame:
    values = marginal_values(schedules).groupby(["of", "plant", "unit"], sort=False).value
    table = values.agg(least="min", mean="mean", most="max").reset_index()
    return table[["of", "plant", "least", "mean", "most", "unit"]]


def comparison(outcome: Outcome, other: Outcome) -> pd.DataFrame:
    rows = []
    for pair in zip(outcome.schedules, other.schedules, strict=True):
        measure = "revenue" if pair[0].case.objective == "revenue" else "energy_gwh"
        ours, theirs = (getattr(one, measure) if one.feasible else np.nan for one in pair)
        rows += [
            {"case": schedule.case.name, "method": source.method, "feasible": schedule.feasible}
            | {measure: value, "gap_percent": 100 * (1 - value / ours) if ours else np.nan}
            | {"seconds": source.seconds / len(source.schedules)}
            for schedule, source, value in zip(pair, (outcome, other), (ours, theirs), strict=True)
        ]
    return pd.DataFrame(rows)


def trade_off(outcome: Outcome) -> pd.DataFrame:
    """The trade-off table, with the unit of the marginal cost in that column's title."""
    assert outcome.trade_off is not None
    unit = objective_unit(outcome.schedules[0].case)
    return outcome.trade_off.rename(columns={"firm_power_value": f"next MW costs ({unit})"})


def failures(outcome: Outcome) -> list[str]:
    verdict = "is infeasible" if outcome.method == "as given" else "has no feasible schedule found"
    return [
        f"{schedule.case.name} {verdict}: {'; '.join(map(str, schedule.violations))}. "
        f"{schedule.conflict or ''}".strip()
        for schedule in outcome.schedules
        if not schedule.feasible
    ]


def warnings_of(outcome: Outcome) -> list[str]:
    found = [message for schedule in outcome.schedules for message in schedule.warnings]
    if len(found) <= _MOST_MESSAGES:
        return found
    shown = _MOST_MESSAGES - 1
    return [*found[:shown], f"{len(found) - shown} more warnings like these."]


def rounded(table: pd.DataFrame) -> pd.DataFrame:
    """Round a table for display. The files keep every digit."""
    numbers = table.select_dtypes("float").columns
    return table.assign(
        **{name: table[name].round(_DECIMALS.get(name, 2)) + 0.0 for name in numbers}
    )


def titled(table: pd.DataFrame) -> pd.DataFrame:
    """Retitle the columns for display, so that `energy_gwh` becomes `energy (GWh)`."""

    def spelt(column: str) -> str:
        stem, _, unit = column.rpartition("_")
        return (f"{stem} ({_UNITS[unit]})" if stem and unit in _UNITS else column).replace("_", " ")

    return table.rename(columns=spelt)


def aligned(table: pd.DataFrame) -> pd.DataFrame:
    """Numbers as text, with their decimal points one under another."""
    texts = {
        name: [f"{x:z,.{_DECIMALS.get(name, 2)}f}" if x == x else "" for x in table[name].tolist()]
        for name in table.select_dtypes("float").columns
    }
    return table.assign(**texts)


def add_notes(page: Page, cascade: Cascade) -> None:
    if cascade.note:
        page.notice(cascade.note)
    if cascade.notes:
        page.heading(NOTES)
        page.items(cascade.notes)
