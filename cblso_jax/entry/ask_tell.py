"""An optimizer that the caller drives: it hands out points and is told their values."""

from typing import Any

import jax
import numpy as np

from cblso_jax.core.constraints import excess
from cblso_jax.core.method import Method
from cblso_jax.core.optimizer import State
from cblso_jax.engine import host
from cblso_jax.engine.job import Run
from cblso_jax.entry.request import make_job
from cblso_jax.methods import get_method


class AskTell:
    """One run whose points you evaluate yourself: in a simulator, a queue or a laboratory.

    It follows the path of run 0 of `minimize` with the same arguments.

    >>> search = AskTell([-5, -5], [5, 5], method="adaptive_cblso", max_evaluations=2000)
    >>> while not search.done:
    ...     points = search.ask()
    ...     search.tell(((points - 1) ** 2).sum(axis=1))
    >>> bool(search.state.best_f < 1e-6)
    True
    """

    def __init__(
        self,
        lower: Any,
        upper: Any,
        *,
        method: str | Method = "cblso",
        seed: Any = 0,
        population: int | None = None,
        generations: int | None = None,
        max_evaluations: int | None = None,
        target: float | None = None,
        **options: Any,
    ) -> None:
        for name in sorted({"args", "constraints", "noisy", "vectorized"} & options.keys()):
            raise TypeError(f"AskTell calls no function, so it takes no {name}; see tell().")
        optimizer = get_method(method).bind(
            np.sum, lower, upper, population, generations, max_evaluations, options
        )
        self._single = host.detached(make_job(optimizer, seed, target), 0)
        self._run: Run | None = None
        self._constrained: bool | None = None
        self._steps = host.exchange(self._single, None)
        self._points = next(self._steps)[0]

    @property
    def done(self) -> bool:
        """Whether the budget is spent or the target reached."""
        return self._run is not None and not bool(self._run.active)

    @property
    def state(self) -> State:
        """The state after the last complete generation."""
        if self._run is None:
            raise ValueError("There is no state before the first tell().")
        return self._run.state

    def ask(self) -> Any:
        """The points to evaluate, as NumPy arrays with a row each. The same until `tell`."""
        if self.done:
            raise ValueError("The search is done; its answer is state.best_x.")
        return jax.tree.map(lambda leaf: np.array(leaf, np.float64), self._points)

    def tell(self, values: Any, constraints: Any = None) -> None:
        """Give a value for each point asked; NaN where the evaluation failed.

        Args:
            values: In the order of `ask`.
            constraints: A row for each point, feasible where every entry is <= 0. Give them in
                every call or in none.
        """
        count = len(jax.tree.leaves(self.ask())[0])
        values, violation = np.asarray(values, float), None
        if values.shape != (count,):
            raise ValueError(f"tell needs {count} values, one a point, not shape {values.shape}.")
        if self._constrained not in (None, constraints is not None):
            raise ValueError("Give constraints in every call of tell, or in none.")
        if constraints is not None:
            rows = np.asarray(constraints, float)
            if rows.shape[:1] != (count,):
                raise ValueError(f"constraints needs {count} rows, not shape {rows.shape}.")
            violation = excess(np, rows.reshape(count, -1), -np.inf, 0.0)
        self._constrained = constraints is not None
        answer = host.reply(self._steps, values, violation)
        if isinstance(answer, Run):
            self._run, self._steps = answer, host.exchange(self._single, answer)
            answer = next(self._steps)
        self._points = answer[0]
