"""A study's runs as one tidy table, and the tables derived from it."""

import functools
import html
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cblso_jax.files import PathLike
from cblso_jax.results.result import Result, success_tolerance
from cblso_jax.study import notes, statistics
from cblso_jax.study.errors import errors, evaluations_to, tied
from cblso_jax.study.paper_table import paper_table
from cblso_jax.task.checks import real_number, unknown

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """What `compare` returns. A notebook shows it as its `paper_table`.

    The tests treat errors below 1e-8 as equal, and a run without a feasible point as the worst.

    Attributes:
        settings: The methods, the problems, the budget and the seed.
        results: The `Result` of each `(problem, method)`.
    """

    settings: dict[str, Any]
    results: dict[tuple[str, str], Result]

    @functools.cached_property
    def table(self) -> pd.DataFrame:
        """A row for each run. `error` and `success` are empty where `f_min` is not known."""
        frames = []
        for problem, method in self._pairs():
            result = self.results[problem, method]
            known = result.settings["f_min"] is not None
            reached = self._evaluations_to(problem, method, None)
            columns = {
                "problem": problem,
                "method": method,
                "run": np.arange(len(result.best_f)),
                "best_f": result.best_f.astype(np.float64),
                "error": errors(result, result.best_f) if known else np.nan,
                "feasible": result.feasible,
                "evaluations": result.evaluations,
                "success": (reached > 0).astype(float) if known else np.nan,
                "evaluations_to_success": np.where(reached > 0, reached, np.nan),
            }
            frames.append(pd.DataFrame(columns))
        return pd.concat(frames, ignore_index=True)

    @functools.cached_property
    def notes(self) -> list[str]:
        """Warnings that a run beat a best known value, or that a verdict may be unsound."""
        return notes.records(self) + notes.doubts(self)

    def summary(self, reference: str | None = None) -> pd.DataFrame:
        """A row for each problem and method.

        Its figures are of the feasible runs' values, not of their errors. `std` divides by n - 1,
        and `sem` is the standard error of the mean. `evaluations` is the mean count until success,
        where a failed run counts with all that it spent. `acceleration` is that count divided by
        the reference's (Eq. 18). The reference is the first method by default. The last column is
        `ert()`.
        """
        table, keys = self.table, ["problem", "method"]
        runs = table.assign(
            value=table.best_f.where(table.feasible),
            spent=table.evaluations_to_success.fillna(table.evaluations),
        ).groupby(keys, sort=False)
        summary = runs.value.agg(["mean", "std", "sem", "median", "min", "max"])
        summary["feasible_rate"] = runs.feasible.mean()
        summary["success_rate"] = runs.success.mean()
        summary["evaluations_to_success"] = runs.evaluations_to_success.mean()
        summary["evaluations"] = runs.spent.mean()
        base = summary.evaluations.xs(self._reference(reference), level="method")
        rate = summary.evaluations.div(base, level="problem")
        summary["acceleration"] = rate.where(summary.success_rate.notna())
        summary["seconds"] = [self.results[pair].run_seconds for pair in summary.index]
        expected = self.ert()
        summary["ert"] = [expected.at[pair] for pair in summary.index]
        return summary.reset_index()

    def ert(self, tolerance: float | None = None) -> pd.DataFrame:
        """The expected running time, with a row for each problem and a column for each method.

        It is the evaluations of all runs until their success or end, over the number of successes.
        It is infinite without a success, and empty where `f_min` is not known.

        Args:
            tolerance: The largest error that counts as success. By default the study's own.
        """
        tolerance = tolerance if tolerance is None else real_number("tolerance", tolerance, 0)

        def expected(problem: str, method: str) -> float:
            if self._tolerance(problem) is None:
                return np.nan
            needed = self._evaluations_to(problem, method, tolerance)
            spent = np.where(needed > 0, needed, self.results[problem, method].evaluations)
            return spent.sum(dtype=float) / np.count_nonzero(needed) if needed.any() else np.inf

        problems, methods = self.settings["problems"], self.settings["methods"]
        rows = [[expected(problem, method) for method in methods] for problem in problems]
        return pd.DataFrame(rows, index=problems, columns=methods)

    def paper_table(self, reference: str | None = None) -> pd.DataFrame:
        """A row for each problem and a column for each method, with "mean (std)" of the errors.

        After a rival's cell, a sign says whether the reference is better (+), worse or no
        different (=) by `per_problem`. The last row counts the signs.
        """
        return paper_table(self, self._reference(reference)).cells

    def to_latex(self, reference: str | None = None) -> str:
        """`paper_table` with a caption, and with the best means in bold."""
        return paper_table(self, self._reference(reference)).as_latex()

    def per_problem(self, reference: str | None = None) -> pd.DataFrame:
        """Wilcoxon's rank-sum test on each problem: how the reference does against each rival."""
        reference = self._reference(reference)
        rows = [
            (
                problem,
                rival,
                *statistics.rank_sum(self.scores(problem, reference), self.scores(problem, rival)),
            )
            for problem, rival in self._pairs()
            if rival != reference
        ]
        return pd.DataFrame(rows, columns=["problem", "rival", "p_value", "reference_is"])

    def across_problems(self, reference: str | None = None) -> pd.DataFrame:
        """The tally of `per_problem`, and Wilcoxon's signed-rank test on the mean errors."""
        reference, means = self._reference(reference), self.mean_scores()
        verdicts, rows = self.per_problem(reference), []
        for rival in means.columns.drop(reference):
            own = verdicts.reference_is[verdicts.rival == rival]
            test = statistics.signed_rank(means[reference], means[rival])
            tally = [int((own == word).sum()) for word in ("better", "same", "worse")]
            ending = statistics.verdict(test.p_value, test.r_better > test.r_worse)
            rows.append((rival, *tally, *test, ending))
        names = ["rival", "wins", "ties", "losses", *statistics.SignedRank._fields, "reference_is"]
        return pd.DataFrame(rows, columns=names)

    def ranks(self) -> pd.DataFrame:
        """Friedman's mean ranks, best first, with Holm's p against the best.

        The table also has the success and acceleration rates, averaged over the problems (Eqs.
        20-21).
        """
        test = statistics.friedman(self.mean_scores())
        averages = self.summary().groupby("method", sort=False)[["success_rate", "acceleration"]]
        table = averages.mean().assign(
            mean_rank=test.mean_ranks,
            holm_p_value=test.holm_p_values,
            friedman_p_value=test.p_value,
        )
        return table.sort_values("mean_rank", kind="stable").reset_index()

    def scores(self, problem: str, method: str) -> np.ndarray:
        """The values that the tests compare."""
        result = self.results[problem, method]
        return np.where(result.feasible, tied(result, result.best_f), np.inf)

    def plot(self, kind: str = "convergence", problems: list[str] | None = None) -> "Figure":
        """A figure: "convergence", "diversity", "boxes", "targets" or "critical_difference".

        The first three have a panel for each of `problems`, by default all.
        """
        from cblso_jax.study.figures import FIGURES

        if kind not in FIGURES:
            raise ValueError(unknown("figure", kind, FIGURES))
        for problem in set(problems or ()) - set(self.settings["problems"]):
            raise ValueError(unknown("problem", problem, self.settings["problems"]))
        return FIGURES[kind](self, problems or self.settings["problems"])

    def export(self, folder: PathLike) -> Path:
        """Write each table as CSV, Markdown and LaTeX, and `report.html`; return its path.

        `curves.csv` is for IOHanalyzer. An earlier export is replaced. Any other file in the way is
        a `ValueError`.
        """
        from cblso_jax.study.report import export

        return export(self, Path(folder))

    def __repr__(self) -> str:
        ranks = self.ranks().to_string(index=False, float_format="{:.3g}".format, na_rep="")
        return "\n".join([ranks, *self.notes])

    def _repr_html_(self) -> str:
        table = paper_table(self, self._reference(None))
        texts = (f"<p>{html.escape(text)}</p>" for text in (table.caption, *self.notes))
        return table.as_html() + "".join(texts)

    def _pairs(self) -> list[tuple[str, str]]:
        return [(p, m) for p in self.settings["problems"] for m in self.settings["methods"]]

    def mean_scores(self) -> pd.DataFrame:
        """The mean of `scores`, with a row for each problem and a column for each method."""
        problems, methods = self.settings["problems"], self.settings["methods"]
        # Twelve digits, so that the order of a sum does not break a tie.
        means = [[float(f"{self.scores(p, m).mean():.12g}") for m in methods] for p in problems]
        return pd.DataFrame(means, index=problems, columns=methods)

    def _tolerance(self, problem: str) -> float | None:
        f_min = self.results[problem, self.settings["methods"][0]].settings["f_min"]
        if f_min is None:
            return None
        given = self.settings.get("success_tolerance")
        return success_tolerance(f_min) if given is None else given

    def _evaluations_to(self, problem: str, method: str, tolerance: float | None) -> np.ndarray:
        """Until each run's error was within the tolerance; 0 if it never was, or is not known."""
        result = self.results[problem, method]
        if (own := self._tolerance(problem)) is None:
            return np.zeros_like(result.evaluations)
        if tolerance is not None and tolerance < own and self.settings["stop_at_success"]:
            raise ValueError(f"The runs on {problem} stopped at an error of {own:.3g}.")
        f_min = result.settings["f_min"]
        return evaluations_to(result, float(f_min + (own if tolerance is None else tolerance)))

    def _reference(self, reference: str | None) -> str:
        if reference is not None and reference not in self.settings["methods"]:
            raise ValueError(unknown("reference", reference, self.settings["methods"]))
        return self.settings["methods"][0] if reference is None else reference
