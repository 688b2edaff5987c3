"""A dispatch as text, as records and as files."""

import itertools
from pathlib import Path
from typing import Any

import pandas as pd

from cblso_jax.files import replace
from cblso_jax.hydropower.reports import content
from cblso_jax.hydropower.reports.content import Outcome
from cblso_jax.hydropower.reports.page import DETAILED_CASES, page_of
from cblso_jax.reports import ownership, tables
from problems.hydropower.schedule import Conflict

_is_schedule = ownership.table(
    "plant period start_level_m end_level_m end_storage_hm3 inflow_m3s outflow_m3s turbine_m3s "
    r"spill_m3s head_m power_mw energy_gwh"
    r"( (case|evaporation_m3s|withdrawal_m3s|end_under_way_hm3|revenue))*"
)
FILES = ownership.REPORT | {
    "schedule.csv": _is_schedule,
    "infeasible_attempt.csv": _is_schedule,
    "summary.csv": ownership.table(
        "case feasible energy_gwh spill_hm3 firm_power_mw( revenue)?( guarantee_rate)?( note)?"
    ),
    "margins.csv": ownership.table("case constraint plant period margin unit"),
    "plant_totals.csv": ownership.table(
        "case plant energy_gwh mean_power_mw capacity_factor_percent turbined_hm3 spill_hm3 "
        "final_level_m( start_under_way_hm3 end_under_way_hm3)?( revenue)?"
    ),
    "marginal_values.csv": ownership.table("case of plant period value unit"),
    "trade_off.csv": ownership.table(r"firm_power_mw energy_gwh( \w+)*"),
}


def as_text(outcome: Outcome) -> str:
    schedules, many = outcome.schedules, len(outcome.schedules) > DETAILED_CASES
    totals = content.mean_totals(schedules) if many else content.totals(schedules)
    values = content.marginal_ranges(schedules)
    shown = {
        "": content.summary(outcome),
        f"Each plant{', as means over the feasible cases' * many}:\n": totals,
        "Marginal values (the worth of more water, the cost of more firm power):\n": values,
    }
    if outcome.beside:
        shown[f"Beside {outcome.beside.method}:\n"] = content.comparison(outcome, outcome.beside)
    if outcome.trade_off is not None:
        shown["What firm power costs:\n"] = content.trade_off(outcome)
    opening = [content.title(outcome), *content.terms(outcome), outcome.cascade.note]
    parts = [
        heading + tables.as_text(content.rounded(table), digits=14)
        for heading, table in shown.items()
        if len(table)
    ]
    margins = tables.as_text(content.worst_margins(outcome))
    return "\n\n".join(
        ["\n".join(opening).strip(), *parts, f"Worst margins (negative is a shortfall):\n{margins}"]
    )


def as_records(outcome: Outcome) -> dict[str, Any]:
    schedules = outcome.schedules
    return {
        "cascade": outcome.cascade.name,
        "note": outcome.cascade.note,
        "notes": list(outcome.cascade.notes),
        "terms": content.terms(outcome),
        "method": outcome.method,
        "seconds": outcome.seconds,
        "feasible": all(schedule.feasible for schedule in schedules),
        "cases": content.summary(outcome),
        "plants": content.totals(schedules),
        "margins": content.margins(outcome),
        "marginal_values": content.marginal_values(schedules),
        "conflicts": [_conflict(s.case.name, s.conflict) for s in schedules if s.conflict],
        "beside": content.comparison(outcome, outcome.beside) if outcome.beside else None,
        "trade_off": outcome.trade_off,
        "warnings": [message for schedule in schedules for message in schedule.warnings],
    }


def _conflict(case_name: str, conflict: Conflict) -> dict[str, Any]:
    return {
        "case": case_name,
        "limits": [limit._asdict() for limit in conflict.limits],
        "greatest_firm_power_mw": conflict.greatest_firm_power_mw,
        "message": str(conflict),
    }


def export(outcome: Outcome, folder: Path) -> Path:
    ownership.check_folder(folder, FILES)
    note = {"note": outcome.cascade.note} if outcome.cascade.note else {}
    files = {
        "schedule.csv": _rows(outcome, feasible=True),
        "infeasible_attempt.csv": _rows(outcome, feasible=False),
        "summary.csv": content.summary(outcome).assign(**note),
        "margins.csv": content.margins(outcome),
        "plant_totals.csv": content.totals(outcome.schedules),
        "marginal_values.csv": content.marginal_values(outcome.schedules),
        "trade_off.csv": outcome.trade_off,
    }
    for name, table in files.items():
        if table is not None and len(table):
            tables.write_csv(table, folder / name)
        elif (folder / name).exists():  # an old file must not be mistaken for this call's
            _set_aside(folder / name)
    page_of(outcome).write(folder / "report.html")
    return folder / "report.html"


def _rows(outcome: Outcome, feasible: bool) -> pd.DataFrame | None:
    frames = [
        schedule.to_dataframe().assign(
            **{"case": schedule.case.name} if len(outcome.schedules) > 1 else {}
        )
        for schedule in outcome.schedules
        if schedule.feasible == feasible
    ]
    return pd.concat(frames) if frames else None


def _set_aside(path: Path) -> None:
    names = (path.with_suffix(f".previous{number or ''}.csv") for number in itertools.count())
    is_ours = FILES[path.name]
    free = (name for name in names if not name.is_dir() and ownership.is_replaceable(name, is_ours))
    replace(path, next(free))
