"""What was understood of a cascade's tables, in words and plots. Nothing is solved."""

import calendar
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cblso_jax.hydropower.reports import layout
from cblso_jax.hydropower.reports.content import NOTES, add_notes, titled
from cblso_jax.hydropower.reports.layout import Steps
from cblso_jax.reports import ownership, style, tables
from cblso_jax.reports.page import Page
from problems.hydropower import Cascade

FILES = {"check.html": ownership.REPORT["report.html"]}
_LIMITS = (
    *("min_level_m", "max_level_m", "initial_level_m", "final_level_m", "capacity_mw"),
    *("max_turbine_flow_m3s", "power_coefficient", "head_loss_m"),
    *("min_outflow_m3s", "max_outflow_m3s", "min_power_mw"),
)
_BY_MONTH = {
    "evaporation": "evaporation (mm)",
    "withdrawal": "withdrawal (m3/s)",
    "min_outflows": "minimum outflow (m3/s)",
    "available_capacity": "available capacity (MW)",
}
_BY_HEAD = {"coefficient_by_head": "power coefficient", "capacity_by_head": "capacity (MW)"}


class CheckedCascade(NamedTuple):
    cascade: Cascade
    start_month: int


def _mean_inflows(cascade: Cascade) -> tuple[np.ndarray, np.ndarray]:
    """Each plant's mean local inflow, and its mean inflow including all that enters upstream."""
    case = cascade.case()
    local = np.average(cascade.local_inflow, axis=1, weights=case.flows.seconds)
    return local, np.linalg.solve(np.eye(len(local)) - cascade.flows_into(), local)


def limits(cascade: Cascade) -> pd.DataFrame:
    table = pd.DataFrame(
        {"plant": plant.name, "downstream": plant.downstream}
        | {column: getattr(plant, re.sub("_(m|m3s|mw)$", "", column)) for column in _LIMITS}
        for plant in cascade.plants
    )
    if (seconds := cascade.travel_seconds()).any():
        table["travel_time_h"] = seconds / 3600
    return table.replace(np.inf, np.nan)


def consequences(cascade: Cascade) -> pd.DataFrame:
    """Derived figures that an operator knows well, so a wrong unit or column stands out."""
    rows = []
    for plant, local, total in zip(cascade.plants, *_mean_inflows(cascade), strict=True):
        empty, full = np.interp([plant.min_level, plant.max_level], *plant.level_storage.T)
        rows.append(
            {
                "plant": plant.name,
                "active_storage_hm3": full - empty,
                "mean_local_inflow_m3s": local,
                "mean_total_inflow_m3s": total,
                "days_to_fill": (full - empty) / (0.0864 * total) if total > 0 else np.nan,
                "gross_head_when_full_m": plant.max_level - np.interp(total, *plant.tailwater.T),
            }
        )
    return pd.DataFrame(rows)


def by_month(cascade: Cascade) -> pd.DataFrame:
    rows = []
    for plant in cascade.plants:
        series = {label: getattr(plant, name) for name, label in _BY_MONTH.items()}
        for side, label in enumerate(["minimum level (m)", "maximum level (m)"]):
            series[label] = {month: pair[side] for month, pair in plant.level_limits.items()}
        rows += [
            {"plant": plant.name, "quantity": label}
            | {calendar.month_abbr[month]: values.get(month, np.nan) for month in range(1, 13)}
            for label, values in series.items()
            if values
        ]
    return pd.DataFrame(rows)


def by_head(cascade: Cascade) -> pd.DataFrame:
    return pd.DataFrame(
        {"plant": plant.name, "quantity": label, "head_m": head, "value": value}
        for plant in cascade.plants
        for name, label in _BY_HEAD.items()
        if getattr(plant, name) is not None
        for head, value in getattr(plant, name)
    )


def _record(cascade: Cascade, start_month: int) -> dict[str, Any]:
    days, years = np.diff(cascade.boundaries) / np.timedelta64(1, "D"), cascade.years(start_month)
    start, end = np.datetime_as_string(cascade.boundaries[[0, -1]], "auto").tolist()
    kinds = ("wet", "normal", "dry") if len(years) >= 3 else ()
    return {
        "start": start,
        "end": end,
        "periods": len(days),
        "shortest_period_days": float(days.min()),
        "longest_period_days": float(days.max()),
        "start_month": start_month,
        "years": years,
        "typical_years": {kind: cascade.typical_year(kind, start_month) for kind in kinds},
    }


def _sentences(cascade: Cascade, start_month: int) -> list[str]:
    record, members = _record(cascade, start_month), cascade.plants
    lengths = dict.fromkeys(
        f"{record[f'{end}_period_days']:.3g}" for end in ("shortest", "longest")
    )
    years, month = record["years"], calendar.month_name[start_month]
    found = [
        f"{cascade.name}: {len(members)} plants, {sum(p.capacity for p in members):,g} MW.",
        f"The inflows run from {record['start']} until {record['end']}, in {record['periods']:,} "
        f"periods of {' to '.join(lengths)} days.",
        f"Whole years from {month}: "
        + (f"{len(years)}, starting in {years[0]} to {years[-1]}." if years else "none."),
    ]
    if typical := record["typical_years"]:
        found.append(f"Typical years: {', '.join(f'{k} {y}' for k, y in typical.items())}.")
    if level := [plant.name for plant in members if plant.min_level == plant.max_level]:
        found.append(f"Run-of-river, at a fixed level: {', '.join(level)}.")
    if cascade.prices is not None and len(known := cascade.prices[np.isfinite(cascade.prices)]):
        found.append(
            f"{len(known):,} periods have a price, from {known.min():g} to {known.max():g} a MWh."
        )
    return found


def _tables(cascade: Cascade) -> dict[str, pd.DataFrame]:
    found = {
        "The plants, as read": limits(cascade),
        "What follows from the tables": consequences(cascade).round(1),
        "By month": by_month(cascade),
        "By head": by_head(cascade),
    }
    return {title: table for title, table in found.items() if len(table)}


def as_text(checked: CheckedCascade) -> str:
    cascade, start_month = checked
    opening = "\n".join(filter(None, [*_sentences(cascade, start_month), cascade.note]))
    parts = []
    for title, table in _tables(cascade).items():
        # A terminal is too narrow for all of the plants' columns at once.
        pieces = (
            [table]
            if "downstream" not in table
            else [table.iloc[:, :7], table.iloc[:, [0, *range(7, table.shape[1])]]]
        )
        parts.append(f"{title}:\n" + "\n\n".join(tables.as_text(piece, 7) for piece in pieces))
    if cascade.notes:
        parts.append("\n- ".join([f"{NOTES}:", *cascade.notes]))
    return "\n\n".join([opening, *parts])


def as_records(checked: CheckedCascade) -> dict[str, Any]:
    cascade, start_month = checked
    return {
        "cascade": cascade.name,
        "note": cascade.note,
        "notes": list(cascade.notes),
        "record": _record(cascade, start_month),
        "plants": limits(cascade).merge(consequences(cascade), on="plant"),
        "by_month": by_month(cascade),
        "by_head": by_head(cascade),
        "prices": cascade.prices,
    }


def export(checked: CheckedCascade, folder: Path) -> Path:
    cascade, start_month = checked
    ownership.check_folder(folder, FILES)
    page = Page(f"The tables of {cascade.name}, as understood")
    for sentence in _sentences(cascade, start_month):
        page.text(sentence)
    add_notes(page, cascade)
    for title, table in _tables(cascade).items():
        page.heading(title)
        page.table(titled(table), digits=7)
    page.heading("Curves and inflows")
    page.figure(_curves(cascade))
    if cascade.prices is not None:
        page.figure(_prices(cascade))
    page.write(folder / "check.html")
    return folder / "check.html"


def _curves(cascade: Cascade) -> style.Chart:
    steps, (figure, axes) = Steps(cascade.case()), layout.grid(len(cascade.plants), 3, 2.1, keys=4)
    points = {"color": style.colour(0), "marker": "o", "markersize": 2.5}
    for plant, inflow, (storage, tail, flow) in zip(
        cascade.plants, cascade.local_inflow, axes, strict=True
    ):
        keys = storage.plot(*plant.level_storage.T[::-1], **points)
        tail.plot(*plant.tailwater.T, **points)
        for level in (plant.min_level, plant.max_level):
            limit = storage.axhline(level, color=style.colour(1), linestyle="--", linewidth=1)
        keys += [limit, steps.line(flow, steps.mean(inflow), color="black")]
        if steps.kind:  # a mean alone would hide one wild value
            keys.append(
                steps.fill(flow, steps.least(inflow), steps.most(inflow), color=style.colour(5))
            )
        layout.name(storage, f"{plant.name}: level", "m", "storage (hm³)")
        layout.name(tail, f"{plant.name}: tailwater", "m", "outflow (m³/s)")
        steps.name(flow, f"{plant.name}: local inflow", "m³/s")
    labels = ["the table's points", "level limits", "inflow", f"{steps.kind}'s range"]
    layout.legend(figure, keys, labels[: len(keys)])
    return figure


def _prices(cascade: Cascade) -> style.Chart:
    steps, (figure, axes) = Steps(cascade.case()), layout.grid(1, 1, 2.4)
    steps.line(axes[0, 0], steps.mean(cascade.prices), color=style.colour(0))
    steps.name(axes[0, 0], "Price", "money/MWh", ticks=12)
    return figure
