"""Works out the meaning of an unlisted title from the ideas that its words stand for."""

import itertools
from collections.abc import Callable, Iterable, Mapping

_FILLER = "filler"
_LONGEST_TITLE = 80  # letters


class Phrases:
    """The tables of phrases.toml. Titles are matched without spaces, because Chinese has none."""

    def __init__(self, tables: Mapping[str, Mapping[str, str]], key: Callable[[str], str]) -> None:
        self._ideas = {
            key(word): frozenset({idea} - {_FILLER})
            for idea, words in tables["ideas"].items()
            for word in words.split(", ")
        }
        self._longest = max(map(len, self._ideas))
        self._sets = {
            meaning: {ideas for pattern in patterns.split(", ") for ideas in _choices(pattern)}
            for meaning, patterns in tables["meanings"].items()
        }

    def meaning(self, text: str, among: Iterable[str]) -> str:
        """The title's meaning. It is empty if a word is unknown, or if there are two readings."""
        readings = self._readings(text) if len(text) <= _LONGEST_TITLE else set()
        found = [meaning for meaning in among if readings & self._sets.get(meaning, set())]
        return found[0] if len(found) == 1 else ""

    def _readings(self, text: str) -> set[frozenset[str]]:
        """The ideas of each way to cut all of the text into known words."""
        reached = {0: {frozenset[str]()}}
        for start in range(len(text)):
            if start not in reached:
                continue
            for stop in range(start + 1, min(start + self._longest, len(text)) + 1):
                if (ideas := self._ideas.get(text[start:stop])) is not None:
                    reached.setdefault(stop, set()).update(ideas | old for old in reached[start])
        return reached.get(len(text), set())


def _choices(pattern: str) -> Iterable[frozenset[str]]:
    options = [(idea[:-1], "") if idea.endswith("?") else (idea,) for idea in pattern.split()]
    return (frozenset(filter(None, chosen)) for chosen in itertools.product(*options))
