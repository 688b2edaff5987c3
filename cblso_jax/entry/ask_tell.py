"""An optimizer that the caller drives: it hands out points and is told their values."""

from typing import Any

import jax
import numpy as np

from cblso_jax.core.constraints import excess, real_values
from cblso_jax.core.method import Method
from cblso_jax.core.optimizer import State
from cblso_jax.engine.exchange import Exchange
from cblso_jax.entry.request import make_job
from cblso_jax.methods import get_method


class AskTell:
    """One run whose points you evaluate yourself: in a simulator, a queue or a laboratory.

    It is run 0 of `minimize` with the same arguments and `host=True`, so it works in float64. It
    can be pickled or copied at any time.

    >>> search = AskTell([-5, -5], [5, 5], method="adaptive_cblso", max_evaluations=2000)
    >>> while not search.done:
    ...     points = search.ask()
    ...     search.tell(((points - 1) ** 2).sum(axis=1))
    >>> bool(search.state.best_f < 1e-6)
    True
    """

    def __init__(
        self,
        lower: Any = None,
        upper: Any = None,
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
        with jax.enable_x64(True):
            budget = population, generations, max_evaluations
            optimizer = get_method(method).bind(np.sum, lower, upper, *budget, options, host=True)
        self._space = optimizer.task.space
        self._exchange = Exchange(make_job(optimizer, seed, target), 0)
        self._reads_margins = optimizer.method.value.reads_margins
        self._constrained: bool | None = None
        self._entries: int | None = None

    @property
    def done(self) -> bool:
        """Whether the budget is spent or the target reached."""
        return self._exchange.done

    @property
    def state(self) -> State:
        """The state after the last complete generation, in NumPy arrays."""
        if (run := self._exchange.run) is None:
            raise ValueError("There is no state before the first tell().")
        return run.state._replace(best_x=self._space.shown(run.state.best_x))

    def ask(self) -> Any:
        """The points to evaluate, as NumPy arrays with a row each. The same until `tell`."""
        if self.done:
            raise ValueError("The search is done; its answer is state.best_x.")
        return self._space.shown(self._space.unflatten(self._exchange.points))

    def tell(self, values: Any, constraints: Any = None) -> None:
        """Give a value for each point asked; NaN where the evaluation failed.

        Args:
            values: In the order of `ask`.
            constraints: A row for each point, feasible where every entry is <= 0. Give them in
                every call or in none.
        """
        count = len(jax.tree.leaves(self.ask())[0])
        if np.iscomplexobj(values):
            raise TypeError("tell needs real values, not complex ones.")
        values, violation, rows = np.ma.filled(np.ma.asarray(values, float), np.nan), None, None
        if values.shape not in ((count,), (count, 1)):
            raise ValueError(f"tell needs {count} values, one a point, not shape {values.shape}.")
        if self._constrained not in (None, constraints is not None):
            raise ValueError("Give constraints in every call of tell, or in none.")
        if constraints is not None:
            rows = real_values(np, constraints)
            if rows.shape[:1] != (count,):
                raise ValueError(f"constraints needs {count} rows, not shape {rows.shape}.")
            rows = rows.reshape(count, -1)
            violation = excess(np, rows, -np.inf, 0.0)
            if self._reads_margins and self._entries not in (None, rows.shape[1]):
                raise ValueError(f"constraints had {self._entries} entries a point until now.")
            self._entries = rows.shape[1]
        self._constrained = constraints is not None
        self._exchange.tell((values.ravel(), violation, rows if self._reads_margins else None))
