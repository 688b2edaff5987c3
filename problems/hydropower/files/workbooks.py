"""What a worksheet's values do not show: merged cells, uncalculated formulas and exact times.

openpyxl reports none of them in its read-only mode, so they come from the workbook's XML.
"""

import bisect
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
# openpyxl rounds a time to the millisecond, so it takes such a count of days for the next day.
_LAST_INSTANT = r"\d{4,5}\.9{7}\d*"

Rows = dict[int, list[Any]]  # by their numbers from 1
_Place = tuple[int, int]  # the row from 1, and the column from 0


class Covered(str):
    """A blank under a merged cell. In a row of values, it takes the `value` that is shown."""

    __slots__ = ("value",)
    value: Any


class SavedZero(int):
    """A formula's 0 in a workbook that awaits its calculation.

    A program may save true results in such a workbook. So the 0 stands if other formulas of its
    series have results. Only the table knows whether a series runs `down` or `across` the sheet.
    """

    down: bool
    across: bool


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
    """Put `UNCALCULATED`, `SavedZero` and `Covered` into a sheet's rows, and return notes.

    `stale` says that the workbook awaits its calculation.
    """
    if not re.search(rf"<(\w+:)?(f|mergeCell)[\s/>]|>{_LAST_INSTANT}<".encode(), sheet_xml):
        return []
    formulas, arrays, merged, instants = _scanned(sheet_xml)
    for place in instants:
        stamp = _value(rows, *place)
        if isinstance(stamp, datetime.datetime) and stamp.time() == datetime.time():
            _put(rows, *place, stamp - datetime.timedelta(milliseconds=1))
    results: dict[_Place, Any] = {}
    for (number, at), is_text in formulas.items():
        value = _value(rows, number, at)
        results[number, at] = "" if value is None and is_text else value
    unknown, zeros = _without_result(results, stale)
    for place, zero in zeros.items():
        _put(rows, *place, zero)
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
    return notes + ["some formulas were saved as 0, and were taken to be calculated."] * bool(zeros)


def _scanned(sheet_xml: bytes) -> tuple[dict[_Place, bool], list[str], list[str], list[_Place]]:
    """The formulas, the ranges of arrays, the merged ranges, and the days' last instants.

    Each formula's place comes with whether it gave text.
    """
    from openpyxl.utils import coordinate_to_tuple

    formulas, arrays, merged, instants, number = {}, [], [], [], 0
    for _, element in ElementTree.iterparse(io.BytesIO(sheet_xml)):
        if element.tag.endswith("}mergeCell"):
            merged.append(element.attrib["ref"])
        elif element.tag.endswith("}row"):
            number, column = int(float(element.get("r", number + 1))), 0
            for cell in element:
                column = coordinate_to_tuple(name)[1] if (name := cell.get("r")) else column + 1
                if re.fullmatch(_LAST_INSTANT, cell.findtext("{*}v", "")):
                    instants.append((number, column - 1))
                if (formula := cell.find("{*}f")) is not None:
                    formulas[number, column - 1] = cell.get("t") == "str"
                    if formula.get("t") == "array":
                        arrays.append(formula.attrib["ref"])
            element.clear()
    return formulas, arrays, merged, instants


def _without_result(
    results: dict[_Place, Any], stale: bool
) -> tuple[set[_Place], dict[_Place, SavedZero]]:
    """The formulas that were never calculated, and those whose 0 may be a true result."""
    unknown = {place for place, value in results.items() if value is None}
    zeros = {p for p, value in results.items() if stale and value in _ZEROS}
    known = results.keys() - unknown - zeros
    numbers, columns = {number for number, _ in known}, {at for _, at in known}
    doubtful = {}
    for number, at in zeros:
        if number in numbers or at in columns:
            zero = doubtful[number, at] = SavedZero()
            zero.down, zero.across = at in columns, number in numbers
    return unknown | (zeros - doubtful.keys()), doubtful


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
