"""Clues to the unit of a column whose title gives none."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

from problems.hydropower.files import numerals, vocabulary
from problems.hydropower.files.vocabulary import Unit

_LIKE_A_UNIT = re.compile(r"[^(\n]*(m3|cfs|acre|feet|立方|[a-z]/(s|min|h|d|day)\b)[^)\n]*", re.I)


def stated(cells: Iterable[Any], caption: str, kinds: Sequence[str]) -> set[Unit]:
    """The units of these kinds that the cells or the caption name.

    A unit in every cell outranks the caption, and the caption outranks one in a few cells.
    """
    typed = [numerals.typed_unit(cell) for cell in cells if cell not in numerals.BLANK]
    fitting = [unit for unit in typed if unit and unit.kind in kinds]
    if fitting and len(fitting) == len(typed):
        return {fitting[0]}
    return {unit for unit in vocabulary.units_in(caption) if unit.kind in kinds} or set(fitting)


def unknown_in(caption: str) -> str | None:
    """Words that look like a unit, but name none that is known."""
    found = _LIKE_A_UNIT.search(unicodedata.normalize("NFKC", caption))
    return found[0].strip() if found and not vocabulary.units_in(found[0]) else None


def is_declared(text: str) -> bool:
    """Whether a text lays down a unit, as "Unit: cfs" and "All flows are in cfs" do."""
    labels = map(vocabulary.key, re.split(r"[:\uff1a]", text)[:-1])
    sentence = r"\W*(notes?: )?(all )?\w+ (are )?(in|em|en) \S+"
    return bool(vocabulary.words("unit").intersection(labels) or re.fullmatch(sentence, text, re.I))


def assumed(elsewhere: set[Unit], kind: str) -> Unit | None:
    """The SI unit, if all other columns use it. Users of feet and cfs also mix in other units."""
    usual = [unit for unit in elsewhere if unit.kind == kind]
    is_si = kind in ("length", "flow", "power") and [unit.size for unit in usual] == [1]
    return usual[0] if is_si else None
