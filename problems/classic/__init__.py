"""The 56 classic functions of Liu and Wu (2022), with the misprints of its appendix corrected."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from problems.classic import constants, fixed, scalable
from problems.numerics import on_vectors
from problems.problem import Problem

PI = math.pi


class Definition(NamedTuple):
    """A classic function. Its bounds, `f_min` and `x_min` may be functions of the dimension."""

    name: str
    formula: Callable[..., Any]
    dim: int
    lower: Any
    upper: Any
    f_min: Any = 0.0
    x_min: Any = 0.0

    @property
    def is_scalable(self) -> bool:
        return self.formula.__module__ == scalable.__name__


def _trid(dim: int) -> Definition:
    return Definition(
        f"trid_{dim}",
        scalable.trid,
        dim,
        lambda d: -(d**2),
        lambda d: d**2,
        lambda d: -d * (d + 4) * (d - 1) / 6,
        lambda d: np.arange(1, d + 1) * np.arange(d, 0, -1),
    )


@functools.cache
def _michalewicz_optimum(dim: int) -> tuple[float, np.ndarray]:
    """The function is separable. Each coordinate's optimum is on the ridge nearest to pi / 2."""
    i = np.arange(1.0, dim + 1)[:, None]

    def depth(x: np.ndarray) -> np.ndarray:
        return np.sin(x) * np.sin(i * x**2 / PI) ** 20

    ridges = np.clip(np.floor(i / 4 - 0.5) + np.array([0, 1]), 0, i - 1)
    low, high = PI * np.sqrt(ridges / i), PI * np.sqrt((ridges + 1) / i)
    for _ in range(60):  # bisect the slope of log(depth)
        x = (low + high) / 2
        rising = 1 / np.tan(x) + 40 * i * x / PI / np.tan(i * x**2 / PI) > 0
        low, high = np.where(rising, x, low), np.where(rising, high, x)
    return -depth(low).max(axis=1).sum(), low[np.arange(dim), depth(low).argmax(axis=1)]


def _michalewicz(dim: int) -> Definition:
    optimum = (lambda d: _michalewicz_optimum(d)[0]), (lambda d: _michalewicz_optimum(d)[1])
    return Definition(f"michalewicz_{dim}", scalable.michalewicz, dim, 0, PI, *optimum)


def _shekel(wells: int, f_min: float, x_min: list[float]) -> Definition:
    formula = functools.partial(fixed.shekel, wells)
    return Definition(f"shekel_{wells}", formula, 4, 0, 10, f_min, x_min)


def _sized(formula: Any, lower: float, upper: float, f_min: float, x_min: Any) -> Definition:
    dim = len(x_min)
    return Definition(f"{formula.__name__}_{dim}", formula, dim, lower, upper, f_min, x_min)


def _plain(formula: Any, dim: int, edge: Any, f_min: Any = 0.0, x_min: Any = 0.0) -> Definition:
    lower, upper = edge if isinstance(edge, tuple) else (-edge, edge)
    return Definition(formula.__name__, formula, dim, lower, upper, f_min, x_min)


# Minima without a closed form were polished from the basin that the literature gives.
# fmt: off
_IN_ORDER = [
    _plain(scalable.step, 30, 100),
    _plain(scalable.sphere, 30, 100),
    _plain(scalable.sum_squares, 30, 10),
    _plain(scalable.quartic, 30, 1.28),
    _plain(fixed.beale, 2, 4.5, 0, [3, 0.5]),
    _plain(fixed.easom, 2, 100, -1, PI),
    _plain(fixed.matyas, 2, 10),
    _plain(fixed.colville, 4, 10, 0, 1),
    _trid(6),
    _trid(10),
    _plain(scalable.zakharov, 10, (-5, 10)),
    _plain(scalable.powell, 24, (-4, 5)),
    _plain(scalable.schwefel_1_2, 30, 100),
    _plain(scalable.schwefel_2_21, 30, 100),
    _plain(scalable.schwefel_2_22, 30, 10),
    _plain(scalable.rosenbrock, 30, 30, 0, 1),
    _plain(scalable.dixon_price, 30, 10, 0, lambda d: 2 ** (0.5 ** np.arange(d) - 1)),
    _plain(fixed.branin, 2, ([-5, 0], [10, 15]), 0.397887357729738, [PI, 2.275]),
    _plain(fixed.bohachevsky_1, 2, 100),
    _plain(fixed.booth, 2, 10, 0, [1, 3]),
    _plain(scalable.rastrigin, 30, 5.12),
    _plain(scalable.noncontinuous_rastrigin, 30, 5.12),
    _plain(scalable.schwefel_2_26, 30, 500, lambda d: -scalable.SCHWEFEL_DEPTH * d,
           scalable.SCHWEFEL_OPTIMUM),
    _plain(scalable.schwefel_2_26_offset, 30, 500, 0, scalable.SCHWEFEL_OPTIMUM),
    _michalewicz(2),
    _michalewicz(5),
    _michalewicz(10),
    _plain(fixed.foxholes, 2, 65.536, 0.99800383779445, -31.97833484),
    _plain(fixed.schaffer, 2, 100),
    _plain(fixed.six_hump_camel, 2, 5, -1.03162845348988, [0.0898420131, -0.712656403]),
    _plain(fixed.bohachevsky_2, 2, 100),
    _plain(fixed.bohachevsky_3, 2, 100),
    _plain(fixed.shubert, 2, 10, -186.730908831024, [-7.083506408, 4.858056879]),
    _plain(fixed.goldstein_price, 2, 2, 3, [0, -1]),
    _plain(fixed.kowalik, 4, 5, 0.000307485987805606,
           [0.192833453, 0.1908362388, 0.1231172963, 0.13576599]),
    _shekel(5, -10.1531996790582, [4.000037153, 4.000133277, 4.000037153, 4.000133277]),
    _shekel(7, -10.4029405668187, [4.000572916, 4.000689366, 3.999489709, 3.999606159]),
    _shekel(10, -10.536409816692, [4.000746532, 4.000592934, 3.999663398, 3.999509801]),
    Definition("perm", scalable.perm, 4, lambda d: -d, lambda d: d, 0,
               lambda d: np.arange(1, d + 1)),
    _plain(fixed.power_sum, 4, (0, 4), 0, [1, 2, 2, 3]),
    _sized(fixed.hartman, 0, 1, -3.86278214782075, [0.1146143386, 0.55564885, 0.8525469535]),
    _sized(fixed.hartman, 0, 1, -3.32236801141552,
           [0.201689511, 0.1500106918, 0.4768739742, 0.2753324305, 0.3116516166, 0.6573005341]),
    _plain(scalable.griewank, 30, 600),
    _plain(scalable.ackley, 30, 32),
    _plain(scalable.penalized_1, 30, 50, 0, -1),
    _plain(scalable.penalized_2, 30, 50, 0, 1),
    _plain(scalable.weierstrass, 30, 0.5),
    _sized(fixed.langerman, 0, 10, -1.08093844213444, [9.681071242, 0.6666516486]),
    _sized(fixed.langerman, 0, 10, -1.49999922335249,
           [8.025000661, 9.151994867, 5.113976793, 7.620918757, 4.564030286]),
    _sized(fixed.langerman, 0, 10, -1.50000000000038, constants.ICEO_A[2]),
    _sized(fixed.modified_foxholes, 0, 10, -12.1190083797536, [8.02406532, 9.146534042]),
    _sized(fixed.modified_foxholes, 0, 10, -10.4056172389924,
           [8.024914887, 9.151725756, 5.113927812, 7.620860957, 4.564088393]),
    _sized(fixed.modified_foxholes, 0, 10, -10.2087927921538,
           [8.024966817, 9.151928382, 5.113991014, 7.620959246, 4.564022049,
            4.711005067, 2.996030606, 6.125993029, 0.734057731, 4.981999379]),
    *(_sized(fixed.fletcher_powell, -PI, PI, 0, constants.FLETCHER_POWELL_ALPHA[:dim])
      for dim in (2, 5, 10)),
]
# fmt: on
DEFINITIONS = {f"F{number:02d}": entry for number, entry in enumerate(_IN_ORDER, start=1)}

# The paper's categories, keyed by the last function of each. U and M are unimodal and multimodal. S
# and N are separable and not.
_CATEGORIES = {"F04": "US", "F17": "UN", "F27": "MS", "F56": "MN"}
_LOWER_OUTSIDE_BOX = scalable.schwefel_2_26, scalable.schwefel_2_26_offset, scalable.michalewicz


@functools.lru_cache(maxsize=256)
def build(function_id: str, dim: int) -> Problem:
    entry = DEFINITIONS[function_id]
    if dim != entry.dim and not entry.is_scalable:
        raise ValueError(f"{entry.name} has {entry.dim} variables; dim={dim} has no meaning.")
    if entry.formula is scalable.powell and dim % 4:
        raise ValueError(f"powell needs a dim that is a multiple of 4, not {dim}.")
    if entry.formula in (scalable.rosenbrock, scalable.trid) and dim < 2:
        raise ValueError(f"{entry.formula.__name__} needs a dim of at least 2, not {dim}.")
    lower, upper, f_min, x_min = (value(dim) if callable(value) else value for value in entry[3:])
    return Problem(
        id=function_id,
        name=entry.name if dim == entry.dim else entry.formula.__name__,
        fun=on_vectors(entry.formula, dim),
        lower=np.broadcast_to(lower, dim),
        upper=np.broadcast_to(upper, dim),
        f_min=float(f_min),
        x_min=np.broadcast_to(x_min, dim),
        category=next(label for last, label in _CATEGORIES.items() if function_id <= last),
        noisy=entry.formula is scalable.quartic,
        lower_outside_box=entry.formula in _LOWER_OUTSIDE_BOX,
    )
