"""A block is a row of titles above rows of values, whatever the sheet's layout was."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from problems.hydropower.files import vocabulary
from problems.hydropower.files.sheets import Row


@dataclass
class Block:
    name: str  # of its file or sheet
    separator: str  # empty for a workbook
    header_row: int
    titles: list[str]
    rows: list[Row]
    caption: str = ""  # the text above it
    owners: list[str | None] = dataclasses.field(default_factory=list)  # a plant above each title
    transposed: bool = False
    matrix: bool = False  # it had a column for each month
    from_1904: bool = False  # as its sheet
    footnotes: tuple[str, ...] = ()  # its sheet's rows of text that were left out


def filled(cells: list[Any]) -> list[Any]:
    return [cell for cell in cells if cell != ""]


def units_of(caption: str) -> str:
    return "".join(f"\n({unit.name})" for unit in vocabulary.units_in(caption))
