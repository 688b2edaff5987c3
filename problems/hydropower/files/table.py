"""The third stage: a block's columns by their meaning, in the model's units."""

import copy
import itertools
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from problems.hydropower.files import numerals, units, vocabulary
from problems.hydropower.files.block import Block
from problems.hydropower.files.reading import IGNORE, UNTITLED, Doubt, Reading
from problems.hydropower.files.vocabulary import UNITS, Title, Unit, key, own_title
from problems.hydropower.files.workbooks import RECALCULATE, UNCALCULATED, SavedZero

HOW_TO_MAP = "Retitle it, or map it with --column 'TITLE={}'."
_NO_RESULT = f"its formula was saved without being calculated. {RECALCULATE}"


class Column(NamedTuple):
    at: int
    unit: Unit | None

    @property
    def size(self) -> float:
        return self.unit.size if self.unit else 1.0


class Table:
    """A block of the table `kind`. `plant` is the one that the name of its file or sheet gives."""

    def __init__(self, block: Block, kind: str, reading: Reading, plant: str | None = None) -> None:
        self.name, self.titles, self.caption = block.name, block.titles, block.caption
        self.kind, self.reading, self.plant, self._block = kind, reading, plant, block
        self.is_matrix, self.is_transposed = block.matrix, block.transposed
        self.from_1904 = block.from_1904
        if not block.rows:
            raise ValueError(f"{self.name} has no rows below its header.")
        width = len(self.titles)
        for number, cells in block.rows:
            if any(cell != "" for cell in cells[width:]) and not str(cells[width]).startswith("#"):
                if block.separator == ",":
                    raise ValueError(
                        f"{self.name}, row {number}, column {width + 1}: more cells than the "
                        f"header's {width}. With decimal commas, separate the cells by semicolons."
                    )
                self.titles = self.titles + [""] * (len(cells) - len(self.titles))
        width = len(self.titles)
        self._columns = list(zip(*((c + [""] * width)[:width] for _, c in block.rows), strict=True))
        self._user_meanings = [
            reading.user_meaning(title) if title else None for title in self.titles
        ]
        owners = block.owners + [None] * width
        self.meanings = [self._parsed(at, owners[at]) for at in range(width)]
        self._rows = list(range(len(block.rows)))
        self._used: set[int] = set()
        marks = {
            numerals.decimal_mark(cell)
            for at, (meaning, *_) in enumerate(self.meanings)
            if (vocabulary.kinds(meaning) if meaning else at > 0)
            for cell in set(self._columns[at])
        }
        proved = [mark for mark in marks if mark]
        self._decimal = proved[0] if len(proved) == 1 else None

    def _parsed(self, at: int, owner: str | None) -> Title:
        text, given = self.titles[at], self._user_meanings[at]
        if given == IGNORE:
            return Title("")
        title = vocabulary.parse_title(given or text, self.kind, self.reading.plants)
        if (
            self.is_matrix
            and at < len(self._block.titles) - 1
            and title.meaning
            and vocabulary.kinds(title.meaning)
        ):
            return Title("")  # a row's total, beside its twelve months
        if given and title.meaning and not title.unit:
            stated = [
                u for u in vocabulary.units_in(text) if u.kind in vocabulary.kinds(title.meaning)
            ]
            title = title._replace(unit=stated[0] if stated else None)
        return title._replace(plant=title.plant or owner)

    def register(self) -> "Table":
        """Record the table's titles, units and decimal mark, once it is known to be wanted."""
        titles = self.reading.titles.setdefault(self.name, {})
        for at in self.unused():
            if self.titles[at] == UNCALCULATED:
                raise self.error(None, f"number {at + 1}", _NO_RESULT)
            titles.setdefault(self._label_in_notes(at), None)
        self.reading.units |= {title.unit for title in self.meanings if title.unit}
        self.reading.marks |= {self._decimal} if self._decimal else set()
        return self

    def __len__(self) -> int:
        return len(self._rows)

    def _label(self, at: int) -> str:
        return self.titles[at] or f"number {at + 1}"

    def _label_in_notes(self, at: int) -> str:
        line = "row" if self.is_transposed else "column"
        return self.titles[at] or f"{UNTITLED} {line} {at + 1}"

    def place(self, row: int | None, column: Column | int | str) -> str:
        """Name a cell for a message. `row` counts from 0 below the header; `None` is the header."""
        number = self._block.header_row if row is None else self._block.rows[self._rows[row]][0]
        at = column.at if isinstance(column, Column) else column
        title = at if isinstance(at, str) else self._label(at)
        across, down = ("column", "row") if self.is_transposed else ("row", "column")
        return f"{self.name}, {across} {number}, {down} {title}"

    def error(self, row: int | None, column: Column | int | str, problem: str) -> ValueError:
        return ValueError(f"{self.place(row, column)}: {problem}")

    def has(self, *meanings: str) -> bool:
        return any(title.meaning in meanings for title in self.meanings)

    def is_mapped(self, at: int) -> bool:
        return self._user_meanings[at] is not None

    def assume(self, at: int, meaning: str) -> None:
        self.meanings[at] = self.meanings[at]._replace(meaning=meaning, own=False)

    def unused(self) -> list[int]:
        return [
            at
            for at, cells in enumerate(self._columns)
            if at not in self._used and any(cell != "" for cell in cells)
        ]

    def find(self, meaning: str) -> Column | None:
        """The column with this meaning.

        A column that the user mapped comes first, then one with the standard title, then any other.
        """
        found = [at for at, title in enumerate(self.meanings) if title.meaning == meaning]
        if not found:
            self._refuse_other_unit(meaning)
            return None
        ranks = {
            at: (self.is_mapped(at), title.own, not title.vague, title.unit is not None)
            for at, title in enumerate(self.meanings)
            if at in found
        }
        at, *rivals = (at for at in found if ranks[at] == max(ranks.values()))
        column = Column(at, self._unit(at))
        self._refuse_footnotes(column, assumed=False)
        for rival in rivals:
            if not self._agree(column, rival):
                raise self.error(
                    None,
                    rival,
                    f"it repeats the column {self.titles[at]}: both may be the {meaning}. Remove "
                    f"one, or give --column 'TITLE={IGNORE}'.",
                )
        return self.use(column)

    def use(self, column: Column) -> Column:
        """Record how a column was read."""
        at, unit = column
        self._used.add(at)
        for row, cell in enumerate(self._columns[at]):
            if cell == UNCALCULATED or (isinstance(cell, SavedZero) and not self._trusts(cell)):
                raise self.error(row, at, _NO_RESULT)
        title, meaning = self.meanings[at], self.meanings[at].meaning
        own = title.own and not self.is_mapped(at) and title.unit == unit
        own &= unit is None or unit.name == vocabulary.unit_names(meaning)[0]
        how = meaning + (f" in {unit.name}" if unit else "")
        self.reading.titles.setdefault(self.name, {})[self._label_in_notes(at)] = "" if own else how
        return column

    def _trusts(self, zero: SavedZero) -> bool:
        """Whether other formulas under the same title have results. A matrix has one title."""
        return self.is_matrix or (zero.across if self.is_transposed else zero.down)

    def _refuse_footnotes(self, column: Column, assumed: bool) -> None:
        """Reject a footnote that names another unit than the column's.

        Beside a stated unit, one such as "converted from cfs" does no harm.
        """
        meaning, titled = self.meanings[column.at].meaning, {t.unit for t in self.meanings}
        for text in self._block.footnotes if column.unit else ():
            named = {u for u in vocabulary.units_in(text) if u.kind in vocabulary.kinds(meaning)}
            disputed = assumed or (units.is_declared(text) and not named & titled)
            if named and column.unit not in named and disputed:
                raise self.error(
                    None,
                    column,
                    f"the footnote {text[:60]!r} names another unit than "
                    f"{column.unit and column.unit.name}. Put the right unit in the title, and "
                    "remove the footnote.",
                )

    def _agree(self, column: Column, rival: int) -> bool:
        """Whether a column holds the same quantity, in another unit."""
        unit = self.meanings[rival].unit
        if unit is None or column.unit is None or unit == column.unit:
            return self._columns[rival] == self._columns[column.at]
        pair = self.numbers(column, np.nan), self.numbers(Column(rival, unit), np.nan)
        return unit.kind != column.unit.kind or np.allclose(*pair, rtol=2e-3, equal_nan=True)

    def require(self, meaning: str) -> Column:
        if found := self.find(meaning):
            return found
        unknown = [repr(self._label(at)) for at in self.unused() if not self.meanings[at].meaning]
        hint = f" If it is {' or '.join(unknown[:12])}: {HOW_TO_MAP.format(own_title(meaning))}"
        raise self.error(None, own_title(meaning), "this column is missing." + hint * bool(unknown))

    def _refuse_other_unit(self, meaning: str) -> None:
        if vocabulary.kinds(meaning) and meaning not in (
            "efficiency",
            "price",
            "duration",
            "tailwater",
        ):
            for at, text in enumerate(self.titles):
                unknown = not self.meanings[at].meaning and not self.is_mapped(at)
                if unknown and vocabulary.begins_as(text, meaning, self.kind):
                    raise self._lacks_unit(at, meaning)

    def _lacks_unit(self, at: int, meaning: str) -> ValueError:
        names = ", ".join(vocabulary.unit_names(meaning))
        how = HOW_TO_MAP.format(own_title(meaning))
        return self.error(None, at, f"the title must end in a unit: {names}. {how}")

    def _unit(self, at: int) -> Unit | None:
        """A column's unit.

        It comes from the title, a column of units, the cells or the caption. Failing those, it is
        the unit that all the other tables use.
        """
        meaning, unit, *_ = self.meanings[at]
        kinds = vocabulary.kinds(meaning)
        if unit or not kinds:
            return unit
        if column := self.find("unit"):
            names = set(self.texts(column))
            if (
                len(names) > 1
                or key(min(names)) not in UNITS
                or UNITS[key(min(names))].kind not in kinds
            ):
                raise self.error(
                    0, column, f"give one known unit of {meaning}, not {', '.join(sorted(names))}."
                )
            return UNITS[key(names.pop())]
        stated = units.stated(self._columns[at], self.caption, kinds)
        if len(stated) == 1:
            return stated.pop()
        if kinds[0] in ("coefficient", "share", "price"):
            return None
        if not stated and (unknown := units.unknown_in(self.caption)):
            how = HOW_TO_MAP.format(own_title(meaning))
            raise self.error(None, at, f"the caption's unit is unknown: {unknown!r}. {how}")
        if not stated and (unit := units.assumed(self.reading.units, kinds[0])):
            self._refuse_footnotes(Column(at, unit), assumed=True)
            self.reading.note(
                f"{self.name}: {meaning} has no unit; {unit.name} was assumed, as in the other "
                "columns."
            )
            return unit
        raise self._lacks_unit(at, meaning)

    def cells(self, column: Column) -> tuple[Any, ...]:
        return self._columns[column.at]

    def texts(self, column: Column) -> list[str]:
        """A column as text, without the apostrophe that marks a cell as not being a formula."""
        return [re.sub(r"^'(?='*[=+\-@])", "", str(cell)) for cell in self.cells(column)]

    def filled_down(self, column: Column) -> list[str]:
        """The texts of a column whose labels may be written once, as merged cells are."""
        texts = self.texts(column)
        given = [text for text in texts if text]
        if len(given) < len(texts) and all(a != b for a, b in itertools.pairwise(given)):
            self.reading.note(
                f"{self.name}: a blank under {self._label(column.at)} repeats the cell above."
            )
            for row in range(1, len(texts)):
                texts[row] = texts[row] or texts[row - 1]
        return texts

    def numbers(self, column: Column, blank: float | None = None) -> np.ndarray:
        values, marks = [], dict[str, str]()
        for row, cell in enumerate(self.cells(column)):
            if blank is not None and cell in numerals.BLANK:
                values.append(blank)
                continue
            is_duration = column.unit and column.unit.kind == "duration"
            if is_duration and (seconds := numerals.seconds_of(cell)) is not None:
                self.reading.note(
                    f"{self.name}: under {self._label(column.at)}, a cell in a format of time was "
                    "read as a duration, so 6:30 is 6.5 hours."
                )
                values.append(seconds)
                continue
            try:
                if (seen := numerals.ambiguous_mark(cell)) and seen not in marks:
                    marks[seen] = self._decimal_mark(column, cell, seen)
                values.append(
                    numerals.parse(cell, marks.get(seen or "")) * self._size(column, cell)
                )
            except ValueError as problem:
                raise self.error(row, column, str(problem)) from None
        if any(seen == mark for seen, mark in marks.items()) and not self._stated_mark:
            self._record_doubt(column, np.array(values))
        return np.array(values)

    def _size(self, column: Column, cell: Any) -> float:
        """The size of a cell's unit. One that is typed after the number overrides the column's."""
        unit, meaning = numerals.typed_unit(cell), self.meanings[column.at].meaning
        if unit is None or unit == column.unit:
            return column.size
        if unit.kind not in ([column.unit.kind] if column.unit else vocabulary.kinds(meaning)):
            like = f", like {column.unit.name}" if column.unit else ""
            raise ValueError(f"{cell!r} is not in a unit of {meaning}{like}.")
        if column.unit:
            self.reading.note(
                f"{self.name}: under {self._label(column.at)}, cells in {unit.name} were converted."
            )
        return unit.size

    @property
    def _stated_mark(self) -> str | None:
        return self.reading.decimal or self._decimal

    def _record_doubt(self, column: Column, values: np.ndarray) -> None:
        """Keep a column's cells such as 1.234, to judge them when the plants are known."""
        cells = self.cells(column)
        rows = [row for row, cell in enumerate(cells) if numerals.ambiguous_mark(cell)]
        row = max(rows, key=lambda row: abs(values[row]))
        meaning, kind = self.meanings[column.at].meaning, column.unit.kind if column.unit else ""
        place = f"{self.place(row, column)}: {cells[row]!r}"
        self.reading.doubts.append(Doubt(self.name, place, meaning, kind, abs(values[row])))

    def _decimal_mark(self, column: Column, cell: str, seen: str) -> str:
        """The decimal mark for a cell such as 1,234, which has the mark `seen`.

        All the evidence must agree.
        """
        if mark := self._stated_mark:
            return mark
        thousands = numerals.look_like_thousands(self.cells(column))
        others = set(self.reading.marks)
        if self._block.separator == "," and "," not in others:
            if seen == ",":
                return "."
            others = {"."}
        if others == {seen} and not thousands:
            return seen
        if others == {numerals.OTHER_MARK[seen]} and thousands:
            self.reading.note(
                f"{self.name}: {seen!r} was read as a thousands mark, as in {cell}, since the "
                "other tables have the other decimal mark. See --decimal."
            )
            return numerals.OTHER_MARK[seen]
        raise ValueError(f"{cell!r} may hold a decimal or a thousands mark. Give --decimal.")

    def only(self, rows: Iterable[int], plant: str | None = None) -> "Table":
        """A table of these rows. If `plant` is given, the other plants' columns are ignored."""
        part, rows = copy.copy(self), list(rows)
        part._rows = [self._rows[row] for row in rows]
        part.meanings, part._user_meanings = list(self.meanings), list(self._user_meanings)
        if plant:
            for at, title in enumerate(self.meanings):
                # Beside the plants' inflows, one that names no plant is their sum, or a gauge's.
                if title.plant != plant and (title.plant or title.meaning.endswith("inflow")):
                    part.meanings[at], part._user_meanings[at] = Title(""), IGNORE
        if rows != list(range(len(self))):
            part._columns = [tuple(cells[row] for row in rows) for cells in self._columns]
        return part

    def filled_rows(self) -> list[int]:
        """The rows with a value under some title of a quantity."""
        columns = [
            cells
            for cells, title in zip(self._columns, self.meanings, strict=True)
            if title.meaning and vocabulary.kinds(title.meaning)
        ]
        return [
            row
            for row, cells in enumerate(zip(*columns, strict=True))
            if any(c not in numerals.BLANK for c in cells)
        ]

    def with_values(self, across: Column, up: Column) -> "Table":
        """Drop a curve's blank rows.

        They occur beside a longer curve, or beside a column that the plants share.
        """
        shared = self.meanings[up.at].plant and not self.meanings[across.at].plant
        pairs = enumerate(zip(self.cells(across), self.cells(up), strict=True))
        return self.only(
            row for row, (x, y) in pairs if y not in numerals.BLANK or (x != "" and not shared)
        )

    @property
    def span(self) -> object:
        """A key that is equal for parts with the same rows and the same columns of dates."""
        dated = [
            at
            for at, t in enumerate(self.meanings)
            if t.meaning and not vocabulary.kinds(t.meaning)
        ]
        return id(self._block), tuple(self._rows), tuple(dated)
