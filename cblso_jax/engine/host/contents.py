"""What one Python object holds, for the walk in `reach.py`."""

import copyreg
import ctypes
import datetime
import enum
import functools
import io
import itertools
import sys
import types
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from cblso_jax.engine.host import user_code

PLAIN = {type(None), bool, int, float, complex, str, bytes, range}
METHODS = types.FunctionType, staticmethod, classmethod, property, functools.cached_property
# Their objects carry out or report work, and differ from one process to the next.
_MACHINERY = {"concurrent", "logging", "multiprocessing", "tempfile", "threading", "tqdm"}


def library_name(value: Any) -> str | None:
    """The name of a library's module, class or function, which stands for its content."""
    if isinstance(value, types.ModuleType):
        return None if user_code.is_users(vars(value)) else value.__name__
    if isinstance(value, type):
        return None if user_code.is_users_class(value) else value.__qualname__
    if isinstance(value, types.FunctionType) and not user_code.is_users(value.__globals__):
        home = sys.modules.get(value.__module__)
        if home and not user_code.is_users(vars(home)) and is_importable(value):
            return f"{value.__module__.partition('.')[0]}.{value.__qualname__}"
    return None


def library_parts(value: Any) -> dict[str, Any]:
    kind = type(value)
    if isinstance(value, types.MethodType | staticmethod | classmethod):
        return {"function": value.__func__, "self": getattr(value, "__self__", None)}
    if isinstance(value, types.BuiltinMethodType):
        return {"name": value.__name__, "self": value.__self__}
    if isinstance(value, property):
        return {"get": value.fget, "set": value.fset}
    if isinstance(value, functools.partial | functools.partialmethod):
        return {"function": value.func, "args": value.args, "keywords": value.keywords}
    if isinstance(value, functools.cached_property):
        return {"function": value.func}
    if isinstance(value, ctypes.CDLL):
        return {"name": value._name}
    if kind.__module__.partition(".")[0] in _MACHINERY or isinstance(value, io.IOBase | Iterator):
        return {}
    if kind.__module__.startswith("pandas") and hasattr(kind, "to_numpy"):
        # By column, since one array of mixed columns would hold an object for each cell.
        is_mixed = hasattr(kind, "columns") and value.dtypes.nunique() > 1
        columns = [column for _, column in value.items()] if is_mixed else [value]
        axes = list(map(_column, getattr(value, "axes", ())))
        return {"values": list(map(_column, columns)), "axes": axes}
    if kind.__module__.startswith(("jax", "functools")) and hasattr(value, "__wrapped__"):
        return {"function": value.__wrapped__}
    try:
        reducer = copyreg.dispatch_table.get(kind)
        reduced: Any = reducer(value) if reducer else value.__reduce_ex__(4)
    except Exception:
        return attributes(value)
    if isinstance(reduced, str):
        return {"name": reduced}
    padded: list[Any] = [*tuple(reduced), None]
    _, arguments, state, *items = padded
    parts = {"arguments": arguments, "items": [list(some) for some in items if some is not None]}
    is_attributes = isinstance(state, dict) and all(isinstance(name, str) for name in state)
    return parts | (state if is_attributes else {"state": state})


def _column(column: Any) -> Any:
    if zone := getattr(getattr(column, "dtype", None), "tz", None):
        return str(zone), column.to_numpy("M8[ns]")
    return column.to_numpy()


def class_defaults(kind: type) -> dict[str, Any]:
    return {
        name: member
        for base in reversed(kind.__mro__)
        for name, member in vars(base).items()
        if type(member) in PLAIN and not is_special(name)
    }


def attributes(value: Any) -> dict[str, Any]:
    if isinstance(value, enum.Enum):
        return {"name": value.name, "value": value.value}
    state: Any = object.__getstate__(value)  # a dict, or a pair of them if there are slots
    halves = state if isinstance(state, tuple) else (state,)
    return {name: a for half in halves for name, a in (half or {}).items()}


def is_own_member(kind: type, name: str, member: Any) -> bool:
    """Leaves out what Python or a metaclass keeps in a class."""
    if isinstance(member, METHODS):
        return name not in ("__annotate__", "__annotate_func__")
    if is_special(name) or name == "_abc_impl":
        return False
    if name.startswith("_") and type(kind).__module__ not in ("builtins", "abc"):
        return False
    return callable(member) or not hasattr(type(member), "__set__")


def is_special(name: str) -> bool:
    return name.startswith("__") and name.endswith("__")


def is_importable(value: Any) -> bool:
    found: Any = sys.modules.get(value.__module__)
    for name in value.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is value


def are_plain(items: Iterable[Any], levels: int = 4) -> bool:
    """Whether these are numbers and strings, or rows of them. That spares a visit to each."""
    kinds = set(map(type, items))
    if kinds <= PLAIN | {datetime.date, np.float64, np.int64}:
        return True
    if not levels or not kinds <= PLAIN | {list, tuple, dict}:
        return False
    rows = (item for item in items if type(item) not in PLAIN)
    cells = (row if type(row) is not dict else (*row, *row.values()) for row in rows)
    return are_plain(list(itertools.chain.from_iterable(cells)), levels - 1)


def key_text(key: Any, levels: int = 4) -> str:
    """A dict's key or a set's item, in a form that is the same in every process."""
    if type(key) in PLAIN or isinstance(key, enum.Enum | np.generic | datetime.date):
        return repr(key)
    if not levels:  # objects may lead back to themselves
        return type(key).__qualname__
    if isinstance(key, tuple | list | set | frozenset | dict):
        texts = [key_text(a, levels - 1) for a in (key.items() if isinstance(key, dict) else key)]
        return f"({', '.join(texts if isinstance(key, tuple | list) else sorted(texts))})"
    if user_code.is_users_class(type(key)) and not isinstance(key, type | str | int | float):
        members = sorted(attributes(key).items())
        return type(key).__qualname__ + str(
            [(name, key_text(a, levels - 1)) for name, a in members]
        )
    text = getattr(key, "__qualname__", None) or repr(key)
    return type(key).__qualname__ if " at 0x" in text else text
