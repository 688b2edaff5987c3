"""A swarm moving over a landscape of two variables."""

from typing import Any

import numpy as np
from matplotlib.animation import FuncAnimation

from cblso_jax.reports import style

_LOOKS: dict[str, dict[str, Any]] = {
    "cubs": {"s": 22, "marker": "o", "color": style.colour(5)},
    "lionesses": {"s": 55, "marker": "^", "color": style.colour(1)},
    "king": {"s": 190, "marker": "*", "color": "#F0E442"},
    "population": {"s": 26, "marker": "o", "color": style.colour(1)},
}


class NotebookAnimation(FuncAnimation):
    def _repr_html_(self) -> str:
        return self.to_jshtml()


def animation(
    method: str,
    names: list[str],
    sides: np.ndarray,
    heights: np.ndarray,
    points: np.ndarray,
    roles: dict[str, np.ndarray] | None,
    best: np.ndarray,
    values: np.ndarray,
) -> NotebookAnimation:
    """Animate the points over the landscape. `roles` has a mask for each role and frame."""
    figure, (axis,) = style.panels(1, size=(4.6, 3.9))
    if np.isfinite(heights).any():
        # The shades follow quantiles, so that a deep well or a steep wall does not use them all.
        levels = np.unique(np.nanquantile(heights, np.linspace(0, 1, 13) ** 1.5))
        if len(levels) > 1:
            shades = [str(shade) for shade in np.linspace(0.45, 0.96, len(levels) - 1)]
            axis.contourf(*sides, heights, levels, colors=shades)
    masks = roles or {"population": np.ones(points.shape[:2], bool)}
    edge = {"edgecolor": "black", "linewidth": 0.4, "clip_on": False}
    dots = {
        r: axis.scatter([], [], label=r, **look, **edge) for r, look in _LOOKS.items() if r in masks
    }
    (mark,) = axis.plot([], [], "k+", markersize=11, label="best so far")
    axis.grid(False)
    axis.set(xlim=sides[0, [0, -1]], ylim=sides[1, [0, -1]])
    axis.set(xlabel=style.plain(names[0]), ylabel=style.plain(names[1]))
    figure.legend(
        loc="outside lower center", ncols=4, frameon=False, columnspacing=0.6, handletextpad=0.1
    )

    def draw(frame: int) -> list[Any]:
        for role, drawn in dots.items():
            drawn.set_offsets(points[frame][masks[role][frame]])
        mark.set_data(*best[frame, :2, None])
        axis.set_title(f"{style.plain(method)}, generation {frame + 1}: best {values[frame]:.4g}")
        return []

    draw(0)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # a new layout for each frame would jitter
    return NotebookAnimation(figure, draw, len(points), interval=200)
