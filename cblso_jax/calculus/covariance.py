"""The covariance of a fit's parameters, from the residuals' Jacobian at the answer. In NumPy."""

from typing import NamedTuple

import numpy as np

from cblso_jax.task.space import Space

_NEAR = 1e-3  # of the width: a search by values ends about this near to a bound that holds it
_USELESS = 10  # widths of the box: an error that is larger says only that the data are silent


class Linearized(NamedTuple):
    """A fit at some flat points, with a row for each."""

    points: np.ndarray
    residuals: np.ndarray
    jacobians: np.ndarray  # by point, residual and variable
    precision: float  # relative, of the Jacobians


class Estimate(NamedTuple):
    """A row for each point."""

    covariance: np.ndarray
    at_bound: np.ndarray  # by variable
    undetermined: np.ndarray  # by variable
    has_no_slope: np.ndarray  # by variable
    is_off: np.ndarray  # whether the linearized fit has its minimum over a standard error away


class _Solved(NamedTuple):
    inverse: np.ndarray  # of J'J, within the directions that the data determine
    step: np.ndarray  # Gauss and Newton's
    gain: np.ndarray  # of that step
    rank: np.ndarray
    undetermined: np.ndarray


def estimated(fit: Linearized, space: Space) -> Estimate:
    """The inverse of J'J, times the residuals' variance, as in SciPy's `curve_fit`.

    A variable that is whole or at a bound gets NaN, and the others are estimated with it held. One
    that the data do not determine gets an infinite variance. A fixed one gets 0.
    """
    x, (lower, upper) = fit.points, (np.asarray(a, float) for a in (space.lower, space.upper))
    widths, eps = scales(space), np.finfo(space.lower.dtype).eps
    is_whole = np.zeros(space.dim, bool) if space.integer is None else np.asarray(space.integer)
    is_whole = is_whole if space.variables is None else ~space.variables.value.is_continuous
    adjustable = np.broadcast_to((upper > lower) & ~is_whole, x.shape)
    step, room = _solved(fit, adjustable).step, np.minimum(x - lower, upper - x)
    is_pushed = (x + step < lower) & (x - lower == room) | (x + step > upper) & (upper - x == room)
    at_bound = adjustable & ((room <= 4 * eps * np.abs(x)) | (is_pushed & (room < _NEAR * widths)))

    solved = _solved(fit, adjustable & ~at_bound)
    freedom = fit.residuals.shape[1] - solved.rank
    variance = (fit.residuals**2).sum(axis=1) / np.maximum(freedom, 1)
    covariance = variance[:, None, None] * solved.inverse
    errors = np.sqrt(np.einsum("pii->pi", covariance))
    is_useless = (errors > _USELESS * (upper - lower)) | (freedom < 1)[:, None]
    undetermined = adjustable & ~at_bound & (solved.undetermined | is_useless)
    unknown = at_bound | undetermined | (is_whole & (upper > lower))
    covariance[unknown[:, None] | unknown[:, :, None]] = np.nan
    np.einsum("pii->pi", covariance)[undetermined] = np.inf
    has_no_slope = adjustable & ~at_bound & ~np.isfinite(fit.jacobians).all(axis=1)
    covariance[has_no_slope.any(axis=1)] = np.nan
    # With exact data the variance is only rounding, and so is any step.
    moves = (np.abs(solved.step) > eps**0.5 * np.maximum(np.abs(x), _NEAR * widths)).any(axis=1)
    is_off = (solved.gain > variance) & moves
    return Estimate(covariance, at_bound, undetermined & ~has_no_slope, has_no_slope, is_off)


def scales(space: Space) -> np.ndarray:
    widths = np.asarray(space.upper, float) - np.asarray(space.lower, float)
    return widths if space.sigma0 is None else np.minimum(widths, 4 * np.asarray(space.sigma0))


def _solved(fit: Linearized, free: np.ndarray) -> _Solved:
    """By a singular value decomposition of J, whose columns are scaled to a length of 1."""
    is_known = free & np.isfinite(fit.jacobians).all(axis=1)
    columns = np.where(is_known[:, None], fit.jacobians, 0)
    lengths = np.linalg.norm(columns, axis=1)
    lengths = np.where(lengths > 0, lengths, 1)
    left, values, right = np.linalg.svd(columns / lengths[:, None], full_matrices=False)
    kept = values > fit.precision * values[:, :1]
    right = right * kept[..., None]
    root = right / np.where(kept, values, 1)[..., None] / lengths[:, None]
    parts = np.einsum("pmk,pm->pk", left, fit.residuals) * kept
    outside = 1 - (right**2).sum(axis=1)  # each variable's share in the directions that were cut
    return _Solved(
        root.transpose(0, 2, 1) @ root,
        -np.einsum("pki,pk->pi", root, parts),
        (parts**2).sum(axis=1),
        kept.sum(axis=1),
        free & (outside > fit.precision**0.5 / 100),
    )
