"""What the figures need of a `Result`.

A `Result` imports the figures to draw itself, so they cannot import it.
"""

from typing import Any, Protocol

import numpy as np


class Runs(Protocol):
    """The part of a `Result` that is drawn."""

    @property
    def settings(self) -> dict[str, Any]: ...
    @property
    def best_f(self) -> np.ndarray: ...
    @property
    def feasible(self) -> np.ndarray: ...
    @property
    def history(self) -> np.ndarray: ...
    @property
    def history_evaluations(self) -> np.ndarray: ...


class Minima(Runs, Protocol):
    """The part of what `Result.minima` returns that is drawn."""

    @property
    def counts(self) -> Any: ...
    @property
    def dataset(self) -> np.ndarray: ...
