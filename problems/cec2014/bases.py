"""The base functions of CEC2014, as the official code has them. Each is 0 at the origin."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from problems.classic import scalable
from problems.numerics import cos, positions, root, sin, sin_pi_squared

Base = Callable[[Array], Array]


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
