"""`Real` and `Integer`. Each knows its coordinate in the search, and the way back."""

import math
import warnings
from dataclasses import dataclass, fields
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from cblso_jax.compiler.mesh import with_automatic_axes
from cblso_jax.pickles import by_public_name
from cblso_jax.task import checks, precision
from cblso_jax.task.dtypes import widened
from cblso_jax.task.resolution import finite_size, most_whole, round_inward

_MOST_LISTED = 2**16  # steps


def opened(low: Any, high: Any) -> tuple[Any, Any]:
    return -np.inf if low is None else low, np.inf if high is None else high


def points_in_box(widths: np.ndarray, whole: Any) -> float:
    """Infinite unless each coordinate is whole or fixed."""
    return math.prod(np.where(whole | (widths == 0), widths + 1, np.inf).tolist())


@with_automatic_axes
def looked_up(table: np.ndarray, index: Any) -> Any:
    return jnp.asarray(table)[index.astype(int)]


class Variable:
    """A variable's coordinate is whole if `is_whole`, and lies between the two `limits`."""

    def __reduce__(self) -> Any:
        if not type(self).__module__.startswith("cblso_jax."):  # a user's subclass
            return super().__reduce__()
        return by_public_name(type(self).__name__, self._fields())

    def outline(self) -> Any:
        """What identifies it in a checkpoint. A field that 0.2 lacked is left out, unless set."""
        unset = {"step": 1, "log": False} if isinstance(self, Integer) else {"step": None}
        own = {k: a for k, a in self._fields().items() if k not in unset or a != unset[k]}
        return SimpleNamespace(**{name: a for name, a in own.items() if name != "ordered"})

    def _fields(self: Any) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


class _Number(Variable):
    """Its coordinate is its value, its logarithm, or its number of steps from `low`."""

    low: Any
    high: Any
    log: bool
    step: Any
    is_whole: Any

    def _check(self) -> None:
        if (self.range[0] <= 0).any() & checks.flag("log", self.log):
            raise ValueError(f"A log scale needs a low above 0, unlike {self}.")
        if not self.has_steps:
            return
        if checks.real_number("step", self.step) <= 0 or self.log:
            raise ValueError(f"A step must be above 0, and cannot go with log, unlike {self}.")
        if not np.isfinite(self.range[0]).all():
            raise ValueError(f"Steps count from low, so it must be finite, unlike {self}.")

    @property
    def has_steps(self) -> bool:
        return self.step is not None

    @cached_property
    def range(self) -> np.ndarray:
        """The low and the high, in the user's units."""
        if checks.is_traced(self.low, self.high):
            raise TypeError(f"{type(self).__name__} cannot be traced; use lower and upper.")
        both = np.array(np.broadcast_arrays(*opened(self.low, self.high)))
        if both.dtype.kind not in "iuf":
            raise TypeError(f"low and high must be numbers, unlike those of {self}.")
        if not (both[0] <= both[1]).all():
            raise ValueError(f"low and high must be numbers in that order, unlike {self}.")
        return both.astype(float)

    @property
    def limits(self) -> np.ndarray:
        if self.has_steps:
            return self._steps_to(self.range)
        return np.log(self.range) if self.log else self.range

    def largest(self, dtype: Any) -> float:
        """Up to this size, a search in `dtype` can give the objective each of its values."""
        raise NotImplementedError

    def check_fits(self, dtype: Any, name: str, values: Any = None) -> None:
        """Refuses bounds, or these values, that a search in `dtype` cannot hold."""
        values = self.range if values is None else values
        size, largest = np.abs(values[np.isfinite(values)]).max(initial=0), self.largest(dtype)
        if size > largest:
            raise ValueError(
                f"{name} reaches {size:.12g}, but a search in {dtype} holds the values of {self} "
                f"only up to {largest:,.12g}. {precision.advice()}"
            )
        if self.log and self.range[0].min() < np.finfo(dtype).tiny:
            raise ValueError(f"{name} is {self}, whose low is 0 in {dtype}. {precision.advice()}")

    def reach(self, dtype: Any) -> np.ndarray:
        """The coordinates of the least and the greatest value that a search in `dtype` holds."""
        ends = np.multiply.outer([-1.0, 1.0], np.full(self.range.shape[1:], self.largest(dtype)))
        if self.log:
            return np.array([ends[0], np.log(ends[1])])
        with np.errstate(over="ignore", invalid="ignore"):
            ends = self._steps_to(ends) if self.has_steps else ends
        return np.clip(ends, -most_whole(dtype), most_whole(dtype)) if self.is_whole else ends

    def _steps_to(self, values: np.ndarray) -> np.ndarray:
        # A bound that was meant to be on a step may lie a rounding error below it.
        slack = np.clip(np.spacing(finite_size(*self.range)) / self.step, 1e-9, 0.25)
        slack = 0 if isinstance(self, Integer) else slack
        return np.floor((values - self.range[0]) / self.step + slack)

    def _within_reach(self, xp: Any, part: Any) -> Any:
        """Past its reach, a coordinate on an open side would overflow."""
        if np.isfinite(self.range).all():
            return part
        reach = self.reach(part.dtype)
        ends = round_inward(reach[:1], reach[1:], part.dtype)
        return xp.clip(part, *(np.broadcast_to(a[0], part.shape) for a in ends))

    def coordinates(self, value: Any, name: str) -> np.ndarray:
        numbers = widened(np.asarray(value))
        if numbers.dtype.kind not in "iuf" or numbers.shape not in ((), self.range.shape[1:]):
            raise ValueError(f"{name} is {value!r}, which does not fit {self}.")
        nearest = np.clip(numbers.astype(float), *self.range)
        if not np.allclose(numbers, nearest, rtol=np.finfo(np.float32).eps, atol=0):
            raise ValueError(f"{name} is {value!r}, which is outside {self}.")
        if not self.has_steps:
            return np.ravel(np.log(nearest) if self.log else nearest)
        steps = (nearest - self.range[0]) / self.step
        if not np.allclose(steps, np.round(steps), rtol=1e-6, atol=1e-3):
            raise ValueError(f"{name} is {value!r}, which is not on a step of {self}.")
        return np.ravel(np.round(steps))

    def located(self, xp: Any, values: Any) -> Any:
        """Like `coordinates`, for many values that may be traced. One off its steps gives NaN."""
        with np.errstate(all="ignore"):
            if self.log:
                # A logarithm's rounding error must not take a bound outside.
                low, high = (np.broadcast_to(a, values.shape) for a in self.range)
                is_own = (values >= low * (1 - 1e-6)) & (values <= high * (1 + 1e-6))
                is_own &= values == xp.round(values) if isinstance(self, Integer) else True
                found = xp.clip(xp.log(values), np.log(low), np.log(high))
            elif self.has_steps:
                steps = (values - np.broadcast_to(self.range[0], values.shape)) / self.step
                found = xp.round(steps)
                rounding = np.finfo(np.float32).eps * (abs(values) / self.step + 4 * abs(found))
                is_own = abs(steps - found) <= xp.minimum(1e-2 + 2 * rounding, 0.49)
            else:
                return values
        return xp.where(is_own, found, np.nan)

    def _exponential(self, xp: Any, part: Any) -> Any:
        high = np.minimum(self.range[1:], self.largest(part.dtype))
        inside = round_inward(self.range[:1], high, part.dtype)
        low, high = (np.broadcast_to(a[0], part.shape) for a in inside)
        with np.errstate(over="ignore"):
            return np.clip(np.exp(part), low, high) if xp is np else _exp_within(part, low, high)


@jax.custom_jvp
def _exp_within(exponent: Any, low: Any, high: Any) -> Any:
    """The limits only undo rounding, so they must not hide the slope at a bound."""
    return jnp.clip(jnp.exp(exponent), low, high)


_exp_within.defjvps(lambda change, value, *_: change * value, None, None)


@dataclass(frozen=True, eq=False)
class Real(_Number):
    """A number from `low` to `high`, or an array of them.

    With `log`, each decade counts alike. With `step`, it is `low` plus a whole number of steps.
    """

    low: Any
    high: Any
    log: bool = False
    step: float | None = None

    def __post_init__(self) -> None:
        self._check()

    @property
    def is_whole(self) -> bool:
        return self.has_steps

    def count(self) -> float:
        """The number of its values."""
        return points_in_box(np.ravel(self.limits[1] - self.limits[0]), self.is_whole)

    def values(self, xp: Any, part: Any) -> Any:
        """The values at these coordinates."""
        if not self.has_steps:
            return self._exponential(xp, part) if self.log else part
        part = self._within_reach(xp, part)
        if xp is np:
            return self._on_steps(np.asarray(part, float))

        def like_part(numbers: Any) -> np.ndarray:
            return np.broadcast_to(numbers, part.shape).astype(part.dtype)

        count, shape = self.limits[1].max() + 1, self.range.shape[1:]
        if (count - 1) * math.prod(shape) <= _MOST_LISTED:
            steps = np.arange(count).reshape(-1, *(1 for _ in shape))
            table = np.moveaxis(self._on_steps(steps), 0, -1).ravel().astype(part.dtype)
            firsts = count * np.arange(math.prod(shape)).reshape(shape)
            return looked_up(table, part + like_part(firsts) if shape else part)
        # Counting from the value nearest 0 keeps the digits of the small ones.
        origin = np.clip(np.round(-self.range[0] / self.step), *self.limits)
        values = like_part(self._on_steps(origin)) + (part - like_part(origin)) * like_part(
            self.step
        )
        return xp.clip(values, *map(like_part, self.range))

    def largest(self, dtype: Any) -> float:
        """With steps, the floats must keep the digits that were typed, or be far finer."""
        largest = float(np.finfo(dtype).max) / 4
        if self.step is None:
            return largest
        typed = min(1.0, max(10.0**-self._decimals, self.step / 100))
        spacing = 2.0 ** math.floor(math.log2(max(typed, self.step / precision.COARSE)))
        # Multiples of a power of two, such as 0.25 or 1024, are exact for longer.
        exact = min(map(_power_of_two_in, [self.step, *np.unique(self.range[0])]))
        return min(largest, max(spacing, exact) * most_whole(dtype))

    @cached_property
    def _decimals(self) -> int:
        typed = [self.step, *np.unique(self.low)]
        return max(-int(Decimal(str(number)).normalize().as_tuple().exponent) for number in typed)

    def _on_steps(self, steps: np.ndarray) -> np.ndarray:
        """Rounded to the decimals that were typed, so that 7 steps of 0.05 are 0.35."""
        values = self.range[0] + steps * float(str(self.step))
        return np.clip(np.round(values, min(max(self._decimals, 0), 300)) + 0.0, *self.range)


def _power_of_two_in(number: Any) -> float:
    """The greatest power of two of which the number is a multiple."""
    top, bottom = Fraction(float(number)).as_integer_ratio()
    return (top & -top) / bottom if top else math.inf


@dataclass(frozen=True, eq=False)
class Integer(_Number):
    """A whole number from `low` to `high`, both included, or an array of them.

    With `log`, each decade counts alike. With `step`, it is `low` plus a whole number of steps.
    """

    low: Any
    high: Any
    log: bool = False
    step: int = 1

    def __post_init__(self) -> None:
        if (np.round(self.range) != self.range).any():
            raise ValueError(f"low and high must be whole numbers, unlike those of {self}.")
        checks.whole_number("step", self.step)
        self._check()

    @property
    def has_steps(self) -> bool:
        return self.step != 1

    @property
    def is_whole(self) -> bool:
        return not self.log

    @property
    def limits(self) -> np.ndarray:
        if self.log:  # half a unit wider, so that the ends have their full share
            return np.log(np.array([self.range[0] - 0.5, self.range[1] + 0.5]))
        return super().limits

    def count(self) -> float:
        return math.prod(np.ravel(np.floor(np.diff(self.range, axis=0) / self.step) + 1).tolist())

    def largest(self, dtype: Any) -> float:
        if not self.log and not self.has_steps:
            return most_whole(dtype)
        # The bounds pass through float64, and the values are integers as wide as the floats.
        return min(most_whole(np.float64) - 1, 2 ** (8 * dtype.itemsize - 1) - 1)

    def check_fits(self, dtype: Any, name: str, values: Any = None) -> None:
        super().check_fits(dtype, name, values)
        if self.log and values is None and finite_size(*self.range).max() > most_whole(dtype):
            warnings.warn(
                f"{name} is {self}, but a search in {dtype} skips whole numbers that are so large. "
                f"{precision.advice()}",
                stacklevel=2,
            )

    def values(self, xp: Any, part: Any) -> Any:
        if self.log:
            return xp.round(self._exponential(xp, part)).astype(int)
        part = self._within_reach(xp, part)
        if not self.has_steps:
            return part.astype(int)
        first = xp.asarray(np.broadcast_to(self.range[0], part.shape).astype(int))
        return first + part.astype(int) * int(self.step)
