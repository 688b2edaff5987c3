"""A variable that is one of some objects. Its coordinate is a place among them."""

import enum
import hashlib
import itertools
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from cblso_jax.reports.names import name_of
from cblso_jax.task import checks, precision
from cblso_jax.task.kinds import Variable, looked_up


@dataclass(frozen=True, eq=False)
class Choice(Variable):
    """A variable that is one of the `choices`, such as `Choice(["water", "oil"])`.

    If they are `ordered`, neighbours in the list are neighbours in the search. By default, only
    numbers are ordered.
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

    @cached_property
    def has_members(self) -> bool:
        """Whether a choice is an enum's member, which is more than the number that it may equal."""
        return any(isinstance(choice, enum.Enum) for choice in self.choices)

    def as_array(self, name: str) -> np.ndarray:
        """The numbers, for a JAX function. Refuses those that JAX would change too much."""
        numbers = [a.value if isinstance(a, enum.Enum) else a for a in self.choices]
        exact = [a.item() if isinstance(a, np.generic) else a for a in numbers]
        array, are_whole = np.array(numbers), all(isinstance(a, int) for a in exact)
        if array.dtype.kind == "O" or (are_whole and array.dtype.kind == "f"):  # past 64 bits
            array = np.array([a % 2**63 for a in exact]) if are_whole else array.astype(float)
        kind = jax.dtypes.canonicalize_dtype(array.dtype)
        with np.errstate(over="ignore"):
            held = array.astype(kind).tolist()
        distinct = sorted({a for a in exact if abs(a) < math.inf})
        gaps = [math.inf, *(b - a for a, b in itertools.pairwise(distinct)), math.inf]
        nearest = dict(zip(distinct, map(min, itertools.pairwise(gaps)), strict=False))
        sharing = Counter(dict(zip(exact, held, strict=True)).values())
        for given, kept in zip(exact, held, strict=True):
            if kept == given or given != given:
                continue
            runs_together = sharing[kept] > 1
            is_far = abs(kept - given) > max(0.5, nearest[given] / precision.COARSE)
            vanishes = abs(kept) < np.finfo(jnp.result_type(float)).tiny
            if isinstance(given, int) or runs_together or is_far or vanishes or math.isinf(kept):
                wider = f", or {precision.USE_64_BITS}" if precision.is_single() else ""
                raise ValueError(
                    f"{name} has the choice {given!r}, which {kind} cannot hold. Rescale the "
                    f"choices, or set host=True{wider}."
                )
        return array

    def lined_up_as(self, places: list[int]) -> "Choice":
        """A copy with these `places`. A file may keep other names than the objects had."""
        other = replace(self)
        vars(other)["places"] = np.array(places)
        return other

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
        same = same or [coordinate for coordinate, one in lined_up if _is_same(one, value)]
        if not same:
            raise ValueError(f"{name} is {value!r}, which is not in {self}.")
        return np.array(same[:1], float)

    def located(self, xp: Any, values: Any) -> Any:
        """The coordinates of numbers, or of objects' places in the list. Others give NaN."""
        listed = np.arange(self.count()) if self.is_opaque else self.as_array("x")
        table = np.broadcast_to(listed[self.places].astype(float), (*values.shape, len(listed)))
        given = values[..., None]
        is_same = (given == table) | (xp.isnan(given) & np.isnan(table))
        with np.errstate(invalid="ignore"):
            gaps = xp.where(is_same, 0, xp.nan_to_num(xp.abs(given - table), nan=np.inf))
        is_own = gaps.min(axis=-1) <= np.finfo(np.float32).eps * xp.abs(xp.nan_to_num(values))
        return xp.where(is_own, gaps.argmin(axis=-1).astype(float), np.nan)

    def values(self, xp: Any, part: Any) -> Any:
        """The places in the list."""
        return self.places[np.asarray(part, int)] if xp is np else looked_up(self.places, part)


def _is_same(choice: Any, value: Any) -> bool:
    if not isinstance(choice, enum.Enum) and not isinstance(value, enum.Enum):
        return np.array_equal(choice, value)
    # NumPy would cut a member's text short. A file keeps a member's value, or else its name.
    return np.ndim(value) == 0 and bool(choice == value or name_of(choice) == value)


def _hashed_name(choice: Any) -> str:
    """The same in every process, so that saved work keeps its meaning."""
    return hashlib.sha256(_name(choice).encode(errors="replace")).hexdigest()


def _name(choice: Any) -> str:
    choice = choice._asdict() if hasattr(choice, "_asdict") else choice
    if isinstance(choice, Mapping | list | tuple):
        return ",".join(map(_name, choice.items() if isinstance(choice, Mapping) else choice))
    return name_of(choice)  # which is also what a file keeps of an object
