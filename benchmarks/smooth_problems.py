"""Smooth problems with many minima, from eight fields. Their data are made up from fixed seeds."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


class Smooth(NamedTuple):
    fun: Callable[[Array], Array]
    lower: np.ndarray
    upper: np.ndarray


def _within(fun: Callable[[Array], Array], dim: int, low: float, high: float) -> Smooth:
    return Smooth(fun, np.full(dim, float(low)), np.full(dim, float(high)))


def _squared_distances(points: Array) -> Array:
    """A matrix, with 1 on its diagonal."""
    squares = (points**2).sum(axis=1)
    pairs = sum((a[:, None] - a) ** 2 for a in points.T)
    return pairs + jnp.eye(len(squares))


def cluster(atoms: int = 38) -> Smooth:
    """Lennard-Jones atoms. The best known energy of 38 is -173.928427."""

    def energy(x: Array) -> Array:
        sixth = (1 - jnp.eye(atoms)) / _squared_distances(x.reshape(atoms, 3)) ** 3
        return 2 * (sixth * sixth - sixth).sum()

    return _within(energy, 3 * atoms, -0.6 * atoms ** (1 / 3), 0.6 * atoms ** (1 / 3))


def sensors(count: int = 40) -> Smooth:
    """Sensors in a plane, placed by their distances to near neighbours. The least is 0."""
    true = np.random.default_rng(1).uniform(-1, 1, (count, 2))
    distances = np.linalg.norm(true[:, None] - true, axis=-1)
    near = (distances > 0) & (distances < np.sort(distances, axis=1)[:, 7:8])

    def stress(x: Array) -> Array:
        found = jnp.sqrt(_squared_distances(x.reshape(count, 2)) + 1e-12)
        return jnp.where(near, (found - distances) ** 2, 0).sum()

    return _within(stress, 2 * count, -1.5, 1.5)


def coating(layers: int = 16) -> Smooth:
    """The thicknesses of a stack of films that reflects a band of light, and passes the rest."""
    waves = np.linspace(0.45, 0.85, 24)
    wanted, indices = (np.abs(waves - 0.65) < 0.06) * 1.0, np.resize([2.3, 1.38], layers)

    def error(thicknesses: Array) -> Array:
        def through(fields: tuple[Array, Array], layer: tuple[Array, Array]) -> tuple:
            (electric, magnetic), (index, thickness) = fields, layer
            phase = 2 * np.pi * index * thickness / waves
            cos, sin = jnp.cos(phase), 1j * jnp.sin(phase)
            return (
                cos * electric + sin * magnetic / index,
                sin * index * electric + cos * magnetic,
            ), None

        glass = jnp.ones(len(waves), complex), jnp.full(len(waves), 1.52, complex)
        (electric, magnetic), _ = jax.lax.scan(through, glass, (indices, thicknesses))
        reflected = (electric - magnetic) / (electric + magnetic)
        return ((reflected.real**2 + reflected.imag**2 - wanted) ** 2).mean()

    return _within(error, layers, 0, 0.3)


def mixture(parts: int = 8) -> Smooth:
    """The negative log-likelihood of round normal clusters in a plane."""
    rng = np.random.default_rng(2)
    centres, sizes = rng.uniform(-4, 4, (parts, 2)), rng.uniform(0.15, 0.7, parts)
    own = rng.choice(parts, 160, p=rng.dirichlet(np.full(parts, 4.0)))
    data = centres[own] + sizes[own, None] * rng.normal(size=(160, 2))

    def cost(x: Array) -> Array:
        across, up, spread, weight = x.reshape(parts, 4).T
        squares = (data[:, 0] - across[:, None]) ** 2 + (data[:, 1] - up[:, None]) ** 2
        level = jax.nn.log_softmax(weight) - 2 * spread
        each = level[:, None] - squares * jnp.exp(-2 * spread)[:, None] / 2
        return -jax.nn.logsumexp(each, axis=0).mean()

    return Smooth(cost, np.tile([-5, -5, -2.0, -2], parts), np.tile([5, 5, 1.0, 2], parts))


def network(units: int = 8) -> Smooth:
    """A small network's fit to the outputs of another. The least is 0."""
    rng = np.random.default_rng(3)
    inputs = rng.normal(size=(80, 4))

    def outputs(x: Array) -> Array:
        weights = x.reshape(units, 6)
        return jnp.tanh(inputs @ weights[:, :4].T + weights[:, 4]) @ weights[:, 5]

    wanted = np.asarray(outputs(rng.uniform(-2, 2, 6 * units)))
    return _within(lambda x: ((outputs(x) - wanted) ** 2).mean(), 6 * units, -3, 3)


def oscillators(count: int = 150) -> Smooth:
    """The angles of spins on a ring with random couplings: an XY spin glass."""
    rng, reaches = np.random.default_rng(4), (1, 5, 22)
    couplings = rng.normal(size=(len(reaches), count))

    def energy(angles: Array) -> Array:
        pairs = zip(couplings, reaches, strict=True)
        return sum((own * jnp.cos(angles - jnp.roll(angles, k))).sum() for own, k in pairs)

    return _within(energy, count, -2 * np.pi, 2 * np.pi)


def antenna(elements: int = 24) -> Smooth:
    """Where to put an array's elements on a line, for the least power in its side lobes."""
    directions = np.linspace(0.06, 1, 100)

    def side_lobes(places: Array) -> Array:
        phases = 2 * np.pi * directions[:, None] * places
        power = jnp.cos(phases).mean(axis=1) ** 2 + jnp.sin(phases).mean(axis=1) ** 2
        return jnp.sqrt((power**2).mean())

    return _within(side_lobes, elements, 0, elements)


def tones(count: int = 4) -> Smooth:
    """The frequencies, dampings and amplitudes of some decaying tones in a noisy signal."""
    rng, times = np.random.default_rng(5), np.linspace(0, 4, 120)

    def signal(x: Array) -> Array:
        pitch, decay, size = x.reshape(count, 3).T[..., None]
        return (size * jnp.exp(-decay * times) * jnp.sin(pitch * times)).sum(axis=0)

    lower, upper = np.tile([1.0, 0, -2], count), np.tile([80.0, 2, 2], count)
    heard = np.asarray(signal(rng.uniform(lower, upper))) + 0.02 * rng.normal(size=len(times))
    return Smooth(lambda x: ((signal(x) - heard) ** 2).mean(), lower, upper)


TUNED_ON = cluster, sensors, coating, mixture, network
HELD_OUT = oscillators, antenna, tones
