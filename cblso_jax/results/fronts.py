"""What `pareto` returns, and its file."""

import html
import warnings
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from cblso_jax.files import PathLike
from cblso_jax.results import archive, compromise, points, summary
from cblso_jax.task.checks import whole_number
from cblso_jax.task.held import Held
from cblso_jax.task.trees import map_in_order

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_PER_CALL = "settings", "compile_seconds", "run_seconds"
_ARRAYS = "f", "violation", "run", "evaluations", "generations", "status", "dataset"


def leading(f: np.ndarray, violation: np.ndarray, maximize: Any) -> np.ndarray:
    """Returns the non-dominated rows, without duplicates, sorted by the first objective."""
    import moocore

    rows = np.flatnonzero(np.isfinite(violation) & (violation == violation.min(initial=np.inf)))
    if len(rows) > 1:
        rows = rows[moocore.is_nondominated(np.where(maximize, -f[rows], f[rows]).astype(float))]
    return rows[np.lexsort(f[rows].T[::-1])]


@dataclass(frozen=True, eq=False, repr=False)
class Fronts:
    """The outcome of `pareto`: the non-dominated points of every run, in NumPy arrays.

    Attributes:
        x: The points of all runs, a row each, in the form of the bounds.
        f: Their objectives.
        violation: Their constraint violations; above 0 only in a run that found no feasible point.
        run: The run that each belongs to.
        evaluations: The evaluations of each run, as in a `Result`. `generations`, `status` and
            `dataset` also have an entry for each run.
        settings: The method, its parameters, the seed and the limits.
        compile_seconds: The time taken to trace and compile.
        run_seconds: The time taken to run.
    """

    x: Any
    f: np.ndarray
    violation: np.ndarray
    run: np.ndarray
    evaluations: np.ndarray
    generations: np.ndarray
    status: np.ndarray
    dataset: np.ndarray
    settings: dict[str, Any]
    compile_seconds: float
    run_seconds: float
    _choices: points.Choices = field(default_factory=dict)
    _held: Held | None = None

    @property
    def success(self) -> bool:
        """Whether a point is feasible, the answer's check passed, and you stopped no run."""
        unsound = np.isin(self.status, summary.NO_SUCCESS).any() or (self.status == "flat").all()
        return bool((self.violation == 0).any() and not unsound)

    def front(
        self, run: int | None = None, *, dataset: int | None = None
    ) -> tuple[Any, np.ndarray]:
        """`(x, f)` of one run, or of all runs merged. With `datasets`, give the `dataset`."""
        rows = self._rows(run, dataset)
        return map_in_order(lambda leaf: leaf[rows], self.x), self.f[rows]

    def compromise(
        self, weights: Any = None, run: int | None = None, *, dataset: int | None = None
    ) -> tuple[Any, np.ndarray]:
        """Returns `(x, f)` of one point of the front: its knee, or the best for given weights.

        An objective's shortfall is its distance from the front's best value, in units of its range.
        With weights, the point minimizes the greatest weighted shortfall. The knee minimizes the
        sum of the shortfalls. A front that does not bulge toward the best values has no knee, so
        equal weights decide.
        """
        rows = self._rows(run, dataset)
        if not len(rows):
            raise ValueError("The front is empty: no point had finite objectives.")
        costs = np.where(self.settings["maximize"], -self.f[rows], self.f[rows])
        row = rows[compromise.chosen(costs.astype(float), weights)]
        point = points.one(self.x, row)
        return point if self._held is None else self._held.completed(point), self.f[row]

    def to_dataframe(self) -> "pd.DataFrame":
        """A row for each point of each run, with a column for each objective and variable."""
        import pandas as pd

        own = {"run": self.run, "dataset": self.dataset[self.run], "violation": self.violation}
        own |= dict(zip(self._names, self.f.T, strict=True))
        variables = points.columns(self.x, self.settings.get("labels"))
        return pd.DataFrame(own | {f"x.{k}" if k in own else k: a for k, a in variables.items()})

    def plot(
        self, run: int | None = None, *, dataset: int | None = None, names: Any = None
    ) -> "Figure":
        """Plots the front as points, or in parallel coordinates beyond three objectives."""
        from cblso_jax.reports.front_figures import plot_front

        names = self._names if names is None else list(names)
        if len(names) != self.f.shape[1]:
            raise ValueError(f"names must have one for each of {self.f.shape[1]} objectives.")
        rows = self._rows(run, dataset)
        return plot_front(self.f[rows], names, f"{self._title}: {len(rows):,} points")

    def save(self, path: PathLike) -> None:
        """Write a versioned `.npz` file for `load`, under exactly this name."""
        header, arrays = points.packed(self.x, self._choices)
        header |= {name: getattr(self, name) for name in _PER_CALL}
        points.add_held(self._held, header, arrays)
        archive.write(path, "fronts", header, arrays | {a: getattr(self, a) for a in _ARRAYS})

    def __repr__(self) -> str:
        sizes = np.bincount(self.run, minlength=len(self.status))
        rows = {
            "points": " to ".join(f"{n:,}" for n in sorted({min(sizes), max(sizes)})) + " a run"
        }
        for name, column in zip(self._names, self.f.T, strict=True) if len(self.f) else ():
            rows[name] = f"from {column.min():.6g} to {column.max():.6g}"
        rows |= {"status": summary.endings(self)} | summary.effort(self)
        return summary.laid_out(self._title, rows)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"

    @property
    def _names(self) -> list[str]:
        return [f"f[{place}]" for place in range(self.f.shape[1])]

    @property
    def _title(self) -> str:
        return summary.title(self)

    def _rows(self, run: Any, dataset: Any) -> np.ndarray:
        if run is not None and dataset is not None:
            raise ValueError(
                "Give a run or a dataset, not both: runs are numbered across data sets."
            )
        if run is not None:
            count = len(self.status)
            rows = np.flatnonzero(self.run == whole_number("run", run, -count, count - 1) % count)
        else:
            if dataset is None and np.ptp(self.dataset):
                raise ValueError("Fronts of different data sets cannot be merged. Give dataset=.")
            wanted = whole_number("dataset", dataset or 0, 0, self.dataset.max())
            rows = np.flatnonzero(self.dataset[self.run] == wanted)
            rows = rows[leading(self.f[rows], self.violation[rows], self.settings["maximize"])]
        if self.violation[rows].any():
            warnings.warn("No feasible point was found; these violate least.", stacklevel=3)
        return rows


def load_fronts(path: PathLike, like: Any) -> Fronts:
    header, arrays = archive.read(
        path, "fronts", lambda name: name in _ARRAYS or name.startswith(points.PREFIXES)
    )
    held, like = points.without_held(path, like, header, arrays)
    x, choices = points.unpacked(path, header, arrays, like)
    fields: Any = {name: arrays[name] for name in _ARRAYS} | {
        name: header[name] for name in _PER_CALL
    }
    return Fronts(x, **fields, _choices=choices, _held=held)
