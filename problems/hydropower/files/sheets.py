"""The first stage: the cells of a text file or of a workbook's sheets."""

import codecs
import contextlib
import csv
import functools
import io
import itertools
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from problems.hydropower.files import workbooks
from problems.hydropower.files.reading import Reading

MAX_BYTES, MAX_ROWS, _MAX_COLUMNS = 20_000_000, 200_000, 40_000
WORKBOOKS, TEXTS = (".xlsx", ".xlsm"), (".csv", ".tsv", ".txt")
_DAMAGE = zipfile.BadZipFile, KeyError, SyntaxError, OSError, ValueError

Row = tuple[int, list[Any]]  # its number from 1, and its cells


class Sheet(NamedTuple):
    """A text file or a worksheet. Nothing is parsed until `rows` is called with a separator."""

    name: str  # for messages
    title: str  # of a worksheet; empty for a text file
    rows: Callable[[str], Iterator[Row]]  # those that hold a value
    hidden: bool = False
    from_1904: bool = False  # its workbook counts days from 1904, not from 1900


def load(path: Path, reading: Reading, name: str = "") -> list[Sheet]:
    name = name or path.name
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"{path} is larger than the limit of {MAX_BYTES // 10**6} MB.")
    raw = path.read_bytes()
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{path} is an old or protected Excel file. Save it as .xlsx or .csv.")
    if raw.startswith(b"PK" if path.suffix.lower() in WORKBOOKS else b"PK\x03\x04"):
        return _worksheets(name, raw, reading)
    text = functools.cache(lambda: _decode(name, raw, reading))
    return [Sheet(name, "", lambda separator: _filled(name, _split(name, text(), separator)))]


def _filled(name: str, rows: Iterable[tuple[int, Any]]) -> Iterator[Row]:
    count = itertools.count(1)
    for number, row in rows:
        if row.count(None) == len(row):
            continue
        cells = [_trimmed(cell) for cell in row]
        while cells and cells[-1] == "":
            cells.pop()
        if len(cells) > _MAX_COLUMNS:
            raise ValueError(f"{name} has more columns than the limit of {_MAX_COLUMNS:,}.")
        if cells:
            if next(count) > MAX_ROWS:
                raise ValueError(f"{name} has more rows than the limit of {MAX_ROWS:,}.")
            yield number, cells


def _trimmed(cell: Any) -> Any:
    if cell is None:
        return ""
    return cell.replace("\x1a", "").strip().strip("\ufeff\u200b") if isinstance(cell, str) else cell


def _split(name: str, text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=separator != "\t"
    )
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as error:
        raise ValueError(f"{name} is not a table: {error}.") from None


def _decode(name: str, raw: bytes, reading: Reading) -> str:
    encoding = reading.encoding
    marks = {
        codecs.BOM_UTF32_LE: "utf-32",
        codecs.BOM_UTF32_BE: "utf-32",
        codecs.BOM_UTF8: "utf-8-sig",
    }
    marks |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
    candidates = [codec for mark, codec in marks.items() if raw.startswith(mark)][:1]
    if not candidates and raw.count(0) > len(raw) / 8:
        candidates = ["utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"]
    if not candidates:
        # Chinese takes two high bytes for each character. Western accents stand among ASCII
        # letters.
        runs = re.findall(rb"[A-Za-z]?[\x80-\xff]+[A-Za-z]?", raw)
        western = sum(len(re.sub(rb"[A-Za-z]", b"", run)) <= 2 and min(run) < 128 for run in runs)
        guesses = ["cp1252"] if 2 * western > len(runs) else ["gb18030", "cp1252"]
        candidates = ["utf-8", *([encoding] if encoding else guesses)]
    for candidate in candidates:
        try:
            text = raw.decode(candidate)
        except UnicodeError:
            continue
        except LookupError:
            raise ValueError(f"There is no encoding named {candidate!r}.") from None
        if candidate in ("cp1252", "gb18030") and not encoding:
            reading.note(f"{name} is not Unicode; it was read as {candidate}. See --encoding.")
        return text
    raise ValueError(
        f"{name} is not text in {' or '.join(candidates)}. Save it as UTF-8, or give --encoding."
    )


def _worksheets(name: str, raw: bytes, reading: Reading) -> list[Sheet]:
    """A workbook's sheets, the visible ones first."""
    from openpyxl.reader.excel import ExcelReader

    try:
        archive = zipfile.ZipFile(io.BytesIO(raw))
        if sum(entry.file_size for entry in archive.infolist()) > 10 * MAX_BYTES:
            raise ValueError(f"it unpacks to more than {MAX_BYTES // 10**5} MB")
        reader = ExcelReader(io.BytesIO(raw), read_only=True, data_only=True)
        reader.read()
        book, parts = reader.wb, {s.name: link.target for s, link in reader.parser.find_sheets()}
        stale = workbooks.awaits_calculation(archive.read(reader.parser.workbook_part_name))
    except _DAMAGE as error:
        raise ValueError(f"{name} cannot be read as a workbook: {error}.") from None

    def sheet_of(page: Any) -> Sheet:
        hidden = page.sheet_state in ("hidden", "veryHidden")
        label = f"{name}, {'hidden ' * hidden}sheet {page.title}"

        @contextlib.contextmanager
        def if_damaged() -> Iterator[None]:
            try:
                yield
            except _DAMAGE as error:
                raise ValueError(f"{name} cannot be read as a workbook: {error}.") from None

        def cells() -> Iterator[tuple[int, Any]]:
            page.reset_dimensions()  # some programs declare the wrong size
            with if_damaged():
                yield from enumerate(page.iter_rows(values_only=True), 1)

        @functools.cache
        def rows() -> list[Row]:
            found = dict(_filled(label, cells()))
            with if_damaged():
                notes = workbooks.mark(found, archive.read(parts[page.title]), stale)
            for note in notes:
                reading.note(f"{label}: {note} {workbooks.RECALCULATE}")
            return sorted(found.items())

        return Sheet(label, page.title, lambda _: iter(rows()), hidden, book.epoch.year == 1904)

    return sorted(map(sheet_of, book.worksheets), key=lambda sheet: sheet.hidden)
