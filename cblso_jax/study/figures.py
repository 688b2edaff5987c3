"""The figures of a study."""

import numpy as np

from cblso_jax.reports import style
from cblso_jax.results.result import Result
from cblso_jax.study import statistics
from cblso_jax.study.errors import at_budgets, errors, history, log_budgets, tied
from cblso_jax.study.protocols import Comparison

_TARGETS = np.logspace(2, -8, 51)  # the errors that COCO uses


def _shown(result: Result, values: np.ndarray) -> np.ndarray:
    return values.astype(float) if result.settings["f_min"] is None else tied(result, values)


def _budgets(result: Result) -> np.ndarray:
    """Dense on a linear axis and on a log axis."""
    first, last = max(result.history_evaluations.min(), 1), result.history_evaluations.max()
    return np.union1d(log_budgets(first, last, 40), np.linspace(first, last, 150).round())


def _quantity(result: Result) -> str:
    return "best value" if result.settings["f_min"] is None else "error (0 below 1e-8)"


def convergence(study: Comparison, problems: list[str]) -> style.Chart:
    figure, axes = style.panels(len(problems))
    for axis, problem in zip(axes, problems, strict=True):
        medians = []
        for index, method in enumerate(study.settings["methods"]):
            result = study.results[problem, method]
            worst = -np.inf if result.settings["maximize"] else np.inf
            curves, spent = _shown(result, history(result)), _budgets(result)
            # A run that has no usable point yet counts as the worst.
            curves = at_budgets(result, np.where(np.isfinite(curves), curves, worst), spent, worst)
            median = np.quantile(curves, 0.5, axis=0, method="inverted_cdf")
            axis.plot(spent, np.where(np.isfinite(median), median, np.nan), **style.line(index))
            medians.append(median)
        style.scale_for(axis, np.concatenate(medians))
        axis.locator_params(axis="x", nbins=4)
        axis.set(
            title=style.plain(problem), xlabel="evaluations", ylabel=f"median {_quantity(result)}"
        )
    style.legend(figure, axes[0].lines, study.settings["methods"])
    return figure


def recorded_diversity(study: Comparison) -> list[str]:
    """The methods whose populations were seen."""
    seen = {
        method
        for (_, method), result in study.results.items()
        if result.history_diversity is not None and np.isfinite(result.history_diversity).any()
    }
    return [method for method in study.settings["methods"] if method in seen]


def diversity(study: Comparison, problems: list[str]) -> style.Chart:
    if not (methods := recorded_diversity(study)):
        raise ValueError(
            "This study has no diversity. A method that is a plain function shows no population, "
            "and releases up to 0.3 recorded none."
        )
    figure, axes = style.panels(len(problems))
    for axis, problem in zip(axes, problems, strict=True):
        for method in methods:
            result = study.results[problem, method]
            spent, line = _budgets(result), style.line(study.settings["methods"].index(method))
            curves = result.history_diversity
            curves = np.full(result.history.shape, np.nan) if curves is None else curves
            known = np.ma.masked_invalid(at_budgets(result, curves, spent, np.nan))
            axis.plot(spent, np.ma.median(known, axis=0).filled(np.nan), **line)
        style.scale_for(axis, np.concatenate([line.get_ydata() for line in axis.lines]))
        axis.locator_params(axis="x", nbins=4)
        axis.set(title=style.plain(problem), xlabel="evaluations", ylabel="median spread / width")
    style.legend(figure, axes[0].lines, methods)
    return figure


def boxes(study: Comparison, problems: list[str]) -> style.Chart:
    methods = study.settings["methods"]
    figure, axes = style.panels(len(problems), size=(4.0, 3.2))
    for axis, problem in zip(axes, problems, strict=True):
        results = [study.results[problem, method] for method in methods]
        samples = [_shown(result, result.best_f[result.feasible]) for result in results]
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
    budgets = log_budgets(max(spent.min(), 1), spent.max(), 60)
    for index, method in enumerate(methods):
        reached = np.zeros(len(budgets))
        for problem in problems:
            result = study.results[problem, method]
            gaps = np.nan_to_num(errors(result, history(result)), nan=np.inf)
            if result.settings["f_min"] is None:
                gaps = gaps - np.nan_to_num(min(study.scores(problem, m).min() for m in methods))
            hits = (gaps[:, :, None] <= _TARGETS).mean(axis=2)
            reached += at_budgets(result, hits, budgets, 0).mean(axis=0)
        axis.step(budgets, reached / len(problems), where="post", **style.line(index))
    axis.set(xscale="log", xlabel="evaluations", ylabel="share of targets reached", ylim=(0, 1.02))
    axis.set_title("Errors from 100 down to 1e-8, over all problems and runs")
    style.legend(figure, axis.lines, methods)
    return figure


def critical_difference(study: Comparison, problems: list[str]) -> style.Chart:
    methods = study.settings["methods"]
    test = statistics.friedman(study.mean_scores().loc[problems])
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


FIGURES = {a.__name__: a for a in (convergence, diversity, boxes, targets, critical_difference)}
