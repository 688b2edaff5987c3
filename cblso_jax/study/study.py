"""A study's runs as one tidy table, and the tables derived from it."""

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cblso_jax.files import PathLike
from cblso_jax.results.result import Result
from cblso_jax.study import statistics
from cblso_jax.task.checks import unknown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ERROR_FLOOR = 1e-8  # the CEC convention: smaller errors are ties


def errors(result: Result, values: np.ndarray) -> np.ndarray:
    """The distance above `f_min`. Without one, the values, signed so that lower is better."""
    values, f_min = np.asarray(values, np.float64), result.settings["f_min"]
    if f_min is None:
        return -values if result.settings["maximize"] else values
    return np.maximum(values - f_min, 0)


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """What `compare` returns.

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
            known, reached = result.settings["f_min"] is not None, result.evaluations_to_target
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

    def summary(self, reference: str | None = None) -> pd.DataFrame:
        """A row for each problem and method.

        The values are those of the feasible runs. `std` divides by n - 1, and `sem` is the standard
        error of the mean. `evaluations` is the mean count until success, where a failed run counts
        with all that it spent. `acceleration` is that count divided by the reference's (Eq. 18).
        The reference is the first method by default.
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
        return summary.reset_index()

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
        test = self._friedman(self.settings["problems"])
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
        values = self._errors(problem, method, result.best_f, ties=True)
        return np.where(result.feasible, values, np.inf)

    def plot(self, kind: str = "convergence", problems: list[str] | None = None) -> "Figure":
        """A figure: "convergence", "boxes", "targets" or "critical_difference".

        The first two have a panel for each of `problems`, by default all.
        """
        from cblso_jax.study.figures import FIGURES

        if kind not in FIGURES:
            raise ValueError(unknown("figure", kind, FIGURES))
        for problem in set(problems or ()) - set(self.settings["problems"]):
            raise ValueError(unknown("problem", problem, self.settings["problems"]))
        return FIGURES[kind](self, problems or self.settings["problems"])

    def export(self, folder: PathLike) -> Path:
        """Write each table as CSV, Markdown and LaTeX, and `report.html`; return its path.

        An earlier export is replaced. Any other file in the way is a `ValueError`.
        """
        from cblso_jax.study.report import export

        return export(self, Path(folder))

    def __repr__(self) -> str:
        return self.ranks().to_string(index=False, float_format="{:.3g}".format, na_rep="")

    def _pairs(self) -> list[tuple[str, str]]:
        return [(p, m) for p in self.settings["problems"] for m in self.settings["methods"]]

    def mean_scores(self) -> pd.DataFrame:
        """The mean of `scores`, with a row for each problem and a column for each method."""
        problems, methods = self.settings["problems"], self.settings["methods"]
        # Twelve digits, so that the order of a sum does not break a tie.
        means = [[float(f"{self.scores(p, m).mean():.12g}") for m in methods] for p in problems]
        return pd.DataFrame(means, index=problems, columns=methods)

    def _errors(self, problem: str, method: str, values: np.ndarray, ties: bool) -> np.ndarray:
        result = self.results[problem, method]
        found = errors(result, values)
        if ties and result.settings["f_min"] is not None:
            return np.where(found < ERROR_FLOOR, 0, found)
        return found

    def _friedman(self, problems: list[str]) -> statistics.Friedman:
        return statistics.friedman(self.mean_scores().loc[problems])

    def _reference(self, reference: str | None) -> str:
        if reference is not None and reference not in self.settings["methods"]:
            raise ValueError(unknown("reference", reference, self.settings["methods"]))
        return self.settings["methods"][0] if reference is None else reference
