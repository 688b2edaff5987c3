"""Checks of user input, shared so that every error names the argument and the fix."""

import difflib
import math
import operator
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Any, Literal, get_args, get_origin

import jax
import numpy as np
from jax.extend.core import get_opaque_trace_state

MAX_COUNT = 2**31 - 1  # counters are int32


@dataclass(frozen=True)
class Interval:
    """The closed range of a method's parameter, given in its annotation."""

    low: float
    high: float = math.inf


@dataclass(frozen=True)
class FunctionOr:
    """Marks a parameter that takes a function, or one of these names."""

    names: tuple[str, ...] = ()


Fraction = Annotated[float, Interval(0, 1)]
NonNegative = Annotated[float, Interval(0)]
Count = Annotated[int, Interval(1)]


def is_traced(*trees: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def is_transforming() -> bool:
    """Whether the caller is inside `jit`, `vmap` or `grad`, also if no tracer is in sight."""
    here = get_opaque_trace_state()
    with jax.core.eval_context():
        return bool(here != get_opaque_trace_state())


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """The message for a name that is not among the known ones."""
    known = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), known, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return f"Unknown {kind} {name!r}.{hint} The choices are: {', '.join(known)}."


def whole_number(name: str, value: Any, least: int = 1, most: int = MAX_COUNT) -> int:
    """`value` as an int. A float such as 1e5 is fine."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    try:
        number = operator.index(value)
    except TypeError:
        number = None
    if number is None or isinstance(value, bool):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if number < least:
        raise ValueError(f"{name} must be at least {least}, not {number}.")
    if number > most:
        raise ValueError(f"{name} must be at most {most:,}, not {number:,}.")
    return number


def real_number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> Any:
    """`value` as a finite float in [low, high]. A traced value passes unchecked."""
    if is_traced(value):
        return value
    if np.ndim(value) != 0 or np.asarray(value).dtype.kind not in "iuf":
        raise TypeError(f"{name} must be one number, not {value!r}.")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}.")
    if not low <= value <= high:
        allowed = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise ValueError(f"{name} must be {allowed}, not {value}.")
    return float(value)


def flag(name: str, value: Any) -> bool:
    """Returns `value` as a bool. It is stricter than `bool`, for which "no" is true."""
    if value is None or (np.ndim(value) == 0 and not isinstance(value, str) and value in (0, 1)):
        return bool(value)
    raise TypeError(f"{name} must be True or False, not {value!r}.")


def ignored(option: str, reason: str) -> None:
    warnings.warn(f"{option} has no effect: {reason}.", stacklevel=3)


def parameter(name: str, value: Any, annotation: Any, default: Any) -> Any:
    """Check a method's parameter against its annotation, or else the type of its default."""
    if value is default and isinstance(value, float | str):
        return value
    if get_origin(annotation) is Literal:
        if value not in get_args(annotation):
            raise ValueError(unknown(name, value, get_args(annotation)))
        return value
    if value is None and default is None:
        return None
    if type(None) in get_args(annotation):
        annotation = get_args(annotation)[0]
    kind, interval = type(default), Interval(-math.inf)
    if get_origin(annotation) is Annotated:
        kind, interval = get_args(annotation)
    if isinstance(interval, FunctionOr):
        return _function_or_name(name, value, interval.names)
    if kind is float:
        return real_number(name, value, interval.low, interval.high)
    if kind is int:
        return whole_number(name, value, int(max(interval.low, -MAX_COUNT)))
    if bool in (kind, annotation) and not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return value


def _function_or_name(name: str, value: Any, names: tuple[str, ...]) -> Any:
    if isinstance(value, str) and names:
        if value not in names:
            raise ValueError(f"{unknown(name, value, names)} It may also be a function.")
    elif not callable(value):
        kinds = f"a function or one of {', '.join(names)}" if names else "a function"
        raise TypeError(f"{name} must be {kinds}, not {type(value).__name__}.")
    return value
