"""Picking one point of a front."""

from typing import Any

import numpy as np

_LEAST_BULGE = 0.02  # of a knee, in units of the front's range


def chosen(costs: np.ndarray, weights: Any) -> int:
    """Returns the row of the compromise. `costs` holds objectives to minimize."""
    span = np.ptp(costs, axis=0)
    shortfalls = (costs - costs.min(axis=0)) / np.where(span > 0, span, 1)
    if weights is None:
        sums = shortfalls.sum(axis=1)
        if sums.min() < sums[shortfalls.argmin(axis=0)].min() - _LEAST_BULGE:
            return int(sums.argmin())
        weights = np.ones(len(span))
    given = np.asarray(weights)
    if given.shape != span.shape or given.dtype.kind not in "iuf":
        raise ValueError(f"weights must be {len(span)} numbers, one an objective, not {weights!r}.")
    if not (np.isfinite(given).all() and (given >= 0).all() and given.any()):
        raise ValueError(f"weights must be finite, at least 0 and not all 0, not {weights!r}.")
    return int(np.lexsort((shortfalls.sum(axis=1), (given * shortfalls).max(axis=1)))[0])
