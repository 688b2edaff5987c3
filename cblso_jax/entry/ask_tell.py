"""An optimizer that the caller drives: it hands out points and is told their values."""

import copy
import io
import itertools
import warnings
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from cblso_jax.core.method import Budget, Method, shared_options
from cblso_jax.core.state import State
from cblso_jax.core.status import NAMES, Code
from cblso_jax.engine.host import steering
from cblso_jax.engine.host.rounds import Columns, HostRounds
from cblso_jax.entry import saved_search
from cblso_jax.entry.answers import (
    check_gradients_given,
    checked_answer,
    flat_wish,
    refuse_functions,
    unused,
)
from cblso_jax.files import PathLike
from cblso_jax.legacy import searches
from cblso_jax.methods.registry import get_method
from cblso_jax.pickles import by_public_name
from cblso_jax.results import archive, points
from cblso_jax.task import forms
from cblso_jax.task.description import TASK_OPTIONS
from cblso_jax.task.dtypes import with_wide_start
from cblso_jax.task.evaluation import Evaluation
from cblso_jax.task.held import Held
from cblso_jax.task.jac import flat_slopes
from cblso_jax.task.trees import map_in_order
from cblso_jax.task.variables import Variables


class AskTell:
    """One run whose points you evaluate yourself: in a simulator, a queue or a laboratory.

    It makes the same search as the first run of `minimize` with the same arguments and `host=True`.
    So it works in float64, but the leaves of a model in `x0` keep their dtypes. An `AskTell` can be
    saved, pickled or copied at any time.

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
        bounds: Any = None,
        x0: Any = None,
        sigma0: Any = None,
        init: Any = None,
        integrality: Any = None,
        maximize: bool | Sequence[bool] | None = None,
        noisy: bool | None = None,
        expensive: bool | None = None,
        jac: bool | None = None,
        seed: Any = 0,
        population: int | None = None,
        generations: float | None = None,
        max_evaluations: int | None = None,
        target: float | None = None,
        **options: Any,
    ) -> None:
        options |= shared_options(locals())
        refuse_functions("AskTell", options)
        method, budget = get_method(method, None), Budget(population, generations, max_evaluations)
        with jax.enable_x64(True):
            task = method.bind(
                unused, lower, upper, budget, with_wide_start(options), host=True
            ).task
        own = {name: options[name] for name in options.keys() - TASK_OPTIONS}
        own |= {"maximize": task.maximized, "noisy": task.noisy, "expensive": task.expensive}
        own["jac"] = task.jac is not None
        with warnings.catch_warnings(action="ignore"):  # they were given a moment ago
            job = saved_search.flat_job(method, task.space, budget, own, seed, target)
        form = forms.form_of(task.space)
        rounds = HostRounds(job, 0, saved_search.empty_memory(job, form), Columns())
        self._search = saved_search.Search(job, form, rounds, None)
        self._held = task.space.held and task.space.held.value

    @property
    def done(self) -> bool:
        """Whether the budget is spent, the target is reached, or no new point is left to ask."""
        self._pass_known_rounds()
        return self._search.rounds.done

    @property
    def status(self) -> str:
        """Whether the run is still "running", or why it has ended, as in `Result.status`."""
        run = self._search.rounds.run
        return str(NAMES[Code.RUNNING if run is None else run.status(np)])

    @property
    def state(self) -> State:
        """The state after the last complete generation, in NumPy arrays."""
        if (run := self._search.rounds.run) is None:
            raise ValueError(
                "There is no state before the first tell() after a start or a warm start."
            )
        return run.state._replace(best_x=self._shown(run.state.best_x))

    @property
    def estimate(self) -> Any:
        """The point that the method believes best. Under noise, prefer it to `state.best_x`."""
        return self._shown(steering.standing(self._search.job, self._search.rounds)[0])

    @property
    def spread(self) -> Any:
        """Each variable's standard deviation, as in `Strategy.spread`."""
        job, form, rounds = self._search[:3]
        flat = steering.standing(job, rounds)[1]
        if isinstance(form, Variables):
            return form.as_sigma0(flat)
        return map_in_order(lambda places: np.asarray(flat.take(places)), form)

    @property
    def front(self) -> tuple[Any, np.ndarray]:
        """With several objectives: `(x, f)` of the members that no other dominates."""
        if not self._search.job.optimizer.task.several_objectives:
            raise TypeError("Only a method for several objectives has a front.")
        if (run := self._search.rounds.run) is None:
            raise ValueError("There is no front before the first tell().")
        x, f = steering.front(self._search.job, run)
        return self._shown(x), f

    def ask(self) -> Any:
        """The points to evaluate, as NumPy arrays with a row each.

        Asking again before `tell` gives the same points. Their number varies, because points that
        were already evaluated are left out. With `noisy=True` or `generations=math.inf`, every
        round has a whole population.
        """
        if self.done:
            raise ValueError("The search is done; its answer is state.best_x.")
        return self._shown(self._search.rounds.points.copy())

    def tell(
        self, values: Any, constraints: Any = None, *, gradients: Any = None, x: Any = None
    ) -> None:
        """Give a value for each point asked; NaN where the evaluation failed.

        Args:
            values: In the order of `ask`. With several objectives, a row for each point.
            constraints: A row for each point, feasible where every entry is <= 0. Give them in
                every call or in none.
            gradients: With `jac=True`, the objective's gradient at each point, in the form that
                `ask` returned.
            x: The points that were in fact evaluated, in that form and within the bounds.
        """
        self.ask()
        search, rounds = self._search, self._search.rounds
        task, points, count = search.job.optimizer.task, rounds.points, len(rounds.points)
        if rounds.has_begun and (search.constraints is None) != (constraints is None):
            raise ValueError("Give constraints in every call of tell, or in none.")
        check_gradients_given(task.jac is not None, gradients)
        is_read = rounds.has_begun and "margins" in dict(rounds.columns.read)
        widths = search.constraints if is_read else None, search.objectives
        found = checked_answer(np, task, count, values, constraints, *widths)
        if x is not None:
            points = self._moved_points(x)
        if gradients is not None:
            slopes = flat_slopes(np, search.form, self._held, gradients, points, (count,))
            found = found._replace(gradients=slopes)
        entries, objectives = (
            a if a is None else a.shape[1] for a in (found.margins, found.objectives)
        )
        self._search = search._replace(constraints=entries, objectives=objectives)
        rounds.columns = saved_search.columns(search.job, entries, objectives)
        rows = list(map(Evaluation, *(itertools.repeat(None) if a is None else a for a in found)))
        if np.array_equal(points, rounds.points):
            rounds.tell(rows)
        else:
            rounds.tell_moved(rows, points)
        self._pass_known_rounds()

    def warm_start(self, x0: Any = None, sigma0: Any = None) -> None:
        """Start again around a point, as `Strategy.warm_start` does."""
        job, form, rounds = self._search[:3]
        wish = flat_wish(np, job.optimizer.task.space, form, self._held, x0, sigma0, False)
        job, run = steering.warm_started(job, rounds, wish)
        rounds = HostRounds(job, 0, saved_search.empty_memory(job, form), rounds.columns, run)
        self._search = self._search._replace(job=job, rounds=rounds)

    def save(self, path: PathLike) -> None:
        """Write the search as it stands. `load` gives it back, asking for the same points."""
        header, arrays, others = saved_search.packed(self._search)
        for name, value in (others.parameters or {}).items():
            raise TypeError(
                f"A file cannot hold the parameter {name} = {value!r}. Pickle the search instead, "
                "with cloudpickle if that holds functions."
            )
        points.add_held(self._held, header, arrays)
        archive.write(path, "search", header, arrays)

    def _moved_points(self, x: Any) -> np.ndarray:
        """Flat points. An entry that is what `ask` showed keeps its coordinate."""
        job, form, rounds = self._search[:3]
        space, rows = job.optimizer.task.space, (len(rounds.points),)
        told, shown = (
            forms.flat_points(np, form, self._held, a, rows, "x", False) for a in (x, self.ask())
        )
        forms.refuse_outside(space, form, told, "x")
        inside = np.clip(told, space.lower[: space.dim], space.upper[: space.dim])
        return np.where(told == shown, rounds.points, inside)

    def _pass_known_rounds(self) -> None:
        """A round whose points are all known needs no asking."""
        rounds = self._search.rounds
        while not rounds.done and not len(rounds.points):
            rounds.tell([])

    def _shown(self, flat: np.ndarray) -> Any:
        form = self._search.form
        if isinstance(form, Variables):
            return form.on_host(flat)
        types = self._search.job.optimizer.task.space.types

        def leaf(places: np.ndarray) -> np.ndarray:
            numbers = np.asarray(flat.take(places, axis=-1))
            return (
                numbers.astype(types.dtype_at(places.flat[0])) if types and places.size else numbers
            )

        x = map_in_order(leaf, form)
        return x if self._held is None else self._held.completed(x)

    def __copy__(self) -> "AskTell":
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        other._search = self._search._replace(rounds=copy.copy(self._search.rounds))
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
                old, state = searches.from_pickle_of_0_2(state)
                header, arrays, others = saved_search.packed_from(old)
            vars(self).update(state, _search=saved_search.unpacked(what, header, arrays, others))


def load_search(path: PathLike, like: Any, method: Any) -> AskTell:
    search, (header, arrays) = object.__new__(AskTell), archive.read(path, "search")
    search._held, like = points.without_held(path, like, header, arrays)
    try:
        others = saved_search.Objects(like, method)
        search._search = saved_search.unpacked(str(path), header, arrays, others)
    except (KeyError, IndexError) as error:
        raise ValueError(f"{path} is damaged: a part is missing ({error}).") from None
    return search
