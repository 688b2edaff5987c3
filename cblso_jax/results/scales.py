"""The units in which the distance between two points of a result is measured."""

import warnings
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from cblso_jax.results import objects, points
from cblso_jax.task.dtypes import widened
from cblso_jax.task.kinds import Real
from cblso_jax.task.space import Space
from cblso_jax.task.trees import leaves_in_order


class Scales(NamedTuple):
    """An entry for each variable, in the order of `points.columns`."""

    widths: np.ndarray  # of the box; 0 where values must be equal
    is_log: np.ndarray  # whether the width is that of the logarithm


class Places(NamedTuple):
    """Points that can be compared, with a row for each."""

    reals: np.ndarray  # in widths of the box
    rounding: np.ndarray  # the spacing of floats at the row's coarsest real, in the same units
    exact: np.ndarray  # integers that are equal if the other variables are


def scales_of(space: Space) -> Scales:
    # In NumPy, since `Space.frame` would compile, and would not keep the host's float64.
    def flat(values: Any) -> np.ndarray:
        return np.asarray(values, float)[: space.dim]

    widths = flat(space.upper) - flat(space.lower)
    if space.sigma0 is not None:
        widths = np.where(np.isinf(widths), 4 * flat(space.sigma0), widths)
    if space.integer is not None:
        widths = np.where(flat(space.integer), 0.0, widths)
    if space.variables is None:
        in_users_order = [leaf.ravel() for leaf in leaves_in_order(space.unflatten(widths))]
        return Scales(np.concatenate(in_users_order), np.zeros(space.dim, bool))
    kinds, sizes = space.variables.value.each, np.diff(space.variables.value.starts)
    is_real = np.repeat([isinstance(kind, Real) for kind in kinds], sizes)
    is_log = np.repeat([isinstance(kind, Real) and bool(kind.log) for kind in kinds], sizes)
    return Scales(np.where(is_real, widths, 0.0), is_log)


def loaded(arrays: dict[str, Any], order: np.ndarray) -> Scales | None:
    """A file's scales, if it has any. See `points.order_in_file`."""
    if any(np.shape(arrays.get(name, ())) != order.shape for name in Scales._fields):
        return None
    return Scales(*(arrays[name][order] for name in Scales._fields))


def places(best_x: Any, choices: points.Choices, scales: Scales | None, runs: np.ndarray) -> Places:
    """The points of these runs."""
    leaves = [leaf[runs].reshape(len(runs), -1) for leaf in leaves_in_order(best_x)]
    for place, leaf in enumerate(leaves):
        if leaf.dtype == object:
            leaves[place] = objects.indices(leaf.ravel(), choices[place]).reshape(leaf.shape)
    sizes = [leaf.shape[1] for leaf in leaves]
    if scales is None or len(scales.widths) != sum(sizes):
        scales = _guessed(leaves, choices)
    cuts = np.cumsum(sizes)[:-1]
    reals, exact, rounding = [], [], np.zeros(len(runs))
    for leaf, widths, is_log in zip(leaves, *(np.split(a, cuts) for a in scales), strict=True):
        is_real = widths > 0
        exact.append(_as_integers(widened(leaf[:, ~is_real])))
        values, logs = np.compress(is_real, leaf, axis=1).astype(float), is_log[is_real]
        values[:, logs] = np.log(values[:, logs])
        if is_real.any():
            spacing = float(jnp.finfo(leaf.dtype).eps) * (np.abs(values) + logs) / widths[is_real]
            rounding = np.maximum(rounding, spacing.max(axis=1))
        reals.append(values / widths[is_real])
    return Places(np.hstack(reals), rounding, np.hstack(exact))


def _as_integers(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind != "f":
        return values.astype(np.int64)
    return np.ascontiguousarray(values.astype(float) + 0.0).view(np.int64)  # no -0.0


def _guessed(leaves: list[np.ndarray], choices: points.Choices) -> Scales:
    warnings.warn(
        "This result does not record its bounds, as one saved by an earlier release does not. So "
        "each variable's width is taken to be the range of its values, their size or 1, whichever "
        "is greatest.",
        stacklevel=5,
    )
    widths = []
    for place, leaf in enumerate(leaves):
        values = leaf.astype(float)
        # The range alone would magnify the scatter of runs that all found one minimum.
        width = np.maximum(np.ptp(values, axis=0), np.abs(values).max(axis=0, initial=1))
        is_exact = (values == np.round(values)).all(axis=0) | (place in choices)
        widths.append(np.where(is_exact, 0.0, width))
    return Scales(np.concatenate(widths), np.zeros(sum(map(len, widths)), bool))
