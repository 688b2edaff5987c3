"""Panels and time axes for a cascade's figures, quick and legible for any length of record."""

import math
from typing import Any

import numpy as np

from cblso_jax.reports import style
from problems.hydropower.schedule import CaseLike

_MOST_STEPS, _MOST_MONTHS = 400, 180
_WIDTH, _LEGEND_COLUMNS = 12.0, 6


def grid(rows: int, columns: int, height: float = 2.0, keys: int = 0) -> tuple[style.Chart, Any]:
    """Panels in a 2-D array, above room for a legend of `keys` entries.

    The margins are fixed: fitting them to the labels would take longer than solving a year.
    """
    foot = 0.25 * math.ceil(keys / _LEGEND_COLUMNS) + 0.05
    whole = rows * height + foot
    figure = style.Chart(figsize=(_WIDTH, whole))
    axes = np.empty((rows, columns), object)
    for row, column in np.ndindex(rows, columns):
        left, bottom = column * _WIDTH / columns + 0.8, whole - (row + 1) * height + 0.5
        width = _WIDTH / columns - 1.0
        axis = figure.add_axes(
            (left / _WIDTH, bottom / whole, width / _WIDTH, (height - 0.85) / whole)
        )
        axis.spines[["top", "right"]].set_visible(False)
        axis.grid(alpha=0.25)
        axis.set_axisbelow(True)
        axis.locator_params(nbins=4)
        axis.ticklabel_format(useOffset=False, scilimits=(-4, 7))
        axis.tick_params(labelsize=9)
        axes[row, column] = axis
    return figure, axes


def name(axis: Any, title: str, unit: str, across: str = "") -> None:
    # With fixed places for the labels, matplotlib need not measure the ticks beside them.
    axis.set_title(style.plain(title), fontsize=10.5, y=1.0)
    width, height = axis.get_position().size * axis.figure.get_size_inches()
    axis.set(ylabel=unit, xlabel=across)
    axis.yaxis.set_label_coords(-0.62 / width, 0.5)
    axis.xaxis.set_label_coords(0.5, -0.27 / height)


def legend(figure: style.Chart, handles: Any, labels: Any) -> None:
    labels = [style.plain(label) for label in labels]
    look = {"ncols": _LEGEND_COLUMNS, "frameon": False, "borderaxespad": 0.0}
    figure.legend(handles, labels, loc="lower center", **look)


def label_steps(axis: Any, labels: list[str], most: int = 4) -> None:
    places = np.arange(0, len(labels), -(-len(labels) // most))
    axis.set_xticks(places + 0.5, [style.plain(labels[place]) for place in places])
    axis.set_xlim(0, len(labels))


class Steps:
    """The steps of a time axis.

    They are the periods of a case. If those are too many to see, they are its months or years.
    """

    def __init__(self, case: CaseLike) -> None:
        boundaries = case.cascade.boundaries[case.start : case.stop + 1]
        self._seconds = np.diff(boundaries) / np.timedelta64(1, "s")
        self.kind, self.labels, self._first = "", case.periods, np.arange(len(self._seconds))
        if len(self.labels) > _MOST_STEPS:
            months = boundaries[:-1].astype("datetime64[M]")
            passed = (months - months[0]).astype(int)
            # Years count from the first month, so that a water year stays whole.
            self.kind, size = ("month", 1) if passed[-1] < _MOST_MONTHS else ("year", 12)
            self._first = np.unique(passed // size, return_index=True)[1]
            self.labels = [str(month)[: 7 if size == 1 else 4] for month in months[self._first]]
        self.edges = np.arange(len(self.labels) + 1)

    def sum(self, values: Any) -> np.ndarray:
        return np.add.reduceat(values, self._first, axis=-1)

    def mean(self, values: Any) -> np.ndarray:
        return self.sum(values * self._seconds) / self.sum(self._seconds)

    def least(self, values: Any) -> np.ndarray:
        return np.minimum.reduceat(values, self._first, axis=-1)

    def most(self, values: Any) -> np.ndarray:
        return np.maximum.reduceat(values, self._first, axis=-1)

    def fill(self, axis: Any, low: Any, high: Any, **look: Any) -> Any:
        low, high = (np.append(side, side[-1]) for side in np.broadcast_arrays(low, high))
        return axis.fill_between(self.edges, low, high, step="post", linewidth=0, **look)

    def line(self, axis: Any, values: Any, **look: Any) -> Any:
        look = {"drawstyle": "steps-post", "linewidth": 1.1} | look
        return axis.plot(self.edges, np.append(values, values[-1]), **look)[0]

    def name(self, axis: Any, title: str, unit: str, taken: str = "mean", ticks: int = 4) -> None:
        name(axis, title, f"{unit}, {self.kind}'s {taken}" if self.kind else unit)
        label_steps(
            axis, self.labels, ticks if len(self.labels[0]) <= 7 else ticks - 1 - ticks // 6
        )
