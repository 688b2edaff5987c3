"""Prepares a task for a run: as traced data and a fingerprint, or for calls on the host."""

import collections
import functools
import gc
import warnings
import weakref
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr

from cblso_jax.compiler.cost import is_worth_skipping, nanoseconds, steps_of
from cblso_jax.compiler.fingerprint import Fingerprint
from cblso_jax.compiler.guards import survives_vmap
from cblso_jax.compiler.liveness import every_equation
from cblso_jax.compiler.placement import host_device
from cblso_jax.compiler.static import with_cache_key
from cblso_jax.task import constants, frozen, precision
from cblso_jax.task.argument import Argument
from cblso_jax.task.checks import is_traced
from cblso_jax.task.constraints import Constraint
from cblso_jax.task.datasets import refuse_masks
from cblso_jax.task.indices import check_indices
from cblso_jax.task.task import Task
from cblso_jax.task.traced import Traced

_SAMPLES = 8  # of an equality, to learn its scale
# The most operations of a function that is called without `jit` to check its answer. That matters
# more with `Variables`, since the user then gets Python's numbers in place of JAX's.
_EAGER_STEPS, _EAGER_STEPS_WITH_VARIABLES = 100, 2000
_CONSTANT = "An array in the objective or a constraint"
_within_32_bits: collections.deque[str] = collections.deque(maxlen=256)  # digests of traces


def for_tracing(task: Task, dataset: Argument | None, population: int) -> Task:
    """Traces the user's functions as they are now. The trace decides which program is reused.

    Numbers in `args` become inputs of the program. They become constants if a function needs their
    values, say for a shape or a table's columns.
    """
    if task.keyless:
        raise TypeError(
            "With noisy=True, a JAX function takes a key: fun(x, key, *args). For plain Python "
            "that draws its own random numbers, set host=True."
        )
    if task.jac is not None:
        raise TypeError(
            "jac needs host=True. JAX differentiates a traced function itself; to give it a "
            "derivative of your own, use jax.custom_jvp."
        )
    data = [argument.value for argument in task.args]
    precision.check_data("args", data)
    try:
        ready = _split(task)
        traced, inputs = _fresh_trace(ready.with_dataset(dataset), population)
    except Exception:
        if not task.args:
            raise
        ready = None
    if ready is None:
        ready = task
        try:
            traced, inputs = _fresh_trace(ready.with_dataset(dataset), population)
        except (TypeError, ValueError):
            refuse_masks("args", data)
            raise
    check_indices(traced, inputs)
    mark, sampled = Fingerprint(traced), ready.with_dataset(dataset)
    is_repeatable = frozen.is_repeatable(traced, mark, lambda: _fresh_trace(sampled, population)[0])
    if precision.is_single() and _integers(traced) and mark.digest not in _within_32_bits:
        _check_integers(sampled, population)
        _within_32_bits.append(mark.digest)
    if not is_repeatable:
        frozen.warn_of_frozen_draws(
            "The objective or a constraint",
            "Set noisy=True and draw from the key with jax.random, or set host=True.",
        )
    most_steps = _EAGER_STEPS if task.space.variables is None else _EAGER_STEPS_WITH_VARIABLES
    sizes = task.space.dim, population if task.vectorized else 1, most_steps
    if not (known := _known_facts(mark.digest, *sizes)):
        known.append(_facts(traced, *sizes))
    facts = known[0]._replace(is_repeatable=is_repeatable)
    ready = replace(with_cache_key(ready, mark), traced=facts)
    if not any(limit.lacks_slack for limit in ready.constraints):
        return ready
    sides = _sides(ready, dataset)
    pairs = zip(
        ready.constraints, sides if is_traced(sides) else jax.device_get(sides), strict=True
    )
    return replace(ready, constraints=tuple(_between(limit, *pair) for limit, pair in pairs))


@functools.lru_cache(maxsize=256)
def _known_facts(*key: Any) -> list[Any]:
    return []


def _facts(traced: ClosedJaxpr, variables: int, points: int, most_steps: int) -> Traced:
    """What a trace of so many points shows."""
    jaxpr, equations = traced.jaxpr, list(every_equation(traced.jaxpr))
    kinds = {variable.aval for equation in equations for variable in equation.outvars}
    return Traced(
        worth_skipping=is_worth_skipping(jaxpr, variables, points),
        runs_eagerly=steps_of(jaxpr.eqns, while_passes=np.inf) <= most_steps,
        has_control_flow=any(a.primitive.name in ("cond", "scan", "while") for a in equations),
        coarsest_rounding=max(map(_rounding, kinds), default=0.0),
        survives_vmap=survives_vmap(traced),
        equations=len(equations),
        least_steps=steps_of(jaxpr.eqns, while_passes=1),
        nanoseconds=nanoseconds(jaxpr) / points,
    )


def _rounding(aval: Any) -> float:
    dtype = getattr(aval, "dtype", bool)
    return float(jnp.finfo(dtype).eps) if jnp.issubdtype(dtype, jnp.inexact) else 0.0


def for_host(task: Task, dataset: Argument | None) -> Task:
    """Prepares a task whose functions are never traced. The user's objects stay as they are."""
    if task.traced.nanoseconds is None:  # plain Python may do anything
        task = replace(task, traced=task.traced._replace(nanoseconds=np.inf))
    sampled = task.with_dataset(dataset)

    def widened(limit: Constraint) -> Constraint:
        return limit.with_slack(np, np.array(list(samples_on_host(sampled, limit))))

    return replace(
        task, constraints=tuple(widened(a) if a.lacks_slack else a for a in task.constraints)
    )


def samples_on_host(task: Task, limit: Constraint) -> Iterator[np.ndarray]:
    """A constraint's values at those sample points where it does not raise. It needs one."""
    points, errors = sample_points(task), []
    for point in points:
        try:
            yield task.sample(np, limit, point[None])[0]
        except Exception as error:  # the search may never come here, or count it as the worst
            errors.append(error)
    if len(errors) == len(points):
        raise errors[0]


def sample_points(task: Task) -> np.ndarray:
    """Flat points at which a host function may be called."""
    with jax.enable_x64(task.space.lower.dtype == np.float64), jax.default_device(host_device()):
        return np.array(_spread(task.space), np.float64)


@jax.jit
def _spread(space: Any) -> Array:
    return space.rounded(space.spread_points(_SAMPLES))


def trace(task: Task, population: int) -> tuple[ClosedJaxpr, list[Any]]:
    """The jaxpr of the user's functions, and those of its inputs that are known."""
    space, data = task.space, (task.fun, task.args, [limit.fun for limit in task.constraints])
    x = space.structure.unflatten(jax.ShapeDtypeStruct(s, space.lower.dtype) for s in space.shapes)

    # A new function each time, or JAX would answer from its own cache.
    def outputs(data: Any, x: Any, words: Array) -> list[Array]:
        fun, args, funs = data
        limits = tuple(replace(a, fun=b) for a, b in zip(task.constraints, funs, strict=True))
        key: Any = jax.random.wrap_key_data(words, impl="threefry2x32") if task.noisy else None
        return replace(task, fun=fun, args=args, constraints=limits).outputs(x, key, population)

    words = jax.ShapeDtypeStruct((2,), np.uint32) if task.noisy else None
    traced = jax.make_jaxpr(outputs)(data, x, words)
    return traced, [*jax.tree.leaves(data), *[None] * (len(space.shapes) + task.noisy)]


def _fresh_trace(task: Task, population: int) -> tuple[ClosedJaxpr, list[Any]]:
    """Like `trace`, with the NumPy arrays that the functions close over as they are now."""
    traced, inputs, is_stale = _trace_with_own_copies(task, population)
    if is_stale:
        jax.clear_caches()
        gc.collect()
        traced, inputs, is_stale = _trace_with_own_copies(task, population)
    if is_stale:
        warnings.warn(
            "The objective or a constraint closes over a NumPy array that has changed, but a "
            "jaxpr or a compiled program keeps JAX's copy of its old values. Pass it in args.",
            stacklevel=2,
        )
    return traced, inputs


def _trace_with_own_copies(task: Task, population: int) -> tuple[ClosedJaxpr, list[Any], bool]:
    """Also says whether JAX gave it a stale copy. Only one that outlives the trace can be."""
    traced, inputs = trace(task, population)
    copies = [weakref.ref(constant) for constant in traced.consts if _is_numpy(constant)]
    traced = traced.replace(consts=[np.array(a) if _is_numpy(a) else a for a in traced.consts])
    cached = [copy for copy in (alive() for alive in copies) if copy is not None]
    originals = constants.originals(cached, task.users_objects)
    integers = [a for a in originals if a is not None and a.dtype.kind in "iu"]
    precision.check_data(_CONSTANT, integers)
    return traced, inputs, any(map(constants.is_stale, cached, originals))


def _check_integers(task: Task, population: int) -> None:
    """Raises if a constant integer overflows 32 bits.

    An array that the function makes shows that only in a trace in 64 bits. The copies of the others
    are held meanwhile, or JAX would cache them in 64 bits too.
    """
    copies = [a for a in trace(task, population)[0].consts if _is_numpy(a)]
    found = constants.originals([a for a in copies if a.dtype.kind in "iu"], task.users_objects)
    integers = [array for array in found if array is not None and array.dtype.kind in "iu"]
    # A function may insist on 32 bits.
    with suppress(Exception), jax.enable_x64(True), warnings.catch_warnings(action="ignore"):
        integers += _integers(trace(task, population)[0])
    precision.check_data(_CONSTANT, integers)


def _integers(traced: ClosedJaxpr) -> list[np.ndarray]:
    return [np.asarray(a) for a in traced.consts if _is_numpy(a) and a.dtype.kind in "iu"]


def _is_numpy(constant: Any) -> bool:
    return isinstance(constant, np.ndarray)


def _split(task: Task) -> Task:
    def split(given: Argument) -> Argument:
        return Argument.traced(given.value)

    limits = tuple(replace(limit, fun=split(limit.fun)) for limit in task.constraints)
    return replace(task, fun=split(task.fun), args=tuple(map(split, task.args)), constraints=limits)


@jax.jit
def _sides(task: Task, dataset: Argument | None) -> list[Any]:
    task, points = task.with_dataset(dataset), _spread(task.space)

    def widened(limit: Constraint) -> Constraint:
        return limit.with_slack(jnp, jax.lax.stop_gradient(task.sample(jnp, limit, points)))

    limits = [widened(limit) if limit.lacks_slack else limit for limit in task.constraints]
    return [(limit.lower, limit.upper) for limit in limits]


def _between(limit: Constraint, lower: Any, upper: Any) -> Constraint:
    return replace(limit, lower=lower, upper=upper, lacks_slack=False)
