"""Digests of settings. Saved files hold them, so what goes into one must never change."""

import dataclasses
import hashlib
import re
import types
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np


def array_digest(tree: Any) -> str:
    digest = hashlib.sha256()
    for leaf in jax.tree.leaves(tree):
        digest.update(repr(np.shape(leaf)).encode() + _array(leaf).tobytes())
    return digest.hexdigest()[:16]


def _array(leaf: Any) -> np.ndarray:
    is_key = isinstance(leaf, jax.Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)
    array = np.asarray(jax.random.key_data(leaf) if is_key else leaf)
    return array.astype(str) if array.dtype == object else array


def describe(value: Any) -> str:
    """A digest of any object by its content."""
    return hashlib.sha256(repr(_content(value, 8)).encode()).hexdigest()[:16]


def _content(value: Any, depth: int) -> Any:
    def each(items: Any) -> list[Any]:
        return [_content(item, depth - 1) for item in items] if depth else []

    if isinstance(value, np.ndarray | jax.Array):
        return str(value.dtype), array_digest(value)
    if hasattr(value, "to_numpy"):
        return each([value.to_numpy(), *(axis.to_numpy() for axis in getattr(value, "axes", ()))])
    if isinstance(value, Mapping):
        return each(value.items())
    if isinstance(value, set | frozenset):
        return sorted(map(repr, each(value)))
    if isinstance(value, list | tuple):
        return each(value)
    if isinstance(value, types.FunctionType):
        return value.__qualname__, each([value.__defaults__, *closure_values(value)])
    if dataclasses.is_dataclass(value) or isinstance(value, types.SimpleNamespace):
        return each(getattr(value, "__dict__", {}).items()) or _text(value)
    return _text(value)


def _text(value: Any) -> str:
    return re.sub(r"0x[0-9a-fA-F]{6,}", "", repr(value))


def closure_values(function: Any) -> list[Any]:
    try:
        return [cell.cell_contents for cell in function.__closure__ or ()]
    except ValueError:  # a variable that is not bound yet
        return []
