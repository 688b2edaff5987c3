"""Joins the like operations of a function that treats many small arrays one by one.

XLA takes a millisecond or more for each operation, so 1,000 scalar leaves would take it a minute.
Here they are rows of one array, and an operation that is done to each becomes one under `vmap`.
The numbers stay the same, but for the order in which a long sum is taken.
"""

import collections
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Literal, jaxprs_in_params

from cblso_jax.compiler.closures import differentiated_as
from cblso_jax.compiler.liveness import every_equation

_MANY = 8  # operations, or operands of one
_MOST_ENTRIES = 1024  # of an operand that is stacked; larger ones would take much memory
# `vmap` changes what these run, or `bind` does not take their parameters as a jaxpr holds them.
_LEFT_ALONE = "cond while callback custom_ ffi_call closed_call shard_map random_ rng_"


class _Row(NamedTuple):
    """A value that has not been cut out of its array yet."""

    array: Array
    index: int  # type: ignore[assignment]


class _Step(NamedTuple):
    equation: Any
    operands: list[Any]  # of a long sum, all its terms


def vectorized(function: Callable[..., Any]) -> Callable[..., Any]:
    """Its derivatives are the function's own. A joined row that has none would give 0 times NaN."""

    def call(*arguments: Any) -> Any:
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        jaxpr, operands = traced.jaxpr, (traced.consts, jax.tree.leaves(arguments))

        def plain(constants: list[Any], inputs: list[Any]) -> list[Any]:
            return jax.core.eval_jaxpr(jaxpr, constants, *inputs)

        def joined(constants: list[Any], inputs: list[Any]) -> list[Any]:
            return list(map(_whole, _run(jaxpr, constants, inputs)))

        is_free = not (traced.effects or _has_own_precision(jaxpr))  # effects keep their order
        outputs = differentiated_as(plain, joined, *operands) if is_free else plain(*operands)
        return jax.tree.unflatten(jax.tree.structure(shapes), outputs)

    return call


def _has_own_precision(jaxpr: Any) -> bool:
    """Whether the function turns on 64 bits for itself. New operations would not have them."""
    avals = {atom.aval for equation in every_equation(jaxpr) for atom in equation.outvars}
    dtypes = (getattr(aval, "dtype", None) for aval in avals)
    return any(isinstance(a, np.dtype) and a != jax.dtypes.canonicalize_dtype(a) for a in dtypes)


def _run(jaxpr: Any, constants: Sequence[Any], inputs: Sequence[Any]) -> list[Any]:
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *inputs], strict=True))

    def read(atoms: Any) -> list[Any]:
        return [a.val if isinstance(a, Literal) else known[a] for a in atoms]

    for group in _groups(_steps(jaxpr)):
        operands = [read(step.operands) for step in group]
        if len(group) >= _MANY:
            outputs = _together([step.equation for step in group], operands)
        else:
            outputs = [_alone(jaxpr, a.equation, b) for a, b in zip(group, operands, strict=True)]
        for step, values in zip(group, outputs, strict=True):
            known.update(zip(step.equation.outvars, values, strict=True))
    return read(jaxpr.outvars)


def _steps(jaxpr: Any) -> list[_Step]:
    """The equations. A long chain of additions, as Python's `sum` makes, is one step."""
    atoms = [*jaxpr.outvars, *(atom for equation in jaxpr.eqns for atom in equation.invars)]
    uses = collections.Counter(atom for atom in atoms if not isinstance(atom, Literal))
    chains: dict[Any, list[Any]] = {}  # the additions that make up a variable, ending with its own
    for equation in jaxpr.eqns:
        if _may_be_reordered(equation):
            own = [a for a in equation.invars if not isinstance(a, Literal) and uses[a] == 1]
            chain, *others = [chains.pop(atom, []) for atom in own] or [[]]
            chain += [*(link for other in others for link in other), equation]
            chains[equation.outvars[0]] = chain
    long = {total: chain for total, chain in chains.items() if len(chain) >= _MANY}
    inner = {link.outvars[0] for chain in long.values() for link in chain[:-1]}
    steps = []
    for equation in jaxpr.eqns:
        if inner.isdisjoint(equation.outvars):
            chain = long.get(next(iter(equation.outvars), None), [equation])
            terms = (atom for link in chain for atom in link.invars)
            steps.append(
                _Step(equation, [a for a in terms if isinstance(a, Literal) or a not in inner])
            )
    return steps


def _may_be_reordered(equation: Any) -> bool:
    """In 16 bits or fewer, the order of additions changes a sum by far more than its last digit."""
    if equation.primitive.name != "add" or not _is_plain(equation):
        return False
    first, second = (atom.aval for atom in equation.invars)
    return first.shape == second.shape and first.dtype.itemsize >= 4


def _groups(steps: list[_Step]) -> list[list[_Step]]:
    """Steps that are alike and equally far from the inputs, so that none needs another."""
    depths: dict[Any, int] = {}
    groups = collections.defaultdict(list)
    for step in steps:
        variables = (atom for atom in step.operands if not isinstance(atom, Literal))
        depth = 1 + max((depths.get(variable, 0) for variable in variables), default=0)
        depths.update(dict.fromkeys(step.equation.outvars, depth))
        groups[depth, _kind(step) or id(step)].append(step)
    return [groups[key] for key in sorted(groups, key=lambda key: key[0])]


def _kind(step: _Step) -> Any:
    """What like steps share; `None` for one that is done alone."""
    equation, parameters = step.equation, step.equation.params
    if equation.primitive.name == "slice" and not isinstance(source := step.operands[0], Literal):
        part = equation.outvars[0].aval
        is_simple = part.ndim and part.size <= _MOST_ENTRIES and not parameters["strides"]
        return (source, parameters["start_indices"][:-1], part) if is_simple else None
    if len(step.operands) != len(equation.invars) or not _is_plain(equation):
        return None
    kind = equation.primitive, *parameters.items(), *(atom.aval for atom in step.operands)
    try:
        hash(kind)
    except TypeError:
        return None
    return kind


def _is_plain(equation: Any) -> bool:
    for atom in (*equation.invars, *equation.outvars):
        dtype = getattr(atom.aval, "dtype", None)
        if not isinstance(dtype, np.dtype) or atom.aval.size > _MOST_ENTRIES:  # a key's is not
            return False
    return _may_be_batched(equation)


def _may_be_batched(equation: Any) -> bool:
    inner = (a for jaxpr in jaxprs_in_params(equation.params) for a in jaxpr.eqns)
    return _is_harmless(equation.primitive.name) and all(map(_may_be_batched, inner))


@functools.cache
def _is_harmless(name: str) -> bool:
    return not any(part in name for part in _LEFT_ALONE.split())


def _together(equations: list[Any], operands: list[list[Any]]) -> list[list[Any]]:
    primitive, parameters = equations[0].primitive, equations[0].params
    if primitive.name == "slice" and not isinstance(equations[0].invars[0], Literal):
        array = _slices(_whole(operands[0][0]), equations)
        return [[_Row(array, index)] for index in range(len(equations))]

    def one(*given: Any) -> list[Array]:
        outputs = primitive.bind(*given, **parameters)
        return outputs if primitive.multiple_results else [outputs]

    axes, arrays = [], []
    for atom, column in zip(equations[0].invars, zip(*operands, strict=True), strict=True):
        is_shared = all(value is column[0] for value in column)
        axes.append(None if is_shared else 0)
        arrays.append(_whole(column[0]) if is_shared else _stacked(column, atom.aval.dtype))
    outputs = jax.vmap(one, tuple(axes), axis_size=len(equations))(*arrays)
    return [[_Row(array, index) for array in outputs] for index in range(len(equations))]


def _slices(source: Array, equations: list[Any]) -> Array:
    """A row for each of the slices, which differ only in where they start on the last axis."""
    starts, shape = equations[0].params["start_indices"], equations[0].outvars[0].aval.shape
    leading = tuple(slice(a, a + size) for a, size in zip(starts[:-1], shape, strict=False))
    places = np.add.outer([a.params["start_indices"][-1] for a in equations], np.arange(shape[-1]))
    entries = _taken(jnp.moveaxis(source[leading], -1, 0), places.ravel())
    return jnp.moveaxis(entries.reshape(*places.shape, *shape[:-1]), 1, -1)


def _alone(jaxpr: Any, equation: Any, operands: list[Any]) -> list[Any]:
    name, parameters = equation.primitive.name, equation.params
    if name == "unstack":
        array = jnp.moveaxis(_whole(operands[0]), parameters["axis"], 0)
        return [_Row(array, index) for index in range(len(array))]
    if len(operands) >= _MANY and name == "jit":
        return _run(parameters["jaxpr"].jaxpr, parameters["jaxpr"].consts, operands)
    if len(operands) >= _MANY and name in ("add", "stack", "concatenate"):
        result = equation.outvars[0].aval
        if name == "add":
            return [_stacked(operands, result.dtype).sum(axis=0, dtype=result.dtype)]
        if len({a.aval.shape for a in equation.invars}) == 1 and isinstance(result.dtype, np.dtype):
            axis = parameters.get("axis", parameters.get("dimension"))
            return [jnp.moveaxis(_stacked(operands, result.dtype), 0, axis).reshape(result.shape)]
    pairs = zip(equation.invars, operands, strict=True)
    given = {atom: _whole(value) for atom, value in pairs if not isinstance(atom, Literal)}
    own = jaxpr.replace(constvars=[], invars=[*given], outvars=equation.outvars, eqns=[equation])
    return jax.core.eval_jaxpr(own, [], *given.values())


def _whole(value: Any) -> Any:
    if not isinstance(value, _Row):
        return value
    return jax.lax.index_in_dim(value.array, value.index, keepdims=False)


def _stacked(values: Sequence[Any], dtype: Any) -> Array:
    """The values as rows. Those that share an array are taken from it at once."""
    sources: dict[Any, list[int]] = collections.defaultdict(list)
    for place, value in enumerate(values):
        is_traced = isinstance(value, jax.core.Tracer)
        sources[id(value.array) if isinstance(value, _Row) else f"{is_traced=}"].append(place)
    parts = []
    for places in sources.values():
        own = [values[place] for place in places]
        if isinstance(own[0], _Row):
            parts.append(_taken(own[0].array, np.array([row.index for row in own])))
        else:
            parts.append((jnp if isinstance(own[0], jax.core.Tracer) else np).array(own, dtype))
    return _taken(jnp.concatenate(parts), np.argsort(np.concatenate(list(sources.values()))))


def _taken(array: Array, rows: np.ndarray) -> Array:
    """`array[rows]`, as a slice where one will do."""
    if len(rows) and (np.diff(rows) == 1).all():
        return array[int(rows[0]) : int(rows[-1]) + 1]
    return array.at[rows].get(mode="promise_in_bounds")
