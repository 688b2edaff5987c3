"""Where the runs of one call ended."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection

from cblso_jax.reports import style
from cblso_jax.reports.names import name_of, optima
from cblso_jax.reports.protocols import Minima, Runs

_MOST_VARIABLES, _MOST_BARS = 24, 12


def plot_variables(result: Runs, columns: dict[str, np.ndarray]) -> style.Chart:
    shown, good = list(columns.items())[:_MOST_VARIABLES], result.feasible
    figure, axes = style.panels(len(shown), columns=4, size=(3.0, 2.4))
    for axis, (name, column) in zip(axes, shown, strict=True):
        places, labels = _placed(column)
        axis.scatter(places[good], result.best_f[good], 14, style.colour(0), alpha=0.5, lw=0)
        if not good.all():
            axis.scatter(places[~good], result.best_f[~good], 14, "grey", marker="x", lw=0.8)
        _mark(axis, "x", column, places, labels)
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


def plot_minima(minima: Minima, columns: dict[str, np.ndarray]) -> style.Chart:
    figure, (where, how_often) = style.panels(2, size=(5.2, 3.8))
    has_datasets = bool(np.ptp(minima.dataset))
    # The minima of different data sets do not lie on one landscape.
    shown = [("data set", minima.dataset)] if has_datasets else list(columns.items())[:2]
    _draw_map(where, minima, [*shown, ("value", minima.best_f)][:2], numbered=not has_datasets)
    cut = f" (2 of {len(columns):,} variables)" * (len(columns) > 2 and not has_datasets)
    where.set_title(f"Where; more runs, larger dot{cut}", size="medium")
    if has_datasets:
        found = np.unique(minima.dataset, return_counts=True)[1]
        how_often.bar(*np.unique(found, return_counts=True), color=style.colour(0))
        how_often.locator_params(integer=True, min_n_ticks=1)
        how_often.set(xlabel="distinct ends", ylabel="data sets", xlim=(0, found.max() + 1))
    else:
        _draw_counts(how_often, minima)
    settings, runs = minima.settings, minima.counts.sum()
    figure.suptitle(
        f"{optima(len(minima.counts), settings['maximize'])} from {runs:,} run{'s' * int(runs > 1)}"
        f" of {style.plain(settings['method'])}"
    )
    return figure


def _draw_map(axis: Any, minima: Minima, pair: list[tuple[str, Any]], numbered: bool) -> None:
    placed = [_placed(column) for _, column in pair]
    (x, _), (y, _) = placed
    largest = np.clip(20_000 / len(x), 6, 260)
    areas = np.maximum(largest * minima.counts / minima.counts.max(), largest / 20)
    # The best are drawn last, so they are on top.
    look = {"c": minima.best_f[::-1], "alpha": 0.85, "lw": 0, "rasterized": len(x) > 5000}
    colours = "viridis_r" if minima.settings["maximize"] else "viridis"
    dots = axis.scatter(x[::-1], y[::-1], areas[::-1], cmap=colours, **look)
    axis.figure.colorbar(dots, ax=axis, label="value")
    axis.margins(0.12)
    for which, (name, column), (places, labels) in zip("xy", pair, placed, strict=True):
        _mark(axis, which, column, places, labels)
        axis.set(**{f"{which}label": style.plain(name)})
    axis.autoscale_view()
    spots = (axis.transScale + axis.transLimits).transform(np.c_[x, y][:_MOST_BARS])
    for row in range(len(spots) * numbered):
        if (np.abs(spots[:row] - spots[row]).max(axis=1) < 0.05).any():
            continue  # its number would hide that of a better minimum
        offset = np.sqrt(areas[row]) / 2.5 + 1
        axis.annotate(row, (x[row], y[row]), (offset, offset), textcoords="offset points", size=9)


def _draw_counts(axis: Any, minima: Minima) -> None:
    counts, others = minima.counts[:_MOST_BARS], minima.counts[_MOST_BARS:]
    names = [f"{row}:  {value:.6g}" for row, value in enumerate(minima.best_f[:_MOST_BARS])]
    bars = axis.barh(range(len(counts)), counts, color=style.colour(0), tick_label=names)
    axis.bar_label(bars, [f"{count:,}" for count in counts], padding=3, size=9)
    axis.locator_params(axis="x", integer=True, nbins=5)
    axis.margins(x=0.15)
    axis.grid(False, axis="y")
    axis.set(xlabel="runs", ylabel="row and value", ylim=(max(len(counts), 4) - 0.4, -0.6))
    rest = f"; {others.sum():,} ended at {len(others):,} more" * bool(len(others))
    axis.set_title(f"How often{rest}", size="medium")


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


def _mark(axis: Any, which: str, column: np.ndarray, places: np.ndarray, labels: list[str]) -> None:
    """Gives the "x" or "y" axis the ticks and the scale that suit a column."""
    if labels:
        marks = {
            "ticks": range(len(labels)),
            "ticklabels": labels,
            "lim": (-0.5, len(labels) - 0.5),
        }
        axis.set(**{which + name: value for name, value in marks.items()})
    elif column.dtype.kind == "i":
        axis.locator_params(axis=which, integer=True, min_n_ticks=1)
    elif _spans_decades(places):
        axis.set(**{f"{which}scale": "log"})
    else:
        axis.locator_params(axis=which, nbins=4)


def _spans_decades(numbers: np.ndarray) -> bool:
    return bool(len(numbers) and 0 < 30 * numbers.min() < numbers.max())


def _title(result: Runs, columns: dict[str, np.ndarray]) -> str:
    title = f"Where {len(result.best_f):,} runs of {style.plain(result.settings['method'])} ended"
    cut = f": the first {_MOST_VARIABLES} of {len(columns):,} variables"
    return title + cut * (len(columns) > _MOST_VARIABLES)
