"""An optimizer that the caller drives: it hands out points and is told their values."""

import copy
import io
import warnings
from typing import Any

import jax
import numpy as np

from cblso_jax.core.method import Budget, Method
from cblso_jax.core.state import State
from cblso_jax.engine.host.ask_tell import HostAskTell
from cblso_jax.entry import saved_search
from cblso_jax.entry.answers import checked_answer, refuse_functions
from cblso_jax.files import PathLike
from cblso_jax.methods.registry import get_method
from cblso_jax.pickles import by_public_name
from cblso_jax.results import archive
from cblso_jax.task.description import TASK_OPTIONS
from cblso_jax.task.trees import map_in_order
from cblso_jax.task.variables import Variables

_ATTRIBUTES_OF_0_2 = {"_space", "_exchange", "_reads_margins", "_constrained", "_entries"}


class AskTell:
    """One run whose points you evaluate yourself: in a simulator, a queue or a laboratory.

    It is run 0 of `minimize` with the same arguments and `host=True`, so it works in float64. It
    can be saved, pickled or copied at any time.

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
        refuse_functions("AskTell", options)
        method, budget = get_method(method), Budget(population, generations, max_evaluations)
        with jax.enable_x64(True):
            task = method.bind(np.sum, lower, upper, budget, options, host=True).task
        own = {name: options[name] for name in options.keys() - TASK_OPTIONS}
        own["maximize"] = task.maximize
        with warnings.catch_warnings(action="ignore"):  # they were given a moment ago
            job = saved_search.flat_job(method, task.space, budget, own, seed, target)
        form = saved_search.form_of(task.space)
        self._search = saved_search.Search(job, form, HostAskTell(job, 0), None)

    @property
    def done(self) -> bool:
        """Whether the budget is spent or the target reached."""
        return self._search.machine.done

    @property
    def state(self) -> State:
        """The state after the last complete generation, in NumPy arrays."""
        if (run := self._search.machine.run) is None:
            raise ValueError("There is no state before the first tell().")
        return run.state._replace(best_x=self._shown(run.state.best_x))

    def ask(self) -> Any:
        """The points to evaluate, as NumPy arrays with a row each. The same until `tell`."""
        if self.done:
            raise ValueError("The search is done; its answer is state.best_x.")
        return self._shown(self._search.machine.points)

    def tell(self, values: Any, constraints: Any = None) -> None:
        """Give a value for each point asked; NaN where the evaluation failed.

        Args:
            values: In the order of `ask`.
            constraints: A row for each point, feasible where every entry is <= 0. Give them in
                every call or in none.
        """
        search, count = self._search, len(jax.tree.leaves(self.ask())[0])
        reads_margins = search.job.optimizer.traits.reads_margins
        if search.machine.has_begun and (search.constraints is None) != (constraints is None):
            raise ValueError("Give constraints in every call of tell, or in none.")
        entries = search.constraints if reads_margins else None
        values, violation, rows = checked_answer(np, count, values, constraints, entries)
        self._search = search._replace(constraints=None if rows is None else rows.shape[1])
        search.machine.tell((values, violation, rows if reads_margins else None))

    def save(self, path: PathLike) -> None:
        """Write the search as it stands. `load` gives it back, asking for the same points."""
        header, arrays, others = saved_search.packed(self._search)
        for name, value in (others.parameters or {}).items():
            raise TypeError(
                f"A file cannot hold the parameter {name} = {value!r}. Pickle the search instead."
            )
        archive.write(path, "search", header, arrays)

    def _shown(self, flat: np.ndarray) -> Any:
        form = self._search.form
        if isinstance(form, Variables):
            return form.on_host(flat)
        return map_in_order(lambda places: np.asarray(flat.take(places, axis=-1)), form)

    def __copy__(self) -> "AskTell":
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        other._search = self._search._replace(machine=copy.copy(self._search.machine))
        return other

    def __reduce__(self) -> tuple[Any, ...]:
        with warnings.catch_warnings(action="ignore"):  # the objects travel beside the file
            header, arrays, others = saved_search.packed(self._search)
        archive.write_stream(file := io.BytesIO(), "search", header, arrays)
        state = vars(self) | {"_search": (file.getvalue(), others._asdict())}
        if type(self) is AskTell:
            return by_public_name("AskTell", state)
        return object.__new__, (type(self),), state

    def __setstate__(self, state: dict[str, Any]) -> None:
        what = "The pickled search"
        with warnings.catch_warnings(action="ignore"):
            if "_search" in state:
                content, given = state["_search"]
                header, arrays = archive.read_stream(io.BytesIO(content), what, "search")
                others = saved_search.Objects(**given)
            else:
                header, arrays, others = saved_search.packed_from_release_0_2(state)
                state = {name: state[name] for name in state.keys() - _ATTRIBUTES_OF_0_2}
            vars(self).update(state, _search=saved_search.unpacked(what, header, arrays, others))


def load_search(path: PathLike, like: Any, method: Any) -> AskTell:
    search, others = object.__new__(AskTell), saved_search.Objects(like, method)
    try:
        search._search = saved_search.unpacked(str(path), *archive.read(path, "search"), others)
    except (KeyError, IndexError) as error:
        raise ValueError(f"{path} is damaged: a part is missing ({error}).") from None
    return search
