"""Where the runs of one call ended."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection

from cblso_jax.reports import style
from cblso_jax.reports.names import name_of
from cblso_jax.reports.protocols import Runs

_MOST_VARIABLES = 24


def plot_variables(result: Runs, columns: dict[str, np.ndarray]) -> style.Chart:
    shown, good = list(columns.items())[:_MOST_VARIABLES], result.feasible
    figure, axes = style.panels(len(shown), columns=4, size=(3.0, 2.4))
    for axis, (name, column) in zip(axes, shown, strict=True):
        places, labels = _placed(column)
        axis.scatter(places[good], result.best_f[good], 14, style.colour(0), alpha=0.5, lw=0)
        if not good.all():
            axis.scatter(places[~good], result.best_f[~good], 14, "grey", marker="x", lw=0.8)
        if labels:
            axis.set(xticks=range(len(labels)), xticklabels=labels, xlim=(-0.5, len(labels) - 0.5))
        elif column.dtype.kind == "i":
            axis.locator_params(axis="x", integer=True, min_n_ticks=1)
        elif _spans_decades(places):
            axis.set_xscale("log")
        else:
            axis.locator_params(axis="x", nbins=4)
        style.scale_for(axis, result.best_f)
        axis.set(xlabel=style.plain(name), ylabel="final value")
    figure.suptitle(_title(result, columns) + ("" if good.all() else "; crosses are infeasible"))
    return figure


def plot_parallel(result: Runs, columns: dict[str, np.ndarray]) -> style.Chart:
    values = -result.best_f if result.settings["maximize"] else result.best_f
    ranks = np.argsort(np.lexsort((values, ~result.feasible))) + 1
    shown = dict(list(columns.items())[:_MOST_VARIABLES])
    figure = parallel_coordinates([*shown.items(), ("final value", result.best_f)], ranks, "rank")
    figure.suptitle(_title(result, columns))
    return figure


def parallel_coordinates(
    columns: list[tuple[str, np.ndarray]], shades: np.ndarray, meaning: str
) -> style.Chart:
    """Draw an axis for each column and a line for each row. The lowest shades are on top."""
    figure, (axis,) = style.panels(1, size=(max(6.0, 1.1 * len(columns) + 1.5), 3.6))
    heights = []
    for place, (_, column) in enumerate(columns):
        numbers, labels = _placed(column)
        finite = numbers[np.isfinite(numbers)]
        low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 0.0)
        marks: dict[Any, str] = dict(enumerate(labels)) or {low: f"{low:.4g}", high: f"{high:.4g}"}
        scale = np.log if not labels and _spans_decades(finite) else np.asarray

        def height(a: Any, scale: Any = scale, low: Any = low, high: Any = high) -> Any:
            span = scale(high) - scale(low)
            return (scale(a) - scale(low)) / span if span else np.full(np.shape(a), 0.5)

        heights.append(height(numbers))
        axis.axvline(place, color="grey", linewidth=0.8)
        for value, text in marks.items():
            backing = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
            axis.text(place, height(value), text, size=8, ha="center", va="center", bbox=backing)
    order = np.argsort(-shades)
    lines = [np.c_[np.arange(len(columns)), row] for row in np.transpose(heights)[order]]
    drawn = axis.add_collection(LineCollection(lines, array=shades[order], alpha=0.6, lw=1))
    figure.colorbar(drawn, ax=axis, label=style.plain(meaning))
    axis.set(xlim=(-0.4, len(columns) - 0.6), ylim=(-0.05, 1.05), yticks=[])
    axis.set_xticks(range(len(columns)), [style.plain(name) for name, _ in columns])
    axis.spines[["left", "bottom"]].set_visible(False)
    return figure


def _placed(column: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Numbers for a column, and the labels of 0, 1, ... if it holds objects."""
    if column.dtype != object:
        return column.astype(float), []
    labels, places = np.unique([style.plain(name_of(a)) for a in column], return_inverse=True)
    return places.astype(float), list(labels)


def _spans_decades(numbers: np.ndarray) -> bool:
    return bool(len(numbers) and 0 < 30 * numbers.min() < numbers.max())


def _title(result: Runs, columns: dict[str, np.ndarray]) -> str:
    title = f"Where {len(result.best_f):,} runs of {style.plain(result.settings['method'])} ended"
    cut = f": the first {_MOST_VARIABLES} of {len(columns):,} variables"
    return title + cut * (len(columns) > _MOST_VARIABLES)
