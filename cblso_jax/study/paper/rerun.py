"""Running the parts of the paper's study, and writing their tables and report."""

import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

import pandas as pd

from cblso_jax.files import PathLike
from cblso_jax.reports import ownership, tables
from cblso_jax.reports.page import Page
from cblso_jax.study import report
from cblso_jax.study.paper import PARTS, cec, classic, wujiang
from cblso_jax.study.paper.part import Part, Setup
from cblso_jax.task import checks
from cblso_jax.task.precision import warn_of_float32

_EXPERIMENTS = dict(
    zip(
        PARTS,
        [
            (classic.variants, classic.VARIANT_TABLES),
            (classic.rivals, classic.RIVAL_TABLES),
            (classic.robustness, classic.ROBUSTNESS_TABLES),
            (cec.rerun, cec.TABLES),
            (wujiang.rerun, wujiang.TABLES),
        ],
        strict=True,
    )
)


def rerun_paper(
    parts: str | Iterable[str] | None = None,
    *,
    folder: PathLike | None = None,
    quick: bool = False,
    seed: int = 0,
    cec_data: PathLike | None = None,
    dispatch_generations: int | None = None,
) -> dict[str, dict[str, pd.DataFrame]]:
    """Rerun the experiments of Liu and Wu (2022), and put each figure beside the paper's.

    Args:
        parts: Any of "table1", "tables2-5", "tables6-7", "tables10-11" and "tables13-14". The
            default is all of them. At the paper's sizes they take hours.
        folder: Where the runs, the tables and `report.html` go. The same call resumes from it. The
            default is `cblso-study`, or `cblso-study-quick`.
        quick: Run only a small sample of each part.
        seed: The seed of all the runs.
        cec_data: A folder of the official CEC2014 data files. The default is the copy in the `cec`
            extra.
        dispatch_generations: The number of generations in "tables13-14". The paper has 60,000.
            The search over drawdowns gets a tenth as many.

    Returns:
        Each part's tables, by the names of their files.
    """
    warn_of_float32("the figures cannot be compared with the paper's")
    setup = Setup(study_folder(folder, quick), quick, seed, cec_data, dispatch_generations)
    return {name: part.frames for name, part in each_part(parts, setup)}


def study_folder(folder: PathLike | None, quick: bool) -> Path:
    return Path("cblso-study" + "-quick" * quick if folder is None else folder)


def each_part(parts: str | Iterable[str] | None, setup: Setup) -> Iterator[tuple[str, Part]]:
    """Run the parts in turn. Each is on disk, and in the report, by the time it is yielded."""
    chosen = _chosen(parts, setup)
    ownership.check_folder(setup.folder, ownership.REPORT)
    for name in chosen:
        files = report.RUNS | ownership.in_all_formats(_EXPERIMENTS[name][1])
        ownership.check_folder(setup.folder / name, files)

    page = Page("The experiments of Liu and Wu (2022), rerun")
    if setup.quick:
        page.notice("A quick sample with fewer problems, runs and generations than the paper.")
    for name in chosen:
        folder = setup.folder / name
        part = _EXPERIMENTS[name][0](setup._replace(folder=folder))
        page.heading(part.title)
        page.text(part.introduction)
        tables.write_csv(part.study.table, folder / "runs.csv")
        for key, (caption, table) in part.tables.items():
            tables.write_formats(table, folder, key)
            page.text(caption)
            page.table(table, digits=7 if key.startswith("energy") else 5)
        if part.figures:
            report.add_figures(page, part.study)
        page.write(setup.folder / "report.html")
        yield name, part


def _chosen(parts: str | Iterable[str] | None, setup: Setup) -> list[str]:
    named = [parts] if isinstance(parts, str) else list(dict.fromkeys(parts or ()))
    for name in set(named) - set(PARTS):
        raise ValueError(checks.unknown("part", name, PARTS))
    chosen = named or list(PARTS)
    if setup.dispatch_generations is not None:
        checks.whole_number("dispatch_generations", setup.dispatch_generations)
    for option, user in {"cec_data": "tables10-11", "dispatch_generations": "tables13-14"}.items():
        if getattr(setup, option) is not None and user not in chosen:
            flag = option.replace("_", "-")
            warnings.warn(f"Ignoring {option} (--{flag}): only {user} uses it.", stacklevel=1)
    if "tables10-11" in chosen:
        try:
            cec.check_data(setup.cec_data)
        except (ImportError, OSError) as error:
            if named or setup.cec_data:
                raise
            warnings.warn(f"Leaving out tables10-11. {error}", stacklevel=1)
            chosen.remove("tables10-11")
    return chosen
