"""The base functions of the CEC suites, as the official code has them.

Each has the minimum 0. It lies at the origin, except in `uncentred_levy`.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from problems.classic import scalable
from problems.numerics import cos, cos_two_pi, matvec, positions, root, sin, sin_pi_squared

Base = Callable[..., Array]  # all but `lunacek` take only the point


def elliptic(z: Array) -> Array:
    return jnp.sum(np.logspace(0, 6, len(z)) * z**2)


def bent_cigar(z: Array) -> Array:
    return jnp.sum(np.where(np.arange(len(z)) == 0, 1, 1e6) * z**2)


def discus(z: Array) -> Array:
    return jnp.sum(np.where(np.arange(len(z)) == 0, 1e6, 1) * z**2)


def rosenbrock(z: Array) -> Array:
    return scalable.rosenbrock(0.02048 * z + 1)


def ackley(z: Array) -> Array:
    return scalable.ackley(z)


def weierstrass(z: Array) -> Array:
    return scalable.weierstrass(0.005 * z)


def griewank(z: Array) -> Array:
    return scalable.griewank(6 * z)


def rastrigin(z: Array) -> Array:
    return scalable.rastrigin(0.0512 * z)


def schwefel(z: Array) -> Array:
    u = 10 * z + 420.9687462275036
    size = jnp.abs(u)
    folded = jnp.where(size <= 500, size, 500 - (size - 500 * jnp.floor(size / 500)))
    penalty = jnp.maximum(size - 500, 0) ** 2 / (10_000 * len(z))
    return jnp.sum(418.9828872724338 - jnp.sign(u) * folded * sin(root(folded)) + penalty)


def katsuura(z: Array) -> Array:
    powers = 2.0 ** np.arange(1, 33)[:, None]
    scaled = powers * (0.05 * z)
    teeth = jnp.sum(jnp.abs(scaled - jnp.round(scaled)) * (1 / powers), axis=0)
    # A sum of logarithms, since the product itself overflows float32.
    return 10 / len(z) ** 2 * jnp.expm1(10 / len(z) ** 1.2 * jnp.log1p(positions(z) * teeth).sum())


def _cat_terms(z: Array) -> tuple[Array, Array, Array]:
    u = 0.05 * z - 1
    square, total = jnp.sum(u**2), jnp.sum(u)
    return square, total, (square / 2 + total) / len(z) + 0.5


def happy_cat(z: Array) -> Array:
    square, _, slope = _cat_terms(z)
    return root(root(jnp.abs(square - len(z)))) + slope


def hgbat(z: Array) -> Array:
    square, total, slope = _cat_terms(z)
    return root(jnp.abs((square - total) * (square + total))) + slope


def griewank_rosenbrock(z: Array) -> Array:
    u = 0.05 * z + 1
    t = 100 * (u**2 - jnp.roll(u, -1)) ** 2 + (u - 1) ** 2
    return jnp.sum(t**2 / 4000 - cos(t) + 1)


def scaffer(z: Array) -> Array:
    square = z**2 + jnp.roll(z, -1) ** 2
    return jnp.sum(0.5 + (sin_pi_squared(root(square) / np.pi) - 0.5) / (1 + 0.001 * square) ** 2)


def zakharov(z: Array) -> Array:
    return scalable.zakharov(z)


def levy(z: Array) -> Array:
    # The official code does not shrink z to the usual box, as it does for Rastrigin's function.
    w = z / 4  # the usual w, less 1
    chain = jnp.sum(w[:-1] ** 2 * (1 + 10 * sin_pi_squared(w[:-1] + 1 / np.pi)))
    return sin_pi_squared(w[0]) + chain + w[-1] ** 2 * (1 + sin_pi_squared(2 * w[-1]))


def uncentred_levy(z: Array) -> Array:
    return levy(z - 1)


def schaffer_f7(z: Array) -> Array:
    square = z[:-1] ** 2 + z[1:] ** 2
    # The power has no slope at 0, where the term vanishes anyway.
    ripple = sin_pi_squared(50 / np.pi * jnp.where(square == 0, 1, square) ** 0.1)
    return jnp.mean(root(root(square)) * (1 + ripple)) ** 2


def lunacek(z: Array, shift: np.ndarray, matrix: np.ndarray | None = None) -> Array:
    """Lunacek's bi-Rastrigin. The shift's signs turn the second funnel towards the box's centre."""
    u = z * np.where(shift < 0, -0.2, 0.2)
    steepness = 1 - 1 / (2 * (len(z) + 20) ** 0.5 - 8.2)
    gap = 2.5 + ((2.5**2 - 1) / steepness) ** 0.5
    funnels = jnp.minimum(jnp.sum(u**2), len(z) + steepness * jnp.sum((u + gap) ** 2))
    return funnels + 10 * jnp.sum(1 - cos_two_pi(u if matrix is None else matvec(matrix, u)))
