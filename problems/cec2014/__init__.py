"""The 30 functions of CEC2014 (Liang, Qu and Suganthan, 2013), following the official code.

Function k has the minimum 100 k. The matrices are used as stored; most are not orthogonal.
"""

import functools
import os
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from problems.cec2014 import bases as b
from problems.cec2014 import data
from problems.numerics import matvec, on_vectors
from problems.problem import Problem

DIMENSIONS = (10, 30, 50, 100)


class Hybrid(NamedTuple):
    """Base functions on consecutive blocks of the shuffled variables."""

    tenths: tuple[int, ...]
    bases: tuple[b.Base, ...]

    def __call__(self, z: Array) -> Array:
        blocks = jnp.split(z, np.cumsum(self.tenths)[:-1] * len(z) // 10)
        return jnp.asarray(sum(base(z) for base, z in zip(self.bases, blocks, strict=True)))


class Part(NamedTuple):
    """A base function with its own shift and matrix; `width` and `height` are sigma and lambda."""

    base: b.Base | Hybrid
    width: float = 1.0
    height: float = 1.0
    rotated: bool = True


_HYBRIDS = [
    Hybrid((3, 3, 4), (b.schwefel, b.rastrigin, b.elliptic)),
    Hybrid((3, 3, 4), (b.bent_cigar, b.hgbat, b.rastrigin)),
    Hybrid((2, 2, 3, 3), (b.griewank, b.weierstrass, b.rosenbrock, b.scaffer)),
    Hybrid((2, 2, 3, 3), (b.hgbat, b.discus, b.griewank_rosenbrock, b.rastrigin)),
    Hybrid((1, 2, 2, 2, 3), (b.scaffer, b.hgbat, b.rosenbrock, b.schwefel, b.elliptic)),
    Hybrid((1, 2, 2, 2, 3), (b.katsuura, b.happy_cat, b.griewank_rosenbrock, b.schwefel, b.ackley)),
]
# fmt: off
_FUNCTIONS: list[list[Part]] = [
    [Part(b.elliptic)], [Part(b.bent_cigar)], [Part(b.discus)], [Part(b.rosenbrock)],
    [Part(b.ackley)], [Part(b.weierstrass)], [Part(b.griewank)],
    [Part(b.rastrigin, rotated=False)], [Part(b.rastrigin)],
    [Part(b.schwefel, rotated=False)], [Part(b.schwefel)],
    [Part(b.katsuura)], [Part(b.happy_cat)], [Part(b.hgbat)], [Part(b.griewank_rosenbrock)],
    [Part(b.scaffer)],
    *([Part(hybrid)] for hybrid in _HYBRIDS),
    [Part(b.rosenbrock, 10), Part(b.elliptic, 20, 1e-6), Part(b.bent_cigar, 30, 1e-26),
     Part(b.discus, 40, 1e-6), Part(b.elliptic, 50, 1e-6, rotated=False)],
    [Part(b.schwefel, 20, rotated=False), Part(b.rastrigin, 20), Part(b.hgbat, 20)],
    [Part(b.schwefel, 10, 0.25), Part(b.rastrigin, 30), Part(b.elliptic, 50, 1e-7)],
    [Part(b.schwefel, 10, 0.25), Part(b.happy_cat, 10), Part(b.elliptic, 10, 1e-7),
     Part(b.weierstrass, 10, 2.5), Part(b.griewank, 10, 10)],
    [Part(b.hgbat, 10, 10), Part(b.rastrigin, 10, 10), Part(b.schwefel, 10, 2.5),
     Part(b.weierstrass, 20, 25), Part(b.elliptic, 20, 1e-6)],
    [Part(b.griewank_rosenbrock, 10, 2.5), Part(b.happy_cat, 20, 10), Part(b.schwefel, 30, 2.5),
     Part(b.scaffer, 40, 5e-4), Part(b.elliptic, 50, 1e-6)],
    [Part(_HYBRIDS[0], 10), Part(_HYBRIDS[1], 30), Part(_HYBRIDS[2], 50)],
    [Part(_HYBRIDS[3], 10), Part(_HYBRIDS[4], 30), Part(_HYBRIDS[5], 50)],
]
# fmt: on
_CATEGORIES = {3: "unimodal", 16: "multimodal", 22: "hybrid", 30: "composition"}


def describe(number: int) -> tuple[str, str]:
    """A function's name and category, which need no data."""
    category = next(label for last, label in _CATEGORIES.items() if number <= last)
    if number > 16:
        return f"{category} {number - (16 if category == 'hybrid' else 22)}", category
    (part,) = _FUNCTIONS[number - 1]
    name = getattr(part.base, "__name__", "")
    return f"shifted {'rotated ' if part.rotated else ''}{name}", category


def build(number: int, dim: int, folder: str | os.PathLike[str] | None) -> Problem:
    if not 1 <= number <= 30:
        raise ValueError(f"CEC2014 has the functions F01 to F30, not F{number:02d}.")
    if dim not in DIMENSIONS:
        raise ValueError(f"CEC2014 is defined at dim 10, 30, 50 and 100, not {dim}.")
    return _build(number, dim, data.find_folder(folder))


@functools.lru_cache(maxsize=128)
def _build(number: int, dim: int, folder: Path) -> Problem:
    parts = _FUNCTIONS[number - 1]
    request = folder, number, dim, len(parts)
    shifts, matrices = data.shifts(*request), data.matrices(*request)
    # Shuffle the matrix's rows, in place of the product's entries.
    if isinstance(parts[0].base, Hybrid):
        matrices = np.take_along_axis(matrices, data.permutations(*request)[:, :, None], axis=1)

    def fun(x: Array) -> Array:
        values = [
            part.height * part.base(matvec(matrix, x - shift) if part.rotated else x - shift)
            for part, shift, matrix in zip(parts, shifts, matrices, strict=True)
        ]
        value = values[0] if len(parts) == 1 else _compose(x, parts, shifts, jnp.stack(values))
        return value + 100 * number

    name, category = describe(number)
    box = np.full(dim, -100), np.full(dim, 100)
    return Problem(
        f"cec2014/F{number:02d}",
        name,
        on_vectors(fun, dim),
        *box,
        100.0 * number,
        shifts[0],
        category,
    )


def _compose(x: Array, parts: list[Part], shifts: np.ndarray, values: Array) -> Array:
    """The parts' mean, weighted by nearness. Logarithms keep the weights finite in float32."""
    distance = jnp.sum((x - shifts) ** 2, axis=1)
    at_shift = distance == 0
    widths = np.array([part.width for part in parts], float)
    log_weight = (
        -distance / (2 * len(x) * widths**2) - jnp.log(jnp.where(at_shift, 1, distance)) / 2
    )
    weights = jax.nn.softmax(jnp.where(at_shift, 1e4, log_weight))
    return jnp.sum(weights * (values + 100.0 * np.arange(len(parts))))
