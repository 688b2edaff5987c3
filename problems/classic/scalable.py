"""The classic functions that have a meaning in any number of variables."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from problems.numerics import cos, cos_two_pi, positions, root, sin, sin_pi_squared

SCHWEFEL_DEPTH = 418.98288727243369  # of the best valley, per variable
SCHWEFEL_OPTIMUM = 420.9687463599821


def step(x: Array) -> Array:
    return jnp.sum(jnp.floor(x + 0.5) ** 2)


def sphere(x: Array) -> Array:
    return jnp.sum(x**2)


def sum_squares(x: Array) -> Array:
    return jnp.sum(positions(x) * x**2)


def quartic(x: Array, key: Array | None = None) -> Array:
    noise = 0.0 if key is None else jax.random.uniform(key, dtype=x.dtype)
    return jnp.sum(positions(x) * x**4) + noise


def trid(x: Array) -> Array:
    return jnp.sum((x - 1) ** 2) - jnp.sum(x[1:] * x[:-1])


def zakharov(x: Array) -> Array:
    weighted = jnp.sum(0.5 * positions(x) * x)
    return sphere(x) + weighted**2 + weighted**4


def powell(x: Array) -> Array:
    a, b, c, d = x.reshape(-1, 4).T
    return jnp.sum((a + 10 * b) ** 2 + 5 * (c - d) ** 2 + (b - 2 * c) ** 4 + 10 * (a - d) ** 4)


def schwefel_1_2(x: Array) -> Array:
    return sphere(jnp.cumsum(x))


def schwefel_2_21(x: Array) -> Array:
    return jnp.max(jnp.abs(x))


def schwefel_2_22(x: Array) -> Array:
    return jnp.sum(jnp.abs(x)) + jnp.prod(jnp.abs(x))


def rosenbrock(x: Array) -> Array:
    return jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (x[:-1] - 1) ** 2)


def dixon_price(x: Array) -> Array:
    return (x[0] - 1) ** 2 + jnp.sum(positions(x)[1:] * (2 * x[1:] ** 2 - x[:-1]) ** 2)


def rastrigin(x: Array) -> Array:
    return jnp.sum(x**2 - 10 * cos_two_pi(x) + 10)


def noncontinuous_rastrigin(x: Array) -> Array:
    # jnp.round sends ties to the even side; the definition sends them away from zero.
    halves = jax.lax.round(2 * x, jax.lax.RoundingMethod.AWAY_FROM_ZERO) / 2
    return rastrigin(jnp.where(jnp.abs(x) < 0.5, x, halves))


def schwefel_2_26(x: Array) -> Array:
    return -jnp.sum(x * sin(root(jnp.abs(x))))


def schwefel_2_26_offset(x: Array) -> Array:
    return SCHWEFEL_DEPTH * len(x) + schwefel_2_26(x)


def michalewicz(x: Array) -> Array:
    return -jnp.sum(sin(x) * sin(positions(x) * x**2 / math.pi) ** 20)


def perm(x: Array) -> Array:
    i = positions(x)
    terms = [jnp.sum((i**k + 0.5) * ((x / i) ** k - 1)) for k in range(1, len(x) + 1)]
    return sphere(jnp.stack(terms))


def griewank(x: Array) -> Array:
    return sphere(x) / 4000 - jnp.prod(cos(x / np.sqrt(np.arange(1, len(x) + 1)))) + 1


def ackley(x: Array) -> Array:
    bowl, ripple = jnp.exp(-0.2 * root(jnp.mean(x**2))), jnp.exp(jnp.mean(cos_two_pi(x)) - 1)
    return 20 * (1 - bowl) + math.e * (1 - ripple)


def _wall(x: Array, edge: float) -> Array:
    return 100 * jnp.sum(jnp.maximum(jnp.abs(x) - edge, 0) ** 4)


def penalized_1(x: Array) -> Array:
    y = (x + 1) / 4  # the usual y, less 1
    chain = jnp.sum(y[:-1] ** 2 * (1 + 10 * sin_pi_squared(y[1:])))
    return math.pi / len(x) * (10 * sin_pi_squared(y[0]) + chain + y[-1] ** 2) + _wall(x, 10)


def penalized_2(x: Array) -> Array:
    chain = jnp.sum((x[:-1] - 1) ** 2 * (1 + sin_pi_squared(3 * x[1:])))
    last = (x[-1] - 1) ** 2 * (1 + sin_pi_squared(2 * x[-1]))
    return 0.1 * (sin_pi_squared(3 * x[0]) + chain + last) + _wall(x, 5)


def weierstrass(x: Array) -> Array:
    # cos(2 pi 3^k (x + 1/2)) - cos(pi 3^k) is 2 sin(pi 3^k x)^2, which has no cancellation.
    # Two terms in three follow from the triple-angle formula; a longer chain would lose digits.
    k = np.arange(0.0, 21, 3)[:, None]
    first = sin_pi_squared(x * 3**k)
    second = first * (3 - 4 * first) ** 2
    third = second * (3 - 4 * second) ** 2
    return jnp.sum(2 * 0.5**k * (first + second / 2 + third / 4))
