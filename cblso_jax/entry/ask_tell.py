"""An optimizer that the caller drives: it hands out points and is told their values."""

import copy
import io
import itertools
import warnings
from typing import Any

import jax
import numpy as np

from cblso_jax.core.method import Budget, Method
from cblso_jax.core.state import State
from cblso_jax.engine.host.ask_tell import HostAskTell
from cblso_jax.entry import saved_search
from cblso_jax.entry.answers import checked_answer, refuse_functions, unused
from cblso_jax.files import PathLike
from cblso_jax.methods.registry import get_method
from cblso_jax.pickles import by_public_name
from cblso_jax.results import archive, points
from cblso_jax.task.description import TASK_OPTIONS
from cblso_jax.task.held import Held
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

    _held: Held | None = None  # the fixed leaves of a model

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
            task = method.bind(unused, lower, upper, budget, options, host=True).task
        own = {name: options[name] for name in options.keys() - TASK_OPTIONS}
        own |= {"maximize": task.maximize, "noisy": task.noisy}
        with warnings.catch_warnings(action="ignore"):  # they were given a moment ago
            job = saved_search.flat_job(method, task.space, budget, own, seed, target)
        form = saved_search.form_of(task.space)
        memory = saved_search.empty_memory(job, form)
        self._search = saved_search.Search(job, form, HostAskTell(job, 0), None, memory)
        self._held = task.space.held and task.space.held.value

    @property
    def done(self) -> bool:
        """Whether the budget is spent, the target is reached, or no new point is left to ask."""
        return self._search.machine.done or bool(self._search.memory.ending)

    @property
    def state(self) -> State:
        """The state after the last complete generation, in NumPy arrays."""
        if (run := self._search.machine.run) is None:
            raise ValueError("There is no state before the first tell().")
        return run.state._replace(best_x=self._shown(run.state.best_x))

    def ask(self) -> Any:
        """The points to evaluate, as NumPy arrays with a row each. The same until `tell`.

        Their number varies, since none has been asked before, unless the search is `noisy`.
        """
        if self.done:
            raise ValueError("The search is done; its answer is state.best_x.")
        return self._shown(self._new_points())

    def tell(self, values: Any, constraints: Any = None) -> None:
        """Give a value for each point asked; NaN where the evaluation failed.

        Args:
            values: In the order of `ask`.
            constraints: A row for each point, feasible where every entry is <= 0. Give them in
                every call or in none.
        """
        self.ask()
        search, count = self._search, len(self._new_points())
        reads_margins = search.job.optimizer.traits.reads_margins
        if search.machine.has_begun and (search.constraints is None) != (constraints is None):
            raise ValueError("Give constraints in every call of tell, or in none.")
        entries = search.constraints if reads_margins else None
        values, violation, rows = checked_answer(np, count, values, constraints, entries)
        self._search = search._replace(constraints=None if rows is None else rows.shape[1])
        margins = rows if reads_margins else None
        columns = (itertools.repeat(None) if a is None else a for a in (violation, margins, None))
        found = list(zip(values, *columns, strict=False))
        while True:  # a round of known points needs no asking
            outcomes, paid = search.memory.take(found)
            told = zip((values, violation, margins), zip(*outcomes, strict=True), strict=False)
            search.machine.tell([a if a is None else np.array(column) for a, column in told], paid)
            if self.done or len(self._new_points()):
                return
            found = []

    def save(self, path: PathLike) -> None:
        """Write the search as it stands. `load` gives it back, asking for the same points."""
        header, arrays, others = saved_search.packed(self._search)
        for name, value in (others.parameters or {}).items():
            raise TypeError(
                f"A file cannot hold the parameter {name} = {value!r}. Pickle the search instead."
            )
        header["searched"] = self._held and self._held.searched
        archive.write(path, "search", header, arrays)

    def _new_points(self) -> np.ndarray:
        return self._search.memory.new_points(self._search.machine.points)

    def _shown(self, flat: np.ndarray) -> Any:
        form = self._search.form
        if isinstance(form, Variables):
            return form.on_host(flat)
        x = map_in_order(lambda places: np.asarray(flat.take(places, axis=-1)), form)
        return x if self._held is None else self._held.completed(x)

    def __copy__(self) -> "AskTell":
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        machine, memory = copy.copy(self._search.machine), copy.copy(self._search.memory)
        other._search = self._search._replace(machine=machine, memory=memory)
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
    search, (header, arrays) = object.__new__(AskTell), archive.read(path, "search")
    search._held, like = points.without_held(path, like, header.get("searched"))
    try:
        others = saved_search.Objects(like, method)
        search._search = saved_search.unpacked(str(path), header, arrays, others)
    except (KeyError, IndexError) as error:
        raise ValueError(f"{path} is damaged: a part is missing ({error}).") from None
    return search
