"""The kinds of variable. Each knows its coordinate in the search, and the way back."""

import hashlib
import math
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, fields
from decimal import Decimal
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import jax.numpy as jnp
import numpy as np

from cblso_jax.compiler.mesh import with_automatic_axes
from cblso_jax.pickles import by_public_name
from cblso_jax.reports.names import name_of
from cblso_jax.task import checks
from cblso_jax.task.bounds import round_inward

_MOST_LISTED = 2**16  # steps


def opened(low: Any, high: Any) -> tuple[Any, Any]:
    return -np.inf if low is None else low, np.inf if high is None else high


def points_in_box(widths: np.ndarray, whole: Any) -> float:
    """Infinite unless each coordinate is whole or fixed."""
    return math.prod(np.where(whole | (widths == 0), widths + 1, np.inf).tolist())


@with_automatic_axes
def looked_up(table: np.ndarray, index: Any) -> Any:
    return jnp.asarray(table)[index.astype(int)]


class _Variable:
    """A variable's coordinate is whole if `is_whole`, and lies between the two `limits`."""

    def __reduce__(self) -> Any:
        if type(self).__module__ != __name__:  # a user's subclass
            return super().__reduce__()
        return by_public_name(type(self).__name__, self._fields())

    def outline(self) -> Any:
        """What identifies it in a checkpoint. A field that 0.2 lacked is left out, unless set."""
        unset = {"step": 1, "log": False} if isinstance(self, Integer) else {"step": None}
        own = {k: a for k, a in self._fields().items() if k not in unset or a != unset[k]}
        return SimpleNamespace(**{name: a for name, a in own.items() if name != "ordered"})

    def _fields(self: Any) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


class _Number(_Variable):
    """Its coordinate is its value, its logarithm, or its number of steps from `low`."""

    low: Any
    high: Any
    log: bool
    step: Any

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
            return np.floor((self.range - self.range[0]) / self.step + 1e-9)
        return np.log(self.range) if self.log else self.range

    def coordinates(self, value: Any, name: str) -> np.ndarray:
        numbers = np.asarray(value)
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

    def _exponential(self, xp: Any, part: Any) -> Any:
        inside = round_inward(self.range[:1], self.range[1:], part.dtype)
        return xp.clip(xp.exp(part), *(np.broadcast_to(a[0], part.shape) for a in inside))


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
        if xp is np:
            return self._on_steps(np.asarray(part, float))
        if self.range.ndim > 1 or self.limits[1] > _MOST_LISTED:
            return np.broadcast_to(self.range[0], part.shape).astype(part.dtype) + part * self.step
        return looked_up(self._on_steps(np.arange(self.limits[1] + 1)).astype(part.dtype), part)

    def _on_steps(self, steps: np.ndarray) -> np.ndarray:
        """Rounded to the decimals that were typed, so that 7 steps of 0.05 are 0.35."""
        typed = [self.step, *np.ravel(self.low)]
        decimals = max(-int(Decimal(str(number)).as_tuple().exponent) for number in typed)
        values = np.round(self.range[0] + steps * float(str(self.step)), min(decimals, 300)) + 0.0
        return np.clip(values, *self.range)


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

    def values(self, xp: Any, part: Any) -> Any:
        if self.log:
            return xp.round(self._exponential(xp, part)).astype(int)
        if not self.has_steps:
            return part.astype(int)
        first = xp.asarray(np.broadcast_to(self.range[0], part.shape).astype(int))
        return first + part.astype(int) * int(self.step)


@dataclass(frozen=True, eq=False)
class Choice(_Variable):
    """One of some objects.

    If they are `ordered`, neighbours in the list are neighbours in the search. By default, only
    numbers are.
    """

    choices: Any
    ordered: bool | None = None
    is_whole = True

    def __post_init__(self) -> None:
        given = self.choices
        if isinstance(given, str | bytes | Set | Mapping) or not isinstance(given, Iterable):
            raise TypeError(f"Choice takes a list of the choices, not {given!r}.")
        object.__setattr__(self, "choices", tuple(given))
        if not self.choices:
            raise ValueError("Choice needs at least one choice.")
        checks.flag("ordered", self.ordered)

    @cached_property
    def is_opaque(self) -> bool:
        """Whether no JAX array can hold the choices."""
        return not all(
            isinstance(a, int | float | np.integer | np.floating) and not isinstance(a, bool)
            for a in self.choices
        )

    @property
    def is_ordered(self) -> bool:
        return not self.is_opaque if self.ordered is None else bool(self.ordered)

    @cached_property
    def places(self) -> np.ndarray:
        """For each coordinate, its choice's place in the list.

        Choices without an order are lined up by a hash of their names, so the list's has no effect.
        """
        if self.is_ordered:
            return np.arange(len(self.choices))
        return np.argsort([_hashed_name(choice) for choice in self.choices], kind="stable")

    @property
    def limits(self) -> np.ndarray:
        return np.array([0.0, len(self.choices) - 1])

    def count(self) -> float:
        return len(self.choices)

    def coordinates(self, value: Any, name: str) -> np.ndarray:
        lined_up = list(enumerate(self.choices[place] for place in self.places))
        same = [coordinate for coordinate, one in lined_up if one is value]
        same = same or [coordinate for coordinate, one in lined_up if np.array_equal(one, value)]
        if not same:
            raise ValueError(f"{name} is {value!r}, which is not in {self}.")
        return np.array(same[:1], float)

    def values(self, xp: Any, part: Any) -> Any:
        """The places in the list."""
        return self.places[np.asarray(part, int)] if xp is np else looked_up(self.places, part)


def _hashed_name(choice: Any) -> str:
    """The same in every process, so that saved work keeps its meaning."""
    return hashlib.sha256(_name(choice).encode(errors="replace")).hexdigest()


def _name(choice: Any) -> str:
    choice = choice._asdict() if hasattr(choice, "_asdict") else choice
    if isinstance(choice, Mapping | list | tuple):
        return ",".join(map(_name, choice.items() if isinstance(choice, Mapping) else choice))
    return name_of(choice)  # which is also what a file keeps of an object
