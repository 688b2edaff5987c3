"""The Wujiang cascade, reconstructed from the paper's Table 12. Its tables are in `wujiang/`."""

import dataclasses
import functools
import os
from pathlib import Path

from problems.hydropower.cascade import Case
from problems.hydropower.files import sources
from problems.hydropower.files.cascade_tables import read

FOLDER = Path(__file__).with_name("wujiang")
FIRM_POWER, START_MONTH = 680.0, 5
NOTE = (
    "Wujiang is a reconstruction from the paper's Table 12. Its inflows, curves, turbine limits "
    "and first and last levels are assumed, so it does not reproduce the paper's Table 13."
)


@functools.cache
def wujiang() -> tuple[Case, ...]:
    """A wet, a normal and a dry year, May to April, with a firm power of 680 MW."""
    cascade = dataclasses.replace(read(FOLDER), name="Wujiang (reconstructed)", note=NOTE, notes=())
    return tuple(
        dataclasses.replace(cascade.case(year, START_MONTH, firm_power=FIRM_POWER), name=name)
        for name, year in zip(("wet", "normal", "dry"), cascade.years(START_MONTH), strict=True)
    )


def write_example(folder: str | os.PathLike[str]) -> None:
    """Write the Wujiang tables into a folder, to edit. No file is overwritten."""
    tables = sorted(FOLDER.glob("*.csv"))
    for table in tables:
        target = Path(folder, table.name)
        # A second copy of a table in another format would make the folder unreadable.
        rivals = sources.files_named(target.parent, table.stem) if target.parent.is_dir() else []
        if rivals or os.path.lexists(target):
            raise FileExistsError(f"{[*rivals, target][0]} exists already. Name a new folder.")
    Path(folder).mkdir(parents=True, exist_ok=True)
    for table in tables:
        with open(Path(folder, table.name), "xb") as copy:
            copy.write(table.read_bytes())
