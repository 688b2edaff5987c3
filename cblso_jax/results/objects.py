"""Choices and `aux` as JSON, and back. What is not plain data is kept by its name."""

import warnings
from typing import Any

import jax
import numpy as np

from cblso_jax.reports.names import name_of
from cblso_jax.task.dtypes import is_foreign, widened


def encoded(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        array = np.asarray(value)
        if is_foreign(array.dtype):
            return {"array": [array.dtype.name, array.shape, widened(array).ravel().tolist()]}
        if array.dtype.kind in "biufU":
            return {"array": [array.dtype.str, array.shape, array.ravel().tolist()]}
        if array.dtype.kind == "c":
            return {"complex": [encoded(array.real), encoded(array.imag)]}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, dict) or hasattr(value, "_asdict"):
        items = value.items() if isinstance(value, dict) else value._asdict().items()
        return {"dict": [[encoded(key), encoded(entry)] for key, entry in items]}
    if isinstance(value, list | tuple):
        return {"list" if isinstance(value, list) else "tuple": [encoded(a) for a in value]}
    warnings.warn(
        f"{name_of(value)} is saved by its name alone, since files hold no pickle. If it is a "
        "choice, load(path, like=bounds) puts it back.",
        stacklevel=2,
    )
    return name_of(value)


def decoded(content: Any) -> Any:
    if not isinstance(content, dict):
        return content
    ((kind, parts),) = content.items()
    if kind == "array":
        return np.array(parts[2], parts[0]).reshape(parts[1])[()]
    if kind == "complex":
        return decoded(parts[0]) + 1j * decoded(parts[1])
    if kind == "dict":
        return {decoded(key): decoded(entry) for key, entry in parts}
    return {"list": list, "tuple": tuple}[kind](map(decoded, parts))


def indices(chosen: np.ndarray, choices: tuple[Any, ...]) -> np.ndarray:
    """The place of each chosen object among the choices."""
    places = {id(choice): place for place, choice in enumerate(choices)}
    # A copy by pickle keeps objects identical, but not numbers.
    return np.array([places[id(a)] if id(a) in places else choices.index(a) for a in chosen])


def restored(saved: tuple[Any, ...], given: tuple[Any, ...]) -> tuple[Any, ...]:
    """The given choices, if they are the ones that were saved."""
    with warnings.catch_warnings(action="ignore"):
        if encoded(given) != encoded(saved):
            raise ValueError(f"like has the choices {given}, but the file has {saved}.")
    return given
