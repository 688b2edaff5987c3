"""What a title or a table's name means. The words are in the TOML files beside this one."""

import difflib
import functools
import re
import tomllib
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from problems.hydropower.files.phrases import Phrases

_WORDS, _SIZES, _IDEAS = (
    tomllib.loads(Path(__file__).with_name(name).read_text("utf-8"))
    for name in ("vocabulary.toml", "units.toml", "phrases.toml")
)
TABLES: dict[str, dict[str, Any]] = _WORDS["tables"]
INFLOWS = "local_inflow", "inflow", "total_inflow", "natural_inflow"  # in order of preference
_SIMPLIFIED = str.maketrans(*_WORDS["words"]["traditional"])
# The meanings whose words, put together, may name a table.
_NAMING = (
    *("inflow", "local_inflow", "natural_inflow", "tailwater", "price"),
    *("evaporation", "withdrawal", "min_outflow", "available_capacity"),
)


class Unit(NamedTuple):
    name: str
    kind: str
    size: float  # in the model's unit of that kind


class Title(NamedTuple):
    meaning: str  # empty if it is unknown
    unit: Unit | None = None
    plant: str | None = None
    own: bool = False  # in the documented words
    vague: bool = False  # in words that have this meaning in one table alone


def plain(text: Any) -> str:
    """A name without its case, accents and spacing, for matching."""
    letters = unicodedata.normalize("NFKD", str(text)).casefold().translate(_SIMPLIFIED)
    return re.sub(r"[\s_\-\u0300-\u036f\u200b\ufeff]", "", letters)


def key(text: Any) -> str:
    """A name as `plain` gives it, and also without punctuation."""
    return re.sub(
        r"[()\[\]{}/^*\u2020\u2021.,:'~\u00b7\u00d7\u2013\u2019\u2212\u2215\u2044\u3010\u3011]",
        "",
        plain(text),
    )


def nearest(name: str, known: Iterable[str]) -> str:
    by_key = {plain(entry): entry for entry in known}
    found = difflib.get_close_matches(plain(name), by_key, n=1)
    return f" Did you mean {by_key[found[0]]!r}?" if found else ""


def _listed(text: str) -> list[str]:
    return text.split(", ") if text else []


@functools.cache
def words(group: str) -> frozenset[str]:
    return frozenset(map(key, _listed(_WORDS["words"][group])))


@functools.cache
def _numbered(group: str) -> dict[str, int]:
    rows = map(_listed, _WORDS["words"][group])
    return {plain(word): number for row in rows for number, word in enumerate(row, 1)}


def month_number(word: Any) -> int | None:
    word = plain(word).removesuffix("份").rstrip(".月")
    if word.isdecimal():
        return int(word) if 1 <= int(word) <= 12 else None
    for name, number in _numbered("months").items():
        if name == word or (len(word) >= 3 and name.startswith(word)):
            return number
    return None


def dekad_number(word: Any) -> int | None:
    return _numbered("dekads").get(plain(word))


def _units() -> dict[str, Unit]:
    found, affixes = {}, {name: _listed(text) for name, text in _SIZES["affixes"].items()}
    for kind in _SIZES.keys() - {"affixes"}:
        for size, text in _SIZES[kind]:
            unit = Unit(_listed(text)[0], kind, float(size))
            for spelling in map(key, _listed(text)):
                found[spelling] = unit
                if spelling.startswith("10"):
                    found[f"x{spelling}"] = unit
                if kind == "price":
                    found |= {key(money) + spelling: unit for money in affixes["currency"]}
                if kind in ("volume", "depth"):
                    monthly = Unit(f"{unit.name} a month", "monthly_volume", unit.size)
                    for month in map(key, affixes["a_month"]):
                        found[spelling + month] = monthly if kind == "volume" else unit
    return found


UNITS = _units()
_PHRASES = Phrases(_IDEAS, key)


def kinds(meaning: str) -> list[str]:
    return _WORDS["meanings"][meaning].get("kinds", [])


def unit_names(meaning: str) -> list[str]:
    return [_listed(text)[0] for kind in kinds(meaning) for _, text in _SIZES.get(kind, [])]


def own_title(meaning: str) -> str:
    bare = meaning in ("power_coefficient", "efficiency", "price") or not kinds(meaning)
    return meaning if bare else f"{meaning}_{key(unit_names(meaning)[0])}"


def units_in(text: str) -> list[Unit]:
    """The units that a caption or a title states: in brackets, after a colon or at its end."""
    text = unicodedata.normalize("NFKC", text)
    pieces = re.split(r"[()\[\]:;,\n]|\s(?:in|em|en)\s", text)
    for *before, last in [re.split(r"[\s_]+", p.strip()) for p in pieces if key(p) not in UNITS]:
        if not before or not (
            re.search(r"\d", before[-1]) or key(before[-1]) in words("multipliers")
        ):
            pieces.append(last)
    return [UNITS[key(piece)] for piece in pieces if key(piece) in UNITS]


def _spellings(phrase: str) -> set[str]:
    parts = phrase.replace("_", " ").split()
    found = {""}
    for part in parts:
        choices = {key(part), *map(key, _listed(_WORDS["spellings"].get(part, "")))}
        if key(part) in words("connectors"):
            choices |= {"", "de", "da", "do", "del"}
        found = {start + choice for start in found for choice in choices}
    return found


def titles_of(meaning: str) -> list[str]:
    return [meaning, *_listed(_WORDS["meanings"][meaning].get("titles", ""))]


def meanings_of(table: str) -> list[str]:
    columns = _listed(TABLES[table]["columns"])
    return [meaning for name in columns for meaning in _listed(_WORDS["groups"].get(name, name))]


@functools.cache
def _stems(table: str) -> dict[str, str]:
    entry = TABLES[table]
    found = dict.fromkeys(titles_of("value"), entry["value"]) if "value" in entry else {}
    for meaning in meanings_of(table):
        for phrase in titles_of(meaning) + _listed(entry.get("titles", {}).get(meaning, "")):
            found |= dict.fromkeys(_spellings(phrase), meaning)
    return found


@functools.cache
def _joints() -> tuple[str, str]:
    """Patterns of what may stand before and after a plant's name."""
    link, kind = (
        "|".join(sorted(words(group), key=len, reverse=True))
        for group in ("connectors", "designations")
    )
    return f"(?:{link})?(?:{kind})?", f"(?:{kind})?"


def _without_plant(text: str, plants: tuple[str, ...]) -> Iterator[tuple[str | None, str]]:
    """Yield the key unchanged, then each way to take a plant's name out of it."""
    yield None, text
    before, after = _joints()
    for plant in sorted(plants, key=len, reverse=True):
        if (name := key(plant)) in text:
            for pattern in (before + re.escape(name) + after, re.escape(name)):
                for found in re.finditer(pattern, text):
                    yield plant, text[: found.start()] + text[found.end() :]


def _without_unit(text: str) -> Iterator[tuple[str, Unit | None]]:
    yield text, None
    for cut in range(len(text) - 1, -1, -1):
        if unit := UNITS.get(text[cut:]):
            yield text[:cut], unit
            yield re.sub("(in|em|en)$", "", text[:cut]), unit


@functools.lru_cache(maxsize=4096)
def parse_title(text: str, table: str, plants: tuple[str, ...]) -> Title:
    """Parse a title: the words of a meaning, then optionally a unit.

    It may also hold a plant's name.
    """
    stems, value = _stems(table), TABLES[table].get("value")
    cuts = list(_cuts(key(text)[:200], plants))
    for plant, stem, unit in cuts:
        meaning = stems.get(stem) if stem else (value if plant else None)
        if meaning and (unit is None or unit.kind in kinds(meaning)):
            own = stem in (key(meaning), "", "local", "total", "period", "time", "datetime")
            own &= bool(stem) or table != "level_limits"  # a bare limit is taken for the upper
            vague = TABLES[table].get("titles", {}).get(meaning, "")
            return Title(meaning, unit, plant, own, stem in map(key, _listed(vague)))
    for plant, stem, unit in reversed(cuts):  # a plant's name may consist of known words
        meaning = _PHRASES.meaning(stem, meanings_of(table))
        if meaning and (unit is None or unit.kind in kinds(meaning)):
            return Title(meaning, unit, plant)
    return Title("")


def _cuts(text: str, plants: tuple[str, ...]) -> Iterator[tuple[str | None, str, Unit | None]]:
    for plant, rest in _without_plant(text, plants):
        for stem, unit in _without_unit(rest):
            yield plant, stem, unit


def parse_longer_inflow(text: str, plants: tuple[str, ...]) -> Title:
    """Parse a title with a plant's name and a flow's unit, whose other words are partly unknown."""
    named, units = plants_in(text, plants), [u for u in units_in(text) if u.kind in kinds("inflow")]
    if len(named) != 1 or len(units) != 1:
        return Title("")
    rest = key(text).replace(key(named[0]), " ")

    def mentions(*ideas: str) -> bool:
        return any(key(word) in rest for idea in ideas for word in _listed(_IDEAS["ideas"][idea]))

    others = "out", "turbine", "withdrawal", "evaporation", "ecological", "min", "max", "loss"
    sorts = [f"{sort}_inflow" for sort in ("local", "total", "natural") if mentions(sort)]
    if mentions(*others) or any(word in rest for word in words("other_flows")):
        return Title("")
    if units[0].kind != "flow" and not mentions("in"):  # it may be a storage
        return Title("")
    return Title([*sorts, "inflow"][0], units[0], named[0])


def names_other_flow(name: str) -> bool:
    """Whether a name has a word such as "release" or "spill", and none for an inflow."""
    found = {key(word) for word in re.findall(r"[^\W\d_]+", name)}
    found |= {word.removesuffix("s") for word in found}
    ideas = _IDEAS["ideas"]
    others = {
        key(word) for idea in ("out", "turbine", "withdrawal") for word in _listed(ideas[idea])
    }
    return bool(found & (others | words("other_flows"))) and "inflow" not in found


def plant_named(text: str, plants: tuple[str, ...]) -> str | None:
    """The one plant with this name. If there is none, words such as "dam" are ignored."""
    kind, name = _joints()[1], key(text)
    found = [plant for plant in plants if key(plant) == name]
    if not found:
        bare = functools.partial(re.compile(f"^{kind}|{kind}$").sub, "")
        found = [plant for plant in plants if bare(name) and bare(key(plant)) == bare(name)]
    return found[0] if len(found) == 1 else None


def begins_as(text: str, meaning: str, table: str) -> bool:
    """Whether a title has a meaning's words before something that may be an unknown unit."""
    start = key(re.split(r"[(\[\uff08]", text)[0])
    return key(text).startswith(key(meaning)) or parse_title(start, table, ()).meaning == meaning


@functools.cache
def _table_names() -> dict[str, str]:
    found: dict[str, str] = {}
    for table, entry in TABLES.items():
        values = [entry["value"]] if entry.get("value", "max_level") != "max_level" else []
        values += ["local_inflow", "total_inflow", "natural_inflow"] * (table == "inflow")
        phrases = [title for value in values for title in titles_of(value)]
        if table in ("inflow", "level_storage"):  # these say too little to name a file
            phrases = [p for p in phrases if p not in ("total", "local", "capacity", "discharge")]
        for phrase in [table, *_listed(entry.get("names", "")), *phrases]:
            found |= dict.fromkeys(_spellings(phrase), table)
    return {name: table for name, table in found.items() if len(name) > 1 and table != "schedule"}


def parse_name(text: str, plants: tuple[str, ...] = ()) -> Title:
    """The table that a file or sheet holds, by its name, as `meaning`."""
    names, whole = _table_names(), key(text).removesuffix("csv")
    for table in TABLES.keys() - {"schedule"}:
        if whole.rstrip("s") == key(table).rstrip("s"):
            return Title(table, own=True)
    fillers = "|".join(map(key, _listed(_WORDS["names"]["fillers"])))
    cuts = list(_cuts(whole, plants))
    for plant, stem, unit in cuts:
        bare = re.sub(f"(?:{fillers})(?:de(?!scarga|sfogue))?", "", stem).lstrip("0123456789")
        if found := names.get(stem) or names.get(bare) or names.get(bare.removesuffix("s")):
            return Title(found, unit, plant)
    for plant, stem, unit in reversed(cuts):
        if meaning := _PHRASES.meaning(stem, _NAMING):
            return Title(names[key(meaning)], unit, plant)
    return Title("")


def plants_in(text: str, plants: tuple[str, ...]) -> list[str]:
    """The plants that a caption mentions."""
    text = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text).casefold())
    text = text.translate(_SIMPLIFIED)
    found = []
    for plant in sorted(plants, key=len, reverse=True):
        letters = r"[\s_\-]*".join(map(re.escape, plain(plant)))
        text, count = re.subn(rf"(?<![a-z0-9]){letters}(?![a-z0-9])", " ", text)
        found += [plant] * (count > 0)
    return found


def speaks_of_least(caption: str) -> bool:
    """Whether a caption has a word such as "minimum". Chinese has no spaces between its words."""
    found = set(map(key, re.findall(r"[^\W_]+", caption)))
    return any(w in found or (not w.isascii() and w in key(caption)) for w in words("lower"))


def inflow_sort(caption: str, plants: tuple[str, ...]) -> str | None:
    """`local_inflow`, `total_inflow` or `natural_inflow`, if a caption or a name says which."""
    # A comment may tell how the flows were derived, which says nothing of what they are.
    caption = re.sub(r"(?m)^#(?!.*[Ll]ocal).*", "", caption)
    for meaning in ("local_inflow", "total_inflow", "natural_inflow"):
        phrases = [p for p in titles_of(meaning) if p not in ("local", "total", "natural")]
        if any(spelling in key(caption) for p in phrases for spelling in _spellings(p)):
            return meaning
    sorts = {parse_title(line, "inflow", plants).meaning for line in caption.splitlines()}
    return next((sort for sort in ("local_inflow", "natural_inflow") if sort in sorts), None)
