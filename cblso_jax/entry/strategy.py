"""A pure ask/tell, for a loop that JAX compiles."""

import collections
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cblso_jax.core import tuning
from cblso_jax.core.method import Budget, Method, shared_options
from cblso_jax.core.state import State
from cblso_jax.core.status import Status
from cblso_jax.entry.answers import check_gradients_given, flat_wish, refuse_functions, unused
from cblso_jax.entry.request import Goal, with_goal
from cblso_jax.entry.strategy_rounds import Rounds
from cblso_jax.methods.registry import get_method
from cblso_jax.task import checks, forms
from cblso_jax.task.task import Task
from cblso_jax.task.traced import Traced
from cblso_jax.task.trees import in_order


@jax.tree_util.register_pytree_node_class
class Strategy:
    """A search whose points you evaluate yourself, as pure functions with fixed shapes.

    It works under `jit`, `scan` and `vmap`. Each round asks for `population` points. A larger first
    population takes several rounds. A round that needs fewer points is filled up with repeated
    points, whose values are ignored and not counted.

    >>> strategy = Strategy([-5, -5], [5, 5], method="pso", population=16, generations=60)
    >>> def one_round(state, key):
    ...     x, state = strategy.ask(state, key)
    ...     return strategy.tell(state, ((x - 1) ** 2).sum(axis=1)), None
    >>> keys = jax.random.split(jax.random.key(0), 62)
    >>> state, _ = jax.lax.scan(one_round, strategy.init(keys[0]), keys[1:])
    >>> bool(strategy.done(state)), bool(state.best_f < 1e-3)
    (True, True)

    The arguments are those of `AskTell`, apart from the seed. The bounds, `x0`, `target` and a
    method's float parameters may be traced.

    Args:
        constraint_count: How many constraint values `tell` will get for each point. Constraints
            work without it, but only with it can `auto` move along them.
        objective_count: For a method for several objectives, how many there are. By default two, or
            as many as `maximize` has flags.
    """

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
        population: int | None = None,
        generations: float | None = None,
        max_evaluations: int | None = None,
        target: Any = None,
        constraint_count: int | None = None,
        objective_count: int | None = None,
        **options: Any,
    ) -> None:
        options |= shared_options(locals())
        refuse_functions("Strategy", options)
        if "seed" in options:
            raise TypeError("Strategy takes no seed: give a key to init and to ask.")
        budget = Budget(population, generations, max_evaluations)
        in_loop: Any = {"host": True, "change": _in_compiled_loop}
        bound = get_method(method, None).bind(unused, lower, upper, budget, options, **in_loop)
        self._rounds = Rounds(
            *with_goal(tuning.for_strategy(bound), Goal(target)),
            constraint_count and checks.whole_number("constraint_count", constraint_count),
            _objective_count(bound.task, objective_count),
        )

    def __repr__(self) -> str:
        return f"<Strategy {self._rounds.bound.summary()}>"

    @property
    def population(self) -> int:
        """The number of points in each round."""
        return self._rounds.bound.population

    def init(self, key: Array) -> State:
        """The state before the first round. Its `best_f` and `violation` are infinite."""
        return self._rounds.bound.in_users_order(self._rounds.init(key))

    def ask(self, state: State, key: Array) -> tuple[Any, State]:
        """`population` points in the form of the bounds, and the state to give to `tell`.

        Asking again with that state gives the same points. A `Choice` of anything but numbers is
        an index.
        """
        x, state = self._call(self._rounds.ask, state, key)
        return self._space.for_user(x), self._rounds.bound.in_users_order(state)

    def tell(
        self,
        state: State,
        values: Any,
        constraints: Any = None,
        *,
        gradients: Any = None,
        x: Any = None,
    ) -> State:
        """Give a value for each point that was asked; NaN where the evaluation failed.

        Once the search is done, the state is returned unchanged.

        Args:
            state: The one that `ask` returned.
            values: In the order of `ask`. With several objectives, a row for each point.
            constraints: A row for each point, feasible where every entry is <= 0.
            gradients: With `jac=True`, the objective's gradient at each point, in the form that
                `ask` returned.
            x: The points that were in fact evaluated, in that form. One outside the bounds is an
                error. Under `jit` it counts as a failed evaluation instead.
        """
        bound, space = self._rounds.bound, self._space
        check_gradients_given(bound.task.jac is not None, gradients)
        asked = self._call(lambda state: state.swarm.round.asked, state)
        if not checks.is_traced(asked) and not np.all(asked):
            done = self.done(state)
            if not checks.is_traced(done) and not done:
                raise ValueError("tell needs the state that ask returned.")
        values, constraints = (
            a if a is None or isinstance(a, Array) else _array(a) for a in (values, constraints)
        )
        gradients, x = map(self._searched_part, (gradients, x))
        if x is not None and not checks.is_traced(x):
            form = forms.form_of(space)
            flat = forms.flat_points(np, form, None, x, (self.population,), "x", by_index=True)
            forms.refuse_outside(space, form, flat, "x")
        told = self._call(self._rounds.tell, state, values, constraints, gradients, x)
        return bound.in_users_order(told)

    def warm_start(self, state: State, x0: Any = None, sigma0: Any = None) -> State:
        """Start again around a point. Every value is forgotten, and the budget begins anew.

        `cma_es` and `mirrored_es` keep the shape of their distribution. Methods without a
        distribution draw a new first population.

        Args:
            x0: By default `estimate(state)`. Under `jit`, a point outside the bounds is moved in.
            sigma0: By default `spread(state)`. For a method that keeps a distribution, one number
                sets the root mean square of the spreads.
        """
        x0, sigma0 = map(self._searched_part, (x0, sigma0))
        seen = (None if checks.is_traced(a) else a for a in (x0, sigma0))
        flat_wish(np, self._space, forms.form_of(self._space), None, next(seen), next(seen), True)
        started = self._call(self._rounds.warm_start, state, x0, sigma0)
        return self._rounds.bound.in_users_order(started)

    def done(self, state: State) -> Array:
        """Whether this strategy's budget is spent, its target reached, or the search diverged."""
        return self._call(self._rounds.done, state)

    def status(self, state: State) -> Status:
        """Whether the run is still "running", or why it has ended."""
        return self._call(self._rounds.status, state)

    def members(self, state: State) -> tuple[Any, Array]:
        """`(x, f)` as in `Optimizer.members`. `f` is NaN until the first population is told."""
        x, f, _ = self._call(self._rounds.members, state)
        return self._space.for_user(x), f

    def front(self, state: State) -> tuple[Any, Array, Array]:
        """With several objectives: the members' `(x, f)`, and a mask of the non-dominated rows."""
        if self._rounds.objective_count is None:
            raise TypeError("Only a method for several objectives has a front.")
        x, f, mask = self._call(self._rounds.members, state)
        return self._space.for_user(x), f, mask

    def estimate(self, state: State) -> Any:
        """The point that the method believes best, as in `Optimizer.estimate`."""
        x = self._call(self._rounds.estimate, state)
        return self._space.for_user(x, for_jit=checks.is_traced(state))

    def spread(self, state: State) -> Any:
        """Each variable's standard deviation, in the form and the units of `sigma0`.

        It is that of the method's distribution, or else of its members.
        """
        return in_order(self._call(self._rounds.spread, state), self._space.shown_order)

    def tree_flatten(self) -> tuple[Any, Any]:
        return (self._rounds,), None

    @classmethod
    def tree_unflatten(cls, _: None, leaves: Any) -> "Strategy":
        strategy = object.__new__(cls)
        (strategy._rounds,) = leaves
        return strategy

    @property
    def _space(self) -> Any:
        return self._rounds.bound.task.space

    def _searched_part(self, tree: Any) -> Any:
        held = self._space.held
        return tree if held is None or tree is None else held.value.searched_part(tree)

    def _call(self, step: Callable[..., Any], state: State, *others: Any) -> Any:
        """A state that does not fit fails somewhere inside, so only then is it looked at."""
        try:
            return step(state, *others)
        except (AttributeError, IndexError, TypeError, ValueError):
            if _layout(state) == _layout(jax.eval_shape(self._rounds.init, jax.random.key(0))):
                raise
            raise ValueError(
                f"The state does not fit {self!r}. It must be one run's, from a strategy with the "
                "same method, variables, population, maximize and noisy. A few methods, such as "
                "auto, also lay it out by their budget. To go on from its answer, give that as x0."
            ) from None


# A pickled state of 0.3 names this class. It loads, so that its `best_x` can start a new search.
_Progress = collections.namedtuple("_Progress", "swarm phase row asked done key points told")


def _layout(state: Any) -> Any:
    leaves, structure = jax.tree.flatten(state)
    return structure, [jnp.shape(leaf) for leaf in leaves]


def _objective_count(task: Task, given: Any) -> int | None:
    if not task.several_objectives:
        if given not in (None, 1):
            raise ValueError('objective_count needs a method for several, such as "nsga2".')
        return None
    flags = len(task.directions) if isinstance(task.directions, tuple) else None
    count = checks.whole_number("objective_count", (flags or 2) if given is None else given, 2)
    if flags not in (None, count):
        raise ValueError(f"maximize has {flags} flags, but objective_count is {count}.")
    return count


def _in_compiled_loop(task: Task) -> Task:
    """Such a loop may hold thousands of runs, so `auto` takes the objective to be cheap."""
    return replace(task, traced=Traced(worth_skipping=False, nanoseconds=0))


def _array(given: Any) -> Any:
    if checks.is_traced(given):
        return jnp.asarray(given)
    return np.ma.filled(given.astype(float), np.nan) if np.ma.isMA(given) else np.asarray(given)
