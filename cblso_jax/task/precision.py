"""Detects data that would overflow or lose digits in float32. Keeps matrix products exact."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np

USE_64_BITS = (
    'turn on 64 bits with jax.config.update("jax_enable_x64", True), or --float64 on the '
    "command line"
)
COARSE = 1000  # a range with fewer distinct values than this is hardly a continuum


def is_single() -> bool:
    return not jax.config.read("jax_enable_x64")


@contextmanager
def full_products() -> Iterator[None]:
    """Matrix products in full precision, unless the user has chosen one. It is a decorator too.

    By default a GPU multiplies float32 in TF32 and a TPU in bfloat16. That would spoil differences
    and derivatives, and call a broken constraint met.
    """
    with jax.default_matmul_precision(jax.default_matmul_precision.value or "highest"):
        yield


def advice() -> str:
    """What to do about a variable that the search's numbers cannot hold."""
    return "Shift or rescale the variable" + (f", or {USE_64_BITS}." if is_single() else ".")


def warn_of_float32(consequence: str) -> None:
    """Warns if JAX is in float32. A library must not turn on float64 by itself."""
    if is_single():
        fix = 'Call jax.config.update("jax_enable_x64", True) first.'
        warnings.warn(f"JAX computes in float32, so {consequence}. {fix}", stacklevel=3)


def check_data(name: str, tree: Any) -> None:
    """Refuse numbers that would wrap or overflow, and warn of those that would run together."""
    if not is_single():
        return
    for leaf in jax.tree.leaves(tree):
        leaf = leaf.to_numpy() if hasattr(leaf, "to_numpy") else leaf
        if not isinstance(leaf, int | float | np.ndarray | np.generic) or not np.size(leaf):
            continue
        array = np.asarray(leaf)
        if isinstance(leaf, int) or array.dtype.kind in "iu":
            room = np.iinfo(np.uint32 if array.dtype.kind == "u" else np.int32)
            for extreme in (np.min(array), np.max(array)):
                if not room.min <= int(extreme) <= room.max:
                    raise ValueError(
                        f"{name} holds the integer {extreme}, which does not fit {room.dtype}. "
                        f"Subtract an origin from it, or {USE_64_BITS}."
                    )
        elif array.dtype == np.float64:
            _check_reals(name, np.atleast_1d(array))


def _check_reals(name: str, array: np.ndarray) -> None:
    single = np.finfo(np.float32)
    finite = np.isfinite(array)
    if not finite.all():
        array = np.where(finite, array, array[finite][0] if finite.any() else 0)
    largest = max(array.max(), -array.min())
    if largest > float(single.max) or 0 < largest < float(single.tiny):
        raise ValueError(
            f"{name} holds {largest:g}, which is outside the range of float32. Rescale it, or "
            f"{USE_64_BITS}."
        )
    error = np.abs(array - array.astype(np.float32))
    for axis in {0, array.ndim - 1}:  # a table's columns and rows each have their own scale
        spread, size = np.ptp(array, axis=axis), np.abs(array).max(axis=axis)
        if ((spread > 1e-13 * size) & (COARSE * error.max(axis=axis) > spread) & (size > 1)).any():
            warnings.warn(
                f"{name} holds numbers that differ in digits which float32 does not keep. "
                f"Subtract an origin from them, or {USE_64_BITS}.",
                stacklevel=2,
            )
            return
