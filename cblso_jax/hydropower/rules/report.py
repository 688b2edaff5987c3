"""The summary, files and page of fitted operating rules.

`fitted` is always a `FittedRules`. That class imports this module, so it cannot be named here.
"""

from pathlib import Path
from typing import Any

import pandas as pd

from cblso_jax.hydropower.rules import figures
from cblso_jax.reports import ownership, tables
from cblso_jax.reports.page import Page

FILES = {
    "rules.html": ownership.REPORT["report.html"],
    "rule_curves.csv": ownership.table("plant month target_level_m lower_level_m .*"),
    "rule_comparison.csv": ownership.table("operation years energy_gwh .*"),
    "rule_schedule.csv": ownership.table("plant period start_level_m end_level_m .*"),
}


def _title(fitted: Any) -> str:
    title = (
        f"{fitted.schedule.case.cascade.name}: rule curves fitted on "
        f"{fitted.fit_schedule.case.name} and tested on {fitted.schedule.case.name}"
    )
    if fitted.firm_power:
        title += f"; firm power {fitted.firm_power:,g} MW, wanted in {fitted.wanted_rate:.1%}"
        title += " of the periods"
    return f"{title}; {fitted.seconds:.1f} s"


def _comparison(fitted: Any) -> pd.DataFrame:
    return fitted.comparison.round(1).assign(
        guarantee_rate=fitted.comparison.guarantee_rate.round(4),
        share_of_foresight=fitted.comparison.share_of_foresight.round(4),
    )


def _how_to_operate(fitted: Any) -> str:
    text = (
        "In each period, release towards the target level, within the limits and without "
        "spilling what can be stored."
    )
    if fitted.firm_power:
        text += (
            f" If that gives less than {fitted.firm_power:,g} MW, draw more, but not below the "
            "lower curve. If that is not enough either, cut the output back to "
            f"{fitted.cutback * fitted.firm_power:,g} MW."
        )
    return text


def as_text(fitted: Any) -> str:
    parts = [_title(fitted), tables.as_text(_comparison(fitted), digits=8), "\n".join(fitted.notes)]
    return "\n\n".join(filter(None, parts))


def as_records(fitted: Any) -> dict[str, Any]:
    return {
        "cascade": fitted.schedule.case.cascade.name,
        "fit_years": fitted.fit_schedule.case.name,
        "test_years": fitted.schedule.case.name,
        "firm_power_mw": fitted.firm_power,
        "wanted_guarantee_rate": fitted.wanted_rate,
        "cutback": fitted.cutback,
        "seconds": fitted.seconds,
        "comparison": fitted.comparison.to_dict("records"),
        "curves": fitted.curves.to_dict("records"),
        "notes": fitted.notes,
        "warnings": fitted.warnings,
    }


def export(fitted: Any, folder: Path) -> Path:
    ownership.check_folder(folder, FILES)
    tables.write_csv(fitted.curves, folder / "rule_curves.csv")
    tables.write_csv(fitted.comparison, folder / "rule_comparison.csv")
    tables.write_csv(fitted.schedule.to_dataframe(), folder / "rule_schedule.csv")
    _page(fitted).write(folder / "rules.html")
    return folder / "rules.html"


def _page(fitted: Any) -> Page:
    page = Page(f"Operating rules for {fitted.schedule.case.cascade.name}")
    page.text(_title(fitted))
    for message in fitted.warnings:
        page.notice(message)
    page.table(_comparison(fitted), digits=8)
    page.text(
        "Perfect foresight knows every inflow. It starts and ends with the fitted rule's storage, "
        "and must reach the firm power as often. The full pools end with their own storage."
    )
    for note in fitted.notes:
        page.text(note)
    page.heading("The rule")
    page.text(_how_to_operate(fitted))
    page.figure(figures.curves(fitted))
    page.table(fitted.curves.round(2), digits=8)
    page.heading(f"The test years, {fitted.schedule.case.name}")
    page.figure(figures.power(fitted))
    page.figure(figures.levels(fitted))
    return page
