"""The classic functions whose size is set by their formula or their table of constants."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from problems.classic import constants
from problems.numerics import cos, cos_two_pi, root, sin


def _squared_distances(x: Array, centres: np.ndarray) -> Array:
    return jnp.sum((x - centres[:, : len(x)]) ** 2, axis=1)


def beale(x: Array) -> Array:
    a, b = x
    return (1.5 - a + a * b) ** 2 + (2.25 - a + a * b**2) ** 2 + (2.625 - a + a * b**3) ** 2


def easom(x: Array) -> Array:
    return -cos(x[0]) * cos(x[1]) * jnp.exp(-jnp.sum((x - math.pi) ** 2))


def matyas(x: Array) -> Array:
    return 0.26 * jnp.sum(x**2) - 0.48 * x[0] * x[1]


def colville(x: Array) -> Array:
    a, b, c, d = x
    valleys = 100 * (a**2 - b) ** 2 + (a - 1) ** 2 + (c - 1) ** 2 + 90 * (c**2 - d) ** 2
    return valleys + 10.1 * ((b - 1) ** 2 + (d - 1) ** 2) + 19.8 * (b - 1) * (d - 1)


def branin(x: Array) -> Array:
    a, b = x
    valley = b - 5.1 * a**2 / (4 * math.pi**2) + 5 * a / math.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * math.pi)) * cos(a) + 10


def bohachevsky_1(x: Array) -> Array:
    a, b = x
    return a**2 + 2 * b**2 + 0.3 * (1 - cos_two_pi(1.5 * a)) + 0.4 * (1 - cos_two_pi(2 * b))


def bohachevsky_2(x: Array) -> Array:
    a, b = x
    return a**2 + 2 * b**2 + 0.3 * (1 - cos_two_pi(1.5 * a) * cos_two_pi(2 * b))


def bohachevsky_3(x: Array) -> Array:
    a, b = x
    return a**2 + 2 * b**2 + 0.3 * (1 - cos_two_pi(1.5 * a + 2 * b))


def booth(x: Array) -> Array:
    a, b = x
    return (a + 2 * b - 7) ** 2 + (2 * a + b - 5) ** 2


def foxholes(x: Array) -> Array:
    holes = np.arange(1.0, 26) + jnp.sum((x - constants.FOXHOLES.astype(float)) ** 6, axis=1)
    return 1 / (1 / 500 + jnp.sum(1 / holes))


def schaffer(x: Array) -> Array:
    square = jnp.sum(x**2)
    return 0.5 + (sin(root(square)) ** 2 - 0.5) / (1 + 0.001 * square) ** 2


def six_hump_camel(x: Array) -> Array:
    a, b = x
    return 4 * a**2 - 2.1 * a**4 + a**6 / 3 + a * b - 4 * b**2 + 4 * b**4


def shubert(x: Array) -> Array:
    k = np.arange(1.0, 6)
    return jnp.prod(jnp.sum(k * cos((k + 1) * x[:, None] + k), axis=1))


def goldstein_price(x: Array) -> Array:
    a, b = x
    first = (a + b + 1) ** 2 * (19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2)
    second = (2 * a - 3 * b) ** 2 * (18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2)
    return (1 + first) * (30 + second)


def kowalik(x: Array) -> Array:
    b = constants.KOWALIK_B
    model = x[0] * (b**2 + b * x[1]) / (b**2 + b * x[2] + x[3])
    return jnp.sum((constants.KOWALIK_A - model) ** 2)


def shekel(wells: int, x: Array) -> Array:
    distances = _squared_distances(x, constants.SHEKEL_A[:wells])
    return -jnp.sum(1 / (constants.SHEKEL_C[:wells] + distances))


def power_sum(x: Array) -> Array:
    misses = [jnp.sum(x**k) - goal for k, goal in enumerate((8, 18, 44, 114), start=1)]
    return jnp.sum(jnp.stack(misses) ** 2)


def hartman(x: Array) -> Array:
    widths, centres = {
        3: (constants.HARTMAN3_A, constants.HARTMAN3_P),
        6: (constants.HARTMAN6_A, constants.HARTMAN6_P),
    }[len(x)]
    return -jnp.sum(constants.HARTMAN_C * jnp.exp(-jnp.sum(widths * (x - centres) ** 2, axis=1)))


def langerman(x: Array) -> Array:
    r = _squared_distances(x, constants.ICEO_A[: len(x)])
    return -jnp.sum(constants.LANGERMAN_C[: len(x)] * jnp.exp(-r / math.pi) * cos_two_pi(r / 2))


def modified_foxholes(x: Array) -> Array:
    return -jnp.sum(1 / (constants.MODIFIED_FOXHOLES_C + _squared_distances(x, constants.ICEO_A)))


def fletcher_powell(x: Array) -> Array:
    n = len(x)
    a, b = (
        m[:n, :n].astype(float) for m in (constants.FLETCHER_POWELL_A, constants.FLETCHER_POWELL_B)
    )
    alpha = constants.FLETCHER_POWELL_ALPHA[:n]
    misses = jnp.sum(a * (np.sin(alpha) - sin(x)) + b * (np.cos(alpha) - cos(x)), axis=1)
    return jnp.sum(misses**2)
