"""What `minimize` returns, and its file."""

import dataclasses
import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from cblso_jax.core.trees import leaves_in_order, map_in_order
from cblso_jax.files import PathLike
from cblso_jax.results import archive, outline, summary

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_PER_CALL = "settings", "compile_seconds", "run_seconds", "cpu_seconds"
_PER_RUN = (
    *("best_f", "violation", "evaluations", "generations", "status", "dataset"),
    *("evaluations_to_target", "history", "history_evaluations"),
)


def success_tolerance(f_min: float) -> float:
    """How near a known optimum counts as success (Eq. 17)."""
    return 1e-4 * abs(f_min) + 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The outcome of `minimize`, in NumPy arrays whose first axis is the run.

    Attributes:
        best_x: Each run's best point, in the form of the bounds.
        best_f: Its value.
        violation: Its summed constraint violation; 0 where it is feasible.
        evaluations: The evaluations that each run made.
        generations: The generations that it completed.
        status: Why it ended: "target", "generations", "max_evaluations", "infeasible",
            "no_finite_value" or "interrupted".
        dataset: The index of its data set; 0 without `datasets`.
        evaluations_to_target: The evaluations until it reached `target`; 0 if it did not.
        history: Its best value at the start and after even shares of the budget; NaN while it had
            no feasible point.
        history_evaluations: The evaluations made at those moments.
        settings: The method, its parameters, the seed and the limits.
        compile_seconds: The time taken to trace and compile.
        run_seconds: The time taken to run.
        cpu_seconds: This process's processor time while running, summed over its threads.
    """

    best_x: Any
    best_f: np.ndarray
    violation: np.ndarray
    evaluations: np.ndarray
    generations: np.ndarray
    status: np.ndarray
    dataset: np.ndarray
    evaluations_to_target: np.ndarray
    history: np.ndarray
    history_evaluations: np.ndarray
    settings: dict[str, Any]
    compile_seconds: float
    run_seconds: float
    cpu_seconds: float

    @property
    def best_run(self) -> int:
        """The index of the winner: feasible first, then by value."""
        return int(self._ranked()[0])

    @property
    def x(self) -> Any:
        """The winner's point."""
        winner = self.best_run
        return map_in_order(lambda leaf: leaf[winner], self.best_x)

    @property
    def fun(self) -> float:
        """The winner's value."""
        return float(self.best_f[self.best_run])

    @property
    def feasible(self) -> np.ndarray:
        """Which runs ended on a finite value that meets every constraint."""
        return (self.violation == 0) & np.isfinite(self.best_f)

    @property
    def success_rate(self) -> float | None:
        """The share of runs that reached `target`, or else the known optimum; or `None`."""
        f_min = self.settings["f_min"]
        if self.settings["target"] is not None:
            return float(np.mean(self.evaluations_to_target > 0))
        if f_min is None:
            return None
        return float(np.mean(self.feasible & (self.best_f < f_min + success_tolerance(f_min))))

    def per_dataset(self) -> "Result":
        """The best run on each data set, in their order."""
        ranked = self._ranked()
        return self.select(ranked[np.unique(self.dataset[ranked], return_index=True)[1]])

    def select(self, runs: Any) -> "Result":
        """Some of the runs, by an array of indices or a mask."""
        columns = {name: getattr(self, name) for name in ("best_x", *_PER_RUN)}
        return dataclasses.replace(self, **map_in_order(lambda leaf: leaf[runs], columns))

    def to_dataframe(self) -> "pd.DataFrame":
        """A row for each run, with a column for each variable."""
        import pandas as pd

        table = pd.DataFrame({name: getattr(self, name) for name in _PER_RUN[:-2]})
        flat = [leaf.reshape(len(table), -1) for leaf in leaves_in_order(self.best_x)]
        names = [f"x.{name}" if name in table else name for name in summary.names_of(self)]
        points = pd.DataFrame(np.concatenate(flat, axis=1), columns=names)
        return pd.concat([table, points], axis=1).rename_axis("run")

    def plot(self) -> "Figure":
        """Convergence with quantile bands, beside the distribution of the final values."""
        from cblso_jax.reports.run_figures import plot_result

        return plot_result(self)

    def save(self, path: PathLike) -> None:
        """Write a versioned `.npz` file for `load`, under exactly this name."""
        header = {name: getattr(self, name) for name in _PER_CALL}
        arrays = {name: getattr(self, name) for name in _PER_RUN}
        arrays |= {f"best_x.{i}": leaf for i, leaf in enumerate(leaves_in_order(self.best_x))}
        archive.write(path, "result", header | {"best_x": outline.outline(self.best_x)}, arrays)

    def __repr__(self) -> str:
        return summary.summary(self)

    def _ranked(self) -> np.ndarray:
        value = -self.best_f if self.settings["maximize"] else self.best_f
        return np.lexsort((value, self.violation))


def load(path: PathLike, like: Any = None) -> Result:
    """Read a result that `Result.save` wrote.

    Args:
        path: The file.
        like: A pytree such as the bounds. Without it, a node of a custom class, such as a named
            tuple, comes back as a dict of its fields.
    """
    header, arrays = archive.read(path, "result", lambda a: a in _PER_RUN or "best_x." in a)
    try:
        best_x = outline.fill(header["best_x"], (arrays[f"best_x.{i}"] for i in itertools.count()))
        fields = {name: arrays[name] for name in _PER_RUN}
        fields |= {name: header[name] for name in _PER_CALL}
    except KeyError as error:
        raise ValueError(f"{path} is damaged: a part is missing ({error}).") from None
    if like is not None:
        if outline.unordered(outline.outline(like)) != outline.unordered(header["best_x"]):
            raise ValueError(f"like does not have the structure of the points in {path}.")
        best_x = outline.poured(like, best_x)
    return Result(best_x, **fields)  # type: ignore[arg-type]
