"""The machine that a job runs on, and the settings of JAX that it runs under."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax


@contextmanager
def without_debugging() -> Iterator[None]:
    """The engine's programs are always compiled, and infinity is their score for "none yet"."""
    with jax.disable_jit(False), jax.debug_infs(False):
        yield
