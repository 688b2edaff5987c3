"""Which runs ended at the same minimum. `Result` imports this module, so it is not imported here.

A run stands for a minimum if no better run ended within the tolerance of it, in every variable.
Unlike a grid, that cuts no cluster in two. Unlike linking all near runs, it lets no trail of
stragglers join two minima.
"""

import functools
import warnings
from typing import Any, NamedTuple

import numpy as np

from cblso_jax.results import scales, summary
from cblso_jax.task.checks import real_number

# In widths of the box. Float32 leaves a run 3e-4 from a round minimum, and further in a valley.
_TOLERANCE, _NOISY_TOLERANCE = 0.01, 0.05
# Values differ clearly by more than this share of their size, and so many standard errors.
_ROUNDING, _ERRORS = 1e-5, 4
# So many runs, within this share of their distance from a better one, do not meet by chance.
_CROWD, _TIGHT = 4, 0.01
_SAMPLE = 256  # a minimum's best runs, and as many of its others, are searched for crowds
_LARGEST_BATCH = 1024
_FEW_VARIABLES, _FEW_CANDIDATES = 8, 32


class _Ends(NamedTuple):
    """Where runs ended, with a row for each. Within a data set, the best come first."""

    points: np.ndarray  # in widths of the box
    rounding: np.ndarray  # of the points
    values: np.ndarray
    doubt: np.ndarray  # of the values

    def differ(self, these: np.ndarray, those: np.ndarray) -> np.ndarray:
        """Whether neither rounding nor noise explains the difference of the values."""
        gap = np.abs(self.values[these] - self.values[those])
        return gap > np.hypot(self.doubt[these], self.doubt[those])


class _Neighbours:
    """Finds the rows that may be near others.

    A step in a tree takes time for each variable, but a few variables mostly rule out enough rows.
    """

    def __init__(self, points: np.ndarray) -> None:
        self._points = points
        self._narrow_tree = _tree(points[:, np.argsort(-points.std(axis=0))[:_FEW_VARIABLES]])

    @functools.cached_property
    def _whole_tree(self) -> Any:
        return _tree(self._points, leaf_size=512)  # its steps cost more than comparing many rows

    def candidates(self, rows: np.ndarray, tolerances: np.ndarray) -> np.ndarray:
        """For each row, a list that has all rows within its tolerance, and perhaps others."""

        def search(tree: Any, chosen: np.ndarray, **options: bool) -> np.ndarray:
            centres, radii = tree.data[rows[chosen]], tolerances[chosen]
            return tree.query_ball_point(centres, radii, np.inf, **options)

        suffices, found = np.ones(len(rows), bool), np.empty(len(rows), object)
        if self._points.shape[1] > _FEW_VARIABLES:
            suffices = search(self._narrow_tree, suffices, return_length=True) <= _FEW_CANDIDATES
        found[suffices] = search(self._narrow_tree, suffices)
        if not suffices.all():
            found[~suffices] = search(self._whole_tree, ~suffices)
        return found


def _tree(points: np.ndarray, leaf_size: int = 32) -> Any:
    from scipy.spatial import KDTree

    return KDTree(points, leafsize=leaf_size)


def distinct(result: Any, ranked: np.ndarray, tolerance: Any) -> tuple[np.ndarray, np.ndarray]:
    """The best run of each minimum, and how many runs ended there. `ranked` has the best first."""
    if tolerance is not None:
        tolerance = real_number("tolerance", tolerance, 0, 1)
    runs = _usable(result, ranked)
    if result.counts is not None and tolerance is None:
        return runs, result.counts[runs]
    places = scales.places(result.best_x, result._choices, result._scales, runs)
    datasets, values = result.dataset[runs], result.best_f[runs].astype(float)
    errors = 0 if result.best_f_error is None else result.best_f_error[runs]
    # One more coordinate keeps data sets and integers beyond any tolerance, in a single tree.
    points = np.column_stack([2.0 * _groups(datasets, places.exact), places.reals])
    ends = _Ends(points, places.rounding, values, _ROUNDING * np.abs(values) + _ERRORS * errors)
    if tolerance is None:
        is_noisy = result.best_f_error is not None or bool(result.settings.get("noisy"))
        owners = _by_default(ends, datasets, is_noisy)
    else:
        owners = _owners(points, np.full(len(runs), tolerance))
    counts = np.bincount(owners, None if result.counts is None else result.counts[runs])
    best = np.unique(owners)
    return runs[best], counts[best].astype(np.int64)


def _usable(result: Any, ranked: np.ndarray) -> np.ndarray:
    """The runs that may have found a minimum, by data set and then best first."""
    runs = ranked[(result.feasible & (result.status != "diverged"))[ranked]]
    if not len(runs):
        raise ValueError(f"No run ended at a minimum: {summary.endings(result) or 'it has none'}.")
    stopped = np.isin(result.status[runs], ("interrupted", "callback")).sum()
    if stopped and result.counts is None:
        warnings.warn(
            f"{stopped:,} of {len(runs):,} runs were stopped early, so their points may be no "
            "minima. To leave them out, select the others by their status.",
            stacklevel=4,
        )
    return runs[np.argsort(result.dataset[runs], kind="stable")]


def _groups(datasets: np.ndarray, exact: np.ndarray) -> np.ndarray:
    """A number for each combination of a data set and the variables that must be equal."""
    rows = np.ascontiguousarray(np.column_stack([datasets, exact]))
    as_bytes = rows.view(f"V{rows[0].nbytes}").ravel()  # far quicker than `unique` along an axis
    return np.unique(as_bytes, return_inverse=True)[1]


def _owners(points: np.ndarray, tolerances: np.ndarray) -> np.ndarray:
    """For each row, the row that stands for its minimum.

    Best first, a row that no leader has claimed becomes one. It claims the worse rows within the
    tolerance, unless their leader is nearer. If a better row is that near, they all go with it.
    Only leaders look for neighbours, so a cluster costs one search, whatever its size.
    """
    neighbours, owners = _Neighbours(points), np.arange(len(points))
    to_leader = np.full(len(points), np.inf)
    start, size = 0, 1
    while start < len(points):
        batch = start + np.flatnonzero(np.isinf(to_leader[start : start + _LARGEST_BATCH]))[:size]
        start = batch[-1] + 1 if len(batch) == size else start + _LARGEST_BATCH
        balls, wasted = neighbours.candidates(batch, tolerances[batch]), 0
        for leader, ball in zip(batch, balls, strict=True):
            if to_leader[leader] < np.inf:
                wasted += len(ball)
            elif len(ball) > 1:
                near = np.array(ball)
                distances = np.abs(points[near] - points[leader]).max(axis=1)
                distances[distances > tolerances[leader]] = np.inf
                if (is_better := (near < leader) & (distances < np.inf)).any():
                    owners[leader] = owners[near[is_better][distances[is_better].argmin()]]
                claimed = (near > leader) & (distances < to_leader[near])
                owners[near[claimed]], to_leader[near[claimed]] = owners[leader], distances[claimed]
        # A batch saves calls among lone runs. In a large cluster, it repeats one long search.
        is_cheap = wasted <= _LARGEST_BATCH and max(map(len, balls), default=0) <= _LARGEST_BATCH
        size = min(size + 1, _LARGEST_BATCH) if is_cheap else max(size // 2, 1)
    return owners


def _by_default(ends: _Ends, datasets: np.ndarray, is_noisy: bool) -> np.ndarray:
    """Like `_owners`. A data set gets a finer tolerance if its runs show minima that lie closer."""
    usual = _NOISY_TOLERANCE if is_noisy else _TOLERANCE
    tolerances = np.full(datasets.max() + 1, usual)
    owners = _owners(ends.points, tolerances[datasets])
    by_owner, counts = np.argsort(owners, kind="stable"), np.bincount(owners)
    firsts = np.cumsum(counts) - counts
    for owner in np.flatnonzero(counts > _CROWD):
        rows = by_owner[firsts[owner] : firsts[owner] + counts[owner]]
        finer = _least_gap(ends, _sample(rows)) / 3
        tolerances[datasets[owner]] = min(tolerances[datasets[owner]], finer)
    if tolerances.min() < usual:
        owners = _owners(ends.points, tolerances[datasets])
    if not is_noisy:
        _warn_if_scattered(ends, owners, tolerances[datasets])
    return owners


def _sample(rows: np.ndarray) -> np.ndarray:
    """The best rows show crowds among many small minima, and the others among a few large ones."""
    others = rows[_SAMPLE:]
    return np.concatenate([rows[:_SAMPLE], others[:: len(others) // _SAMPLE + 1]])


def _least_gap(ends: _Ends, rows: np.ndarray) -> float:
    """The least distance from a crowd of these rows to a better run; infinite without a crowd.

    A lone run with a worse value may just have stopped short. Several do not stop at one spot.
    """
    from scipy.spatial.distance import cdist

    distances = cdist(ends.points[rows], ends.points[rows], "chebyshev")
    each = np.arange(len(rows))
    better = np.where(each < each[:, None], distances, np.inf).argmin(axis=1)
    gaps = distances[each, better]

    def is_crowd(around: np.ndarray) -> np.ndarray:
        inner, outer = ((around <= a * gaps[:, None]).sum(axis=1) for a in (_TIGHT, 10 * _TIGHT))
        return (inner >= _CROWD) & (3 * inner >= 2 * outer)

    # Runs also pile up on neighbouring floats.
    found = (_TIGHT * gaps > 4 * ends.rounding[rows]) & is_crowd(distances)
    if found.any():  # a stray run of the same minimum may be better by rounding alone
        found &= ends.differ(rows, rows[better]) | is_crowd(distances[better])
    return float(gaps[found].min(initial=np.inf))


def _warn_if_scattered(ends: _Ends, owners: np.ndarray, tolerances: np.ndarray) -> None:
    is_far = np.abs(ends.points - ends.points[owners]).max(axis=1) > tolerances / 10
    doubtful = np.count_nonzero(is_far & ends.differ(np.arange(len(owners)), owners))
    if 4 * doubtful > len(owners):
        warnings.warn(
            f"{doubtful:,} of {len(owners):,} runs are counted for a minimum although they ended "
            "some way from it, with a worse value. Either they had not converged and need a larger "
            "budget, or minima lie closer together than the tolerance, which is "
            f"{tolerances.max():.2g} of the box's width. Give a tolerance to decide.",
            stacklevel=5,
        )
