"""What a worksheet's values do not show: merged cells, and formulas that were never calculated.

openpyxl reports neither in its read-only mode, so they come from the workbook's XML.
"""

import bisect
import collections
import datetime
import io
import re
from collections.abc import Iterable, Iterator
from typing import Any
from xml.etree import ElementTree

# Stands for a formula's value, so that any message which quotes the cell names the cause.
UNCALCULATED = "<uncalculated formula>"
RECALCULATE = "Open the workbook in a spreadsheet, recalculate it and save it."
_ZEROS = 0, datetime.time(), datetime.timedelta()  # as each format of a cell gives it

Rows = dict[int, list[Any]]  # by their numbers from 1
_Place = tuple[int, int]  # the row from 1, and the column from 0


class Covered(str):
    """A blank under a merged cell. In a row of values, it takes the `value` that is shown."""

    __slots__ = ("value",)
    value: Any


def shown(cell: Any) -> Any:
    return cell.value if isinstance(cell, Covered) else cell


def awaits_calculation(workbook_xml: bytes) -> bool:
    """Whether a workbook was saved without being calculated. XlsxWriter then saves results as 0."""
    # openpyxl's `calculation` is of no use here: it takes a missing fullCalcOnLoad for true.
    found = ElementTree.fromstring(workbook_xml).find("{*}calcPr")
    flags = {} if found is None else found.attrib
    manual = flags.get("calcOnSave") in ("0", "false") and flags.get("calcId") == "124519"
    return manual or flags.get("fullCalcOnLoad") in ("1", "true")


def mark(rows: Rows, sheet_xml: bytes, stale: bool) -> list[str]:
    """Put `UNCALCULATED` and `Covered` into a sheet's rows, and return notes on its formulas.

    `stale` says that the workbook awaits its calculation.
    """
    if not re.search(rb"<(\w+:)?(f|mergeCell)[\s/>]", sheet_xml):
        return []
    formulas, arrays, merged = _scanned(sheet_xml)
    results: dict[_Place, Any] = {}
    for (number, at), is_text in formulas.items():
        value = _value(rows, number, at)
        results[number, at] = "" if value is None and is_text else value
    unknown, doubtful = _without_result(results, stale)
    for number, at in unknown:
        _put(rows, number, at, UNCALCULATED)
    numbers, width = sorted(rows), max(map(len, rows.values()), default=0)
    for first, others in _spans(arrays, numbers, width):
        for place in others if first in unknown else ():
            _put(rows, *place, UNCALCULATED)
    for first, others in _spans(merged, numbers, width):
        cover = Covered()
        cover.value = _value(rows, *first)
        for place in others if cover.value is not None else ():
            if _value(rows, *place) != cover.value:
                _put(rows, *place, cover)
    notes = ["some formulas have no calculated result."] * bool(unknown)
    return notes + ["some formulas were saved as 0, and were taken to be calculated."] * doubtful


def _scanned(sheet_xml: bytes) -> tuple[dict[_Place, bool], list[str], list[str]]:
    """Each formula's place and whether it gave text; the ranges of arrays; the merged ranges."""
    from openpyxl.utils import coordinate_to_tuple

    formulas, arrays, merged, number = {}, [], [], 0
    for _, element in ElementTree.iterparse(io.BytesIO(sheet_xml)):
        if element.tag.endswith("}mergeCell"):
            merged.append(element.attrib["ref"])
        elif element.tag.endswith("}row"):
            number, column = int(float(element.get("r", number + 1))), 0
            for cell in element:
                column = coordinate_to_tuple(name)[1] if (name := cell.get("r")) else column + 1
                if (formula := cell.find("{*}f")) is not None:
                    formulas[number, column - 1] = cell.get("t") == "str"
                    if formula.get("t") == "array":
                        arrays.append(formula.attrib["ref"])
            element.clear()
    return formulas, arrays, merged


def _without_result(results: dict[_Place, Any], stale: bool) -> tuple[set[_Place], bool]:
    """The formulas that were never calculated, and whether a doubtful 0 was let stand.

    A program may save true results in a stale workbook. So a 0 stands if its series, which is its
    column or its row, has other results.
    """
    unknown = {place for place, value in results.items() if value is None}
    zeros = {p for p, value in results.items() if stale and value in _ZEROS}
    sizes = collections.Counter(line for place in results for line in enumerate(place))
    known = {line for place in results.keys() - unknown - zeros for line in enumerate(place)}
    for number, at in zeros:
        if max((1, at), (0, number), key=sizes.__getitem__) not in known:
            unknown.add((number, at))
    return unknown, bool(zeros - unknown)


def _spans(
    ranges: Iterable[str], numbers: list[int], width: int
) -> Iterator[tuple[_Place, list[_Place]]]:
    """Each range's first cell, and its others among the rows and columns that hold values."""
    from openpyxl.utils import range_boundaries

    for text in ranges:
        left, top, right, bottom = range_boundaries(text)
        if left and top and right and bottom:
            first = top, left - 1
            down = numbers[bisect.bisect_left(numbers, top) : bisect.bisect_right(numbers, bottom)]
            across = range(left - 1, min(right, width))
            yield first, [(n, at) for n in down for at in across if (n, at) != first]


def _value(rows: Rows, number: int, at: int) -> Any:
    cells = rows.get(number, [])
    return cells[at] if at < len(cells) and cells[at] != "" else None


def _put(rows: Rows, number: int, at: int, value: Any) -> None:
    cells = rows.setdefault(number, [])
    cells += [""] * (at + 1 - len(cells))
    cells[at] = value
