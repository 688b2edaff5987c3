"""The seam between an optimizer and the compiler: all that it does for speed alone.

No function here changes what a search finds, so a reader of the algorithms can skip this file.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from cblso_jax.compiler import mesh
from cblso_jax.compiler.branching import maybe
from cblso_jax.compiler.compaction import only_where
from cblso_jax.compiler.fusion import on_cpu
from cblso_jax.compiler.padding import padded_width
from cblso_jax.compiler.rows import where
from cblso_jax.compiler.tiling import in_tiles
from cblso_jax.core.phases import BoundMethod
from cblso_jax.core.state import State
from cblso_jax.task.space import Space

Bound = TypeVar("Bound", bound=BoundMethod)

# Variables of padding. `step` only draws as if it had them, which keeps a seed's results.
_MOST_IN_OWN_LOOP = 3


def padded(bound: Bound, most: int | None = None) -> Bound:
    """With variables fixed at 0 that fill a CPU's vector registers, if `most` of them do."""
    space, padding = bound.task.space, bound.traits.padding
    width = padded_width(space.dim, most)
    if padding == "none" or width == space.dim:
        return bound
    draw_width = width if padding == "drawn" else None
    return _with_space(bound, replace(space.with_width(width), draw_width=draw_width))


def unpadded(bound: Bound) -> Bound:
    """Without the padding, but with the random numbers that it would draw with it."""
    return _with_space(bound, bound.task.space.with_width(bound.task.space.dim))


def for_default_device(bound: Bound) -> Bound:
    """To an accelerator, padding only adds bytes."""
    return bound if jax.default_backend() == "cpu" else unpadded(bound)


def for_own_loop(bound: Bound) -> Bound:
    """As `step` takes it. Under the user's `vmap`, bytes set its pace, so there is no padding."""
    return unpadded(for_strategy(bound))


def for_strategy(bound: Bound) -> Bound:
    """With a population that `members` can show, and padded alike on every device.

    A user's loop has a fixed number of generations, so none may be small.
    """
    bound = replace(bound, keeps_sample=not bound.traits.keeps_members, counts_evaluations=False)
    return padded(bound, _MOST_IN_OWN_LOOP)


def _with_space(bound: Bound, space: Space) -> Bound:
    return replace(bound, task=replace(bound.task, space=space))


def while_budget_lasts(
    bound: BoundMethod, lasts: Array, advance: Callable[[State], State], state: State
) -> State:
    """`advance(state)` if the budget lasts, else `state`."""
    # Without an optional phase all runs end together, and a branch spares them a mask.
    expensive = bound.task.traced.worth_skipping or not any(
        phase.when for phase in bound.algorithm.phases
    )
    has_buffers = bound.first_population > bound.population
    return maybe(lasts, advance, state, expensive=expensive, in_place=has_buffers)


def search_in_cache(bound: BoundMethod, search: Callable[[], State]) -> State:
    """`search()`, which is a whole run."""
    if bound.task.traced.worth_skipping:
        return search()
    lower = bound.task.space.lower
    return in_tiles(search, bound.population * lower.size * lower.dtype.itemsize)


def optional_phase(
    bound: BoundMethod, due: Array, run: Callable[[State], State], state: State
) -> State:
    """`run(state)` if the phase is due, else `state`."""
    return only_where(due, run, state, bound.task.traced.worth_skipping)


def proposed_twice(
    bound: BoundMethod, index: int, state: State, key: Array
) -> tuple[State, Array, Array]:
    """`propose`, with one copy of the points for the objective and one for `accept`.

    An accelerator computes the lions' mutants within each kernel that reads them. Given one copy,
    JAX 0.12 would store it, which takes three more passes over the population.
    """
    moved, points = bound.propose(index, state, key)
    if index == 0 or bound.algorithm.memory is None or bound.task.traced.worth_skipping:
        return moved, points, points
    # The barrier keeps XLA from seeing that the two are the same.
    hidden = state._replace(generation=lax.optimization_barrier(state.generation))
    return moved, points, where(on_cpu(), points, bound.propose(index, hidden, key)[1])


def if_wanted(bound: BoundMethod, wanted: Array | None, evaluate: Callable[[], Any]) -> Any:
    """`evaluate()`. An expensive objective is spared the runs whose outcome is not wanted."""
    if wanted is None or not bound.task.traced.worth_skipping:
        return evaluate()
    blank = jax.tree.map(lambda a: jnp.zeros(a.shape, a.dtype), jax.eval_shape(evaluate))
    return only_where(wanted, lambda _: evaluate(), blank, expensive=True, usually=True)


@mesh.with_automatic_axes
def with_best_from_memory(bound: BoundMethod, before: State, state: State) -> State:
    """The same state. An accelerator reads its best point from `Algorithm.memory`."""
    memory = bound.algorithm.memory
    if memory is None:
        return state
    # Without a barrier on the points, XLA would compute the best again from what they came from.
    swarm = jax.tree.map(
        lambda a: lax.optimization_barrier(a) if np.ndim(a) > 1 else a, state.swarm
    )
    best = bound.best(before).keep_better(memory(swarm).best())
    best_x = where(on_cpu(), state.best_x, bound.task.space.rounded(best.x))
    return state._replace(best_x=best_x, swarm=swarm)
