"""A sheet's columns as numbers in the model's units, with errors that say where."""

import difflib
import math
import re
import unicodedata
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from problems.hydropower.files.sheets import Sheet, plain

_FOOT, _ACRE_FOOT = 0.3048, 1233.48183754752e-6
LENGTH = {"m": 1.0, "masl": 1.0, "ft": _FOOT, "feet": _FOOT}
FLOW = {"m3s": 1.0, "cms": 1.0, "cumecs": 1.0, "cfs": _FOOT**3, "ft3s": _FOOT**3}
POWER = {"mw": 1.0, "kw": 1e-3, "gw": 1e3}
VOLUME = {"hm3": 1.0, "mcm": 1.0, "m3": 1e-6, "km3": 1e3, "万m3": 1e-2, "亿m3": 1e2}
VOLUME |= {
    f"{ten}{power}m3": 10.0 ** (power - 6) for ten in ("1e", "10") for power in (3, 4, 6, 8, 9)
}
VOLUME |= dict.fromkeys(("acrefeet", "acreft", "acft", "af"), _ACRE_FOOT) | {
    "taf": 1e3 * _ACRE_FOOT
}
DURATION = {"days": 86400.0, "hours": 3600.0}
NO_UNIT = {"": 1.0}

_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def title_key(title: Any) -> str:
    return re.sub(r"[()\[\]/^*.\u00b7\u2215\u2044]", "", plain(title))


def nearest(name: str, known: Iterable[str]) -> str:
    by_key = {plain(entry): entry for entry in known}
    found = difflib.get_close_matches(plain(name), by_key, n=1)
    return f" Did you mean {by_key[found[0]]!r}?" if found else ""


class Table:
    """`decimal` is the user's word on the decimal mark; `usual` is what the other tables show."""

    def __init__(self, sheet: Sheet, decimal: str | None) -> None:
        self.name, (self._header_row, self.titles) = sheet.name, sheet.header
        self._row_numbers = [number for number, _ in sheet.rows]
        self._used: set[int] = set()
        self._separator = sheet.separator
        self.usual: str | None = None
        if not sheet.rows:
            raise ValueError(f"{self.name} has no rows below its header.")
        width = len(self.titles)
        for number, cells in sheet.rows:
            if len(cells) > width and not str(cells[width]).startswith("#"):
                raise ValueError(
                    f"{self.name}, row {number}, column {width + 1}: more cells than the header's "
                    f"{width}. With decimal commas, separate the cells by semicolons."
                )
        self._columns = list(
            zip(*((cells + [""] * width)[:width] for _, cells in sheet.rows), strict=True)
        )
        marks = {_decimal_mark(cell) for column in self._columns[1:] for cell in set(column)} - {
            None
        }
        self.decimal = decimal or (marks.pop() if len(marks) == 1 else None)

    def __len__(self) -> int:
        return len(self._row_numbers)

    def error(self, row: int | None, column: int | str, problem: str) -> ValueError:
        """`row` counts the rows below the header from 0; `None` is the header."""
        number = self._header_row if row is None else self._row_numbers[row]
        title = column if isinstance(column, str) else self.titles[column]
        return ValueError(f"{self.name}, row {number}, column {title}: {problem}")

    def find(
        self, stems: Iterable[str], units: dict[str, float] = NO_UNIT
    ) -> tuple[int, float] | None:
        """The column whose title is a stem and a unit, and that unit's size."""
        wanted = {title_key(stem) + unit: size for stem in stems for unit, size in units.items()}
        found = [at for at, title in enumerate(self.titles) if title_key(title) in wanted]
        if len(found) > 1:
            raise self.error(None, found[1], f"it repeats the column {self.titles[found[0]]}.")
        self._used.update(found)
        return (found[0], wanted[title_key(self.titles[found[0]])]) if found else None

    def require(self, stem: str, units: dict[str, float] = NO_UNIT) -> tuple[int, float]:
        if found := self.find([stem], units):
            return found
        self.refuse_other_unit(stem, units)
        raise self.error(None, f"{stem}_{next(iter(units))}".rstrip("_"), "this column is missing.")

    def refuse_other_unit(self, stem: str, units: dict[str, float]) -> None:
        for at in self.unused():
            if title_key(self.titles[at]).startswith(title_key(stem)) and units is not NO_UNIT:
                raise self.error(None, at, f"the title must end in a unit: {', '.join(units)}.")

    def unused(self) -> list[int]:
        return [
            at
            for at, cells in enumerate(self._columns)
            if at not in self._used and any(c != "" for c in cells)
        ]

    def warn_of_unused(self) -> None:
        if titles := [self.titles[at] or f"number {at + 1}" for at in self.unused()]:
            warnings.warn(
                f"{self.name}: these columns are not used: {', '.join(titles)}.", stacklevel=2
            )

    def cells(self, column: int) -> tuple[Any, ...]:
        return self._columns[column]

    def texts(self, column: int) -> list[str]:
        """Without the apostrophe that keeps a spreadsheet from taking text for a formula."""
        return [re.sub(r"^'(?='*[=+\-@])", "", str(cell)) for cell in self._columns[column]]

    def numbers(self, column: int, size: float = 1.0, blank: float | None = None) -> np.ndarray:
        values = []
        for row, cell in enumerate(self._columns[column]):
            if blank is not None and cell in ("", "-", "\u2013", "\u2014"):
                values.append(blank)
                continue
            try:
                values.append(self._number(cell) * size)
            except ValueError as problem:
                raise self.error(row, column, str(problem)) from None
        return np.array(values)

    def _number(self, cell: Any) -> float:
        if cell == "":
            raise ValueError("the cell is blank; it needs a number.")
        text = repr(cell) if isinstance(cell, int | float) else _digits(cell)
        mark = "." if isinstance(cell, int | float) else _decimal_mark(cell)
        if mark is None and _AMBIGUOUS.fullmatch(text):
            by_commas = "." if self._separator == "," else None
            mark = (
                self.decimal
                or by_commas
                or (self.usual if self.usual in (text[-4], None) else None)
            )
            if mark is None:
                raise ValueError(
                    f"{cell!r} may hold a decimal or a thousands mark. Give --decimal."
                )
        grouping = {".": ",", ",": "."}[mark or "."]
        whole = text.partition(mark or ".")[0]
        if grouping not in text or re.fullmatch(rf"[+-]?\d{{1,3}}(\{grouping}\d{{3}})+", whole):
            text = text.replace(grouping, "").replace(",", ".")
            if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", text) and math.isfinite(
                float(text)
            ):
                return float(text)
        raise ValueError(f"{cell!r} is not a number.")


def _digits(cell: Any) -> str:
    text = unicodedata.normalize("NFKC", str(cell)).replace("\u2212", "-").lstrip("'")
    return re.sub(r"(?<=\d)[ '\u2019](?=\d{3}(\D|$))", "", text)


def _decimal_mark(cell: Any) -> str | None:
    """The decimal mark that this cell proves, if any."""
    text = _digits(cell) if isinstance(cell, str) else ""
    marks = re.findall(r"[.,]", text)
    if (
        not marks
        or _AMBIGUOUS.fullmatch(text)
        or not re.fullmatch(r"[+-]?[\d.,]+([eE][+-]?\d+)?", text)
    ):
        return None
    if marks.count(marks[-1]) == 1:
        return marks[-1]
    grouped = re.fullmatch(r"[+-]?\d{1,3}([.,]\d{3})+", text)
    return {".": ",", ",": "."}[marks[-1]] if grouped else None
