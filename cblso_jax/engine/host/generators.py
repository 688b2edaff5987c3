"""Gives a worker's copies of random generators new streams, so that none replays another's."""

import random
import secrets
from collections.abc import Iterable
from typing import Any

import numpy as np

GENERATORS = (
    np.random.Generator,
    np.random.BitGenerator,
    np.random.RandomState,
    np.random.SeedSequence,
    random.Random,
)


def global_generator(module: str) -> Any:
    """The generator behind the functions of `random` or of `numpy.random`."""
    method: Any = random.seed if module == "random" else np.random.random_sample
    return method.__self__


GLOBAL_GENERATORS = {name: global_generator(name) for name in ("random", "numpy.random")}


def reseed(generators: Iterable[Any]) -> None:
    """Seeds each in place, from the operating system."""
    for generator in generators:
        if isinstance(generator, random.Random):
            generator.seed(secrets.randbits(128))
        elif isinstance(generator, np.random.SeedSequence):
            # Only its children change. A generator made from the sequence itself is deterministic.
            state = generator.state | {"n_children_spawned": secrets.randbits(31)}
            type(generator).__init__(generator, **state)
        elif isinstance(generator, np.random.RandomState):
            fresh = type(generator._bit_generator)()
            generator.set_state({**fresh.state, "has_gauss": 0, "gauss": 0.0})
        else:
            bits = getattr(generator, "bit_generator", generator)
            bits.__setstate__(type(bits)().__getstate__())  # with the seed that `spawn` uses
