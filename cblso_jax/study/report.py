"""A study's tables and figures, as files."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cblso_jax.files import write_text
from cblso_jax.reports import ownership, tables
from cblso_jax.reports.page import Page
from cblso_jax.study import paper_table
from cblso_jax.study.errors import at_budgets, errors, history, log_budgets
from cblso_jax.study.figures import recorded_diversity
from cblso_jax.study.protocols import Comparison
from cblso_jax.task.trees import leaves_in_order

_PANELS_PER_FIGURE = 12
_BUDGETS_PER_DECADE = 20

# The columns by which an earlier export is known.
COLUMNS = {
    "ranks": "method success_rate acceleration mean_rank holm_p_value friedman_p_value",
    "across_problems": "rival wins ties losses r_better r_worse p_value reference_is",
    "summary": "problem method mean std sem median min max feasible_rate success_rate "
    "evaluations_to_success evaluations acceleration seconds( ert)?",
    "per_problem": "problem rival p_value reference_is",
}
RUNS = {
    "runs.csv": ownership.table(
        "problem method run best_f error feasible evaluations success evaluations_to_success"
    )
}
_FOR_A_PAPER = {
    "curves.csv": ownership.table("evaluations function_value function algorithm dimension run"),
    "paper_table.csv": ownership.holding(rb"\A\xef\xbb\xbfproblem,.*\n'\+/=/"),
    "paper_table.md": ownership.holding(rb"\A\| problem \|.*\n\| \+/=/"),
    "paper_table.tex": ownership.holding(rb"\A" + paper_table.MARK.encode()),
}
FILES = ownership.REPORT | RUNS | ownership.in_all_formats(COLUMNS) | _FOR_A_PAPER
AUDIT = ownership.in_all_formats({"audit": "method geometric_mean biased .*"})


def describe(study: Comparison) -> str:
    settings = study.settings
    return (
        f"{len(settings['methods'])} methods on {len(settings['problems'])} problems: "
        f"{paper_table.budget(settings)}, seed {settings['seed']}, {settings['dtype']}."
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
    for kind in ("convergence", "boxes", *["diversity"] * bool(recorded_diversity(study))):
        for start in range(0, len(problems), _PANELS_PER_FIGURE):
            page.figure(study.plot(kind, problems[start : start + _PANELS_PER_FIGURE]))


def curves(study: Comparison) -> pd.DataFrame:
    """Each run's best error so far, for IOHanalyzer's custom CSV.

    Its reader needs all runs of a pair at the same evaluations, with no gap and no repeat.
    """
    frames = []
    for (problem, method), result in study.results.items():
        moments, runs = result.history_evaluations, len(result.best_f)
        budgets = log_budgets(moments[:, 0].max(), moments.max(), _BUDGETS_PER_DECADE)
        gaps = errors(result, history(result))
        found = at_budgets(result, np.where(np.isfinite(gaps), gaps, np.inf), budgets, np.inf)
        dimension = sum(leaf.size for leaf in leaves_in_order(result.best_x)) // runs
        columns: dict[str, Any] = {
            "evaluations": np.tile(budgets, runs),
            "function_value": found.ravel(),
        }
        columns |= {"function": problem, "algorithm": method, "dimension": dimension}
        frames.append(pd.DataFrame(columns).assign(run=np.arange(runs).repeat(len(budgets)) + 1))
    return pd.concat(frames, ignore_index=True)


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
    for note in study.notes:
        page.notice(note)
    tables.write_csv(study.table, folder / "runs.csv")
    tables.write_csv(curves(study), folder / "curves.csv")
    usual = paper_table.paper_table(study, reference)
    tables.write_csv(usual.cells.reset_index(allow_duplicates=True), folder / "paper_table.csv")
    write_text(folder / "paper_table.md", usual.as_markdown())
    write_text(folder / "paper_table.tex", usual.as_latex())
    page.text(usual.caption)
    page.html_table(usual.as_html())
    for name, (heading, table) in sections.items():
        tables.write_formats(table, folder, name)
        page.heading(heading)
        page.table(in_words(table, reference))
    page.heading("Figures")
    add_figures(page, study)
    page.write(folder / "report.html")
    return folder / "report.html"
