"""Means over other periods, which keep the volume."""

import numpy as np

PERIODS = "day", "week", "ten-day", "half-month", "month"
_DAYS_IN = {"month": [0], "half-month": [0, 15], "ten-day": [0, 10, 20]}


def boundaries_of(period: str, record: np.ndarray) -> np.ndarray:
    """The boundaries of the whole periods in a record. Weeks run from its first whole day."""
    if period in _DAYS_IN:
        first, last = record[[0, -1]].astype("datetime64[M]")
        months = np.arange(first, last + np.timedelta64(1, "M"))
        grid = (months[:, None] + np.array(_DAYS_IN[period], "timedelta64[D]")).ravel()
    else:
        day = np.timedelta64(1, "D")
        first, last = (record[[0, -1]] + day - np.timedelta64(1, "s")).astype("datetime64[D]")
        grid = np.arange(first, last + day, day * (7 if period == "week" else 1))
    grid = grid.astype("datetime64[s]")
    grid = grid[(grid >= record[0]) & (grid <= record[-1])]
    if len(grid) < 2:
        raise ValueError(f"The inflows do not cover one whole {period} period.")
    if len(grid) > len(record):
        raise ValueError(
            f"The inflows' periods are longer than a {period} period, and cannot be split."
        )
    return grid


def means(values: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Time-weighted means over the new periods. One that lacks a value for any part gets NaN."""
    cuts = np.union1d(old[(old > new[0]) & (old < new[-1])], new)
    padded = np.concatenate([[np.nan], values, [np.nan]])
    pieces, seconds = padded[np.searchsorted(old, cuts[:-1], "right")], np.diff(cuts).astype(float)
    firsts = np.searchsorted(cuts, new[:-1])
    lengths = np.repeat(np.diff(new).astype(float), np.diff([*firsts, len(pieces)]))
    return np.add.reduceat(pieces * (seconds / lengths), firsts)
