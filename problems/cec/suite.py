"""From a year's table of functions and its data files to a `Problem`."""

import functools
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import jax.numpy as jnp
import numpy as np
from jax import Array

from problems.cec import bases as b
from problems.cec import data
from problems.cec.parts import Hybrid, Part, compose
from problems.numerics import on_vectors
from problems.problem import Problem

_UNIMODAL = b.elliptic, b.bent_cigar, b.discus, b.zakharov


@dataclass(frozen=True, eq=False)
class Suite:
    """One year's functions.

    Attributes:
        functions: The parts of each function, by its official number.
        minima: The least value of each function.
        dimensions: The dimensions that every function has.
        further_dimensions: Other dimensions, each with the functions that have it.
    """

    year: int
    functions: dict[int, list[Part]]
    minima: dict[int, int]
    dimensions: tuple[int, ...]
    default_dim: int
    further_dimensions: dict[int, tuple[int, ...]] = field(default_factory=dict)

    def id_of(self, number: int) -> str:
        return f"cec{self.year}/F{number:02d}"

    def dimensions_of(self, number: int) -> list[int]:
        further = [dim for dim, numbers in self.further_dimensions.items() if number in numbers]
        return sorted([*self.dimensions, *further])

    def describe(self, number: int) -> tuple[str, str]:
        """A function's name and category, which need no data."""
        parts = self.functions[number]
        category = _category(parts)
        if category in ("hybrid", "composition"):
            alike = [n for n, others in self.functions.items() if _category(others) == category]
            return f"{category} {alike.index(number) + 1}", category
        name = getattr(parts[0].base, "__name__", "")
        return f"shifted {'rotated ' if parts[0].rotated else ''}{name}", category

    def build(self, number: int, dim: int, folder: str | os.PathLike[str] | None) -> Problem:
        title, last = f"CEC{self.year}", max(self.functions)
        if not 1 <= number <= last:
            raise ValueError(f"{title} has the functions F01 to F{last}, not F{number:02d}.")
        if number not in self.functions:
            raise ValueError(f"{title} has no F{number:02d}: its organizers withdrew it.")
        if dim not in (dimensions := self.dimensions_of(number)):
            subject = f"F{number:02d} of {title}" if self.further_dimensions else title
            raise ValueError(f"{subject} is defined at dim {_listed(dimensions)}, not {dim}.")
        return _build(self, number, dim, data.find_folder(self.year, folder))


def _listed(numbers: Iterable[int]) -> str:
    *others, last = map(str, numbers)
    return f"{', '.join(others)} and {last}"


def _category(parts: list[Part]) -> str:
    if len(parts) > 1:
        return "composition"
    if isinstance(parts[0].base, Hybrid):
        return "hybrid"
    return "unimodal" if parts[0].base in _UNIMODAL else "multimodal"


# Checkpoints of `host=True` know the objective as `_build.<locals>.fun`, so both names must stay.
@functools.lru_cache(maxsize=512)
def _build(suite: Suite, number: int, dim: int, folder: Path) -> Problem:
    parts, f_min = suite.functions[number], suite.minima[number]
    request = folder, number, dim, len(parts)
    shifts, matrices = data.shifts(*request), data.matrices(*request)
    # Shuffle the matrix's rows, in place of the product's entries.
    if isinstance(parts[0].base, Hybrid):
        matrices = np.take_along_axis(matrices, data.permutations(*request)[:, :, None], axis=1)

    def fun(x: Array) -> Array:
        values = [
            part(x, shift, matrix)
            for part, shift, matrix in zip(parts, shifts, matrices, strict=True)
        ]
        value = values[0] if len(parts) == 1 else compose(x, parts, shifts, jnp.stack(values))
        return value + f_min

    name, category = suite.describe(number)
    box = np.full(dim, -100), np.full(dim, 100)
    x_min = parts[0].x_min(shifts[0], matrices[0])
    return Problem(
        suite.id_of(number), name, on_vectors(fun, dim), *box, float(f_min), x_min, category
    )
