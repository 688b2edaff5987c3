"""Summarizes a result as text. `Result` imports this module, so it is not imported here."""

import html
from typing import Any

import numpy as np

from cblso_jax.reports.names import name_of, optima
from cblso_jax.results import points

STATUS_MESSAGES = {
    "target": "reached the target",
    "generations": "completed the generations",
    "max_evaluations": "spent the evaluations",
    "max_seconds": "spent the time",
    "patience": "stopped improving",
    "converged": "converged to a local optimum",
    "callback": "stopped at the callback's request",
    "infeasible": "found no feasible point: raise the budget, or check the constraints",
    "no_finite_value": "saw only NaN or infinite values: check the objective and the bounds",
    "diverged": "ran off towards infinity: the objective may have no optimum without a bound",
    "target_by_luck": "stopped at the target, but missed it when measured again",
    "flat": "saw the same value everywhere: check the objective for underflow, and the bounds",
    "check_failed": "gave an answer that the objective or a constraint does not give again",
    "exhausted": "tried every point of the grid",
    "nothing_new": "proposed only points that they had tried",
    "interrupted": "got interrupted",
}
NO_SUCCESS = "interrupted", "callback", "check_failed"  # one such run spoils a whole call
_VARIABLES_SHOWN, _MINIMA_SHOWN, _INDENT = 30, 8, "\n" + 13 * " "


def columns(result: Any) -> dict[str, np.ndarray]:
    return points.columns(result.best_x, result.settings.get("labels"))


def errors(result: Any) -> np.ndarray | None:
    """A fit's standard errors, with a row for each run and the order of `columns`."""
    covariance = result.best_covariance
    return None if covariance is None else np.sqrt(np.einsum("pii->pi", covariance))


def endings(result: Any) -> str:
    counted = zip(*np.unique(result.status, return_counts=True), strict=True)
    return "; ".join(f"{count:,} {STATUS_MESSAGES[status]}" for status, count in counted)


def spread(result: Any) -> dict[str, float]:
    """The final values of the feasible runs; empty if there are none."""
    values = np.sort(result.best_f[result.feasible].astype(np.float64))
    if not len(values):
        return {}
    values = values[::-1] if result.settings["maximize"] else values
    std = np.std(values, ddof=1) if len(values) > 1 else 0.0
    figures = values[0], np.median(values), values.mean(), values[-1], std
    return dict(zip(("best", "median", "mean", "worst", "std"), map(float, figures), strict=True))


def title(result: Any) -> str:
    settings, runs = result.settings, len(result.status)
    problem = f" on {settings['problem']}" if settings["problem"] else ""
    datasets = f" over {result.dataset.max() + 1:,} data sets" if result.dataset.any() else ""
    minima = ""
    if getattr(result, "counts", None) is not None:  # `Fronts` have none
        minima, runs = f"{optima(runs, settings['maximize'])} from ", int(result.counts.sum())
    return f"{settings['method']}{problem}: {minima}{runs:,} run{'s' * (runs > 1)}{datasets}"


def effort(result: Any) -> dict[str, str]:
    settings = result.settings
    return {
        "work": f"{result.generations.mean():,.0f} generations and "
        f"{result.evaluations.mean():,.0f} evaluations a run, "
        f"population {settings['population']}, {settings['dtype']}",
        "time": f"compile {result.compile_seconds:.2f} s, run {result.run_seconds:.2f} s",
    }


def laid_out(heading: str, rows: dict[str, str]) -> str:
    return "\n".join([heading, *(f"  {name:<11}{text}" for name, text in rows.items())])


def summary(result: Any) -> str:
    return laid_out(title(result), _rows(result))


def as_html(result: Any) -> str:
    rows = _rows(result)
    cell = 'style="text-align:left;white-space:pre-wrap"'
    lines = (
        f"<tr><th {cell}>{name}</th><td {cell}>{html.escape(text.replace(_INDENT, ' '))}</td></tr>"
        for name, text in rows.items()
    )
    return f"<table><caption {cell}>{html.escape(title(result))}</caption>{''.join(lines)}</table>"


def _rows(result: Any) -> dict[str, str]:
    settings, runs = result.settings, len(result.best_f)
    rows = {"values": "  ".join(f"{name} {value:.6g}" for name, value in spread(result).items())}
    if result.counts is not None:
        rows["counts"] = _counts(result)
    if result.success_rate is not None:
        goal = settings["f_min"] if settings["target"] is None else settings["target"]
        kind = "known optimum" if settings["target"] is None else "target"
        rows["success"] = f"{result.success_rate:.1%} of runs reached the {kind}, {goal:.8g}"
    if settings["constrained"]:
        least = result.violation.min()
        rows["feasible"] = f"{result.feasible.sum():,} of {runs:,}; least violation {least:.3g}"
    if result.fun_error is not None:
        measured = f"{result.fun:.6g} with a standard error of {result.fun_error:.2g}"
        rows["best run"] = "not measured again" if np.isnan(result.fun_error) else measured
    rows["best point"] = _point(result) if np.isfinite(result.fun) else ""
    rows["status"] = endings(result)
    return {name: text for name, text in rows.items() if text} | effort(result)


def _counts(result: Any) -> str:
    lines = [
        f"{count:,} at {value:.6g}" + f" on data set {dataset}" * bool(result.dataset.any())
        for count, value, dataset in zip(
            result.counts[:_MINIMA_SHOWN], result.best_f, result.dataset, strict=False
        )
    ]
    if len(others := result.counts[_MINIMA_SHOWN:]):
        lines.append(f"{others.sum():,} at {len(others):,} more")
    return f",{_INDENT}".join(lines)


def _point(result: Any) -> str:
    winner, named = result.best_run, columns(result)
    flat = list(named.values())
    entries = [
        f"{a[winner]:.6g}" if a.dtype.kind == "f" else name_of(a[winner])
        for a in flat[:_VARIABLES_SHOWN]
    ]
    if (known := errors(result)) is not None:
        entries = [f"{a} +- {error:.2g}" for a, error in zip(entries, known[winner], strict=False)]
    if not isinstance(result.best_x, np.ndarray) or "labels" in result.settings:
        entries = [f"{name}={text}" for name, text in zip(named, entries, strict=False)]
    if len(flat) > _VARIABLES_SHOWN:
        entries.append(f"... ({len(flat):,} in all)")
    lines = [", ".join(entries[start : start + 6]) for start in range(0, len(entries), 6)]
    return f",{_INDENT}".join(lines)
