"""The figure of a Pareto front."""

from typing import Any

import numpy as np

from cblso_jax.reports import style
from cblso_jax.reports.end_figures import parallel_coordinates


def plot_front(f: np.ndarray, names: list[Any], title: str) -> style.Chart:
    if len(names) > 3:
        figure = parallel_coordinates(list(zip(names, f.T, strict=True)), f[:, 0], names[0])
    else:
        figure = style.Chart(figsize=(5.6, 4.6), layout="constrained")
        axis: Any = figure.add_subplot(projection="3d" if len(names) == 3 else None)
        axis.scatter(*f.T, s=12 if len(f) < 500 else 4, color=style.colour(0), linewidth=0)
        axis.set(**{f"{side}label": style.plain(a) for side, a in zip("xyz", names, strict=False)})
        axis.grid(alpha=0.25)
        if len(names) == 3:
            axis.view_init(25, 40)
            axis.set_box_aspect(None, zoom=0.88)
    figure.suptitle(style.plain(title))
    return figure
