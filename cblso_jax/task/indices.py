"""Detects an index past the end of an array, where JAX would silently read the last entry.

It walks the jaxpr, and computes in NumPy the integers that do not depend on the point.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jax.extend.core import Literal
from jax.lax import GatherScatterMode


def _broadcast(array: Any, shape: Any, broadcast_dimensions: Any, **_: Any) -> Any:
    new = [axis for axis in range(len(shape)) if axis not in broadcast_dimensions]
    return np.broadcast_to(np.expand_dims(array, new), shape)


def _slice(array: Any, start_indices: Any, limit_indices: Any, strides: Any) -> Any:
    return array[tuple(map(slice, start_indices, limit_indices, strides or [1] * array.ndim))]


_RULES: dict[str, Any] = {
    "add": lambda a, b, **_: a + b,
    "sub": lambda a, b, **_: a - b,
    "mul": lambda a, b, **_: a * b,
    "lt": np.less,
    "select_n": lambda which, *cases: np.choose(which, cases),
    "convert_element_type": lambda a, new_dtype, **_: a.astype(new_dtype),
    "concatenate": lambda *parts, dimension: np.concatenate(parts, dimension),
    "squeeze": lambda a, dimensions: a.squeeze(tuple(dimensions)),
    "iota": lambda shape, dimension, **_: _broadcast(range(shape[dimension]), shape, [dimension]),
    "broadcast_in_dim": _broadcast,
    "slice": _slice,
}


def check_indices(traced: Any, inputs: Sequence[Any]) -> None:
    """Raises if a known index is out of range.

    `inputs` holds the jaxpr's arguments, with `None` for each one that is not known.
    """
    jaxpr = traced.jaxpr
    given = zip([*jaxpr.constvars, *jaxpr.invars], [*traced.consts, *inputs], strict=True)
    known = {variable: value for variable, value in given if _is_whole(variable)}

    def read(variable: Any) -> Any:
        value = variable.val if isinstance(variable, Literal) else known.get(variable)
        try:
            return None if value is None else np.asarray(value)
        except TypeError:  # a tracer
            return None

    for equation in jaxpr.eqns:
        name, parameters = equation.primitive.name, equation.params
        if name == "jit":
            check_indices(parameters["jaxpr"], [read(v) for v in equation.invars])
        elif name == "scan":
            _check_loop(parameters, [read(v) for v in equation.invars])
        elif name == "dynamic_slice":
            sizes = equation.invars[0].aval.shape
            for axis, start in enumerate(equation.invars[1:]):
                if parameters["slice_sizes"][axis] == 1:  # a longer window is meant to be clamped
                    _check(read(start), sizes[axis])
        elif name == "gather" and parameters["mode"] == GatherScatterMode.PROMISE_IN_BOUNDS:
            if (starts := read(equation.invars[1])) is not None:
                for column, axis in enumerate(parameters["dimension_numbers"].start_index_map):
                    _check(starts[..., column], equation.invars[0].aval.shape[axis])
        elif name in _RULES and _is_whole(equation.outvars[0]):
            operands = [read(variable) for variable in equation.invars]
            if all(operand is not None for operand in operands):
                with np.errstate(all="ignore"):
                    known[equation.outvars[0]] = _RULES[name](*operands, **parameters)


def _is_whole(variable: Any) -> bool:
    return getattr(getattr(variable.aval, "dtype", None), "kind", "f") in "biu"


def _check_loop(parameters: dict[str, Any], inputs: list[Any]) -> None:
    """Checks the first and last pass of a scan. Of the carry, only counters are known."""
    body, length = parameters["jaxpr"], parameters["length"]
    if length and "num_carry" in parameters:
        shared, carried = parameters["num_consts"], parameters["num_carry"]
    elif length and "ft_in" in parameters:  # newer JAX groups the inputs
        shared, carried, _ = map(len, parameters["ft_in"].unpack())
    else:
        return
    strides = {
        (equation.invars[0], equation.outvars[0]): equation.invars[1].val
        for equation in body.jaxpr.eqns
        if equation.primitive.name == "add"
        and [isinstance(v, Literal) for v in equation.invars] == [False, True]
    }
    ends = zip(body.jaxpr.invars[shared:], body.jaxpr.outvars[:carried], strict=False)
    steps = [None if isinstance(pair[1], Literal) else strides.get(pair) for pair in ends]
    for done in (0, length - 1):
        counters = [
            None if start is None or step is None else start + done * int(step)
            for start, step in zip(inputs[shared:], steps, strict=False)
        ]
        row = length - 1 - done if parameters["reverse"] else done
        rows = [None if rows is None else rows[row] for rows in inputs[shared + carried :]]
        check_indices(body, [*inputs[:shared], *counters, *rows])


def _check(indices: Any, size: int) -> None:
    if indices is None or not indices.size or (indices.min() >= 0 and indices.max() < size):
        return
    index = int(indices.max()) if indices.max() >= size else int(indices.min()) - size
    raise ValueError(
        f"The objective or a constraint reads index {index} of an axis with {size} entries. Do "
        'the bounds give enough variables? If it is meant, write .at[index].get(mode="clip").'
    )
