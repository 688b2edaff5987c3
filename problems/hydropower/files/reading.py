"""What the stages of one reading share: the user's options, what is known so far, and the notes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from problems.hydropower.files.vocabulary import Unit, key

IGNORE = "ignore"
UNTITLED = "the untitled"  # begins the name of such a column in a note


class Doubt(NamedTuple):
    """A column's largest cell such as 1.234, read as a fraction on the word of other tables."""

    table: str
    cell: str  # its place and text, for a message
    meaning: str
    kind: str  # of its unit
    value: float  # in the model's unit


@dataclass
class Reading:
    """The state of one call to `read`. The first four fields are its options."""

    day_first: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    plants: tuple[str, ...] = ()
    marks: set[str] = field(default_factory=set)  # the decimal marks that the tables prove
    doubts: list[Doubt] = field(default_factory=list)
    units: set[Unit] = field(default_factory=set)  # those that the titles state
    met: set[str] = field(default_factory=set)  # the keys of `columns` that were found
    notes: list[str] = field(default_factory=list)
    # How each title of each sheet was read. It is empty for a standard title, and None for a column
    # that was not used.
    titles: dict[str, dict[str, str | None]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"The decimal mark must be '.' or ',', not {self.decimal!r}.")
        if not isinstance(self.columns, Mapping) or not all(
            isinstance(text, str) for pair in self.columns.items() for text in pair
        ):
            raise TypeError("columns must map titles to meanings, such as {'Z': 'level_m'}.")

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def user_meaning(self, title: str) -> str | None:
        """The meaning that the user gave to a title, or to the name of a file or sheet."""
        for given, meaning in self.columns.items():
            if key(given) == key(title):
                self.met.add(given)
                return meaning
        return None

    def translations(self) -> list[str]:
        found = {
            name: [
                f"{title if title.startswith(UNTITLED) else repr(title)} as {how}"
                for title, how in titles.items()
                if how
            ]
            for name, titles in self.titles.items()
        }
        return [f"{name}: read {'; '.join(read)}." for name, read in found.items() if read]

    def unused_columns(self) -> list[str]:
        found = {
            name: [title for title, how in titles.items() if how is None]
            for name, titles in self.titles.items()
        }
        return [
            f"{name}: these columns are not used: {', '.join(titles)}."
            for name, titles in found.items()
            if titles
        ]
