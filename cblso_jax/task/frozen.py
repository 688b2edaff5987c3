"""Detects random numbers that tracing freezes: those of NumPy's and Python's generators."""

import random
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from cblso_jax.compiler.fingerprint import Fingerprint
from cblso_jax.compiler.liveness import live_part

_MOST_TRACES = 12  # a draw with few outcomes may repeat by chance
_MOST_REMEMBERED = 4096
_repeatable: set[str] = set()  # the digests of traces that came out the same twice


def is_repeatable(first: Any, mark: Fingerprint, trace: Callable[[], Any]) -> bool:
    """Whether `trace()` computes what the `first` trace did. One that has is not tried again."""
    if mark.digest in _repeatable:
        return True
    for _ in range(_MOST_TRACES):
        before = _global_generators()
        with warnings.catch_warnings(action="ignore"):  # the first trace gave them
            again = trace()
        if Fingerprint(again).digest != mark.digest and _computed(again) != _computed(first):
            return False
        if _global_generators() == before:
            break
    if len(_repeatable) >= _MOST_REMEMBERED:
        _repeatable.clear()
    _repeatable.add(mark.digest)
    return True


def warn_of_frozen_draws(who: str, fix: str) -> None:
    warnings.warn(
        f"{who} came out differently when it was traced twice. It probably draws from NumPy's or "
        "Python's random generators, and tracing freezes the first draw for the whole search. "
        + fix,
        stacklevel=3,
    )


def _computed(traced: Any) -> str:
    """A digest without the prints, whose text may hold a count or the time."""
    equations, constants, reads = live_part(traced)
    steps = [(a.primitive.name, sorted(a.params.items())) for a in equations]
    return Fingerprint([steps, constants, reads]).digest


def _global_generators() -> tuple[Any, ...]:
    state: Any = np.random.get_state(legacy=False)
    parts = {name: np.asarray(part).tolist() for name, part in state.pop("state").items()}
    return random.getstate(), parts, state
