"""What the parts of the paper's study have in common."""

from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from cblso_jax.files import PathLike
from cblso_jax.study import statistics
from cblso_jax.study.experiment import compare
from cblso_jax.study.report import describe
from cblso_jax.study.study import Study

RIVALS = "ga", "pso", "abc", "cs", "gsa", "gwo", "aso", "sma"
SIGNED_RANKS = "r_better r_worse p_value cblso_is"  # the columns of `signed_ranks`


class Setup(NamedTuple):
    folder: Path
    quick: bool
    seed: int
    cec_data: PathLike | None
    dispatch_generations: int | None

    def compare(self, methods: Any, tasks: Any, runs: int, **settings: Any) -> Study:
        runs = 6 if self.quick else runs
        return compare(methods, tasks, runs=runs, seed=self.seed, folder=self.folder, **settings)


class Part(NamedTuple):
    title: str
    note: str
    study: Study
    tables: dict[str, tuple[str, pd.DataFrame]]  # by file name: a caption and the table
    figures: bool = True

    @property
    def introduction(self) -> str:
        return f"{describe(self.study)} {self.note}"

    @property
    def frames(self) -> dict[str, pd.DataFrame]:
        return {name: table for name, (_, table) in self.tables.items()}


def published(name: str) -> pd.DataFrame:
    """A table of the paper, with a column for each method, in lower case."""
    with (resources.files(__package__) / "published" / f"{name}.csv").open() as stream:
        return pd.read_csv(stream, comment="#", index_col=0).rename(columns=str.lower)


def beside(summary: pd.DataFrame, name: str) -> list[float]:
    """The paper's figure for each row of a summary."""
    table = published(name)
    return [table.at[row.problem, row.method] for row in summary.itertuples()]


def signed_ranks(ours: Any, theirs: Any) -> dict[str, Any]:
    test = statistics.signed_rank(ours, theirs)
    return test._asdict() | {
        "cblso_is": statistics.verdict(test.p_value, test.r_better > test.r_worse)
    }
