"""Traces a method without its objective, to learn what a user's code computes."""

import functools
import warnings
from dataclasses import replace
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cblso_jax.compiler.fingerprint import Fingerprint
from cblso_jax.compiler.mesh import on_every_axis
from cblso_jax.compiler.placement import host_device
from cblso_jax.compiler.static import Static
from cblso_jax.core.mistakes import TracingMistake
from cblso_jax.core.phases import BoundMethod
from cblso_jax.core.score import Trial
from cblso_jax.task import checks, frozen
from cblso_jax.task.evaluation import Evaluation
from cblso_jax.task.task import Task

Bound = TypeVar("Bound", bound=BoundMethod)

_tried: set[str] = set()  # the digests of moves that proposed no NaN


def keyed_by_moves(bound: Bound) -> Bound:
    """A user's method may read a variable that has changed, so its trace keys its programs."""
    try:
        moves = traced_moves(bound)
    except (jax.errors.JAXTypeError, TracingMistake):  # it needs concrete bounds or parameters
        return replace(bound, method=Static(bound.method.value, object()))
    cache_key = Fingerprint(moves)
    if not frozen.is_repeatable(moves, cache_key, lambda: traced_moves(bound)):
        who = f"The method {bound.method.value.name}"
        frozen.warn_of_frozen_draws(who, "Take its random numbers from turn.draws.")
    if cache_key.digest not in _tried and not (checks.is_transforming() or checks.is_traced(bound)):
        _warn_of_nan(bound, cache_key.digest)
    return replace(bound, method=Static(bound.method.value, cache_key))


def _warn_of_nan(bound: BoundMethod, digest: str) -> None:
    """A NaN coordinate goes to its lower bound, so the search itself would hide the slip."""

    def has_nan(own: BoundMethod, seed: Array) -> Array:
        key = jax.random.key(seed)
        points = own.first_points(key)
        state = own.start(key, _made_up_trial(bound.task, points, 1 + (points**2).sum(axis=1)))
        return jnp.isnan(own.unconfined(0, state, key)[1]).any()

    with jax.default_device(host_device()), jax.debug_nans(False), jax.debug_infs(False):
        lowered = jax.jit(has_nan).lower(bound.detached(), 0)
        # It runs once, so its machine code may be slow.
        effort: Any = {"xla_backend_optimization_level": 0}
        found = lowered.compile(effort)(bound.detached(), 0)
    if not found:
        return _tried.add(digest)
    return warnings.warn(
        f"The method {bound.method.value.name} proposes NaN in a trial of its first generation, "
        "and such a coordinate goes to its lower bound. Look for a root, a power or a logarithm of "
        "a negative number, or for 0 / 0.",
        stacklevel=6,
    )


@on_every_axis()
def traced_moves(bound: BoundMethod) -> Any:
    """The jaxpr of a method's start and phases, without the objective."""
    scored = functools.partial(_made_up_trial, bound.task)

    def moves(bound: BoundMethod, key: Array) -> list[Any]:
        state = bound.start(key, scored(bound.first_points(key)))
        has_converged = bound.algorithm.has_converged
        found = [bound.believed_best(state), has_converged and has_converged(state.swarm)]
        for index in range(len(bound.algorithm.phases)):
            moved, points = bound.propose(index, state, key)
            told = bound.accept(index, moved, key, scored(points))
            if len({jax.tree.structure(a.swarm) for a in (told, state)}) > 1:
                raise TypeError(
                    f"The method {bound.method.value.name} must keep the form of the swarm that "
                    f"start made, but its accept returned a {type(told.swarm).__name__} of another."
                )
            found += [bound.is_due(index, state, key), told]
        return found

    # Which limits are set, and their values, must not count.
    limited = replace(bound.detached(), generations=np.int32(1), max_evaluations=np.int32(1))
    return jax.make_jaxpr(moves)(limited, _abstract_key())


@on_every_axis()
def usual_batch(bound: BoundMethod) -> int:
    """How many points the first phase of a generation proposes."""

    def measure(own: BoundMethod, key: Array) -> None:
        state = own.start(key, _made_up_trial(bound.task, own.first_points(key)))
        own.phase_size(0, state, key)

    if 0 not in bound.phase_sizes_seen:
        jax.eval_shape(measure, bound.detached(), _abstract_key())
    return bound.phase_sizes_seen[0]


def _made_up_trial(task: Task, points: Array, values: Any = None) -> Trial:
    values = points[:, 0] if values is None else values
    violation, margins = (abs(points[:, 0]), points) if task.constraints else (None, None)
    found = Evaluation(values, violation, margins, objectives=points, residuals=points)
    return Trial.of(task, points, found)


def _abstract_key() -> Any:
    """A real key would be made on the default device, which a search on the host keeps off."""
    return jax.eval_shape(jax.random.key, 0)
