"""Which file or sheet holds which table."""

import contextlib
import dataclasses
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from problems.hydropower.files import layout, matrices, row_dates, sheets, vocabulary
from problems.hydropower.files.reading import IGNORE, Reading
from problems.hydropower.files.sheets import Sheet
from problems.hydropower.files.table import Column, Table
from problems.hydropower.files.vocabulary import Title, key, parse_name, plants_in

# The columns that identify each table when the name of its file says nothing.
_TELLING_COLUMNS = {
    "plants": ("min_level", "max_level"),
    "level_storage": ("level", "storage"),
    "tailwater": ("outflow", "tailwater"),
    "inflow": (),
}


def files_named(folder: Path, table: str) -> list[Path]:
    """The files under a table's own name."""
    files = [
        p for p in sorted(folder.iterdir()) if p.suffix.lower() in sheets.TEXTS + sheets.WORKBOOKS
    ]
    return [path for path in files if parse_name(path.stem) == Title(table, own=True)]


def tables_in(
    sheet: Sheet, kind: str, reading: Reading, name: str = "", plant: str | None = None
) -> list[Table]:
    found = []
    for block in layout.find_blocks(sheet, kind, reading):
        block = matrices.unfolded(block) if block.rows else block
        if not plant or kind == "inflow":  # the name may give the unit, or the sort of inflow
            block = dataclasses.replace(block, caption=f"{block.caption}\n{name}")
        found.append(Table(block, kind, reading, plant))
    return found


@dataclass(eq=False)
class _Entry:
    path: Path
    sheet: Sheet
    names: list[str]  # names that may say what it holds, the most telling first
    stray: bool  # in a workbook that is not named after a table, and lies among other files
    plant: str | None = None  # the one that its subfolder is named after
    used: bool = False


class Source:
    """A folder or a workbook. It hands out tables, and tracks the files that were not used."""

    def __init__(self, path: Path, reading: Reading) -> None:
        is_workbook = path.suffix.lower() in (*sheets.WORKBOOKS, ".xls")
        if not path.exists() or not (path.is_dir() or is_workbook):
            raise ValueError(f"{path} is not a folder of tables or an .xlsx workbook.")
        self.path, self.reading = path, reading
        self._entries, self._others = list[_Entry](), list[Path]()
        self._logs = dict[str, list[str]]()  # the dated records that have each curve's titles
        if not path.is_dir():
            self._entries = [_Entry(path, s, [s.title], False) for s in sheets.load(path, reading)]
            return
        for table in vocabulary.TABLES:
            if len(named := files_named(path, table)) > 1:
                raise ValueError(f"{path} has both {named[0].name} and {named[1].name}. Keep one.")
        self._add_files(path, "")

    def _add_files(self, folder: Path, prefix: str, plant: str | None = None) -> None:
        for path in sorted(folder.iterdir()):
            if path.name.startswith((".", "~$")):
                continue
            stem = f"{prefix} {path.stem}".strip()
            named = bool(parse_name(stem).meaning)
            if not path.is_file() or path.suffix.lower() not in sheets.TEXTS + sheets.WORKBOOKS:
                self._others.append(path)
                continue
            try:
                found = sheets.load(path, self.reading, path.relative_to(self.path).as_posix())
            except (ValueError, OSError):
                if named:
                    raise
                self._others.append(path)
                continue
            shown = [parse_name(sheet.title).meaning for sheet in found if not sheet.hidden]
            titled = parse_name(stem).meaning in shown
            for sheet in found:
                names = [f"{stem} {sheet.title}", sheet.title] if sheet.title else []
                if sheet is found[0] and not (named and titled):
                    names += [stem, path.name]
                stray = bool(sheet.title) and not named
                self._entries.append(_Entry(path, sheet, names, stray, plant))

    def enter_folders(self) -> None:
        """Add the subfolders named after a plant or a table. The plants must be known by now."""
        for path in [path for path in self._others if path.is_dir()]:
            names = path.name, re.sub(r"^\d+", "", path.name)  # folders are often numbered
            plants = (vocabulary.plant_named(name, self.reading.plants) for name in names)
            if (plant := next(filter(None, plants), None)) or parse_name(path.name).meaning:
                self._others.remove(path)
                self._add_files(path, plant or path.name, plant)

    def _named(self, entry: _Entry) -> Title:
        title = self._by_name(entry)
        return title._replace(plant=entry.plant, own=False) if entry.plant else title

    def _by_name(self, entry: _Entry) -> Title:
        for name in entry.names:
            if given := self.reading.user_meaning(name):
                title = Title(IGNORE) if given == IGNORE else parse_name(given, self.reading.plants)
                if title.meaning:
                    return title
        titles = (parse_name(name, self.reading.plants) for name in entry.names)
        return next((title for title in titles if title.meaning), Title(""))

    def tables(self, kind: str, required: bool = False) -> list[Table]:
        """The tables of a kind.

        A hidden sheet may be an old copy, so it serves only plants that no visible table serves.
        """
        hidden = [e for e in self._entries if e.sheet.hidden and not self._is_mapped(e)]
        found = self._sought(kind, [e for e in self._entries if e not in hidden], set())
        served = {plant for table in found for plant in _plants_of(table)}
        if not found or not served >= set(self.reading.plants):
            found += self._sought(kind, hidden, served)
        if not found and required:
            raise self._lacking(kind)
        return found

    def _is_mapped(self, entry: _Entry) -> bool:
        return any(map(self.reading.user_meaning, entry.names))

    def _sought(self, kind: str, entries: list[_Entry], taken: set[str]) -> list[Table]:
        """The tables under the standard name, else under other names, else by their titles.

        A sheet with a plant in `taken` is left out.
        """
        named = {e: title for e in entries if (title := self._named(e)).meaning == kind}
        named = {e: title for e, title in named.items() if not (e.plant and e.used)}
        opened = {entry.path for entry in self._entries if entry.used}
        if not all(e.stray for e in named) or kind not in _TELLING_COLUMNS:
            named = {e: t for e, t in named.items() if not e.stray or e.path in opened or t.plant}
        if any(title.own for title in named.values()):
            named = {entry: title for entry, title in named.items() if title.own or title.plant}
        found = []
        for entry, title in sorted(named.items(), key=lambda pair: not pair[1].own):
            name = "\n".join(entry.names) + (f"\n({title.unit.name})" if title.unit else "")
            tables = tables_in(entry.sheet, kind, self.reading, name, title.plant)
            if not tables and (title.own or title.plant):
                raise no_header(entry.sheet, kind)
            mapped, plain = self._is_mapped(entry), title.own or title.plant
            if not mapped and not title.own:
                _refuse_pool_levels(tables, entry)
            found += self._taken(entry, tables, taken, announce=mapped or not plain)
        served = {table.plant for table in found}
        for entry in entries if kind in _TELLING_COLUMNS else ():
            meaning = self._named(entry).meaning
            if entry.plant:  # its name may be anything, even that of another table
                wanted = not served & {None, entry.plant} and meaning != IGNORE
                wanted &= not (meaning and entry.used)
            else:
                wanted = not served and not meaning
            if wanted:
                tables = list(self._by_content(entry, kind))
                found += self._taken(entry, tables, taken, announce=True)
        return found

    def _lacking(self, kind: str) -> ValueError:
        for entry in self._entries:
            if self._named(entry).meaning == kind and not (entry.plant and entry.used):
                return no_header(entry.sheet, kind)
        left = [e.sheet.name for e in self._entries if not e.used and not self._named(e).meaning]
        left += [path.name for path in self._others]
        hint = (
            f" These were not recognised: {'; '.join(left[:20])}. Rename the right one, or "
            f"give --column 'NAME={kind}'."
        )
        logs = "; ".join(self._logs.get(kind, ()))
        return ValueError(
            f"{self.path} has no table {kind}: a file {kind}.csv, or such a sheet."
            + f" A dated record is not taken for a curve: {logs}." * bool(logs)
            + hint * bool(left)
        )

    def _taken(
        self, entry: _Entry, tables: list[Table], taken: set[str], announce: bool
    ) -> list[Table]:
        if taken and any(taken & _plants_of(table) for table in tables):
            return []
        entry.used |= bool(tables)
        if tables and (announce or entry.sheet.hidden):
            self.reading.note(f"{entry.sheet.name} was read as the table {tables[0].kind}.")
        return [table.register() for table in tables]

    def _by_content(self, entry: _Entry, kind: str) -> Iterator[Table]:
        name, plants = entry.sheet.title or entry.path.stem, self.reading.plants
        owners = [entry.plant] if entry.plant else plants_in(name, plants)
        is_unnamed = re.sub(r"\d", "", key(name)) in vocabulary.words("unnamed")
        silent = is_unnamed or key(name) in map(key, plants)
        with contextlib.suppress(ValueError):  # it may be any file at all
            trial = dataclasses.replace(self.reading, notes=[])
            if not layout.find_blocks(entry.sheet, kind, trial):
                return
            for table in tables_in(
                entry.sheet, kind, trial, "", owners[0] if len(owners) == 1 else None
            ):
                fits = all(map(table.has, _TELLING_COLUMNS[kind]))
                if kind == "inflow":  # dated flows may as well be releases
                    said = silent or any(
                        re.search("inflow|afluen|入库|区间", key(t))
                        for t in [*table.titles, table.caption]
                    )
                    fits = said and table.has(*vocabulary.INFLOWS) and row_dates.has_dates(table)
                elif fits and kind != "plants" and row_dates.is_log(table):
                    self._logs.setdefault(kind, []).append(table.name)
                    fits = False
                if fits:
                    table.reading = self.reading
                    for note in trial.notes:
                        self.reading.note(note)
                    yield table

    def unused(self) -> list[str]:
        """A note on the files and sheets that gave no table, if there are any."""
        opened = {entry.path for entry in self._entries if entry.used}
        names = [
            entry.sheet.name
            if entry.path in opened or entry.sheet.hidden
            else entry.path.relative_to(self.path).as_posix()
            for entry in self._entries
            if not entry.used and (entry.path not in opened or any(entry.sheet.rows(",")))
        ]
        names += [p.relative_to(self.path).as_posix() + "/" * p.is_dir() for p in self._others]
        listed = "; ".join(dict.fromkeys(names))
        return [f"These files and sheets are not used: {listed}."] if names else []


def _plants_of(table: Table) -> set[str]:
    """The plants that a table is for. One that names none is for all."""
    plants = table.reading.plants
    named = {table.plant, *(title.plant for title in table.meanings)}
    for at, title in enumerate(table.meanings):
        if title.meaning == "plant":
            texts = set(table.texts(Column(at, None)))
            named |= {vocabulary.plant_named(text, plants) for text in texts}
    return set(filter(None, named)) or set(plants_in(table.caption, plants) or plants)


def _refuse_pool_levels(tables: list[Table], entry: _Entry) -> None:
    """A name such as "descarga" suits a log of releases too, whose levels are the pool's."""
    for table in tables:
        vague = [title.vague for title in table.meanings if title.meaning == "tailwater"]
        is_own = parse_name(entry.sheet.title or entry.path.stem).own
        if vague and all(vague) and not is_own and row_dates.is_log(table):
            name = entry.names[0]
            raise ValueError(
                f"{table.name} is a dated record, so its levels may be the pool's. Give --column "
                f"'{name}=tailwater' if it is a tailwater curve, or else '{name}={IGNORE}'."
            )


def no_header(sheet: Sheet, kind: str) -> ValueError:
    first = next(sheet.rows(","), None)
    if first is None:
        return ValueError(f"{sheet.name} is empty.")
    begins = ", ".join(map(str, first[1]))[:80]
    return ValueError(
        f"{sheet.name} has no row of known titles for the {kind} table; it begins with {begins!r}. "
        "Map its titles with --column 'TITLE=MEANING', or see `cblso dispatch --example`."
    )
