"""Rule curves, and the levels and power that follow from them."""

import calendar
from typing import Any

import numpy as np

from cblso_jax.reports import style
from problems.hydropower import Schedule


def _storage_rows(fitted: Any) -> list[int]:
    return np.flatnonzero(fitted.schedule.case.system.variable_row >= 0).tolist()


def _years(schedule: Schedule) -> np.ndarray:
    """The boundaries of the periods, as dates."""
    return schedule.case.cascade.boundaries[schedule.case.start : schedule.case.stop + 1]


def curves(fitted: Any) -> style.Chart:
    plants = [fitted.schedule.case.cascade.plants[row] for row in _storage_rows(fitted)]
    figure, axes = style.panels(len(plants))
    for axis, plant in zip(axes, plants, strict=True):
        rows = fitted.curves[fitted.curves.plant == plant.name]
        usual = plant.min_level, plant.max_level
        lowest, highest = np.transpose([plant.level_limits.get(m, usual) for m in rows.month])
        axis.plot(rows.month, rows.target_level_m, color=style.colour(0), marker="o")
        axis.plot(rows.month, rows.lower_level_m, color=style.colour(1), marker="v")
        for limit in (lowest, highest):
            axis.plot(rows.month, limit, color="grey", linestyle="--", zorder=1)
        axis.set_xticks(rows.month, [calendar.month_name[month][0] for month in rows.month])
        axis.set(title=style.plain(plant.name), ylabel="level at the month's end (m)")
    style.legend(figure, axes[0].lines[:3], ["target", "lower curve", "limits"])
    return figure


def levels(fitted: Any) -> style.Chart:
    rows, shown = _storage_rows(fitted), (fitted.schedule, fitted.foresight)
    figure, axes = style.panels(len(rows), columns=1, size=(12, 2))
    for axis, row in zip(axes, rows, strict=True):
        for schedule, colour, order in zip(shown, (0, 4), (3, 2), strict=True):
            look = {"color": style.colour(colour), "linewidth": 1, "zorder": order}
            axis.plot(_years(schedule), schedule.levels[row], **look)
        axis.set(title=style.plain(f"{shown[0].case.cascade.plants[row].name}: level"), ylabel="m")
        axis.margins(x=0)
    style.legend(figure, axes[0].lines, ["fitted rule", "perfect foresight"])
    return figure


def power(fitted: Any) -> style.Chart:
    figure, (series, duration) = style.panels(2, columns=1, size=(12, 2.8))
    for (name, schedule), colour in zip(fitted.schedules.items(), (0, 4, 2, 3), strict=False):
        total = schedule.operation.power.sum(axis=0)
        look = {"color": style.colour(colour), "zorder": 3 if colour == 0 else 2}
        if schedule is fitted.schedule or schedule is fitted.foresight:
            series.step(_years(schedule), [*total, total[-1]], where="post", linewidth=1, **look)
        shares = np.linspace(0, 100, len(total) + 1)
        duration.stairs(np.sort(total)[::-1], shares, baseline=None, label=name, **look)
    for axis in (series, duration):
        if fitted.firm_power:
            dashes = {"color": "black", "linestyle": "--", "linewidth": 0.8}
            axis.axhline(fitted.firm_power, label="firm power", **dashes)
        axis.set(ylabel="MW", ylim=(0, None))
        axis.margins(x=0)
    series.set_title("The cascade's power")
    duration.set(title="Power duration", xlabel="periods with at least this power (%)")
    style.legend(figure, *duration.get_legend_handles_labels())
    return figure
