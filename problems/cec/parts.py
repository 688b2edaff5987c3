"""How the CEC suites shift, rotate and combine their base functions."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from problems.cec import bases as b
from problems.numerics import matvec


class Hybrid(NamedTuple):
    """Base functions on consecutive blocks of the shuffled variables."""

    tenths: tuple[int, ...]
    bases: tuple[b.Base, ...]

    def __call__(self, z: Array, shift: np.ndarray) -> Array:
        def term(base: b.Base, block: Array) -> Array:
            if base is b.schaffer_f7:
                # The official code reads the first variables here, and ignores the block's own.
                return base(z[: len(block)])
            if base is b.lunacek:
                # The official code takes the signs from the start of the shift, unshuffled.
                return base(block, shift[: len(block)])
            return base(block)

        blocks = jnp.split(z, np.cumsum(self.tenths)[:-1] * len(z) // 10)
        return jnp.asarray(sum(term(*pair) for pair in zip(self.bases, blocks, strict=True)))


class Part(NamedTuple):
    """A base function with its own shift and matrix.

    Attributes:
        width: Its sigma in a composition.
        height: Its lambda in a composition.
        bias: Its least value in a composition. The default is 100 for each part before it.
        optimum: Each entry of the shifted and rotated point where `base` is least.
    """

    base: b.Base | Hybrid
    width: float = 1.0
    height: float = 1.0
    rotated: bool = True
    bias: float | None = None
    optimum: float = 0.0

    def __call__(self, x: Array, shift: np.ndarray, matrix: np.ndarray) -> Array:
        base: Any = self.base
        if base is b.lunacek:  # it rotates only its ripples
            return self.height * b.lunacek(x - shift, shift, matrix)
        z = matvec(matrix, x - shift) if self.rotated else x - shift
        return self.height * (base(z, shift) if isinstance(base, Hybrid) else base(z))

    def x_min(self, shift: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        if not self.optimum:
            return shift
        z = np.full(len(shift), self.optimum)
        return shift + (np.linalg.solve(matrix, z) if self.rotated else z)


def compose(x: Array, parts: list[Part], shifts: np.ndarray, values: Array) -> Array:
    """The parts' mean, weighted by nearness. Logarithms keep the weights finite in float32."""
    distance = jnp.sum((x - shifts) ** 2, axis=1)
    at_shift = distance == 0
    widths = np.array([part.width for part in parts], float)
    biases = [100 * place if part.bias is None else part.bias for place, part in enumerate(parts)]
    log_weight = (
        -distance / (2 * len(x) * widths**2) - jnp.log(jnp.where(at_shift, 1, distance)) / 2
    )
    weights = jax.nn.softmax(jnp.where(at_shift, 1e4, log_weight))
    return jnp.sum(weights * (values + np.array(biases, float)))
