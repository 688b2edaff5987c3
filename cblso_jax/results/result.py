"""What `minimize` returns, and its file."""

import dataclasses
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from cblso_jax.files import PathLike
from cblso_jax.results import archive, minima, objects, points, scales, summary
from cblso_jax.task.checks import unknown
from cblso_jax.task.held import Held
from cblso_jax.task.trees import map_in_order

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_PER_CALL = "settings", "compile_seconds", "run_seconds", "cpu_seconds"
PER_RUN = (
    *("best_f", "violation", "evaluations", "generations", "status", "dataset"),
    *("evaluations_to_target", "history", "history_evaluations"),
)
OPTIONAL = "best_f_error", "_rank_by", "counts", "best_covariance", "history_diversity"


def success_tolerance(f_min: float) -> float:
    """How near a known optimum counts as success (Eq. 17)."""
    return 1e-4 * abs(f_min) + 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The outcome of `minimize`, in NumPy arrays whose first axis is the run.

    Attributes:
        best_x: Each run's best point, in the form of the bounds.
        best_f: Its value. With `noisy`, a mean of fresh draws.
        best_f_error: With `noisy`, the standard error of that mean, or NaN if the run was not
            measured. Otherwise `None`.
        violation: Its summed constraint violation; 0 where it is feasible.
        evaluations: The evaluations that each run made.
        generations: The generations that it completed.
        status: Why it ended, such as "target" or "max_evaluations", or what is wrong with its
            answer, such as "infeasible". The manual's page on stopping has them all.
        dataset: The index of its data set; 0 without `datasets`.
        evaluations_to_target: The evaluations until it reached `target`; 0 if it did not.
        history: Its best value at the start and after even shares of the budget; NaN while it had
            no feasible point.
        history_evaluations: The evaluations made at those moments.
        history_diversity: With `history="detailed"`, the population's spread at those moments: the
            mean of the variables' standard deviations, each over the box's width. Otherwise `None`.
        counts: In what `minima` returns, how many runs ended at each minimum. Otherwise `None`.
        best_covariance: From `least_squares`, each run's `covariance`. Otherwise `None`.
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
    _choices: points.Choices = field(default_factory=dict)
    _aux: dict[int, Any] | None = None  # by run
    best_f_error: np.ndarray | None = None
    _rank_by: np.ndarray | None = None  # under noise, values to minimize from other draws
    _held: Held | None = None
    counts: np.ndarray | None = None
    _scales: scales.Scales | None = None
    best_covariance: np.ndarray | None = None
    history_diversity: np.ndarray | None = None

    @property
    def best_run(self) -> int:
        """The index of the best run. Feasible runs rank first, and then the value decides.

        Under noise, the runs are ranked by one set of draws and `best_f` is measured on another.
        So `fun` has no bias.
        """
        return int(self._ranked()[0])

    @property
    def x(self) -> Any:
        """The best run's point."""
        point = points.one(self.best_x, self.best_run)
        return point if self._held is None else self._held.completed(point)

    @property
    def fun(self) -> float:
        """The best run's value."""
        return float(self.best_f[self.best_run])

    @property
    def fun_error(self) -> float | None:
        """With `noisy`, the standard error of `fun`. Otherwise `None`."""
        return None if self.best_f_error is None else float(self.best_f_error[self.best_run])

    @property
    def covariance(self) -> np.ndarray | None:
        """From `least_squares`, the covariance of `x`, ordered as the bounds. Otherwise `None`."""
        return None if self.best_covariance is None else self.best_covariance[self.best_run]

    @property
    def x_error(self) -> Any:
        """From `least_squares`, the standard errors of `x`, in its form. Otherwise `None`."""
        errors = self.best_x_error
        return None if errors is None else points.one(errors, self.best_run)

    @property
    def best_x_error(self) -> Any:
        """Each run's `x_error`, in the form of `best_x`."""
        errors = summary.errors(self)
        return None if errors is None else points.in_form_of(self.best_x, errors)

    @property
    def aux(self) -> Any:
        """With `has_aux`, the objective's auxiliary output at the best point. Otherwise `None`."""
        if self._aux is not None and self.best_run not in self._aux:
            raise ValueError("aux is kept for each data set's winner, if it has a finite value.")
        return self._aux and self._aux[self.best_run]

    @property
    def success(self) -> bool:
        """Whether the best run is feasible and reached `target`, if you gave one.

        It is false if the best run diverged, or if its noisy answer was not measured. It is also
        false if all runs were "flat", if any answer failed its check, or if you stopped a run.
        """
        winner = self.best_run
        reached = self.settings["target"] is None or self.evaluations_to_target[winner] > 0
        # A flat run may have begun on an optimal plateau, if other runs saw worse values.
        is_flat = (self.status[self.dataset == self.dataset[winner]] == "flat").all()
        unsound = self.status[winner] == "diverged" or is_flat or np.isnan(self.fun_error or 0)
        spoilt = np.isin(self.status, summary.NO_SUCCESS).any()
        return bool(self.feasible[winner] and reached and not unsound and not spoilt)

    @property
    def message(self) -> str:
        """Why the runs ended, in words."""
        return summary.endings(self)

    @property
    def nfev(self) -> int:
        """The evaluations of all runs together."""
        return int(self.evaluations.sum(dtype=np.int64))

    @property
    def nit(self) -> int:
        """The generations of the longest run."""
        return int(self.generations.max())

    @property
    def feasible(self) -> np.ndarray:
        """Which runs ended on a finite value that meets every constraint."""
        return (self.violation == 0) & np.isfinite(self.best_f)

    @property
    def success_rate(self) -> float | None:
        """The share of runs that reached `target`, or else the problem's known optimum.

        It is `None` if there is neither, and in what `minima` returns.
        """
        if self.counts is not None:  # a minimum's best run does not tell how its others did
            return None
        f_min = self.settings["f_min"]
        if self.settings["target"] is not None:
            return float(np.mean(self.evaluations_to_target > 0))
        if f_min is None:
            return None
        return float(np.mean(self.feasible & (self.best_f < f_min + success_tolerance(f_min))))

    def per_dataset(self) -> "Result":
        """The best run on each data set, in their order."""
        return self.select(self._winners())

    def minima(self, tolerance: float | None = None) -> "Result":
        """The best run of each distinct minimum, with the `counts` of the runs that ended there.

        They come by data set, and then best first. A run stands for a minimum if no better run
        ended near it, with the same integers and choices. Runs that are infeasible, have no finite
        value or diverged are left out. If that leaves none, it raises `ValueError`.

        Args:
            tolerance: How near two runs must be in every variable, as a share of the box's width.
                The default is 0.01, or 0.05 with `noisy`. It shrinks if the runs show minima that
                lie closer. Calling `minima` on its own result merges more only if you give this.
        """
        runs, counts = minima.distinct(self, self._ranked(), tolerance)
        return dataclasses.replace(self.select(runs), counts=counts)

    def select(self, runs: Any) -> "Result":
        """Some of the runs, by an array of indices or a mask."""
        columns = {name: getattr(self, name) for name in ("best_x", *PER_RUN, *OPTIONAL)}
        kept = enumerate(np.ravel(np.arange(len(self.best_f))[runs]))
        aux = self._aux and {new: self._aux[old] for new, old in kept if old in self._aux}
        return dataclasses.replace(self, _aux=aux, **map_in_order(lambda a: a[runs], columns))

    def to_dataframe(self) -> "pd.DataFrame":
        """A row for each run, with a column for each variable."""
        import pandas as pd

        own = {name: getattr(self, name) for name in PER_RUN[:-2]}
        own |= {} if self.best_f_error is None else {"best_f_error": self.best_f_error}
        own |= {} if self.counts is None else {"counts": self.counts}
        variables = {f"x.{k}" if k in own else k: a for k, a in summary.columns(self).items()}
        if (errors := summary.errors(self)) is not None:
            variables |= {f"{k} error": a for k, a in zip(list(variables), errors.T, strict=True)}
        return pd.DataFrame(own | variables).rename_axis("run")

    def plot(self, kind: str = "convergence") -> "Figure":
        """Plots the runs.

        "convergence" shows quantile bands and the final values. "variables" shows each variable of
        the runs' best points against the value. "parallel" shows those points in parallel
        coordinates. "minima" shows the distinct minima, and how many runs ended at each.
        """
        from cblso_jax.reports.end_figures import plot_minima, plot_parallel, plot_variables
        from cblso_jax.reports.run_figures import plot_result

        ends = {"variables": plot_variables, "parallel": plot_parallel}
        if kind == "convergence":
            return plot_result(self)
        if kind == "minima":
            found = self.minima()
            return plot_minima(found, summary.columns(found))
        if kind not in ends:
            raise ValueError(unknown("figure", kind, ["convergence", *ends, "minima"]))
        return ends[kind](self, summary.columns(self))

    def save(self, path: PathLike) -> None:
        """Write a versioned `.npz` file for `load`, under exactly this name."""
        header, arrays = points.packed(self.best_x, self._choices)
        header |= {name: getattr(self, name) for name in _PER_CALL}
        points.add_held(self._held, header, arrays)
        columns = {name: getattr(self, name) for name in (*PER_RUN, *OPTIONAL)}
        arrays |= {name: column for name, column in columns.items() if column is not None}
        arrays |= {} if self._scales is None else self._scales._asdict()
        archive.write(path, "result", header | {"aux": objects.encoded(self._aux)}, arrays)

    def __repr__(self) -> str:
        return summary.summary(self)

    def _repr_html_(self) -> str:
        return summary.as_html(self)

    def _winners(self) -> np.ndarray:
        ranked = self._ranked()
        return ranked[np.unique(self.dataset[ranked], return_index=True)[1]]

    def _ranked(self) -> np.ndarray:
        value = -self.best_f if self.settings["maximize"] else self.best_f
        if self._rank_by is None:
            return np.lexsort((value, self.violation))
        return np.lexsort((value, self._rank_by, self.violation, ~np.isfinite(value)))


def load_result(path: PathLike, like: Any = None) -> Result:
    columns = *PER_RUN, *OPTIONAL, *scales.Scales._fields
    header, arrays = archive.read(
        path, "result", lambda a: a in columns or a.startswith(points.PREFIXES)
    )
    held, like = points.without_held(path, like, header, arrays)
    best_x, choices = points.unpacked(path, header, arrays, like)
    fields: Any = {name: arrays[name] for name in PER_RUN}
    fields |= {name: arrays.get(name) for name in OPTIONAL}
    fields |= {name: header[name] for name in _PER_CALL}
    order = points.order_in_file(path, header, arrays, like)
    fields["_scales"] = scales.loaded(arrays, order)
    if (covariance := fields["best_covariance"]) is not None:
        if covariance.shape != (len(fields["best_f"]), len(order), len(order)):
            raise ValueError(f"{path} is damaged: its covariances do not fit its points.")
        fields["best_covariance"] = covariance[:, order][..., order]
    aux = objects.decoded(header.get("aux"))
    return Result(best_x, **fields, _choices=choices, _aux=aux, _held=held)
