"""A study's tables and figures, as files."""

from pathlib import Path

import pandas as pd

from cblso_jax.reports import ownership, tables
from cblso_jax.reports.page import Page
from cblso_jax.study.protocols import Comparison

_PANELS_PER_FIGURE = 12

# The columns by which an earlier export is known.
COLUMNS = {
    "ranks": "method success_rate acceleration mean_rank holm_p_value friedman_p_value",
    "across_problems": "rival wins ties losses r_better r_worse p_value reference_is",
    "summary": "problem method mean std sem median min max feasible_rate success_rate "
    "evaluations_to_success evaluations acceleration seconds",
    "per_problem": "problem rival p_value reference_is",
}
RUNS = {
    "runs.csv": ownership.table(
        "problem method run best_f error feasible evaluations success evaluations_to_success"
    )
}
FILES = ownership.REPORT | RUNS | ownership.in_all_formats(COLUMNS)
AUDIT = ownership.in_all_formats({"audit": "method geometric_mean biased .*"})


def describe(study: Comparison) -> str:
    settings = study.settings
    limits = {"evaluations": settings["max_evaluations"], "generations": settings["generations"]}
    budget = " and ".join(f"{limit:,} {unit}" for unit, limit in limits.items() if limit)
    return (
        f"{len(settings['methods'])} methods on {len(settings['problems'])} problems: "
        f"{settings['runs']} runs of {budget}, seed {settings['seed']}, {settings['dtype']}."
    )


def in_words(table: pd.DataFrame, reference: str) -> pd.DataFrame:
    """The table with a sentence in place of each `reference_is`."""
    if "reference_is" not in table:
        return table
    words = {
        "better": "{0} is better than {1}",
        "worse": "{0} is worse than {1}",
        "same": "no significant difference",
    }
    pairs = zip(table.reference_is, table.rival, strict=True)
    verdicts = [words[ending].format(reference, rival) for ending, rival in pairs]
    return table.drop(columns="reference_is").assign(verdict=verdicts)


def add_figures(page: Page, study: Comparison) -> None:
    if len(study.settings["methods"]) > 1:
        page.figure(study.plot("critical_difference"))
    page.figure(study.plot("targets"))
    problems = study.settings["problems"]
    for kind in ("convergence", "boxes"):
        for start in range(0, len(problems), _PANELS_PER_FIGURE):
            page.figure(study.plot(kind, problems[start : start + _PANELS_PER_FIGURE]))


def export(study: Comparison, folder: Path) -> Path:
    ownership.check_folder(folder, FILES)
    reference = study.settings["methods"][0]
    sections = {
        "ranks": ("Friedman ranks, with Holm's p against the best", study.ranks()),
        "across_problems": (f"{reference} against each rival", study.across_problems()),
        "summary": ("Final values, success and evaluations", study.summary()),
        "per_problem": (f"{reference} on each problem (rank-sum test)", study.per_problem()),
    }
    page = Page("Comparison of methods")
    page.text(f"{describe(study)} Tests are two-sided at 0.05; errors below 1e-8 are ties.")
    tables.write_csv(study.table, folder / "runs.csv")
    for name, (heading, table) in sections.items():
        tables.write_formats(table, folder, name)
        page.heading(heading)
        page.table(in_words(table, reference))
    page.heading("Figures")
    add_figures(page, study)
    page.write(folder / "report.html")
    return folder / "report.html"
