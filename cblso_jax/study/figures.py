"""The figures of a study."""

import numpy as np

from cblso_jax.reports import style
from cblso_jax.reports.run_figures import quantiles
from cblso_jax.results.result import Result
from cblso_jax.study.protocols import Comparison

_TARGETS = np.logspace(2, -8, 51)  # the errors that COCO uses


def _shown(study: Comparison, problem: str, method: str, values: np.ndarray) -> np.ndarray:
    if study.results[problem, method].settings["f_min"] is None:
        return values.astype(float)
    return study._errors(problem, method, values, ties=True)


def _quantity(result: Result) -> str:
    return "best value" if result.settings["f_min"] is None else "error (0 below 1e-8)"


def convergence(study: Comparison, problems: list[str]) -> style.Chart:
    figure, axes = style.panels(len(problems))
    for axis, problem in zip(axes, problems, strict=True):
        medians = []
        for index, method in enumerate(study.settings["methods"]):
            result = study.results[problem, method]
            worst = -np.inf if result.settings["maximize"] else np.inf
            curves = _shown(study, problem, method, result.history)
            spent, (median,) = quantiles(result, curves, [0.5], worst)
            axis.plot(spent, median, **style.line(index))
            medians.append(median)
        style.scale_for(axis, np.concatenate(medians))
        axis.locator_params(axis="x", nbins=4)
        axis.set(
            title=style.plain(problem), xlabel="evaluations", ylabel=f"median {_quantity(result)}"
        )
    style.legend(figure, axes[0].lines, study.settings["methods"])
    return figure


def boxes(study: Comparison, problems: list[str]) -> style.Chart:
    methods = study.settings["methods"]
    figure, axes = style.panels(len(problems), size=(4.0, 3.2))
    for axis, problem in zip(axes, problems, strict=True):
        results = [study.results[problem, method] for method in methods]
        samples = [
            _shown(study, problem, method, result.best_f[result.feasible])
            for method, result in zip(methods, results, strict=True)
        ]
        axis.boxplot(samples, medianprops={"color": style.colour(1), "linewidth": 2}, sym=".")
        axis.set_xticklabels(map(style.plain, methods), rotation=45, ha="right")
        style.scale_for(axis, np.concatenate(samples))
        axis.set(title=style.plain(problem), ylabel=_quantity(results[0]))
    return figure


def targets(study: Comparison, problems: list[str]) -> style.Chart:
    """The share of error targets that each method has reached, against evaluations.

    Where `f_min` is not known, errors are measured from the best value of the study.
    """
    methods = study.settings["methods"]
    figure, (axis,) = style.panels(1, size=(8.5, 4.2))
    spent = np.concatenate([r.history_evaluations.ravel() for r in study.results.values()])
    budgets = np.geomspace(spent.min(), spent.max(), 120)
    for index, method in enumerate(methods):
        reached = np.zeros(len(budgets))
        for problem in problems:
            result = study.results[problem, method]
            gaps = study._errors(problem, method, result.history, ties=False)
            gaps = np.nan_to_num(gaps, nan=np.inf)
            if result.settings["f_min"] is None:
                gaps = gaps - np.nan_to_num(min(study.scores(problem, m).min() for m in methods))
            hits = (gaps[:, :, None] <= _TARGETS).mean(axis=2)
            for moments, shares in zip(result.history_evaluations, hits, strict=True):
                reached += np.r_[0, shares][np.searchsorted(moments, budgets + 0.5)] / len(hits)
        axis.step(budgets, reached / len(problems), where="post", **style.line(index))
    axis.set(xscale="log", xlabel="evaluations", ylabel="share of targets reached", ylim=(0, 1.02))
    axis.set_title("Errors from 100 down to 1e-8, over all problems and runs")
    style.legend(figure, axis.lines, methods)
    return figure


def critical_difference(study: Comparison, problems: list[str]) -> style.Chart:
    methods = study.settings["methods"]
    test = study._friedman(problems)
    order = np.argsort(test.mean_ranks, kind="stable")
    ranks, count = test.mean_ranks[order], len(methods)
    reach = np.searchsorted(ranks, ranks + test.critical_difference) - 1
    groups = [(i, j) for i, j in enumerate(reach) if j > i and (i == 0 or j > reach[i - 1])]
    depth = 0.5 * len(groups) + 1 + (count + 1) // 2
    figure, (axis,) = style.panels(1, size=(8.5, 0.8 + 0.27 * depth))
    for place, (rank, index) in enumerate(zip(ranks, order, strict=True)):
        left = place < count / 2
        y = 0.5 * len(groups) + 1 + min(place, count - 1 - place)
        edge = 0.7 if left else count + 0.3
        axis.plot([rank, rank, edge], [0, y, y], color="grey", linewidth=1)
        label = style.plain(f" {methods[index]} ({rank:.2f}) ")
        axis.text(edge, y, label, ha="right" if left else "left", va="center")
    for level, (first, last) in enumerate(groups, 1):
        axis.plot(ranks[[first, last]], [0.5 * level] * 2, color=style.colour(0), linewidth=4)
    axis.set(xlim=(0.7, count + 0.3), ylim=(depth, 0), xticks=range(1, count + 1), yticks=[])
    axis.xaxis.tick_top()
    axis.grid(False)
    axis.spines[["left", "bottom"]].set_visible(False)
    axis.spines["top"].set_visible(True)
    axis.set_title(
        "Mean rank; a bar joins methods within the critical difference, "
        f"{test.critical_difference:.2f}",
        fontsize=11,
    )
    return figure


FIGURES = {draw.__name__: draw for draw in (convergence, boxes, targets, critical_difference)}
