"""The summary, files and report of a dispatch. Schedules are known here only by their interface."""

import itertools
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from cblso_jax.files import replace
from cblso_jax.reports import dispatch_figures, ownership, tables
from cblso_jax.reports.page import Page

_DETAILED_CASES = 4
_is_schedule = ownership.table(
    "plant period start_level_m end_level_m end_storage_hm3 inflow_m3s outflow_m3s turbine_m3s "
    "spill_m3s head_m power_mw energy_gwh( case)?"
)
FILES = ownership.REPORT | {
    "schedule.csv": _is_schedule,
    "infeasible_attempt.csv": _is_schedule,
    "summary.csv": ownership.table("case feasible energy_gwh spill_hm3 firm_power_mw( note)?"),
    "margins.csv": ownership.table("case constraint plant period margin unit"),
}


class Outcome(NamedTuple):
    schedules: list[Any]
    searches: list[Any]  # the Result behind each schedule, or None
    method: str
    seconds: float

    @property
    def cascade(self) -> Any:
        return self.schedules[0].case.cascade


def summary(outcome: Outcome) -> pd.DataFrame:
    """An infeasible schedule gets no figures: its energy is not one that can be had."""
    figures = "energy_gwh", "spill_hm3", "firm_power_mw"
    return pd.DataFrame(
        {"case": schedule.case.name, "feasible": schedule.feasible}
        | {name: getattr(schedule, name) if schedule.feasible else float("nan") for name in figures}
        for schedule in outcome.schedules
    )


def margins(outcome: Outcome) -> pd.DataFrame:
    rows = [{"case": s.case.name} | m._asdict() for s in outcome.schedules for m in s.margins]
    return pd.DataFrame(rows)


def _worst_margins(outcome: Outcome) -> pd.DataFrame:
    table = margins(outcome)
    worst = table.loc[table.groupby("constraint", sort=False).margin.idxmin()]
    return worst.assign(margin=worst.margin.round(6) + 0.0)


def failures(outcome: Outcome) -> list[str]:
    verdict = "is infeasible" if outcome.method == "as given" else "has no feasible schedule found"
    return [
        f"{schedule.case.name} {verdict}: {'; '.join(map(str, schedule.violations))}."
        for schedule in outcome.schedules
        if not schedule.feasible
    ]


def warnings_of(outcome: Outcome) -> list[str]:
    found = [message for schedule in outcome.schedules for message in schedule.warnings]
    return found if len(found) <= 6 else [*found[:5], f"{len(found) - 5} more warnings like these."]


def _title(outcome: Outcome) -> str:
    case = outcome.schedules[0].case
    return (
        f"{outcome.cascade.name}: {len(outcome.cascade.plants)} plants, "
        f"{len(case.periods)} periods, firm power {case.firm_power:,g} MW; "
        f"{outcome.method}, {outcome.seconds:.1f} s"
    )


def as_text(outcome: Outcome) -> str:
    parts = [
        f"{_title(outcome)}\n{outcome.cascade.note}".strip(),
        tables.as_text(summary(outcome).round(2), digits=8),
        f"Worst margins (negative is a shortfall):\n{tables.as_text(_worst_margins(outcome))}",
    ]
    return "\n\n".join(parts)


def as_records(outcome: Outcome) -> dict[str, Any]:
    return {
        "cascade": outcome.cascade.name,
        "note": outcome.cascade.note,
        "method": outcome.method,
        "seconds": outcome.seconds,
        "feasible": not failures(outcome),
        "cases": summary(outcome),
        "margins": margins(outcome),
        "warnings": [message for schedule in outcome.schedules for message in schedule.warnings],
    }


def export(outcome: Outcome, folder: Path) -> Path:
    ownership.check_folder(folder, FILES)
    for name, feasible in (("schedule", True), ("infeasible_attempt", False)):
        path = folder / f"{name}.csv"
        frames = [
            schedule.to_dataframe().assign(
                **{"case": schedule.case.name} if len(outcome.schedules) > 1 else {}
            )
            for schedule in outcome.schedules
            if schedule.feasible == feasible
        ]
        if frames:
            tables.write_csv(pd.concat(frames), path)
        elif path.exists():  # an earlier call's file must not pass for this one's
            _set_aside(path)
    note = {"note": outcome.cascade.note} if outcome.cascade.note else {}
    tables.write_csv(summary(outcome).assign(**note), folder / "summary.csv")
    tables.write_csv(margins(outcome), folder / "margins.csv")
    _page(outcome).write(folder / "report.html")
    return folder / "report.html"


def _set_aside(path: Path) -> None:
    names = (path.with_suffix(f".previous{number or ''}.csv") for number in itertools.count())
    free = (
        name for name in names if not name.is_dir() and ownership.is_replaceable(name, _is_schedule)
    )
    replace(path, next(free))


def _page(outcome: Outcome) -> Page:
    page = Page(f"Dispatch of {outcome.cascade.name}")
    page.text(_title(outcome))
    for message in filter(None, [outcome.cascade.note, *failures(outcome), *warnings_of(outcome)]):
        page.notice(message)
    page.table(summary(outcome).round(2), digits=8)
    page.heading("Worst margin of each constraint")
    page.table(_worst_margins(outcome))
    shown = list(zip(outcome.schedules, outcome.searches, strict=True))
    if len(shown) > _DETAILED_CASES:
        page.heading("All cases")
        page.figure(dispatch_figures.overview(outcome.schedules))
        page.text("The cases with the most, the median and the least energy follow.")
        shown = [pair for pair in shown if pair[0].feasible] or shown
        shown.sort(key=lambda pair: -pair[0].energy_gwh)
        shown = [shown[at] for at in sorted({0, len(shown) // 2, len(shown) - 1})]
    for schedule, search in shown:
        page.heading(
            schedule.case.name + ("" if schedule.feasible else ": infeasible, not a solution")
        )
        for figure in dispatch_figures.of_case(schedule, search):
            page.figure(figure)
    return page
