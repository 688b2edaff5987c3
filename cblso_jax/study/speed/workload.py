"""The work that every contender is given."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np

from cblso_jax.methods.evolution.cma import cma_es
from cblso_jax.task.checks import whole_number
from problems.numerics import cos_two_pi

BOUND = 5.12
_FEWER_ON_A_CPU = 16  # evosax's CMA-ES decomposes a matrix for each run in each generation


@dataclass(frozen=True)
class Workload:
    """By default, that of the headline comparison."""

    function: Literal["sphere", "rastrigin", "network"] = "sphere"
    dim: int = 30
    runs: int = 4096
    generations: int = 200
    population: int = 50

    def __post_init__(self) -> None:
        whole_number("dim", self.dim, most=10**7)
        for name in ("runs", "generations", "population"):
            whole_number(name, getattr(self, name))

    @property
    def plain_evaluations(self) -> int:
        """Of one run that evaluates its population once a generation."""
        return self.population * (self.generations + 1)

    @property
    def sampled_evaluations(self) -> int:
        """Of one run of an evolution strategy, which needs no first population."""
        return self.population * self.generations

    def for_strategies(self, platform: str, runs: int | None = None) -> "Workload":
        """The same problem with the usual population of CMA-ES, and fewer runs on a CPU."""
        if runs is None:
            runs = math.ceil(self.runs / _FEWER_ON_A_CPU) if platform == "cpu" else self.runs
        return replace(self, runs=runs, population=cma_es.traits.default_population(self.dim))

    @property
    def box(self) -> tuple[np.ndarray, float]:
        return np.full(self.dim, -BOUND), BOUND

    @property
    def shift(self) -> np.ndarray:
        return np.random.default_rng(0).uniform(-2, 2, self.dim)

    def objective(self, xp: Any = jnp) -> Callable[[Any], Any]:
        """In `jax.numpy` or in NumPy."""
        shift = self.shift
        cosine = cos_two_pi if xp is jnp else lambda z: np.cos(2 * np.pi * z)
        if self.function == "network":
            return _network(xp, shift)
        if self.function == "sphere":
            return lambda x: xp.sum((x - shift) ** 2, axis=-1)
        return lambda x: xp.sum((x - shift) ** 2 + 10 - 10 * cosine(x - shift), axis=-1)


def _network(xp: Any, shift: np.ndarray) -> Callable[[Any], Any]:
    """A costly objective: the squared output of a fixed network with three layers of 128 units."""
    random, widths = np.random.default_rng(0), (len(shift), 128, 128, 128)
    layers = [random.normal(size=pair) / pair[0] ** 0.5 for pair in itertools.pairwise(widths)]

    def squared_output(x: Any) -> Any:
        signal = x - shift
        for weights in layers:
            signal = xp.tanh(signal @ weights)
        return xp.sum(signal**2, axis=-1)

    return squared_output
