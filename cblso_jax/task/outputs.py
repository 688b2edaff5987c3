"""Checks what the user's objective returns."""

import copy
from contextlib import suppress
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cblso_jax.task.trees import map_in_order


def unmasked(output: Any) -> Any:
    """The output with NaN for each masked number. NumPy would use whatever lies under the mask."""
    if isinstance(output, list | tuple):
        return [unmasked(part) for part in output]
    if isinstance(output, np.ma.MaskedArray) and output.dtype.kind in "iuf":
        return np.ma.filled(output.astype(float), np.nan)
    return output


def own_copy(aux: Any) -> Any:
    """A simulator may write into the same objects at its next call."""
    with suppress(Exception):  # a part of it, such as an open file, may have no copy
        return copy.deepcopy(aux)
    with suppress(Exception):
        if not jax.tree_util.all_leaves([aux]):
            return map_in_order(own_copy, aux)
        other = copy.copy(aux)
        for name, part in vars(aux).items():
            with suppress(Exception):
                vars(other)[name] = copy.deepcopy(part)
        return other
    return aux


def value_and_aux(output: Any) -> tuple[Any, Any]:
    if not isinstance(output, tuple | list) or len(output) != 2:
        raise TypeError(
            f"With has_aux=True, fun must return a pair (value, aux), not a {type(output).__name__}"
            f"{f' of {len(output)}' if isinstance(output, tuple | list) else ''}."
        )
    return output[0], output[1]


def row_of(tree: Any, row: int, count: int) -> Any:
    return map_in_order(lambda a: a[row] if np.shape(a)[:1] == (count,) else a, tree)


def checked_value(xp: Any, output: Any, shape: tuple[int, ...]) -> Any:
    expected = f"one number a point, shape {shape}" if shape else "one number (a scalar)"
    if output is None or isinstance(output, dict | str) or (type(output) is tuple and not shape):
        hint = " For (value, anything), set has_aux=True in minimize." * (type(output) is tuple)
        raise TypeError(
            f"fun must return {expected}, but it returned a {type(output).__name__}.{hint}"
        )
    if isinstance(output, np.ma.MaskedArray) and output.dtype == bool:
        output = output.astype(float)
    value = output if xp is jnp and isinstance(output, Array) else xp.asarray(unmasked(output))
    if value.shape[: len(shape)] != shape or any(size != 1 for size in value.shape[len(shape) :]):
        total = "sum(axis=1), since each point is a row" if shape else "sum()"
        raise ValueError(
            f"fun must return {expected}, but it returned shape {value.shape}. Reduce it, for "
            f"example with {total}, or call pareto for several objectives. Set vectorized=True "
            "only if fun takes a whole population."
        )
    if value.dtype.kind == "c":
        raise TypeError("fun must return real numbers, but it returned complex ones.")
    value = value if value.shape == shape else value.reshape(shape)
    return value.astype(float)


def checked_residuals(xp: Any, output: Any, shape: tuple[int, ...]) -> Any:
    """A vector for each point, from an array or a pytree. A complex number counts as two."""
    rows: list[Any] = []
    for leaf in jax.tree.leaves(output):
        leaf = leaf if xp is jnp and isinstance(leaf, Array) else xp.asarray(unmasked(leaf))
        if leaf.dtype.kind in "OSU" or leaf.shape[: len(shape)] != shape:
            rows = []
            break
        parts = (leaf.real, leaf.imag) if leaf.dtype.kind == "c" else (leaf,)
        rows += [part.astype(float).reshape(*shape, -1) for part in parts if part.size]
    if not rows:
        each = " with a row for each point" if shape else ""
        raise TypeError(f"residuals must return an array of numbers{each}, not {output!r}.")
    return xp.concatenate(rows, axis=-1)
