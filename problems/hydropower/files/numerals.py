"""Numbers as people write them, with either decimal mark."""

import datetime
import math
import re
import statistics
import unicodedata
from collections.abc import Sequence
from typing import Any

from problems.hydropower.files.vocabulary import UNITS, Unit, key

_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_BEFORE_UNIT = re.compile(r"([+-]?[.,]?\d[\d.,]*(?:[eE][+-]?\d+)?)\s*([^\d\s.,:/+\-].*)")
BLANK = "", "-", "\u2013", "\u2014", "/"  # what stands for no number
OTHER_MARK = {".": ",", ",": "."}


def ambiguous_mark(cell: Any) -> str | None:
    """The mark in a cell such as 1,234, which may be a decimal or a thousands mark."""
    text = _digits(cell) if isinstance(cell, str) else ""
    return text[-4] if _AMBIGUOUS.fullmatch(text) else None


def look_like_thousands(cells: Sequence[Any]) -> bool:
    """Whether the ambiguous cells fit their column's whole numbers better as thousands."""
    texts = [_digits(cell) for cell in cells if cell != ""]
    doubtful = [abs(float(t.replace(",", "."))) for t in texts if _AMBIGUOUS.fullmatch(t)]
    others = [text for text in texts if not _AMBIGUOUS.fullmatch(text)]
    whole = [abs(int(text)) for text in others if re.fullmatch(r"[+-]?\d{1,3}", text)]
    if not whole or len(whole) < len(others):
        return False
    return max(whole) > math.sqrt(1000) * statistics.median(doubtful)


def parse(cell: Any, mark: str | None) -> float:
    """Read a number, without its `typed_unit`.

    `mark` is the decimal mark for a cell that does not show its own.
    """
    if cell == "":
        raise ValueError("the cell is blank; it needs a number.")
    if isinstance(cell, datetime.date | datetime.time | datetime.timedelta):
        raise ValueError(
            f"the cell is formatted as a date or a time ({cell}). Give a plain number."
        )
    text = repr(cell) if isinstance(cell, int | float) else _digits(cell)
    mark = "." if isinstance(cell, int | float) else decimal_mark(cell) or mark or "."
    grouping, whole = OTHER_MARK[mark], text.partition(mark)[0]
    if grouping not in text or re.fullmatch(rf"[+-]?\d{{1,3}}(\{grouping}\d{{3}})+", whole):
        text = text.replace(grouping, "").replace(",", ".")
        is_number = re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", text)
        if is_number and math.isfinite(float(text)):
            return float(text)
    raise ValueError(f"{cell!r} is not a number.")


def seconds_of(cell: Any) -> float | None:
    """The seconds in a workbook's cell of a format such as [h]:mm or h:mm."""
    if isinstance(cell, datetime.time):
        cell = datetime.datetime.combine(datetime.date.min, cell) - datetime.datetime.min
    return cell.total_seconds() if isinstance(cell, datetime.timedelta) else None


def typed_unit(cell: Any) -> Unit | None:
    """The unit in a cell such as 1076 m."""
    return _split(cell)[1] if isinstance(cell, str) else None


def _digits(cell: Any) -> str:
    return _split(cell)[0]


def _split(cell: Any) -> tuple[str, Unit | None]:
    text = unicodedata.normalize("NFKC", str(cell)).replace("\u2212", "-").lstrip("'")
    text = re.sub(r"(?<=\d)[ '\u2019](?=\d{3}(\D|$))", "", text)
    found = _BEFORE_UNIT.fullmatch(text)
    return (found[1], UNITS[key(found[2])]) if found and key(found[2]) in UNITS else (text, None)


def decimal_mark(cell: Any) -> str | None:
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
    return OTHER_MARK[marks[-1]] if grouped else None
