"""The figure of one `minimize` call."""

from typing import Any

import numpy as np

from cblso_jax.reports import style
from cblso_jax.reports.protocols import Runs


def quantiles(
    result: Runs, curves: np.ndarray, shares: list[float], worst: float
) -> tuple[Any, Any]:
    """The evaluation counts, and the quantiles of the curves over the runs.

    A run that has no usable point yet counts as the worst.
    """
    ranked = np.where(np.isfinite(curves), curves, worst)
    found = np.quantile(ranked, shares, axis=0, method="inverted_cdf")
    return result.history_evaluations.max(axis=0), np.where(np.isfinite(found), found, np.nan)


def draw_convergence(axis: Any, result: Runs, offset: float = 0.0) -> None:
    curves = result.history.astype(float) - offset
    if result.settings["f_min"] is not None:
        curves = np.maximum(curves, 0)
    worst = -np.inf if result.settings["maximize"] else np.inf
    spent, found = quantiles(result, curves, [0.05, 0.25, 0.5, 0.75, 0.95], worst)
    for low, alpha, label in ((0, 0.15, "5-95% of runs"), (1, 0.35, "25-75%")):
        band = {"alpha": alpha, "label": label, "color": style.colour(0), "linewidth": 0}
        axis.fill_between(spent, found[low], found[-1 - low], **band)
    axis.plot(spent, found[2], color=style.colour(0), label="median")
    style.scale_for(axis, found)
    axis.set_xlabel("evaluations")
    axis.locator_params(axis="x", nbins=5)
    axis.legend(frameon=False)


def plot_result(result: Runs) -> style.Chart:
    figure, (progress, finals) = style.panels(2, size=(5.2, 3.4))
    settings = result.settings
    offset = settings["f_min"] or 0.0
    quantity = "best value" if settings["f_min"] is None else "best value above the optimum"
    draw_convergence(progress, result, offset)
    progress.set(ylabel=quantity, title="Convergence")

    values = np.sort(result.best_f[result.feasible].astype(float)) - offset
    values = values if settings["f_min"] is None else np.maximum(values, 0)
    shares = np.arange(len(values) + 1) / len(result.best_f)
    if len(values):
        finals.step(np.r_[values[0], values], shares, where="post", color=style.colour(0))
    style.scale_for(finals, values, "x")
    finals.set(xlabel=quantity, ylabel="share of runs at or below", title="Final values")
    finals.set_ylim(0, 1.02)
    problem = f" on {settings['problem']}" if settings["problem"] else ""
    figure.suptitle(style.plain(f"{settings['method']}{problem}, {len(result.best_f):,} runs"))
    return figure
