"""The description of a test problem."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Problem:
    """An objective in `jax.numpy`, its box and its best known optimum.

    Attributes:
        id: Its key for `problems.get`, such as "F16".
        name: Its usual name.
        fun: Maps one point to a scalar, or to a vector in the category "pareto". A noisy problem
            takes `(x, key)`, and has no noise without a key.
        lower: Lower bounds, one per variable.
        upper: Upper bounds.
        f_min: The least value in the box, or `None` where it is not known.
        x_min: One point that has it, or `None`.
        category: The family that the problem belongs to.
        noisy: Whether `fun` takes a key.
        constraints: Maps one point to an array, or is `None`. A point is feasible if every entry is
            <= 0.
        integrality: A mask of the variables that are whole numbers, or `None`.
        args: Data to pass to `fun` and `constraints` after the point.
        lower_outside_box: Whether `fun` falls below `f_min` outside the box.
    """

    id: str
    name: str
    fun: Callable[..., Any] = field(repr=False)
    lower: np.ndarray = field(repr=False)
    upper: np.ndarray = field(repr=False)
    f_min: float | None = None
    x_min: np.ndarray | None = field(default=None, repr=False)
    category: str = ""
    noisy: bool = False
    constraints: Callable[..., Any] | None = field(default=None, repr=False)
    integrality: np.ndarray | None = field(default=None, repr=False)
    args: tuple[Any, ...] = field(default=(), repr=False)
    lower_outside_box: bool = field(default=False, repr=False)

    def __post_init__(self) -> None:
        # Problems are cached and shared, so a caller must not be able to change one.
        for name in ("lower", "upper", "x_min"):
            if getattr(self, name) is not None:
                array = np.array(getattr(self, name), np.float64)
                array.setflags(write=False)
                object.__setattr__(self, name, array)

    @property
    def dim(self) -> int:
        """The number of variables."""
        return len(self.lower)
