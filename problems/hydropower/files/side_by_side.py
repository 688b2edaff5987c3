"""Blocks that share their rows: one for each plant, or a long table wrapped in columns."""

import dataclasses
import itertools
from collections.abc import Iterator

from problems.hydropower.files.block import Block, filled
from problems.hydropower.files.vocabulary import key


def _groups(titles: list[str]) -> list[list[int]]:
    """The runs of columns that have titles."""
    runs = itertools.groupby(range(len(titles)), lambda at: titles[at] != "")
    return [list(run) for titled, run in runs if titled]


def column_owners(names: list[str | None], titles: list[str]) -> list[str | None]:
    """The plant that owns each column.

    A name covers its run of columns. If the run has several names, each reaches up to the next.
    """
    names, owners = names + [None] * len(titles), list[str | None]([None] * len(titles))
    for run in _groups(titles):
        own = {names[at] for at in run} - {None}
        owner = own.pop() if len(own) == 1 else None
        for at in run:
            owners[at] = owner = names[at] or owner
    return owners


def _unwrapped(block: Block) -> Block:
    """Rejoin a long table that was printed in several runs of columns with the same titles.

    Such runs have no gap between them and no name above them.
    """
    titles = block.titles
    width = titles.index(titles[0], 1) if titles[0] in titles[1:] else 0
    if (
        width < 2
        or block.owners
        or "" in titles
        or titles != titles[:width] * (len(titles) // width)
    ):
        return block
    rows = [
        (number, cells[start : start + width])
        for start in range(0, max((len(cells) for _, cells in block.rows), default=0), width)
        for number, cells in block.rows
        if filled(cells[start : start + width])
    ]
    return dataclasses.replace(block, titles=titles[:width], rows=rows)


def separated(block: Block) -> Iterator[Block]:
    """Split a block whose runs of columns have the same titles and only blanks between them."""
    block = _unwrapped(block)
    runs = _groups(block.titles)
    alike = len({frozenset(key(block.titles[at]) for at in run) for run in runs}) == 1
    inside = {at for run in runs for at in run}
    if (
        len(runs) == 1
        or not alike
        or any(
            cell != "" and at not in inside
            for _, cells in block.rows
            for at, cell in enumerate(cells)
        )
    ):
        yield block
        return
    for run in runs:
        part = slice(run[0], run[-1] + 1)
        rows = [(number, cells[part]) for number, cells in block.rows if filled(cells[part])]
        yield dataclasses.replace(
            block, titles=block.titles[part], rows=rows, owners=block.owners[part]
        )
