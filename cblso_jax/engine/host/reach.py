"""Finds all that a Python function can read: its code, helpers, globals, closures and objects.

Workers are sent what is found here, and a checkpoint knows an objective by it. The walk enters the
user's own code. Of a library it takes names, and the state that its objects would pickle.
"""

import collections
import contextlib
import copyreg
import ctypes
import datetime
import enum
import functools
import hashlib
import importlib.util
import io
import itertools
import os
import sys
import types
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from cblso_jax.engine.host import user_code
from cblso_jax.engine.host.generators import GENERATORS

_PLAIN = {type(None), bool, int, float, complex, str, bytes, range}
# Their objects carry out or report work, and differ from one process to the next.
_MACHINERY = {"concurrent", "logging", "multiprocessing", "tempfile", "threading", "tqdm"}
_LOOKUPS = {"getattr", "globals", "vars", "eval", "__dict__"}  # code with these may read any name
_METHODS = types.FunctionType, staticmethod, classmethod, property, functools.cached_property
# Beyond these sizes, all items share one path.
_MOST_ITEMS, _MOST_KEYS, _MOST_DEPTH = 64, 512, 12
_MOST_MAPPED = 10**7  # entries read of an array that lies on disk


class _Place(NamedTuple):
    path: str
    depth: int = 0
    copies: int = 1  # the product of the lengths of the sequences around it

    def at(self, step: str, among: int = 1) -> "_Place":
        path = self.path + step if self.depth < _MOST_DEPTH else self.path
        return _Place(path, self.depth + 1, self.copies * among)


class Reach:
    """What the roots lead to.

    Attributes:
        code: By module and name, digests of the user's functions and of their classes' outlines.
        bindings: The variables of the user's modules and classes, as pairs of owner and name.
        modules: Those of the user's modules that a pickle of the roots would name.
        generators: The random generators.
        masks: Digests of the masks of arrays.
    """

    def __init__(
        self,
        roots: dict[str, Any],
        note: Callable[[str, str, Any], None] | None = None,
        may_import: bool = False,
    ) -> None:
        """`note` gets the path, the kind and the content of each thing that is found.

        With `may_import`, a module of the user's that a function would import is imported now.
        """
        self.code: dict[tuple[str, str], set[str]] = collections.defaultdict(set)
        self.bindings: dict[tuple[Any, str], None] = {}
        self.modules: dict[str, types.ModuleType] = {}
        self.generators: list[Any] = []
        self.masks: list[str] = []
        self._note, self._may_import = note or (lambda *_: None), may_import
        self._reads_data = note is not None
        self._seen: dict[int, tuple[Any, str]] = {}  # it holds the objects, so no id is used again
        self._names_seen: set[tuple[int, str]] = set()
        self._words: set[str] = set()
        self._opened: list[tuple[types.ModuleType, str]] = []
        self._waiting = collections.deque((_Place(name), root) for name, root in roots.items())
        with warnings.catch_warnings(action="ignore"):
            while self._waiting:
                place, value = self._waiting.popleft()
                try:
                    self._visit(place, value)
                except Exception:  # an object that cannot be looked into is known by its type
                    self._note(place.path, "value", type(value).__qualname__)
                if not self._waiting:
                    self._enter_modules()

    def _visit(self, place: _Place, value: Any) -> None:
        kind = type(value)
        if kind in _PLAIN or isinstance(value, os.PathLike | datetime.date | np.number | np.dtype):
            return self._note(place.path, "value", value)
        if isinstance(value, np.ndarray | jax.Array) and value.dtype != object:
            return self._array(place, value)
        if name := _library_name(value):
            return self._note(place.path, "value", name)
        if kind not in (tuple, frozenset):  # Python shares equal constants as it likes
            if id(value) in self._seen:
                return self._note(place.path, "value", ("same as", self._seen[id(value)][1]))
            self._seen[id(value)] = value, place.path
        if isinstance(value, types.FunctionType):
            return self._function(_Place(place.path), value)
        if isinstance(value, type):
            return self._class(_Place(place.path), value)
        if isinstance(value, types.ModuleType):
            self._name_module(value.__name__)
            self._opened.append((value, place.path))
            return self._note(place.path, "value", "a module")
        return self._object(place, value)

    def _object(self, place: _Place, value: Any) -> None:
        kind, parts = type(value), dict[str, Any]()
        is_users = user_code.is_users_class(kind)
        if isinstance(value, GENERATORS):  # their state says nothing about the function
            self.generators.append(value)
        elif isinstance(value, dict | types.MappingProxyType):
            self._mapping(place, list(value.items()))
        elif isinstance(value, set | frozenset):
            self._sequence(place, sorted(value, key=_text))
        elif isinstance(value, list | tuple | collections.deque):
            self._sequence(place, list(value))
        elif isinstance(value, np.ndarray):
            self._sequence(place, [value.shape, *value.ravel().tolist()])
        elif isinstance(value, str | bytes | int | float):
            parts = {"value": value.__getnewargs__()}
        elif not is_users:
            parts = _library_parts(value)
        if is_users:
            parts |= _attributes(value) | {"__class__": kind}
        self._note(place.path, "object", (kind.__qualname__, sorted(parts)))
        self._waiting += ((place.at(f".{name}"), parts[name]) for name in sorted(parts))

    def _sequence(self, place: _Place, items: list[Any]) -> None:
        self._note(place.path, "sequence", len(items))
        if place.copies * len(items) <= _MOST_ITEMS:
            self._waiting += ((place.at(f"[{i}]", len(items)), a) for i, a in enumerate(items))
        else:
            self._crowd(place, items)

    def _mapping(self, place: _Place, items: list[tuple[Any, Any]]) -> None:
        items = sorted(((_text(key), a) for key, a in items), key=lambda pair: pair[0])
        self._note(place.path, "object", [key for key, _ in items])
        if len(items) <= _MOST_KEYS:
            self._waiting += ((place.at(f"[{key[:60]}]"), a) for key, a in items)
        else:
            self._crowd(place, [a for _, a in items])

    def _crowd(self, place: _Place, items: list[Any]) -> None:
        each = place.at("[*]", _MOST_ITEMS)
        if _are_plain(items):
            self._note(each.path, "value", items)
        else:
            self._waiting += ((each, item) for item in items)

    def _array(self, place: _Place, array: Any) -> None:
        if not self._reads_data:
            return
        if jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
            array = jax.random.key_data(array)
        self._note(place.path, "value", (str(array.dtype), array.shape))
        mask = np.ma.getmask(array).tobytes()
        if is_masked := b"\1" in mask:
            self.masks.append(digest(place.path.encode() + mask))
        self._note(place.at(".mask").path, "value", is_masked and self.masks[-1])
        if isinstance(array, np.memmap) and array.size > _MOST_MAPPED:
            array = array.flat[:: array.size // 1000]
        entries = np.ascontiguousarray(np.ma.filled(array)).ravel()
        if place.copies * entries.size <= _MOST_ITEMS:  # some may be settings, and others state
            self._sequence(place, entries.tolist())
        else:
            content = entries.tolist() if entries.dtype.hasobject else entries.view(np.uint8)
            self._note(place.at("[*]").path, "value", digest(content))

    def _function(self, place: _Place, function: types.FunctionType) -> None:
        code, namespace = function.__code__, function.__globals__
        parts = {"__defaults__": function.__defaults__, "__kwdefaults__": function.__kwdefaults__}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # a variable that is not bound yet
                parts[name] = cell.cell_contents
        parts |= {name: a for name, a in vars(function).items() if not _is_special(name)}
        self._waiting += ((place.at(f".{name}"), part) for name, part in parts.items())
        self._note(place.path, "object", sorted(parts))
        if _is_importable(function) and self._name_module(function.__module__):
            owner = sys.modules[function.__module__]
            if function.__qualname__ in vars(owner):
                self.bindings[owner, function.__qualname__] = None
        if not user_code.is_users(namespace):
            return self._note(place.path, "value", code.co_qualname)
        reading = user_code.read(code)
        self.code[str(namespace.get("__name__")), code.co_qualname].add(digest(reading.steps))
        self._note(place.at(".__code__").path, "code", reading.steps)
        self._words |= reading.words
        for name in reading.globals:
            self._variable(place, namespace, name)
        if {"globals", "eval"} & set(reading.globals):
            for name in sorted(namespace):
                if type(namespace[name]) in _PLAIN or name in reading.words:
                    self._variable(place, namespace, name)
        for module, members in reading.imports:
            stem = f"{module}." if module.strip(".") else module
            for name in (module, *(stem + member for member in members)):
                if found := self._imported(name, namespace.get("__package__")):
                    self._waiting.append((place.at(f".{name}"), found))
        return None

    def _class(self, place: _Place, kind: type) -> None:
        members = {name: a for name, a in vars(kind).items() if _is_own_member(kind, name, a)}
        methods = sorted(name for name, a in members.items() if isinstance(a, _METHODS))
        outline = [base.__qualname__ for base in kind.__mro__], methods, getattr(kind, "_fields", 0)
        self._note(place.at(".__code__").path, "code", outline)
        if _is_importable(kind) and self._name_module(kind.__module__):
            self.code[kind.__module__, kind.__qualname__].add(digest(outline))
            self.bindings |= dict.fromkeys((kind, name) for name in members)
        parts = members | {"__bases__": kind.__bases__}
        self._waiting += ((place.at(f".{name}"), parts[name]) for name in sorted(parts))

    def _variable(self, place: _Place, namespace: dict[str, Any], name: str) -> None:
        if name not in namespace or _is_special(name) or (id(namespace), name) in self._names_seen:
            return
        self._names_seen.add((id(namespace), name))
        module = sys.modules.get(namespace.get("__name__", ""))
        if module is not None and vars(module) is namespace:
            self.bindings[module, name] = None
        self._waiting.append((_Place(f"{place.path}.{name}"), namespace[name]))

    def _enter_modules(self) -> None:
        """Only now is it known which of their attributes the code names."""
        for module, path in self._opened:
            for name in sorted(vars(module)):
                if name in self._words or self._words & _LOOKUPS:
                    self._variable(_Place(path), vars(module), name)

    def _name_module(self, name: str) -> bool:
        module = sys.modules.get(name)
        if module is None or not user_code.is_users(vars(module)):
            return False
        self.modules[name] = module
        return True

    def _imported(self, name: str, package: str | None) -> types.ModuleType | None:
        """The user's module that an `import` inside a function names."""
        with contextlib.suppress(Exception):  # the function may never get there, or catch it
            name = importlib.util.resolve_name(name, package)
            if self._may_import and name not in sys.modules:
                spec: Any = importlib.util.find_spec(name.partition(".")[0])
                if user_code.is_users_file((spec.submodule_search_locations or [spec.origin])[0]):
                    importlib.import_module(name)
            if user_code.is_users(vars(sys.modules[name])):
                return sys.modules[name]
        return None


def digest(content: Any) -> str:
    raw = content if isinstance(content, bytes | np.ndarray) else repr(content).encode()
    return hashlib.sha256(raw).hexdigest()[:16]  # type: ignore[arg-type]


def content_digest(value: Any) -> str:
    """One digest of all that a value leads to."""
    found: list[Any] = []
    Reach({"": value}, lambda *entry: found.append(entry))
    return digest(found)


def _library_name(value: Any) -> str | None:
    """The name of a library's module, class or function, which stands for its content."""
    if isinstance(value, types.ModuleType):
        return None if user_code.is_users(vars(value)) else value.__name__
    if isinstance(value, type):
        return None if user_code.is_users_class(value) else value.__qualname__
    if isinstance(value, types.FunctionType) and not user_code.is_users(value.__globals__):
        home = sys.modules.get(value.__module__)
        if home and not user_code.is_users(vars(home)) and _is_importable(value):
            return f"{value.__module__.partition('.')[0]}.{value.__qualname__}"
    return None


def _library_parts(value: Any) -> dict[str, Any]:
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
        axes = [axis.to_numpy() for axis in getattr(value, "axes", ())]
        return {"values": value.to_numpy(), "axes": axes}
    if kind.__module__.startswith(("jax", "functools")) and hasattr(value, "__wrapped__"):
        return {"function": value.__wrapped__}
    try:
        reducer = copyreg.dispatch_table.get(kind)
        reduced: Any = reducer(value) if reducer else value.__reduce_ex__(4)
    except Exception:
        return _attributes(value)
    if isinstance(reduced, str):
        return {"name": reduced}
    padded: list[Any] = [*tuple(reduced), None]
    _, arguments, state, *items = padded
    parts = {"arguments": arguments, "items": [list(some) for some in items if some is not None]}
    is_attributes = isinstance(state, dict) and all(isinstance(name, str) for name in state)
    return parts | (state if is_attributes else {"state": state})


def _attributes(value: Any) -> dict[str, Any]:
    if isinstance(value, enum.Enum):
        return {"name": value.name, "value": value.value}
    state: Any = object.__getstate__(value)  # a dict, or a pair of them if there are slots
    halves = state if isinstance(state, tuple) else (state,)
    return {name: a for half in halves for name, a in (half or {}).items()}


def _is_own_member(kind: type, name: str, member: Any) -> bool:
    """Leaves out what Python or a metaclass keeps in a class."""
    if isinstance(member, _METHODS):
        return name not in ("__annotate__", "__annotate_func__")
    if _is_special(name) or name == "_abc_impl":
        return False
    if name.startswith("_") and type(kind).__module__ not in ("builtins", "abc"):
        return False
    return callable(member) or not hasattr(type(member), "__set__")


def _is_special(name: str) -> bool:
    return name.startswith("__") and name.endswith("__")


def _is_importable(value: Any) -> bool:
    found: Any = sys.modules.get(value.__module__)
    for name in value.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is value


def _are_plain(items: Iterable[Any], levels: int = 4) -> bool:
    """Whether these are numbers and strings, or rows of them. That spares a visit to each."""
    kinds = set(map(type, items))
    if kinds and kinds <= {list, tuple} and levels:
        return _are_plain(list(itertools.chain.from_iterable(items)), levels - 1)
    return kinds <= _PLAIN


def _text(key: Any) -> str:
    """A dict's key or a set's item, in a form that is the same in every process."""
    if type(key) in _PLAIN or isinstance(key, enum.Enum | np.generic | datetime.date):
        return repr(key)
    if isinstance(key, tuple | frozenset):
        texts = list(map(_text, key))
        return f"({', '.join(texts if isinstance(key, tuple) else sorted(texts))})"
    text = getattr(key, "__qualname__", None) or repr(key)
    return type(key).__qualname__ if " at 0x" in text else text
