"""The delay of water between two plants (the tau of Eq. 31), for `jax.numpy` or NumPy.

A period's outflow is even in time. Shifted by the travel time, it is shared among the periods that
it overlaps. Before the first period, the outflow is taken to have been that of the first.
"""

from typing import Any, NamedTuple

import numpy as np


class Travel(NamedTuple):
    """What arrives below a plant, as a weighted mean of its outflows in a few periods.

    Both arrays have the axes (term, plant, period of arrival).
    """

    source: Any  # the period in which the water left
    share: Any


def within(record: np.ndarray, start: int, stop: int, delays: np.ndarray) -> Travel:
    """The travel in periods `start` to `stop` of a record. The delays are in seconds."""
    edges = (record - record[0]) / np.timedelta64(1, "s")
    # The terms are counted over the whole record, so that all its cases fit in one batch.
    shifted = edges - delays[:, None]
    crossed = np.searchsorted(edges, shifted[:, 1:]) - np.searchsorted(
        edges, shifted[:, :-1], "right"
    )
    terms = int(crossed.max()) + 1

    edges, shifted = edges[start : stop + 1], shifted[:, start : stop + 1]
    begins, ends = shifted[:, :-1], shifted[:, 1:]
    cuts = np.concatenate([[-np.inf], edges[1:], np.full(terms, np.inf)])
    source = np.searchsorted(cuts, begins, "right") - 1 + np.arange(terms)[:, None, None]
    overlap = np.minimum(ends, cuts[source + 1]) - np.maximum(begins, cuts[source])
    return Travel(np.minimum(source, stop - start - 1), np.maximum(overlap, 0) / np.diff(edges))


def arriving(travel: Travel, row: Any, outflow: Any) -> Any:
    """What reaches the plant below, of the outflows of the plant in `row`."""
    return (outflow[..., travel.source[:, row]] * travel.share[:, row]).sum(axis=-2)


def under_way(outflow: np.ndarray, seconds: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """The hm3 between each plant and the next, at each boundary of the periods."""
    edges, rows = np.append(0, seconds.cumsum()), []
    for flow, delay in zip(outflow, delays, strict=True):
        released, left = np.append(0, (flow * seconds).cumsum()), edges - delay
        rows.append(released - np.interp(left, edges, released) - flow[0] * np.minimum(left, 0))
    return np.array(rows) / 1e6
