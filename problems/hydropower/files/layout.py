"""The second stage of reading: find the blocks among a sheet's cells."""

import dataclasses
import itertools
import re
from dataclasses import dataclass
from typing import Any

from problems.hydropower.files import dates, numerals, vocabulary
from problems.hydropower.files.block import Block, filled, units_of
from problems.hydropower.files.matrices import counted_across, with_dekads
from problems.hydropower.files.reading import Reading
from problems.hydropower.files.sheets import Row, Sheet
from problems.hydropower.files.side_by_side import column_owners, separated
from problems.hydropower.files.vocabulary import UNITS, key, month_number, plants_in, words
from problems.hydropower.files.workbooks import UNCALCULATED, Covered, shown

_HEADER_WITHIN = 100  # rows
_NO_WORDS = re.compile(r"[\W\d_]*")
_FOOTNOTE_MARK = re.compile(r"[*\u2020\u2021\u203b\u00b9\u00b2\u00b3]+|[(\[]\w[)\]]|\w[)/](?!\w)")
_NUMBER = re.compile(r"['+\-\u2212]?[.,]?\d[\d.,:/\- ]*([eE][+-]?\d+)?")


def find_blocks(sheet: Sheet, table: str, reading: Reading) -> list[Block]:
    """The blocks of a sheet that holds `table`; none if it has no header."""
    layout = _Layout(sheet.name, table, reading)
    separators = [""] if sheet.title else list(",;\t|")
    # Look for a header with two known titles, in a row and then in a column. Failing that, try
    # titles separated by spaces, then dates with no title, and then a single known title.
    for choices, down, least, untitled in (
        (separators, False, 2, False),
        (separators, True, 2, False),
        ([] if sheet.title else [" "], False, 2, False),
        (separators if sheet.title else [*separators, " "], False, 2, True),
        (separators, True, 2, True),
        (separators, False, 1, False),
    ):
        if untitled and "date" not in vocabulary.meanings_of(table):
            continue
        scores = {}
        for separator in choices:
            top = list(itertools.islice(sheet.rows(separator), _HEADER_WITHIN))
            top = _transposed(top)[1][:2] if down else top
            top = layout.with_date_titles(top) if untitled else top
            top = top[:1] if down else top
            if separator == " ":  # skip rows that already have another separator
                top = [row for row in top if not re.search("[,;|]", "".join(row[1]))]
            scores[separator] = max((layout.score(cells, least) for _, cells in top), default=0)
        if any(scores.values()):
            separator = max(scores, key=scores.__getitem__)
            rows = list(sheet.rows(separator))
            if down:
                above, rows = _transposed(rows)
                rows = [(number, [_text([cells])]) for number, cells in above] + rows
            rows = layout.with_date_titles(rows) if untitled else rows
            return [
                dataclasses.replace(part, transposed=down, from_1904=sheet.from_1904)
                for block in layout.stacked(rows, separator, least)
                for part in separated(block)
            ]
    return []


def _is_comment(cells: list[Any]) -> bool:
    first = str(cells[0])  # "#1" with numbers beside it is a plant
    return first.startswith("#") and (len(cells) == 1 or not re.match(r"#\d", first))


def _is_number(cell: Any) -> bool:
    if not isinstance(cell, str) or _NUMBER.fullmatch(cell):
        return True
    return numerals.typed_unit(cell) is not None and key(cell) not in UNITS  # not "1000 m3"


def _text(rows: list[list[Any]]) -> str:
    return "\n".join(", ".join(map(str, filled(cells))) for cells in rows)


def _has_numbers(cells: list[Any]) -> bool:
    return any(map(_is_number, filled(cells)))


def _shares_numbers(cells: list[Any]) -> bool:
    """Whether a number from another row is merged into this one."""
    return any(isinstance(cell, Covered) and _is_number(cell.value) for cell in cells)


def _transposed(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The rows that are mere text, and the columns of the others."""
    text, table = list[Row](), list[list[Any]]()
    for row in rows:
        lone = len(filled(row[1])) == 1 and not (row[1][0] == "" and not table)
        if (lone and not (table and _shares_numbers(row[1]))) or _is_comment(row[1]):
            text.append(row)
        else:
            table.append(row[1])
    columns = enumerate(map(list, itertools.zip_longest(*table, fillvalue="")), 1)
    found = [(number, cells) for number, cells in columns if filled(cells)]
    counted = [str(cell) for cell in found[0][1][1:]] if len(found) > 2 else []
    numbered = counted == [str(n) for n in range(1, len(table))] and len(table) > 3
    return text, found[1:] if numbered and not _has_numbers(found[1][1]) else found


@dataclass
class _Layout:
    name: str
    table: str
    reading: Reading
    skipped: list[str] = dataclasses.field(default_factory=list)

    def meaning(self, cell: Any) -> str:
        text = str(cell).lstrip("# ")
        title = self.reading.user_meaning(text) or text
        if _NO_WORDS.fullmatch(title) and not any(map(_NO_WORDS.fullmatch, self.reading.plants)):
            return ""
        return vocabulary.parse_title(title, self.table, self.reading.plants).meaning

    def with_date_titles(self, rows: list[Row]) -> list[Row]:
        """Title the dates beside a single title, where pandas and R leave their title out."""
        titled = list(rows)
        for at, (number, cells) in enumerate(rows[:-1]):
            if len(given := filled(cells)) != 1 or not self.meaning(given[0]):
                continue
            if len(cells) == 1 and len(rows[at + 1][1]) == 2 and _has_numbers(rows[at + 1][1]):
                cells = ["", *cells]
            below = next((row for _, row in rows[at + 1 : at + 4] if _has_numbers(row)), [])
            for column, cell in enumerate(below[: cells.index(given[0])]):
                if dates.is_date(cell):
                    titled[at] = number, [*cells[:column], "date", *cells[column + 1 :]]
                    break
        return titled

    def is_caption(self, cells: list[Any]) -> bool:
        """One cell of text, or a pair such as `Reservoir, Upper`."""
        given = filled(cells)
        if len(given) == 2 and self.meaning(given[0]) == "plant":
            return key(given[1]) in map(key, self.reading.plants)
        if len(given) == 2 and not _has_numbers(given) and re.search("[:\uff1a]", given[1]):
            return bool(vocabulary.units_in(given[1]))  # a heading, and "Unit: m3/s" beside it
        return len(given) == 1 and not _is_number(given[0]) and not month_number(given[0])

    def score(self, cells: list[Any], least: int = 2) -> int:
        """The number of known titles if these cells are a header, else 0."""
        if len(filled(cells)) < 2 or self.is_caption(cells):
            return 0
        first, *names = map(key, filled(cells[:300]))
        lists = set(names) <= set(map(key, self.reading.plants)) and self.meaning(first) == "plant"
        if lists and (self.table != "inflow" or len(set(names)) < len(names)):
            return 0  # the column of plants, in a transposed table
        if least == 1 and _has_numbers(cells):
            return 0
        across = len(cells) < 45 and counted_across(cells)[0]
        if "value" in vocabulary.TABLES[self.table] and across:
            return 12
        known = [cell for cell in dict.fromkeys(filled(cells[:300])) if self.meaning(cell)]
        if sum(map(_is_number, filled(cells))) > max(len(known), 6):
            return 0  # a row of a transposed table
        return len(known) if len(known) >= least else 0

    def is_lower_header(self, cells: list[Any]) -> bool:
        """A row of units, or of the second halves of titles."""
        given = [cell for cell in cells if key(cell) not in words("nothing") | {""}]
        if not given:
            return True
        if any(map(_is_number, given)) or UNCALCULATED in given:
            return False
        known = [key(c) in UNITS or key(c) in words("unit") or self.meaning(c) for c in given]
        units = sum(key(cell) in UNITS or "/" in cell for cell in given)
        return not self.is_caption_of_plant(cells) and (all(known) or 2 * units >= len(given))

    def is_caption_of_plant(self, cells: list[Any]) -> bool:
        return self.is_caption(cells) and bool(plants_in(_text([cells]), self.reading.plants))

    def begins_block(self, cells: list[Any], last: Block | None, least: int) -> bool:
        if last is None:
            return self.score(cells, least) > 0
        if _is_comment(cells):
            return False
        if _has_numbers(cells):  # as titles, only the months or days of a matrix
            return (
                12 < len(cells) < 40
                and self.meaning(cells[0]) != ""
                and bool(counted_across(cells)[0])
            )
        return self.score(cells) > 0

    def stacked(self, rows: list[Row], separator: str, least: int) -> list[Block]:
        """Split the rows into blocks. Each header begins one, as does a caption naming a plant."""
        blocks, above, header = list[Block](), list[Row](), None
        for number, cells in rows:
            block = blocks[-1] if blocks else None
            if cells == header and not above:
                continue  # repeated on each page
            if block and not block.rows and (titles := with_dekads(block.titles, cells)):
                block.titles = titles
            elif block and block.rows and self.is_marked_footnote(cells):
                self.skip([(number, cells)])
            elif cells == header or self.begins_block(cells, block, least):
                if block and not block.rows:  # that was the upper of two rows of titles
                    above = [(0, [block.caption]), (block.header_row, blocks.pop().titles), *above]
                blocks.append(self.headed(number, cells, [row for _, row in above], separator))
                above, header = [], cells
            elif block is None or _is_comment(cells):
                above.append((number, cells))
            elif not block.rows and not above and self.is_lower_header(cells):
                pairs = itertools.zip_longest(block.titles, cells, fillvalue="")
                block.titles = [self.joined(title, str(below)) for title, below in pairs]
            elif self.is_remark(cells):
                above.append((number, cells))
            elif self.is_summary(cells):
                self.reading.note(f"{self.name}: the row {filled(cells)[0]!r} is not used.")
            else:
                named = [row for row in above if self.is_caption_of_plant(row[1])][-1:]
                if named:  # the next plant, under the same header
                    caption = _text([named[0][1]]) + units_of(block.caption)
                    blocks.append(dataclasses.replace(block, rows=[], caption=caption))
                    if not block.rows:
                        del blocks[-2]
                self.skip([row for row in above if row not in named])
                blocks[-1].rows.append((number, self.unmerged(cells, block.titles)))
                above = []
        for block in blocks:
            self.drop_footnotes(block)
            if self.lacks_first_title(block):
                block.titles = ["", *block.titles]
        self.skip(above if blocks else [])
        return [dataclasses.replace(block, footnotes=tuple(self.skipped)) for block in blocks]

    def lacks_first_title(self, block: Block) -> bool:
        """Whether the header has no cell at all for the dates, as R's write.table saves it."""
        first = self.meaning(block.titles[0])
        return (
            bool(first and vocabulary.kinds(first) and not block.owners)
            and max((len(cells) for _, cells in block.rows), default=0) == len(block.titles) + 1
            and all(dates.is_date(cells[0]) and "-" in str(cells[0]) for _, cells in block.rows[:3])
        )

    def unmerged(self, cells: list[Any], titles: list[str]) -> list[Any]:
        """A row of values, with each merged cell's value under every title that it spans."""
        cells = list(cells)
        for at, (cell, title) in enumerate(zip(cells, titles, strict=False)):
            if isinstance(cell, Covered) and title:
                cells[at] = shown(cell)
                self.reading.note(
                    f"{self.name}: a merged cell's value holds for each cell that it covers."
                )
        return cells

    def labels_values(self, cell: Any) -> bool:
        """Whether a cell may be the date, month or plant of a row of values."""
        text = str(cell).strip("*\u2020\u2021 ")
        named = vocabulary.plant_named(text, self.reading.plants)
        months = all(map(month_number, re.split(r"[-~\u2013至]| to ", text)))
        return bool(named or months or dates.is_date(text) or text == UNCALCULATED)

    def is_marked_footnote(self, cells: list[Any]) -> bool:
        """Text after a mark such as * or "Source:", in several cells. It may mention a year."""
        first, *others = filled(cells)
        if not others or not isinstance(first, str):
            return False
        word = key(re.split(r"[:\uff1a]", first)[0]).rstrip("0123456789")
        if not (_FOOTNOTE_MARK.match(first) or word in words("footnotes")):
            return False
        numbers = [cell for cell in others if _is_number(cell)]
        return (
            len(numbers) < len(others) + (" " in first or word in words("footnotes"))
            and all(re.fullmatch(r"(19|20)\d\d\.?", str(cell)) for cell in numbers)
            and not (self.labels_values(first) or UNCALCULATED in others)
            and not (numbers and self.labels_values(others[0]))
            and self.score(cells) < len(others)  # a header may have a column of sources
            and not self.is_remark(cells)
        )

    def drop_footnotes(self, block: Block) -> None:
        """Drop the rows of text under a block's last values, whatever marks them."""
        end = len(block.rows)
        # Under plants, a row of text may be a plant that lacks its numbers.
        while end > 1 and self.table != "plants":
            first, *others = filled(block.rows[end - 1][1])
            # A small number marks a footnote, unless the block's rows begin with such numbers.
            counted = bool(re.fullmatch(r"\d\.?", str(first))) and any(
                " " in str(cell) for cell in others
            )
            if counted and not re.fullmatch(r"[\d.,]{1,5}", str(filled(block.rows[0][1])[0])):
                first = ""
            if _has_numbers([first, *others]) or any(map(self.labels_values, [first, *others])):
                break
            if not others or any(map(_NO_WORDS.fullmatch, others)):
                break
            end -= 1
        self.skip(block.rows[end:])
        del block.rows[end:]

    def is_remark(self, cells: list[Any]) -> bool:
        if _shares_numbers(cells):
            return False
        if len(filled(cells)) > 2:
            return self.is_above_blocks(cells)
        if self.table == "plants":  # a lone name is a plant that lacks its numbers
            text = _text([cells])
            return self.is_caption(cells) and bool(
                _FOOTNOTE_MARK.match(text) or re.search(r"[:\uff1a]|(\s\S+){3}", text)
            )
        return self.is_caption(cells) or self.is_above_blocks(cells)

    def is_above_blocks(self, cells: list[Any]) -> bool:
        return all(
            not _is_number(cell) and len(plants_in(cell, self.reading.plants)) == 1
            for cell in filled(cells)
        )

    def is_summary(self, cells: list[Any]) -> bool:
        first = filled(cells)[0]
        if _is_number(first) or key(first) in map(key, self.reading.plants):
            return False
        return key(first) in words("totals") or (
            self.table != "plants" and key(first) in words("summary") | words("spreads")
        )

    def skip(self, rows: list[Row]) -> None:
        for number, cells in rows:
            self.skipped.append(_text([cells]))
            # A comment that holds numbers may be a row that was meant to count.
            if not _is_comment(cells) or _has_numbers(cells[1:]):
                self.reading.note(
                    f"{self.name}: row {number} is not used: {_text([cells])[:60]!r}."
                )

    def joined(self, title: str, below: str) -> str:
        if key(below) in UNITS:
            stated = UNITS[key(below)] in vocabulary.units_in(title)
            return (
                title if stated or self.is_unitless(title) else f"{title} ({below.strip('()[]')})"
            )
        is_title = self.meaning(below) and key(below) not in words("unit")
        if (
            not is_title
            and below
            and self.meaning(title)
            and not self.is_unitless(title)
            and key(below) not in words("nothing") | {""}
        ):
            return f"{title} ({below})"  # an unknown unit must not pass for none
        return f"{title} {below}".strip() if is_title else title

    def is_unitless(self, title: str) -> bool:
        return bool(meaning := self.meaning(title)) and not vocabulary.kinds(meaning)

    def headed(
        self, number: int, cells: list[Any], above: list[list[Any]], separator: str
    ) -> Block:
        titles = [str(cell).lstrip("# ") if at == 0 else str(cell) for at, cell in enumerate(cells)]
        upper = [str(cell) for cell in above[-1]] if above else []
        if len(filled(upper)) > 1:  # cells merged over two rows
            for at, cell in enumerate(upper[: len(titles)]):
                if not titles[at] and self.meaning(cell):
                    titles[at] = cell
        while titles[-1] == "" and isinstance(cells[len(titles) - 1], Covered):
            titles.pop()
        owners: list[str | None] = []
        for row in above[-3:]:
            named = [plants_in(str(cell), self.reading.plants) for cell in row]
            if len({found[0] for found in named if len(found) == 1}) > 1 and not _is_comment(row):
                owners = column_owners(
                    [found[0] if len(found) == 1 else None for found in named], titles
                )
        return Block(self.name, separator, number, titles, [], _text(above), owners)
