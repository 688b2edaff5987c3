"""The figures of a dispatch: the paper's Figs. 14-21 for any cascade, and the value of water."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cblso_jax.hydropower.reports import layout
from cblso_jax.hydropower.reports.content import objective_unit
from cblso_jax.hydropower.reports.layout import Steps
from cblso_jax.reports import style
from cblso_jax.reports.run_figures import quantiles
from cblso_jax.results.result import Result
from problems.hydropower import Schedule

_HATCHES = "", "//", "..", "xx"
_LIMIT = {"color": style.colour(1), "linestyle": "--", "linewidth": 1.0}


def of_case(schedule: Schedule, search: Result | None = None) -> Iterator[style.Chart]:
    yield from (cascade(schedule), plants(schedule))
    if search is not None:
        yield convergence(search, objective_unit(schedule.case))


def convergence(search: Result, unit: str) -> style.Chart:
    figure, (axis,) = style.panels(1, size=(8, 2.4))
    spent, (best, median, worst) = quantiles(search, search.history, [0, 0.5, 1], np.inf)
    axis.fill_between(spent, -worst, -best, color=style.colour(0), alpha=0.25, label="all runs")
    axis.plot(spent, -median, color=style.colour(0), label="median run")
    if (best < 0).any() and (worst > 0).any():  # early penalties would flatten the rest
        axis.set_ylim(0.9 * -np.nanmin(best), 1.005 * -np.nanmin(best))
    axis.set(title="Convergence, from the first feasible schedule", xlabel="evaluations")
    axis.set(ylabel="energy (GWh)" if unit == "MWh" else "objective", xlim=(0, spent[-1]))
    axis.ticklabel_format(useOffset=False)
    if np.isfinite(best).any():
        axis.legend(frameon=False, loc="lower right")
    else:
        axis.set_yticks([])
        axis.text(0.5, 0.5, "No run found one.", ha="center", transform=axis.transAxes)
    return figure


def _stack(steps: Steps, axis: Any, values: np.ndarray) -> list[Any]:
    return [
        steps.fill(
            axis, top - own, top, facecolor=style.colour(row % 6), hatch=_HATCHES[row // 6 % 4]
        )
        for row, (own, top) in enumerate(zip(values, values.cumsum(axis=0), strict=True))
    ]


def cascade(schedule: Schedule) -> style.Chart:
    case, operation, steps = schedule.case, schedule.operation, Steps(schedule.case)
    members = case.cascade.plants
    figure, axes = layout.grid(2, 2, height=2.7, keys=len(members) + 3)
    power, energy, storage, value = axes.ravel()
    keys = _stack(steps, power, steps.mean(operation.power))
    labels = [plant.name for plant in members]
    if case.firm_power:
        keys.append(power.axhline(case.firm_power, color="black", linestyle="--"))
        labels.append("firm power")
    if steps.kind:
        keys.append(steps.line(power, steps.least(operation.power.sum(axis=0)), color="black"))
        labels.append("weakest period")
    _stack(steps, energy, steps.sum(operation.power * case.flows.seconds / 3.6e6))
    dead = np.array([[np.interp(p.min_level, *p.level_storage.T)] for p in members])
    _stack(steps, storage, steps.mean(operation.end_storage - dead))
    steps.name(power, "Power", "MW", ticks=6)
    steps.name(energy, "Energy", "GWh", "sum", ticks=6)
    steps.name(storage, "Storage above the minimum levels, at each period's end", "hm³", ticks=6)
    for axis in (power, energy, storage):
        axis.set_ylim(bottom=0)
    if schedule.feasible and schedule.water_values is not None:
        for row, worth in enumerate(steps.mean(schedule.water_values)):
            dashes = style.line(7 * (row // 6))["linestyle"]
            steps.line(value, worth, color=style.colour(row % 6), linestyle=dashes)
        unit = f"{objective_unit(case)}/hm³"
        steps.name(value, "Marginal value of water", unit, ticks=6)
    else:
        value.remove()
    layout.legend(figure, keys, labels)
    return figure


def plants(schedule: Schedule) -> style.Chart:
    case, operation, steps = schedule.case, schedule.operation, Steps(schedule.case)
    figure, axes = layout.grid(len(case.cascade.plants), 3, keys=6)
    for row, (plant, (level, flow, output)) in enumerate(
        zip(case.cascade.plants, axes, strict=True)
    ):
        keys = _draw_levels(level, steps, schedule, row)
        turbine, outflow = steps.mean(operation.turbine[row]), steps.mean(operation.outflow[row])
        keys += [
            steps.fill(flow, 0, turbine, color=style.colour(5)),
            steps.fill(flow, turbine, outflow, color=style.colour(4)),
            steps.line(flow, steps.mean(operation.inflow[row]), color="black", linewidth=0.8),
            steps.fill(output, 0, steps.mean(operation.power[row]), color=style.colour(2)),
        ]
        output.axhline(plant.capacity, **_LIMIT)
        output.set_ylim(0, 1.08 * max(plant.capacity, 1))
        steps.name(level, f"{plant.name}: level", "m")
        steps.name(flow, f"{plant.name}: discharge", "m³/s")
        steps.name(output, f"{plant.name}: power", "MW")
    levels = "level, and its range" if steps.kind else "level"
    layout.legend(figure, keys, [levels, "limits", "turbines", "spill", "inflow", "power"])
    return figure


def _draw_levels(axis: Any, steps: Steps, schedule: Schedule, row: int) -> list[Any]:
    levels, system = schedule.levels[row], schedule.case.system
    if steps.kind:
        ends, plant = levels[1:], schedule.case.cascade.plants[row]
        steps.fill(axis, steps.least(ends), steps.most(ends), color=style.colour(0), alpha=0.25)
        path = steps.line(axis, steps.mean(ends), color=style.colour(0), zorder=3)
        limits = [axis.axhline(limit, **_LIMIT) for limit in (plant.min_level, plant.max_level)]
    else:
        (path,) = axis.plot(levels, color=style.colour(0), linewidth=1.2, zorder=3)
        limits = [
            axis.plot(steps.edges[1:-1], limit[row, 1:-1], **_LIMIT)[0]
            for limit in (system.lowest, system.highest)
        ]
    if system.variable_row[row] < 0:  # a run-of-river level is constant, so it sets no scale
        axis.set_ylim(levels.min() - 1, levels.max() + 1)
    return [path, limits[0]]


def overview(schedules: list[Schedule]) -> style.Chart:
    figure, (axis,) = style.panels(1, size=(12, 3))
    places, feasible = np.arange(len(schedules)) + 0.5, np.array([s.feasible for s in schedules])
    energy = np.array([schedule.energy_gwh for schedule in schedules])
    axis.bar(places[feasible], energy[feasible], color=style.colour(0))
    if not feasible.all():
        marks = {"color": style.colour(1), "label": "no feasible schedule", "clip_on": False}
        axis.plot(places[~feasible], 0 * places[~feasible], "x", **marks)
        axis.legend(frameon=False)
    axis.set_ylabel("energy (GWh)")
    layout.label_steps(axis, [schedule.case.name for schedule in schedules], 10)
    return figure


def comparison(schedules: list[Schedule], labels: list[str]) -> style.Chart:
    """Several methods' schedules of one case."""
    steps, (figure, axes) = Steps(schedules[0].case), layout.grid(1, 2, height=2.7, keys=2)
    power, storage = axes[0]
    for index, schedule in enumerate(schedules):
        operation, look = schedule.operation, {"color": style.colour(index), "linewidth": 1.5}
        look["linestyle"] = "--" if index else "-"
        steps.line(power, steps.mean(operation.power.sum(axis=0)), **look)
        steps.line(storage, steps.mean(operation.end_storage.sum(axis=0)), **look)
    steps.name(power, "Power of the cascade", "MW", ticks=6)
    steps.name(storage, "Storage of the cascade, at each period's end", "hm³", ticks=6)
    layout.legend(figure, power.lines, labels)
    return figure


def trade_off(table: pd.DataFrame) -> style.Chart:
    curves = {"energy_gwh": ("Energy", "GWh")}
    if "revenue" in table:
        curves["revenue"] = "Revenue", "money"
    figure, axes = layout.grid(1, 2, height=3.2)
    for axis, (column, (title, unit)) in zip(axes[0], curves.items(), strict=False):
        axis.plot(table.firm_power_mw, table[column], "o-", color=style.colour(0))
        layout.name(axis, f"{title} against firm power", unit, "firm power (MW)")
    for axis in axes[0, len(curves) :]:
        axis.remove()
    return figure
