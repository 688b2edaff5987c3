"""Which file or sheet holds which table."""

import contextlib
import dataclasses
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from problems.hydropower.files import (
    coverage,
    layout,
    matrices,
    row_dates,
    sheets,
    vocabulary,
)
from problems.hydropower.files.reading import IGNORE, Reading
from problems.hydropower.files.sheets import Sheet
from problems.hydropower.files.table import Table
from problems.hydropower.files.vocabulary import Title, key, parse_name, plants_in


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


class _Dated(NamedTuple):
    """A table with a curve's titles and several dates."""

    entry: _Entry
    table: Table
    notes: list[str]  # which hold only if it is read


class Source:
    """A folder or a workbook. It hands out tables, and tracks the files that were not used."""

    def __init__(self, path: Path, reading: Reading) -> None:
        is_workbook = path.suffix.lower() in (*sheets.WORKBOOKS, ".xls")
        if not path.exists() or not (path.is_dir() or is_workbook):
            raise ValueError(f"{path} is not a folder of tables or an .xlsx workbook.")
        self.path, self.reading = path, reading
        self._entries, self._others = list[_Entry](), list[Path]()
        self._dated = list[_Dated]()
        self._logs = dict[str, list[str]]()  # for each curve, why dated records were set aside
        self._given = list[tuple[_Entry, Table]]()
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

    def tables(self, *kinds: str, required: bool = False) -> list[Table]:
        """The tables of these kinds.

        A hidden sheet may be an old copy, so it serves only plants that no visible table serves.
        """
        for kind in kinds:
            self._pass_over_covers(kind)
        hidden = [e for e in self._entries if self._yields(e)]
        visible = [e for e in self._entries if e not in hidden]
        by_kind = {kind: self._sought(kind, visible, set()) for kind in kinds}
        for kind, found in by_kind.items():
            served = {plant for table in found for plant in coverage.plants_of(table)}
            if not found or not served >= set(self.reading.plants):
                found += self._sought(kind, hidden, served)
            found += self._dated_curves(found)
            if not found and required:
                raise self._lacking(kind)
        return [table for found in by_kind.values() for table in found]

    def _yields(self, entry: _Entry) -> bool:
        """Whether a sheet gives way to visible data."""
        return entry.sheet.hidden and not self._is_mapped(entry)

    def _scratch(self) -> Reading:
        """A copy of the reading, for tables that may not be wanted."""
        return dataclasses.replace(self.reading, notes=[], titles={}, doubts=[])

    def _tried(self, entry: _Entry, kind: str) -> list[Table]:
        """The tables with some quantity that a sheet would give as this kind."""
        with contextlib.suppress(ValueError):  # it may be any file at all
            tables = tables_in(entry.sheet, kind, self._scratch(), "", entry.plant)
            return [table for table in tables if coverage.quantities(table)]
        return []

    def _pass_over_covers(self, kind: str) -> None:
        """Hand a workbook's name to its hidden table, if its first visible sheet holds none."""
        for cover in (e for e in self._entries if e.path.name in e.names[2:]):
            hidden = [e for e in self._entries if e.path == cover.path and e.sheet.hidden]
            if cover.sheet.hidden or not hidden or self._named(cover).meaning != kind:
                continue
            rows = cover.sheet.rows("")
            numbered = sum(any(isinstance(c, int | float) for c in cells) for _, cells in rows)
            if numbered > 2 or self._tried(cover, kind):  # its titles may be unknown
                continue
            for entry in hidden:
                if not self._named(entry).meaning and self._tried(entry, kind):
                    entry.names, cover.names = entry.names + cover.names[2:], cover.names[:2]
                    break

    def refuse_hidden_copies(self) -> None:
        """Reject a hidden table if a visible one like it, such as `inflow (2)`, went unused."""
        for entry, table in (pair for pair in self._given if self._yields(pair[0])):
            for other in self._entries:
                name, kind = other.sheet.title or other.path.stem, table.kind
                if other.used or other.sheet.hidden or self._named(other).meaning not in ("", kind):
                    continue
                if kind == "inflow" and vocabulary.names_other_flow(name):
                    continue
                is_curve = kind in ("level_storage", "tailwater")
                if any(
                    coverage.quantities(rival) >= coverage.quantities(table)
                    and coverage.plants_of(rival) & coverage.plants_of(table)
                    and row_dates.has_dates(rival) >= row_dates.has_dates(table)
                    and not (is_curve and row_dates.is_log(rival))
                    for rival in self._tried(other, kind)
                ):
                    raise ValueError(
                        f"{entry.sheet.name} may be an old copy of {other.sheet.name}: both look "
                        f"like the table {kind}. Give --column '{name}={kind}' to read the visible "
                        f"one, or '{name}={IGNORE}' to read the hidden one."
                    )

    def _is_overruled(self, entry: _Entry, tables: list[Table]) -> bool:
        """Whether visible tables of other kinds give a hidden sheet's values, as a column may."""
        own = {value for table in tables for value in coverage.shared_values(table)}
        visible = {
            t: coverage.shared_values(t) & own for e, t in self._given if not self._yields(e)
        }
        rivals = "; ".join(dict.fromkeys(table.name for table in visible if visible[table]))
        if rivals and own.difference(*visible.values()):
            name = entry.sheet.title
            raise ValueError(
                f"{entry.sheet.name} may be an old copy: some of its values are also in {rivals}. "
                f"Unhide it if it is wanted, or give --column '{name}={IGNORE}'."
            )
        if rivals:
            self.reading.note(f"{entry.sheet.name} gives way to the visible values in {rivals}.")
        return bool(rivals)

    def _dated_curves(self, found: list[Table]) -> list[Table]:
        """The dated tables that are clearly curves, for plants that have no other."""
        served, curves = {plant for table in found for plant in coverage.plants_of(table)}, []
        while self._dated:
            entry, table, notes = self._dated.pop(0)
            if served & coverage.plants_of(table):
                reason = "another table gives the curve"
            else:
                reason = coverage.why_no_curve(table)
            if reason:
                self._logs.setdefault(table.kind, []).append(f"{table.name}, as {reason}")
                self.reading.note(
                    f"{table.name} is a dated record, and was not read as the table {table.kind}: "
                    f"{reason}."
                )
                continue
            table.reading = self.reading
            for note in notes:
                self.reading.note(note)
            curves += self._taken(entry, [table], set(), announce=True)
        return curves

    def _is_mapped(self, entry: _Entry) -> bool:
        return any(map(self.reading.user_meaning, entry.names))

    def _sought(self, kind: str, entries: list[_Entry], taken: set[str]) -> list[Table]:
        """The tables under the standard name, else under other names, else by their titles.

        A sheet with a plant in `taken` is left out.
        """
        named = {e: title for e in entries if (title := self._named(e)).meaning == kind}
        named = {e: title for e, title in named.items() if not (e.plant and e.used)}
        opened = {entry.path for entry in self._entries if entry.used}
        if not all(e.stray for e in named) or kind not in coverage.TELLING_COLUMNS:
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
        for entry in entries if kind in coverage.TELLING_COLUMNS else ():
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
        if taken and any(taken & coverage.plants_of(table) for table in tables):
            return []
        if (
            self._yields(entry)
            and tables
            and tables[0].kind not in ("plants", "inflow")
            and self._is_overruled(entry, tables)
        ):
            return []
        self._given += [(entry, table) for table in tables]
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
            trial = self._scratch()
            if not layout.find_blocks(entry.sheet, kind, trial):
                return
            for table in tables_in(
                entry.sheet, kind, trial, "", owners[0] if len(owners) == 1 else None
            ):
                fits = all(map(table.has, coverage.TELLING_COLUMNS[kind]))
                if kind == "inflow":  # dated flows may as well be releases
                    said = silent or any(
                        re.search("inflow|afluen|入库|区间", key(t))
                        for t in [*table.titles, table.caption]
                    )
                    fits = said and table.has(*vocabulary.INFLOWS) and row_dates.has_dates(table)
                elif fits and kind != "plants" and row_dates.is_log(table):
                    self._dated.append(_Dated(entry, table, list(trial.notes)))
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
