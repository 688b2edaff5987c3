"""One self-contained HTML page of headings, text, tables and figures."""

import html
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import pandas as pd
from matplotlib.figure import Figure

from cblso_jax.files import PathLike, write_text
from cblso_jax.reports.style import render
from cblso_jax.reports.tables import as_html

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 75em; margin: 2em auto; padding: 0 1em;
       color: #1a1a1a; background: white }
svg { max-width: 100%; height: auto }
.scroll { overflow: auto; max-height: 36em; margin-bottom: 1em }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
td, th { padding: .15em .7em; text-align: right; border-bottom: 1px solid #ddd;
  white-space: nowrap }
th { position: sticky; top: 0; background: #f2f2f2; white-space: normal }
td:first-child, th:first-child { text-align: left }
summary { cursor: pointer; padding: .2em 0 }
.notice { border-left: .3em solid #D55E00; background: #fdf1e8; padding: .5em 1em }
"""


class Page:
    def __init__(self, title: str) -> None:
        self._title, self._parts = html.escape(title), list[str]()

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{html.escape(text)}</h2>")

    def text(self, text: str) -> None:
        self._parts.append(f"<p>{html.escape(text)}</p>")

    def notice(self, text: str) -> None:
        self._parts.append(f'<p class="notice">{html.escape(text)}</p>')

    def items(self, texts: Iterable[str]) -> None:
        self._parts += ["<ul>", *(f"<li>{html.escape(text)}</li>" for text in texts), "</ul>"]

    @contextmanager
    def folded(self, summary: str) -> Iterator[None]:
        """Hide what is added inside this block until the reader opens it."""
        self._parts.append(f"<details><summary>{html.escape(summary)}</summary>")
        yield
        self._parts.append("</details>")

    def table(self, table: pd.DataFrame, digits: int = 5) -> None:
        self.html_table(as_html(table, digits))

    def html_table(self, markup: str) -> None:
        self._parts.append(f'<div class="scroll">{markup}</div>')

    def figure(self, figure: Figure) -> None:
        drawing = render(figure, "svg").decode()
        self._parts.append(f"<div>{drawing[drawing.index('<svg') :]}</div>")

    def write(self, path: PathLike) -> None:
        head = f'<meta charset="utf-8"><title>{self._title}</title><style>{_STYLE}</style>'
        body = "\n".join([f"<h1>{self._title}</h1>", *self._parts])
        write_text(path, f'<!doctype html>\n<html lang="en">{head}\n{body}\n</html>\n')
