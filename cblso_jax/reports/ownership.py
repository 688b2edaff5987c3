"""Tells our own earlier output, which may be replaced, from any other file.

A file is recognized by its first bytes. That still works after it is copied, and needs no list of
past outputs. When a table's columns change, keep its earlier header as an alternative.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from cblso_jax.files import check_writable

Recognizer = Callable[[Path], bool]

_BYTES_READ = 2**18
# Suffixes that name a file format. Any other suffix, as in runs.v2, is just part of a name.
_FORMATS = re.compile(
    r"\.(csv|tsv|txt|md|tex|log|json[l5]?|ndjson|ya?ml|toml|ini|xml|html?|py|ipynb|xls[xmb]?|ods"
    r"|docx?|pdf|e?ps|png|svg|jpe?g|gif|tiff?|webp|bmp|np[yz]|mat|pkl|pickle|joblib|pth?|safetensors"
    r"|h5|hdf5?|nc|parquet|pq|feather|arrow|db|sqlite3?|rds|rdata|dta|zip|tar|t?gz|bz2|xz|zst|7z)",
    re.IGNORECASE,
)


def names_a_format(path: Path) -> bool:
    return bool(_FORMATS.fullmatch(path.suffix))


def holding(pattern: bytes) -> Recognizer:
    """Recognize files whose first bytes contain the pattern."""
    return lambda path: bool(re.search(pattern, _head(path), re.DOTALL))


def table(columns: str) -> Recognizer:
    """Recognize CSV, Markdown and LaTeX tables by their header.

    `columns` is a pattern for the column names, joined by spaces.
    """

    def recognizes(path: Path) -> bool:
        text = _head(path).decode("utf-8-sig", "replace")
        header = re.sub(r"\A\\begin\{tabular\}\S*\s+\\hline\s+", "", text).partition("\n")[0]
        return bool(
            re.fullmatch(columns, " ".join(re.findall(r"[^\s,|&]+", header.replace("\\", ""))))
        )

    return recognizes


def in_all_formats(tables: Mapping[str, str]) -> dict[str, Recognizer]:
    """The files that `write_formats` makes of tables with these names and columns."""
    return {
        f"{name}.{kind}": table(columns)
        for name, columns in tables.items()
        for kind in ("csv", "md", "tex")
    }


REPORT = {
    "report.html": holding(
        rb'\A<!doctype html>\s+<html lang="en"><meta charset="utf-8"><title>[^<]*</title><style>'
        rb"\s+body \{ font: 15px/1.5 system-ui"
    )
}


def is_replaceable(path: Path, is_ours: Recognizer) -> bool:
    """Whether writing here loses nothing of the user's.

    That is so for our own output, for a device, and for an empty file such as mktemp makes.
    """
    return not path.is_file() or not path.stat().st_size or is_ours(path)


def check_file(path: Path, is_ours: Recognizer, inputs: Iterable[Path] = ()) -> None:
    """Fail unless `path` can be written without loss.

    `inputs` are never replaced, even if they look like our own output.
    """
    check_writable(path)
    for source in inputs:
        if path.exists() and path.samefile(source):
            raise ValueError(f"Writing {path} would replace the input {source}. Write elsewhere.")
    if not is_replaceable(path, is_ours):
        raise ValueError(
            f"{path} exists, and is not an earlier output of this kind, so it is not overwritten. "
            "Move it, or write elsewhere."
        )


def check_folder(
    folder: Path, files: Mapping[str, Recognizer], inputs: Iterable[Path] = ()
) -> None:
    """Make the folder and check each of its files. Call this before the work, to fail early."""
    if not folder.is_dir() and (folder.exists() or names_a_format(folder)):
        raise ValueError(f"{folder} is a file's name; give a folder, as there are several files.")
    folder.mkdir(parents=True, exist_ok=True)
    for name, is_ours in files.items():
        check_file(folder / name, is_ours, inputs)


def _head(path: Path) -> bytes:
    with open(path, "rb") as stream:
        return stream.read(_BYTES_READ)
