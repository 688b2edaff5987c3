"""The paper's figures 14-21, for any cascade."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cblso_jax.reports import style
from cblso_jax.reports.run_figures import quantiles

_HATCHES = "", "//", "..", "xx"


def of_case(schedule: Any, search: Any = None) -> Iterator[style.Chart]:
    if search is not None:
        yield convergence(search)
    yield from (power(schedule), reservoirs(schedule), discharge(schedule))


def _label_periods(axis: Any, labels: list[str], most: int = 4) -> None:
    places = np.arange(0, len(labels), -(-len(labels) // most))
    axis.set_xticks(places + 0.5, [style.plain(labels[place]) for place in places])
    axis.set_xlim(0, len(labels))


def convergence(search: Any) -> style.Chart:
    figure, (axis,) = style.panels(1, size=(8, 2.4))
    spent, (best, median, worst) = quantiles(search, search.history, [0, 0.5, 1], np.inf)
    axis.fill_between(spent, -worst, -best, color=style.colour(0), alpha=0.25, label="all runs")
    axis.plot(spent, -median, color=style.colour(0), label="median run")
    if (best < 0).any() and (worst > 0).any():  # early penalties would flatten the rest
        axis.set_ylim(0.9 * -np.nanmin(best), 1.005 * -np.nanmin(best))
    axis.set(title="Convergence, from the first feasible schedule", xlabel="evaluations")
    axis.set(ylabel="energy (GWh)", xlim=(0, spent[-1]))
    axis.ticklabel_format(useOffset=False)
    axis.legend(frameon=False, loc="lower right")
    return figure


def power(schedule: Any) -> style.Chart:
    case, megawatts = schedule.case, schedule.operation.power
    figure, axes = style.panels(2, size=(6, 3.2))
    edges, names = np.arange(len(case.periods) + 1), [plant.name for plant in case.cascade.plants]
    for axis, values in zip(axes, (megawatts, megawatts * case.flows.seconds / 3.6e6), strict=True):
        tops = values.cumsum(axis=0)
        for index, top in enumerate(tops):
            look = {"facecolor": style.colour(index % 6), "hatch": _HATCHES[index // 6 % 4]}
            axis.stairs(top, edges, baseline=top - values[index], fill=True, **look)
        axis.set_ylim(0, 1.05 * max(tops.max(), case.firm_power if axis is axes[0] else 0, 1))
        _label_periods(axis, case.periods, 6)
    firm = axes[0].axhline(case.firm_power, color="black", linestyle="--")
    axes[0].set(title="Power", ylabel="MW")
    axes[1].set(title="Energy", ylabel="GWh")
    style.legend(figure, [*axes[0].patches, firm], [*names, "firm power"])
    return figure


def reservoirs(schedule: Any) -> style.Chart:
    case, system = schedule.case, schedule.case.system
    rows = np.flatnonzero(system.variable_row >= 0).tolist() or [0]
    figure, axes = style.panels(2 * len(rows), columns=2, size=(6, 2.1))
    for row, level, storage in zip(rows, axes[::2], axes[1::2], strict=True):
        plant, inner = case.cascade.plants[row], np.arange(1, len(case.periods))
        level.plot(schedule.levels[row], color=style.colour(0))
        for limit in (system.lowest, system.highest):
            level.plot(inner, limit[row, 1:-1], color=style.colour(1), linestyle="--", marker="_")
        storage.plot(np.interp(schedule.levels[row], *plant.level_storage.T), color=style.colour(0))
        level.set(title=style.plain(f"{plant.name}: level"), ylabel="m")
        storage.set(title=style.plain(f"{plant.name}: storage"), ylabel="hm³")
        for axis in (level, storage):
            _label_periods(axis, case.periods, 6)
    style.legend(figure, axes[0].lines[:2], ["schedule", "limits"])
    return figure


def discharge(schedule: Any) -> style.Chart:
    case, operation = schedule.case, schedule.operation
    figure, axes = style.panels(2 * len(case.cascade.plants), columns=2, size=(6, 2.1))
    edges = np.arange(len(case.periods) + 1)
    for row, plant in enumerate(case.cascade.plants):
        flow, output, turbine = axes[2 * row], axes[2 * row + 1], operation.turbine[row]
        flow.stairs(turbine, edges, fill=True, color=style.colour(5))
        flow.stairs(
            operation.outflow[row], edges, baseline=turbine, fill=True, color=style.colour(4)
        )
        flow.stairs(operation.inflow[row], edges, baseline=None, color="black")
        flow.set(title=style.plain(f"{plant.name}: discharge"), ylabel="m³/s")
        flow.set_ylim(top=1.08 * max(operation.outflow[row].max(), operation.inflow[row].max(), 1))
        output.stairs(operation.power[row], edges, fill=True, color=style.colour(2))
        output.axhline(plant.capacity, color=style.colour(1), linestyle="--")
        output.set(title=style.plain(f"{plant.name}: power"), ylabel="MW")
        for axis in (flow, output):
            _label_periods(axis, case.periods, 6)
    style.legend(
        figure, [*axes[0].patches, *axes[1].lines], ["turbine", "spill", "inflow", "capacity"]
    )
    return figure


def overview(schedules: list[Any]) -> style.Chart:
    figure, (axis,) = style.panels(1, size=(12, 3))
    places, feasible = np.arange(len(schedules)) + 0.5, np.array([s.feasible for s in schedules])
    energy = np.array([schedule.energy_gwh for schedule in schedules])
    axis.bar(places[feasible], energy[feasible], color=style.colour(0))
    if not feasible.all():
        marks = {"color": style.colour(1), "label": "no feasible schedule", "clip_on": False}
        axis.plot(places[~feasible], 0 * places[~feasible], "x", **marks)
        axis.legend(frameon=False)
    axis.set_ylabel("energy (GWh)")
    _label_periods(axis, [schedule.case.name for schedule in schedules], 10)
    return figure
