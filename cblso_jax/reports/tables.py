"""Tables as CSV, Markdown, LaTeX and HTML, with users' text kept as text."""

import html
import re
from pathlib import Path
from typing import Any

import pandas as pd

from cblso_jax.files import PathLike, write_text

_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}"}
_LATEX |= {character: f"\\{character}" for character in "&%$#_{}"}


def write_csv(table: pd.DataFrame, path: PathLike) -> None:
    """Write a table with every digit.

    Text that a spreadsheet would take for a formula gets a leading apostrophe.
    """

    def inert(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and re.match(r"'*[=+\-@\t\r]", cell) else cell

    table = table.rename(columns=inert)
    words = table.select_dtypes(exclude=["number", "bool"])
    text = table.assign(**words.map(inert)).to_csv(index=False, lineterminator="\n")
    # Excel reads UTF-8 only after a byte-order mark.
    write_text(path, text, "utf-8" if text.isascii() else "utf-8-sig")


def cell_text(cell: Any, digits: int = 5) -> str:
    if pd.isna(cell):
        return ""
    if isinstance(cell, float):
        return f"{cell:,.0f}" if 10**digits <= abs(cell) < 1e7 else f"{cell:.{digits}g}"
    return " ".join(str(cell).split())


def _rows(table: pd.DataFrame, escape: Any, digits: int = 5) -> list[list[str]]:
    rows = [table.columns, *table.itertuples(index=False)]
    return [[escape(cell_text(cell, digits)) for cell in row] for row in rows]


def as_text(table: pd.DataFrame, digits: int = 5) -> str:
    rows = _rows(table, str, digits)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    aligns = [
        str.rjust if pd.api.types.is_numeric_dtype(kind) else str.ljust for kind in table.dtypes
    ]
    return "\n".join(
        "  ".join(
            align(cell, width) for align, cell, width in zip(aligns, row, widths, strict=True)
        ).rstrip()
        for row in rows
    )


def markdown_text(text: str) -> str:
    return re.sub(r"[\\|*`<>\[\]$&]|\b_|_\b", r"\\\g<0>", text)


def latex_text(text: str) -> str:
    return text.translate(str.maketrans(_LATEX))


def as_markdown(table: pd.DataFrame, digits: int = 5) -> str:
    return markdown_rows(_rows(table, markdown_text, digits))


def markdown_rows(rows: list[list[str]]) -> str:
    head, *body = rows
    return "".join(f"| {' | '.join(row)} |\n" for row in [head, ["---"] * len(head), *body])


def as_latex(table: pd.DataFrame) -> str:
    rows = _rows(table, latex_text)
    head, *body = (" & ".join(row) + r" \\" for row in rows)
    begin = rf"\begin{{tabular}}{{{'l' * table.shape[1]}}}"
    return "\n".join([begin, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}", ""])


def as_html(table: pd.DataFrame, digits: int = 5) -> str:
    return html_rows(_rows(table, html.escape, digits))


def html_rows(cells: list[list[str]]) -> str:
    head, *body = cells
    rows = "".join(f"<tr><td>{'</td><td>'.join(row)}</td></tr>\n" for row in body)
    return f"<table><thead><tr><th>{'</th><th>'.join(head)}</th></tr></thead>\n{rows}</table>"


def write_formats(table: pd.DataFrame, folder: Path, name: str) -> None:
    write_csv(table, folder / f"{name}.csv")
    write_text(folder / f"{name}.md", as_markdown(table))
    write_text(folder / f"{name}.tex", as_latex(table))
