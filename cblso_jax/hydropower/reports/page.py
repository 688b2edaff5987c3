"""The page of a dispatch: the verdict first, then each case from its totals down to its periods."""

import pandas as pd

from cblso_jax.hydropower.reports import content, figures
from cblso_jax.hydropower.reports.content import Outcome
from cblso_jax.reports.page import Page
from problems.hydropower import Schedule

DETAILED_CASES = 4
_MOST_ROWS = 12_000  # of one schedule; a browser slows down beyond them
_MOST_FAILURES = 5


def page_of(outcome: Outcome) -> Page:
    page = Page(f"Dispatch of {outcome.cascade.name}")
    for sentence in (content.title(outcome), *content.terms(outcome)):
        page.text(sentence)
    failures = content.failures(outcome)
    for message in (*failures[:_MOST_FAILURES], *content.warnings_of(outcome)):
        page.notice(message)
    if more := failures[_MOST_FAILURES:]:
        with page.folded(f"{len(more)} more cases without a feasible schedule"):
            page.items(more)
    _table(page, content.summary(outcome))
    content.add_notes(page, outcome.cascade)
    if outcome.trade_off is not None:
        page.heading("What firm power costs")
        page.figure(figures.trade_off(outcome.trade_off))
        _table(page, content.trade_off(outcome))
    if outcome.beside:
        page.heading(f"Beside {outcome.beside.method}")
        _table(page, content.comparison(outcome, outcome.beside))
    for index in _detailed(page, outcome):
        _add_case(page, outcome, index)
    page.heading("Worst margin of each constraint")
    page.text("A negative margin is a shortfall.")
    page.table(content.worst_margins(outcome))
    return page


def _table(page: Page, table: pd.DataFrame) -> None:
    page.table(content.titled(content.aligned(table)))


def _detailed(page: Page, outcome: Outcome) -> list[int]:
    """The cases to show in full. Many cases get an overview first."""
    schedules, shown = outcome.schedules, list(range(len(outcome.schedules)))
    if len(shown) <= DETAILED_CASES:
        return shown
    page.heading("All cases")
    page.figure(figures.overview(schedules))
    if len(means := content.mean_totals(schedules)):
        page.text("Each plant's totals, as means over the feasible cases:")
        _table(page, means)
    page.text("The cases with the most, the median and the least energy follow.")
    shown = [index for index in shown if schedules[index].feasible] or shown
    shown.sort(key=lambda index: -schedules[index].energy_gwh)
    return [shown[at] for at in sorted({0, len(shown) // 2, len(shown) - 1})]


def _add_case(page: Page, outcome: Outcome, index: int) -> None:
    schedule = outcome.schedules[index]
    name = schedule.case.name + ("" if schedule.feasible else " (infeasible, not a solution)")
    if schedule.feasible:
        page.heading(f"{name}: totals for each plant")
        _table(page, content.totals([schedule]).drop(columns="case"))
    page.heading(f"{name}: operation")
    for figure in figures.of_case(schedule, outcome.searches[index]):
        page.figure(figure)
    if other := outcome.beside:
        rival = other.schedules[index]
        page.heading(f"{name}: beside {other.method}")
        label = other.method + ("" if rival.feasible else " (infeasible)")
        page.figure(figures.comparison([schedule, rival], [outcome.method, label]))
        if (search := other.searches[index]) is not None:
            page.figure(figures.convergence(search, content.objective_unit(rival.case)))
    if len(values := content.marginal_ranges([schedule])):
        page.heading(f"{name}: marginal values")
        page.text(content.MARGINAL_VALUES)
        _table(page, values)
    page.heading(f"{name}: the schedule")
    _add_schedule(page, schedule)


def _add_schedule(page: Page, schedule: Schedule) -> None:
    members, rows = schedule.case.cascade.plants, content.aligned(schedule.to_dataframe())
    periods, most = len(schedule.case.periods), _MOST_ROWS // len(members)
    if periods > most:
        page.text(f"These are the first {most:,} of {periods:,} periods. The CSV file has all.")
    power = schedule.operation.power.sum(axis=0)
    columns = {"period": schedule.case.periods, "power (MW)": power}
    columns["energy (GWh)"] = power * schedule.case.flows.seconds / 3.6e6
    columns |= {f"{p.name} (m)": row[1:] for p, row in zip(members, schedule.levels, strict=True)}
    page.text("The cascade's output in each period, and each plant's level at the period's end:")
    page.table(content.aligned(pd.DataFrame(columns)[:most]))
    for name, own in rows.groupby("plant", sort=False):
        with page.folded(f"{name}: levels, flows and power"):
            page.table(content.titled(own.drop(columns="plant")[:most]))
