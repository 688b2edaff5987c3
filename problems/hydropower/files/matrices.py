"""Blocks with a column for each month, ten-day period or day."""

import dataclasses
import itertools
import re
from typing import Any

from problems.hydropower.files import vocabulary
from problems.hydropower.files.block import Block, units_of
from problems.hydropower.files.dates import DEKAD_OF_MONTH
from problems.hydropower.files.vocabulary import month_number


def month_columns(titles: list[Any]) -> dict[int, int]:
    """The month of each column, if the titles hold all twelve."""
    initials = "".join(str(title)[:1] if len(str(title)) == 1 else " " for title in titles).upper()
    if year := re.search("[JE]FMAMJJASOND", initials):
        return {at: month for month, at in enumerate(range(*year.span()), 1)}
    months = {at: month_number(re.split(r"[(\[\uff08]", str(t))[0]) for at, t in enumerate(titles)}
    found = {at: month for at, month in months.items() if month}
    order = list(found.values())
    in_turn = all((later - month) % 12 == 1 for month, later in itertools.pairwise(order))
    return found if len(order) == 12 and in_turn else {}


def _dekad_columns(titles: list[Any]) -> dict[int, str]:
    """The title of each ten-day period's column, if the titles hold all 36."""
    found = {at: str(t) for at, t in enumerate(titles) if DEKAD_OF_MONTH.fullmatch(str(t))}
    return found if len(found) == 36 else {}


def _day_columns(titles: list[Any]) -> dict[int, int]:
    """The day of each column, if the titles count to 31: as numbers, or as in Flow01."""
    found = [re.fullmatch(r"([^\d,;]*)(\d\d?)日?", str(title)) for title in titles]
    days = {at: (day[1], int(day[2])) for at, day in enumerate(found) if day}
    counted = [number for _, number in days.values()] == list(range(1, 32))
    alike = len({word for word, _ in days.values()}) == 1
    return {at: number for at, (_, number) in days.items()} if counted and alike else {}


def counted_across(titles: list[Any]) -> tuple[str, dict[int, Any]]:
    """What the columns of a matrix count, and each one's label. Both are empty for other tables."""
    for meaning, columns in (
        ("day", _day_columns),
        ("period", _dekad_columns),
        ("month", month_columns),
    ):
        if found := columns(titles):
            return meaning, found
    return "", {}


def with_dekads(months: list[str], dekads: list[Any]) -> list[str]:
    """Titles from a row of months above a row of their ten-day periods. Otherwise empty."""
    numbers = {at: n for at, cell in enumerate(dekads) if (n := vocabulary.dekad_number(cell))}
    named = list(month_columns(months).values())
    if list(numbers.values()) != [1, 2, 3] * 12 or not named:
        return []
    titles = months + [""] * (len(dekads) - len(months))
    for count, at in enumerate(numbers):
        titles[at] = f"{named[count // 3]}月{'上中下'[count % 3]}旬"
    return titles


def unfolded(block: Block) -> Block:
    """A matrix with a column for each month, ten-day period or day, as a row for each cell."""
    counted, months = counted_across(block.titles)
    if not months:
        return block
    width = max(len(block.titles), *(len(cells) for _, cells in block.rows))
    others = [at for at in range(len(block.titles)) if at not in months]
    # The corner may say "Month" or "Day" of the titles beside it.
    titles, corner = [block.titles[at] for at in others], "day" if counted == "day" else "month"
    titles = [
        "" if vocabulary.parse_title(t, "inflow", ()).meaning == corner else t for t in titles
    ]
    rows = []
    for number, cells in block.rows:
        beyond, cells = cells[len(block.titles) :], cells + [""] * width
        rows += [
            (number, [*(cells[o] for o in others), m, cells[at], *beyond])
            for at, m in months.items()
        ]
    caption = block.caption + units_of("\n".join(block.titles[at] for at in months))
    caption += "\n" + "\n".join(titles[:1])
    return dataclasses.replace(
        block,
        titles=[*titles, counted, "value"],
        rows=rows,
        caption=caption,
        owners=[],
        matrix=True,
    )
