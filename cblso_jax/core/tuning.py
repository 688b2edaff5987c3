"""The seam between an optimizer and the compiler: all that it does for speed alone.

No function here changes what a search finds, so a reader of the algorithms can skip this file.
Each takes the bound method of `phases.py`.
"""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from cblso_jax.compiler import mesh
from cblso_jax.compiler.branching import maybe
from cblso_jax.compiler.compaction import only_where
from cblso_jax.compiler.fingerprint import Fingerprint
from cblso_jax.compiler.fusion import on_cpu
from cblso_jax.compiler.padding import padded_width
from cblso_jax.compiler.rows import where
from cblso_jax.compiler.static import Static
from cblso_jax.compiler.tiling import in_tiles
from cblso_jax.core.score import score_values
from cblso_jax.core.state import State
from cblso_jax.task.space import Space

# Under the user's vmap, each population is copied to cut its padding off. That pays only where a
# few extra variables save a long scalar remainder.
_MOST_PADDING_UNDER_VMAP = 3


def padded(bound: Any, most: int | None = None) -> Any:
    """With variables fixed at 0 that fill a CPU's vector registers, if `most` of them do."""
    space, padding = bound.task.space, bound.traits.padding
    width = padded_width(space.dim, most)
    if padding == "none" or width == space.dim:
        return bound
    draw_width = width if padding == "drawn" else None
    return _with_space(bound, replace(space.with_width(width), draw_width=draw_width))


def unpadded(bound: Any) -> Any:
    """Without the padding, but with the random numbers that it would draw with it."""
    return _with_space(bound, bound.task.space.with_width(bound.task.space.dim))


def for_default_device(bound: Any) -> Any:
    """To an accelerator, padding only adds bytes."""
    return bound if jax.default_backend() == "cpu" else unpadded(bound)


def for_own_loop(bound: Any) -> Any:
    return for_default_device(padded(bound, _MOST_PADDING_UNDER_VMAP))


def draw_widths(space: Space) -> tuple[int, int]:
    """The width of a point, and the width for which its random numbers are drawn."""
    return len(space.lower), space.draw_width or space.dim


def _with_space(bound: Any, space: Space) -> Any:
    return replace(bound, task=replace(bound.task, space=space))


def phase_size(bound: Any, index: int, state: State, key: Array) -> int:
    """How many points a phase proposes. A phase that was traced is not traced again to count."""
    if index not in _phase_sizes(bound):
        jax.eval_shape(lambda: bound.propose(index, state, key)[1])
    return _phase_sizes(bound)[index]


def note_phase_size(bound: Any, index: int, size: int) -> None:
    _phase_sizes(bound)[index] = size


def _phase_sizes(bound: Any) -> dict[int, int]:
    shapes = bound.population, bound.first_population, len(bound.task.space.lower)
    static = frozenset(item for item in bound.parameters.items() if isinstance(item[1], Static))
    return _cached_sizes(bound.method, shapes, static)


@functools.lru_cache(maxsize=256)
def _cached_sizes(*key: Any) -> dict[int, int]:
    return {}


def with_firm_types(swarm: Any) -> Any:
    """Weak types would change after one step, and a jitted step would compile twice."""
    return jax.tree.map(lambda leaf: jnp.array(leaf, jnp.result_type(leaf)), swarm)


def while_budget_lasts(
    bound: Any, lasts: Array, advance: Callable[[State], State], state: State
) -> State:
    """`advance(state)` if the budget lasts, else `state`."""
    # Without an optional phase all runs end together, and a branch spares them a mask.
    expensive = bound.task.expensive or not any(phase.when for phase in bound.algorithm.phases)
    has_buffers = bound.first_population > bound.population
    return maybe(lasts, advance, state, expensive=expensive, in_place=has_buffers)


def search_in_cache(bound: Any, search: Callable[[], State]) -> State:
    """`search()`, which is a whole run."""
    if bound.task.expensive:
        return search()
    lower = bound.task.space.lower
    return in_tiles(search, bound.population * lower.size * lower.dtype.itemsize)


def optional_phase(bound: Any, due: Array, run: Callable[[State], State], state: State) -> State:
    """`run(state)` if the phase is due, else `state`."""
    return only_where(due, run, state, bound.task.expensive)


def if_wanted(bound: Any, wanted: Array | None, evaluate: Callable[[], Any]) -> Any:
    """`evaluate()`. An expensive objective is spared the runs whose outcome is not wanted."""
    if wanted is None or not bound.task.expensive:
        return evaluate()
    blank = jax.tree.map(lambda a: jnp.zeros(a.shape, a.dtype), jax.eval_shape(evaluate))
    return only_where(wanted, lambda _: evaluate(), blank, expensive=True, usually=True)


@mesh.with_automatic_axes
def with_best_from_memory(bound: Any, before: State, state: State) -> State:
    """The same state. An accelerator reads its best point from `Algorithm.memory`."""
    memory = bound.algorithm.memory
    if memory is None:
        return state
    # Without the barrier XLA would compute the point again from what the memory came from.
    swarm = lax.optimization_barrier(state.swarm)
    best = bound.best(before).keep_better(memory(swarm).best())
    best_x = where(on_cpu(), state.best_x, bound.task.space.decode(best.x))
    return state._replace(best_x=best_x, swarm=swarm)


def keyed_by_moves(bound: Any) -> Any:
    """A user's method may read a variable that has changed, so its trace keys its programs."""
    try:
        cache_key: Any = Fingerprint(_moves(bound))
    except jax.errors.JAXTypeError:  # it needs concrete bounds or parameters
        cache_key = object()
    return replace(bound, method=Static(bound.method.value, cache_key))


def _moves(bound: Any) -> Any:
    """The jaxpr of a method's start and phases, without the objective."""
    constrained = bool(bound.task.limits)

    def moves(bound: Any, key: Array) -> list[Any]:
        def scored(points: Array) -> tuple[Any, Any, Any, Any]:
            violation, margins = (points[:, 0], points) if constrained else (None, None)
            return points, key, score_values(bound.task, points[:, 0], violation), margins

        state = bound.start(*scored(bound.first_points(key)))
        found: list[Any] = []
        for index in range(len(bound.algorithm.phases)):
            moved, points = bound.propose(index, state, key)
            found += [bound.is_due(index, state, key), bound.accept(index, moved, *scored(points))]
        return found

    # Which limits are set, and their values, must not count.
    limited = replace(bound.detached(), generations=np.int32(1), max_evaluations=np.int32(1))
    return jax.make_jaxpr(moves)(limited, jax.random.key(0))
