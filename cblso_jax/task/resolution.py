"""Whether the floats of a search, and those of its leaves, can hold its box and its start."""

import warnings
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from cblso_jax.task import precision
from cblso_jax.task.checks import is_traced
from cblso_jax.task.dtypes import LeafTypes
from cblso_jax.task.trees import variable_names


class Coordinates(NamedTuple):
    """What the entries of a flat vector stand for, so that an error can name one."""

    structure: Any
    shapes: tuple[tuple[int, ...], ...]

    def name(self, at: int) -> str:
        leaves = [np.empty(shape) for shape in self.shapes]
        return variable_names(self.structure.unflatten(leaves))[at]

    def refuse(self, bad: Any, message: str, fix: str = "", **values: Any) -> None:
        if bad.any():
            at = int(np.argmax(bad))
            found = ", ".join(f"{label} = {array[at]:.12g}" for label, array in values.items())
            raise ValueError(f"{message}, but {self.name(at)} has {found}. {fix}".rstrip())

    def warn(self, bad: Any, message: str, fix: str = "", **values: Any) -> None:
        try:
            self.refuse(bad, message, fix, **values)
        except ValueError as doubt:
            warnings.warn(str(doubt), stacklevel=3)


def finite_size(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The larger magnitude of the finite bounds."""
    return np.maximum(*(np.where(np.isinf(side), 0, np.abs(side)) for side in (lower, upper)))


def most_whole(dtype: Any) -> int:
    """The float type holds every whole number up to this one."""
    return 2 ** (int(jnp.finfo(dtype).nmant) + 1)


def check_range(
    names: Coordinates, lower: Any, upper: Any, integer: Any, types: LeafTypes | None, dtype: Any
) -> None:
    """Refuse a range that the floats cannot hold or tell apart, and warn of a coarse one."""
    size, width = finite_size(lower, upper), upper - lower
    whole = np.zeros(len(lower), bool) if integer is None else integer
    # Bounds that differ by a rounding error of their own stand for a fixed variable.
    free = ~whole & (width > 4 * np.spacing(size))

    def refuse(bad: Any, message: str) -> None:
        names.refuse(bad, message, fix, lower=lower, upper=upper)

    for own, where, fix in _dtypes(types, dtype, len(lower)):  # noqa: B007
        largest, most = float(jnp.finfo(own).max), most_whole(own)
        refuse(where & (size > largest), f"lower and upper must be within +-{largest:g} in {own}")
        refuse(where & whole & (size > most), f"{own} holds every whole number only up to {most:,}")
        steps = width / _spacing(size, own)
        least = 2 if own == dtype else 1
        refuse(where & free & (steps < least), f"lower and upper must be apart in {own}")
    # The last dtype is the search's own. Whoever chose a narrower one expects few numbers.
    coarse, message = free & (steps < precision.COARSE), f"A range should hold many {dtype} numbers"
    names.warn(coarse, message, fix, lower=lower, upper=upper)


def check_start(
    names: Coordinates, x0: Any, sigma0: Any, integer: Any, types: LeafTypes | None, dtype: Any
) -> None:
    """Refuse the start of a local search that the floats cannot hold or move."""
    for own, where, fix in _dtypes(types, dtype, len(x0)):
        largest, most = float(jnp.finfo(own).max), most_whole(own)
        message = f"x0 must be within +-{largest:g} in {own}"
        names.refuse(where & (np.abs(x0) > largest), message, fix, x0=x0)
        if integer is not None:
            message = f"{own} holds every whole number only up to {most:,}"
            names.refuse(where & integer & (np.abs(x0) > most), message, fix, x0=x0)
        # The search adds up steps that are too short for a narrow leaf.
        least = _spacing(np.abs(x0), own) / (1 if own == dtype else 8)
        lost, message = where & (sigma0 > 0) & (sigma0 < least), f"able to move x0 in {own}"
        # One spread may serve a whole model, some of whose narrow leaves are large.
        tell = names.warn if own != dtype and (where & ~lost).any() else names.refuse
        tell(lost, f"sigma0 must be {message}", "Raise it.", x0=x0, sigma0=sigma0)


def reach(integer: Any, types: LeafTypes | None, dtype: Any) -> np.ndarray | None:
    """As in `Space`, for whole numbers and narrow leaves."""
    if is_traced(integer):
        integer = None
    if integer is None and types is None:
        return None
    largest = np.inf if types is None else types.limit("max")
    most = most_whole(dtype) if types is None else 2 / types.limit("eps")
    ends = largest if integer is None else np.where(integer, most, largest)
    return np.array([-ends, ends], dtype)


def round_inward(lower: Any, upper: Any, dtype: Any) -> tuple[Any, Any]:
    """Cast the bounds without widening the box: float32(0.1) is above 0.1."""
    low, high = lower.astype(dtype), upper.astype(dtype)
    if is_traced(lower, upper):
        return low, high
    inner_low = np.where(low < lower, np.nextafter(low, dtype.type(np.inf)), low)
    inner_high = np.where(high > upper, np.nextafter(high, dtype.type(-np.inf)), high)
    fits = inner_low <= inner_high
    return np.where(fits, inner_low, low), np.where(fits, inner_high, low)


def _dtypes(types: LeafTypes | None, dtype: Any, dim: int) -> list[tuple[Any, np.ndarray, str]]:
    """Each dtype, the coordinates that it must hold, and what to do if it cannot."""
    found = []
    for name in sorted(set(types.names) - {dtype.name}) if types else ():
        where = np.repeat([a == name for a in types.names], types.sizes)  # type: ignore[union-attr]
        found.append((jnp.dtype(name), where, "Rescale the variable, or give x0 a wider dtype."))
    return [*found, (dtype, np.ones(dim, bool), precision.advice())]


def _spacing(size: np.ndarray, dtype: Any) -> np.ndarray:
    kind = jnp.finfo(dtype)
    power = np.ldexp(0.5, np.frexp(np.maximum(size, float(kind.tiny)))[1])
    least = min(float(kind.tiny), float(np.finfo(np.float32).tiny))
    return np.maximum(power * float(kind.eps), least)
