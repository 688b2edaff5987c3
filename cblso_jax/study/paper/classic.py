"""Tables 1-8: the 56 classic functions."""

import functools
from typing import Any

import numpy as np
import pandas as pd
from jax import lax

import problems
from cblso_jax.study.paper.part import (
    RIVALS,
    SIGNED_RANKS,
    Part,
    Setup,
    beside,
    published,
    signed_ranks,
)
from cblso_jax.study.report import COLUMNS
from cblso_jax.study.study import Study

_QUICK = "F02", "F16", "F21", "F23"
_METHODS = "cblso", *RIVALS
# Table 8's verdicts over all 56 functions.
_TABLE_8 = dict.fromkeys(RIVALS, "same") | dict.fromkeys(("ga", "pso", "gsa", "gwo"), "better")

# Each part's files, and the columns by which an earlier one is known.
VARIANT_TABLES = {
    "agreement": "method close better worse",
    "means": "problem method mean paper_mean std sem error_ratio ours_is",
    "tests": COLUMNS["across_problems"],
}
RIVAL_TABLES = VARIANT_TABLES | {
    "tests": f"{COLUMNS['across_problems']} paper",
    "tests_by_kind": f"functions rival {SIGNED_RANKS}",
    "ranks": COLUMNS["ranks"],
}
_SUCCESS = (
    "method success_rate paper_success_rate evaluations paper_evaluations acceleration "
    "cpu_seconds_a_run paper_seconds"
)
ROBUSTNESS_TABLES = {"averages": _SUCCESS, "success": f"problem {_SUCCESS}"}


class _AsPublished(problems.Problem):
    reports_least_seen = True  # the paper does not measure a noisy answer again


@functools.cache
def _bundled(names: tuple[str, ...]) -> list[problems.Problem]:
    """The problems, where all of one size share an objective.

    A method then compiles once for each size.
    """
    originals, bundled = [problems.get(name) for name in names], {}
    for dim in {problem.dim for problem in originals}:
        group = [problem for problem in originals if problem.dim == dim]
        branches = [p.fun if p.noisy else lambda x, key, p=p: p.fun(x) for p in group]

        def fun(x: Any, key: Any, which: Any, branches: Any = branches) -> Any:
            return lax.switch(which, branches, x, key)

        for which, problem in enumerate(group):
            shared: Any = {"fun": fun, "args": (which,), "noisy": True}
            bundled[problem.id] = _AsPublished(**vars(problem) | shared)
    return [bundled[name] for name in names]


def _functions(setup: Setup, table: str) -> list[problems.Problem]:
    return _bundled(_QUICK if setup.quick else tuple(published(table).index))


def _means(study: Study, table: str) -> pd.DataFrame:
    """Our means beside the paper's. Errors are floored at the least that its digits can show."""
    means = study.summary()[["problem", "method", "mean", "std", "sem"]]
    means.insert(3, "paper_mean", beside(means, table))
    f_min = np.array([problems.get(name).f_min for name in means.problem])
    floor = np.maximum(1e-8, 1e-4 * np.abs(f_min))
    ours, theirs = (np.maximum(means[name] - f_min, floor) for name in ("mean", "paper_mean"))
    ratio = ours / theirs
    means["error_ratio"] = ratio
    words = np.select([ratio > 10, ratio < 0.1, ratio.notna()], ["worse", "better", "close"], "")
    return means.assign(ours_is=words)


def _tally(means: pd.DataFrame) -> tuple[str, pd.DataFrame]:
    rows = [
        {"method": method, "close": int((own.ours_is == "close").sum())}
        | {word: " ".join(own.problem[own.ours_is == word]) for word in ("better", "worse")}
        for method, own in means.groupby("method", sort=False)
    ]
    return "Our mean error against the paper's; close is within a factor of 10.", pd.DataFrame(rows)


def variants(setup: Setup) -> Part:
    study = setup.compare(
        ["cblso", "lso", "clso", "blso"],
        _functions(setup, "variant_means"),
        runs=30,
        population=50,
        generations=1000 if setup.quick else 4000,
    )
    means = _means(study, "variant_means")
    tables = {"agreement": _tally(means), "means": ("Final values.", means)}
    tables["tests"] = "CBLSO against each variant.", study.across_problems()
    note = "F16, F23, F45 and F46 are not reproduced by any known reading of the paper."
    return Part("Table 1: the two mutations", note, study, tables)


def rivals(setup: Setup) -> Part:
    functions, generations = _functions(setup, "rival_means"), 1000 if setup.quick else 6000
    study = setup.compare(_METHODS, functions, runs=30, population=50, generations=generations)
    means, errors = _means(study, "rival_means"), study.mean_scores()
    categories = pd.Series({problem.id: problem.category for problem in functions})
    groups = {name: rows.index for name, rows in categories.groupby(categories, sort=False)}
    tests = [
        {"functions": name, "rival": rival} | signed_ranks(errors.cblso[rows], errors[rival][rows])
        for name, rows in groups.items()
        for rival in RIVALS
    ]
    overall = study.across_problems()
    tables = {
        "agreement": _tally(means),
        "means": ("Tables 2-5: final values.", means),
        "tests": (
            "Table 8: CBLSO against each rival.",
            overall.assign(paper=overall.rival.map(_TABLE_8)),
        ),
        "tests_by_kind": ("Table 8, by kind of function.", pd.DataFrame(tests)),
        "ranks": ("Friedman ranks.", study.ranks()),
    }
    note = "At equal generations, as in the paper, CBLSO and CS evaluate up to twice as often."
    return Part("Tables 2-5 and 8: eight rivals", note, study, tables)


def robustness(setup: Setup) -> Part:
    study = setup.compare(
        _METHODS,
        _functions(setup, "success_rates"),
        runs=50,
        population=50,
        max_evaluations=50_000 if setup.quick else 500_000,
        stop_at_success=True,
    )
    summary = study.summary()
    results = [study.results[pair] for pair in zip(summary.problem, summary.method, strict=True)]
    table = summary[["problem", "method", "success_rate"]].assign(
        paper_success_rate=beside(summary, "success_rates"),
        evaluations=summary.evaluations,
        paper_evaluations=beside(summary, "evaluations"),
        acceleration=summary.acceleration,
        cpu_seconds_a_run=[result.cpu_seconds / len(result.best_f) for result in results],
        paper_seconds=beside(summary, "seconds"),
    )
    averages = table.groupby("method", sort=False).mean(numeric_only=True).reset_index()
    tables = {"averages": ("Means over the functions.", averages)}
    tables["success"] = "Tables 6-7: success, evaluations and time.", table
    note = "A run ends on success (Eq. 17). The paper's times are MATLAB's on an i7-8700K."
    return Part("Tables 6-7: robustness and speed", note, study, tables, figures=False)
