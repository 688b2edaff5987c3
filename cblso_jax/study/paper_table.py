"""The table of a paper: "mean (std)" of each method's errors on each problem, and a tally."""

import html
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from cblso_jax.reports import tables
from cblso_jax.study.protocols import Comparison

MARK = "% Written by cblso-jax"
_MINUS = "\N{MINUS SIGN}"
_SIGNS = {"better": "+", "same": "=", "worse": _MINUS}
_TALLY = "/".join(_SIGNS.values())
_METHODS_ON_A_PAGE, _PROBLEMS_ON_A_PAGE = 5, 40


class PaperTable(NamedTuple):
    cells: pd.DataFrame  # text, with a row for each problem and one for the tally
    is_best: np.ndarray
    caption: str

    def as_markdown(self) -> str:
        return tables.markdown_rows(self._rows(tables.markdown_text, "**{}**"))

    def as_html(self) -> str:
        return tables.html_rows(self._rows(html.escape, "<b>{}</b>"))

    def as_latex(self) -> str:
        """Floats that need no package. With `graphicx`, a wide one shrinks to the text's width."""
        head, *body = self._rows(_latex_text, r"\textbf{{{}}}")
        pages = [
            [[row[0], *(row[column] for column in columns)] for row in [head, *rows]]
            for columns in _even_parts(list(range(1, len(head))), _METHODS_ON_A_PAGE)
            for rows in _even_parts(body, _PROBLEMS_ON_A_PAGE)
        ]
        continued = [r"\addtocounter{table}{-1}\caption{(continued)}"] * (len(pages) - 1)
        captions = [rf"\caption{{{_latex_text(self.caption)}}}", *continued]
        return "\n".join([MARK, *map(_latex_float, pages, captions), ""])

    def _rows(self, escape: Callable[[str], str], bold: str) -> list[list[str]]:
        rows = [["problem", *map(escape, map(tables.cell_text, self.cells.columns))]]
        for (name, cells), best in zip(self.cells.iterrows(), self.is_best, strict=True):
            marked = zip(map(escape, cells), best, strict=True)
            rows.append([escape(tables.cell_text(name))])
            rows[-1] += [bold.format(text) if is_best else text for text, is_best in marked]
        return rows


def paper_table(study: Comparison, reference: str) -> PaperTable:
    settings, means = study.settings, study.mean_scores()
    verdicts = study.per_problem(reference).set_index(["problem", "rival"]).reference_is.map(_SIGNS)
    columns = {}
    for method in settings["methods"]:
        cells = [_cell(study, problem, method) for problem in means.index]
        if method == reference:
            columns[method] = [*cells, ""]
            continue
        signs = [verdicts[problem, method] for problem in means.index]
        tally = "/".join(str(signs.count(sign)) for sign in _SIGNS.values())
        columns[method] = [*map("{} {}".format, cells, signs), tally]
    scores = means.to_numpy()
    is_best = np.isfinite(scores) & (scores == scores.min(axis=1, keepdims=True))
    cells_by_row = pd.DataFrame(columns, index=pd.Index([*means.index, _TALLY], name="problem"))
    no_mark = np.zeros((1, len(columns)), bool)
    return PaperTable(cells_by_row, np.vstack([is_best, no_mark]), _caption(study, reference))


def _cell(study: Comparison, problem: str, method: str) -> str:
    result = study.results[problem, method]
    values = study.scores(problem, method)[result.feasible]
    values = -values if result.settings["maximize"] else values
    if not len(values):
        return "no feasible run"
    text = f"{values.mean() + 0.0:.2E}" + (
        f" ({values.std(ddof=1):.2E})" if len(values) > 1 else ""
    )
    return text if result.feasible.all() else f"{text}, {len(values)} feasible"


def _caption(study: Comparison, reference: str) -> str:
    settings = study.settings
    unknown = [study._tolerance(problem) is None for problem in settings["problems"]]
    quantity = "final value" if all(unknown) else "error"
    quantity += " (or the value, where no optimum is known)" * (any(unknown) and not all(unknown))
    text = f"Mean (standard deviation) of the {quantity} in {budget(settings)}."
    text += " The best mean is in bold."
    if len(settings["methods"]) > 1:
        text += (
            f" The signs +, = and {_MINUS} say that {reference} is better, not significantly "
            "different or worse, by Wilcoxon's rank-sum test at 0.05."
        )
    return text


def budget(settings: dict[str, int]) -> str:
    limits = {"evaluations": settings["max_evaluations"], "generations": settings["generations"]}
    each = " and ".join(f"{limit:,} {unit}" for unit, limit in limits.items() if limit)
    return f"{settings['runs']} runs of {each}"


def _latex_text(text: str) -> str:
    # A row that begins with * would be read as an option of the line break before it.
    return tables.latex_text(text).replace(_MINUS, "$-$").replace("*", "{*}")


def _even_parts(items: list, most: int) -> list[list]:
    size = -(-len(items) // -(-len(items) // most))
    return [items[start : start + size] for start in range(0, len(items), size)]


def _latex_float(rows: list[list[str]], caption: str) -> str:
    head, *body = (" & ".join(row) + r" \\" for row in rows)
    if rows[-1][0] == _latex_text(_TALLY):
        body.insert(-1, r"\hline")
    fitted = (
        r"\ifdim\wd0>\linewidth\ifdefined\resizebox"
        r"\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi\fi"
    )
    lines = [r"\begin{table*}", caption, r"\smallskip\scriptsize"]
    lines += [r"\setlength{\tabcolsep}{3pt}\renewcommand{\arraystretch}{1.25}"]
    lines += [rf"\sbox0{{\begin{{tabular}}{{{'l' * len(rows[0])}}}", r"\hline", head, r"\hline"]
    lines += [*body, r"\hline", r"\end{tabular}}", fitted, r"\centerline{\usebox0}"]
    return "\n".join([*lines, r"\end{table*}"])
