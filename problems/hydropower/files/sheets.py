"""Finding a table's file or sheet, and turning it into rows of cells."""

import codecs
import csv
import io
import re
import unicodedata
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

MAX_BYTES, MAX_ROWS, _MAX_COLUMNS = 20_000_000, 200_000, 1000
_HEADER_WITHIN = 100  # rows
_WORKBOOKS, _TEXTS = (".xlsx", ".xlsm"), (".csv", ".tsv", ".txt")

Row = tuple[int, list[Any]]  # its number from 1, and its cells


class Sheet(NamedTuple):
    name: str  # for messages
    header: Row
    rows: list[Row]
    separator: str  # empty for a workbook


def plain(text: Any) -> str:
    """A name without its case, accents and spacing, for matching."""
    letters = unicodedata.normalize("NFKD", str(text)).casefold()
    return re.sub(r"[\s_\-\u0300-\u036f\u200b\ufeff]", "", letters)


def find(source: Path, table: str) -> Path | None:
    """The file that holds a table of a cascade."""
    if not source.is_dir():
        return source
    files = [p for p in sorted(source.iterdir()) if p.suffix.lower() in _TEXTS + _WORKBOOKS]
    named = [path for path in files if _names(path.stem, table)]
    if len(named) > 1:
        raise ValueError(f"{source} has both {named[0].name} and {named[1].name}. Keep one.")
    return named[0] if named else None


def _names(title: str, table: str) -> bool:
    return plain(title).removesuffix(".csv").rstrip("s") == plain(table).rstrip("s")


def load(
    path: Path, table: str, is_header: Callable[[list[Any]], bool], encoding: str | None
) -> Sheet | None:
    """The table, or `None` if a workbook has no such sheet."""
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"{path} is larger than the limit of {MAX_BYTES // 10**6} MB.")
    raw = path.read_bytes()
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{path} is an old or protected Excel file. Save it as .xlsx or .csv.")
    if (raw.startswith(b"PK") and path.suffix.lower() in _WORKBOOKS) or raw.startswith(
        b"PK\x03\x04"
    ):
        found = _worksheet(path, raw, table)
        if found is None:
            return None
        name, readings = f"{path.name}, sheet {found[0]}", {"": iter(found[1])}
    else:
        name, text = path.name, _decode(path.name, raw, encoding)
        readings = {separator: _split(text, separator) for separator in ",;\t| "}
    for separator, rows in readings.items():
        try:
            sheet = _below_header(name, rows, is_header, separator)
        except csv.Error as error:
            raise ValueError(f"{name} is not a table: {error}.") from None
        if sheet is not None:
            return sheet
    raise ValueError(
        f"{name} has no header row for the {table} table. See `cblso dispatch --example`."
    )


def _below_header(name: str, rows: Iterator[Row], is_header: Any, separator: str) -> Sheet | None:
    header, body = None, []
    for number, cells in rows:
        if number > (MAX_ROWS if header else _HEADER_WITHIN):
            if header:
                raise ValueError(f"{name} has more rows than the limit of {MAX_ROWS:,}.")
            break
        cells = [_trimmed(cell) for cell in cells]
        while cells and cells[-1] == "":
            cells.pop()
        if header is None:
            titles = [
                str(cell).lstrip("# ") if at == 0 else str(cell) for at, cell in enumerate(cells)
            ]
            header = (number, titles) if len(cells) > 1 and is_header(titles) else None
        elif cells and cells != header[1] and not _is_comment(cells):
            body.append((number, cells))
    return Sheet(name, header, body, separator) if header else None


def _trimmed(cell: Any) -> Any:
    if cell is None:
        return ""
    return cell.replace("\x1a", "").strip().strip("\ufeff\u200b") if isinstance(cell, str) else cell


def _is_comment(cells: list[Any]) -> bool:
    first = str(cells[0])  # "#1" with numbers beside it is a plant
    return first.startswith("#") and (len(cells) == 1 or not re.match(r"#\d", first))


def _split(text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=separator != "\t"
    )
    for cells in reader:
        yield reader.line_num, cells


def _decode(name: str, raw: bytes, encoding: str | None) -> str:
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
        # Chinese takes two high bytes a character; Western accents stand among ASCII letters.
        runs = re.findall(rb"[A-Za-z]?[\x80-\xff]+[A-Za-z]?", raw)
        western = sum(len(re.sub(rb"[A-Za-z]", b"", run)) <= 2 and min(run) < 128 for run in runs)
        guesses = ["cp1252"] if 2 * western > len(runs) else ["gb18030", "cp1252"]
        candidates = ["utf-8", *([encoding] if encoding else guesses)]
    for candidate in candidates:
        try:
            return raw.decode(candidate)
        except UnicodeError:
            continue
        except LookupError:
            raise ValueError(f"There is no encoding named {candidate!r}.") from None
    raise ValueError(
        f"{name} is not text in {' or '.join(candidates)}. Save it as UTF-8, or give --encoding."
    )


def _worksheet(path: Path, raw: bytes, table: str) -> tuple[str, list[Row]] | None:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > 10 * MAX_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_BYTES // 10**5} MB")
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        own = [sheet for sheet in book.worksheets if _names(sheet.title, table)]
        if not own and (_names(path.stem, table) or table == "schedule"):
            own = book.worksheets
        if not own:
            return None
        own[0].reset_dimensions()  # some programs declare the wrong size
        cells = zip(range(1, MAX_ROWS + 2), own[0].iter_rows(values_only=True), strict=False)
        return own[0].title, [(number, list(row[:_MAX_COLUMNS])) for number, row in cells]
    except (zipfile.BadZipFile, KeyError, SyntaxError, OSError, ValueError) as error:
        raise ValueError(f"{path} cannot be read as a workbook: {error}.") from None
