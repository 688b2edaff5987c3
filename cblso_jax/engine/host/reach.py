"""Finds all that a Python function can read: its code, helpers, globals, closures and objects.

Workers are sent what is found here, and a checkpoint knows an objective by it. The walk enters the
user's own code. Of a library it takes names, and the state that its objects would pickle.
"""

import collections
import contextlib
import datetime
import functools
import hashlib
import importlib.util
import os
import sys
import types
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from cblso_jax.engine.host import module_source, user_code, volatile
from cblso_jax.engine.host.contents import (
    METHODS,
    PLAIN,
    are_plain,
    attributes,
    class_defaults,
    is_importable,
    is_own_member,
    is_special,
    key_text,
    library_name,
    library_parts,
)
from cblso_jax.engine.host.generators import GENERATORS

_LOOKUPS = {"getattr", "globals", "vars", "eval", "__dict__"}  # code with these may read any name
_WHOLE_READERS = _LOOKUPS | {"asdict", "astuple", "attrgetter", "dump", "dumps", "fields"}
_WHOLE_READERS |= {"__match_args__", "__getattribute__", "tree", "tree_util"}
# Beyond these sizes, all items share one path.
_MOST_ITEMS, _MOST_KEYS, _MOST_DEPTH = 64, 512, 12
_MOST_MAPPED = 10**7  # entries read of an array that lies on disk


class _Place(NamedTuple):
    path: str
    depth: int = 0
    copies: int = 1  # the product of the lengths of the sequences around it
    is_in_library: bool = False  # held by a library's object, whose code may read any attribute

    def at(self, step: str, among: int = 1) -> "_Place":
        path = self.path + step if self.depth < _MOST_DEPTH else self.path
        return _Place(path, self.depth + 1, self.copies * among, self.is_in_library)


class Reach:
    """What the roots lead to.

    Attributes:
        code: By module and name, digests of the user's functions and of their classes' outlines.
        bindings: The variables of the user's modules and classes, as pairs of owner and name.
        modules: Those of the user's modules that a pickle of the roots would name.
        generators: The random generators.
        masks: Digests of the masks of arrays.
        read: The names and strings that the code reads.
        assigned: The globals, attributes and keys that it assigns, other than in a constructor.
        late_modules: The user's modules that an `import` inside a function would run.
    """

    def __init__(
        self,
        roots: dict[str, Any],
        note: Callable[[str, str, Any], None] | None = None,
        only_named: bool = False,
        without: frozenset[str] = frozenset(),
    ) -> None:
        """`note` gets the path, the kind and the content of each thing that is found.

        With `only_named`, an attribute or a method counts only if reached code names it. The
        attributes in `without` never count.
        """
        self.code: dict[tuple[str, str], set[str]] = collections.defaultdict(set)
        self.bindings: dict[tuple[Any, str], None] = {}
        self.modules: dict[str, types.ModuleType] = {}
        self.generators: list[Any] = []
        self.masks: list[str] = []
        self.read, self.assigned, self.late_modules = set[str](), set[str](), set[str]()
        self._note, self._only_named, self._without = note or (lambda *_: None), only_named, without
        self._unnamed: dict[str, list[tuple[_Place, Any]]] = collections.defaultdict(list)
        self._reads_data = note is not None
        self._seen: dict[int, tuple[Any, str]] = {}  # it holds the objects, so no id is used again
        self._arrays: dict[int, Any] = {}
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
                    self._enter_named()

    def has_found(self, value: Any) -> bool:
        return id(value) in self._seen or id(value) in self._arrays

    def _visit(self, place: _Place, value: Any) -> None:
        kind = type(value)
        if kind in PLAIN or isinstance(value, os.PathLike | datetime.date | np.number | np.dtype):
            return self._note(place.path, "value", value)
        if isinstance(value, np.ndarray | jax.Array) and value.dtype != object:
            return self._array(place, value)
        if name := library_name(value):
            return self._note(place.path, "value", name)
        if kind not in (tuple, frozenset):  # Python shares equal constants as it likes
            if id(value) in self._seen:
                return self._note(place.path, "value", ("same as", self._seen[id(value)][1]))
            self._seen[id(value)] = value, place.path
        if isinstance(value, types.FunctionType):
            return self._function(_Place(place.path), value)
        if isinstance(value, type):
            return self._class(_Place(place.path, is_in_library=place.is_in_library), value)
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
            self._sequence(place, sorted(value, key=key_text))
        elif isinstance(value, list | tuple | collections.deque):
            items = list(value)
            if len(items) > 1 and all(type(item) is str for item in items):
                self._note(place.path, "names", items)  # which may have come from a set
            else:
                self._sequence(place, items)
        elif isinstance(value, np.ndarray):
            self._sequence(place, [value.shape, *value.ravel().tolist()])
        elif isinstance(value, str | bytes | int | float):
            parts = {"value": value.__getnewargs__()}
        elif self._is_record(place, kind):
            # A class's default stands in for an attribute, so that setting one is a change.
            members = class_defaults(kind) | attributes(value)
            for name in sorted(members.keys() - self._without):
                self._unnamed[name].append((place.at(f".{name}"), members[name]))
            self._waiting.append((place.at(".__class__"), kind))
            return self._note(place.path, "object", kind.__qualname__)
        elif not is_users:
            parts = library_parts(value)
            if not isinstance(value, types.MethodType | functools.partial):
                place = place._replace(is_in_library=True)
        if is_users:
            parts |= attributes(value) | {"__class__": kind}
        names = sorted(parts.keys() - self._without)
        self._note(place.path, "object", (kind.__qualname__, names))
        self._waiting += ((place.at(f".{name}"), parts[name]) for name in names)
        return None

    def _is_record(self, place: _Place, kind: type) -> bool:
        """Whether only the code that is reached can tell which of its attributes matter."""
        is_plain = kind is not object and all(map(user_code.is_plain_base, kind.__mro__))
        return self._only_named and is_plain and not place.is_in_library

    def _enter_named(self) -> None:
        for name in sorted(self._unnamed):
            if name in self.read or self.read & _WHOLE_READERS:
                self._waiting += self._unnamed.pop(name)

    def _sequence(self, place: _Place, items: list[Any]) -> None:
        self._note(place.path, "sequence", len(items))
        if place.copies * len(items) <= _MOST_ITEMS:
            self._waiting += ((place.at(f"[{i}]", len(items)), a) for i, a in enumerate(items))
        else:
            self._crowd(place, items)

    def _mapping(self, place: _Place, items: list[tuple[Any, Any]]) -> None:
        items = [pair for pair in items if pair[0] not in self._without]
        items = sorted(((key_text(key), a) for key, a in items), key=lambda pair: pair[0])
        self._note(place.path, "object", [key for key, _ in items])
        if len(items) <= _MOST_KEYS:
            self._waiting += ((place.at(f"[{key[:60]}]"), a) for key, a in items)
        else:
            self._crowd(place, [a for _, a in items])

    def _crowd(self, place: _Place, items: list[Any]) -> None:
        each = place.at("[*]", _MOST_ITEMS)
        if are_plain(items):
            if self._reads_data:
                self._note(each.path, "value", items)
        else:
            self._waiting += ((each, item) for item in items)

    def _array(self, place: _Place, array: Any) -> None:
        if not self._reads_data:
            self._arrays[id(array)] = array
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
        parts |= {name: a for name, a in vars(function).items() if not is_special(name)}
        self._waiting += ((place.at(f".{name}"), part) for name, part in parts.items())
        self._note(place.path, "object", sorted(parts))
        if is_importable(function) and self._name_module(function.__module__):
            owner = sys.modules[function.__module__]
            if function.__qualname__ in vars(owner):
                self.bindings[owner, function.__qualname__] = None
        if not user_code.is_users(namespace):
            return self._note(place.path, "value", code.co_qualname)
        reading = user_code.read(code)
        self.code[str(namespace.get("__name__")), code.co_qualname].add(digest(reading.steps))
        self._note(place.at(".__code__").path, "code", reading.steps)
        self._words |= reading.words
        self.read |= reading.read
        if code.co_name not in ("__init__", "__post_init__"):
            self.assigned |= reading.assigned
        for name in reading.globals:
            self._variable(place, namespace, name)
        if {"globals", "eval"} & set(reading.globals):
            for name in sorted(namespace):
                if type(namespace[name]) in PLAIN or name in reading.words:
                    self._variable(place, namespace, name)
        for module, members in reading.imports:
            stem = f"{module}." if module.strip(".") else module
            for name in (module, *(stem + member for member in members)):
                with contextlib.suppress(ImportError):  # a relative name outside a package
                    self._import(
                        place, importlib.util.resolve_name(name, namespace.get("__package__"))
                    )
        return None

    def _class(self, place: _Place, kind: type) -> None:
        members = {name: a for name, a in vars(kind).items() if is_own_member(kind, name, a)}
        methods = sorted(name for name, a in members.items() if isinstance(a, METHODS))
        outline = [base.__qualname__ for base in kind.__mro__], methods, getattr(kind, "_fields", 0)
        self._note(place.at(".__code__").path, "code", outline)
        if is_importable(kind) and self._name_module(kind.__module__):
            self.code[kind.__module__, kind.__qualname__].add(digest(outline))
            self.bindings |= dict.fromkeys((kind, name) for name in members)
        parts = members | {"__bases__": kind.__bases__}
        is_record = self._is_record(place, kind)
        for name in sorted(parts.keys() - self._without):
            # Python calls special methods unnamed. A dataclass's `__repr__` and `__eq__` read all.
            waits = is_record and (not is_special(name) or name in ("__repr__", "__eq__"))
            queue = self._unnamed[name] if waits else self._waiting
            queue.append((place.at(f".{name}"), parts[name]))

    def _variable(self, place: _Place, namespace: dict[str, Any], name: str) -> None:
        if name not in namespace or is_special(name) or (id(namespace), name) in self._names_seen:
            return
        self._names_seen.add((id(namespace), name))
        module = sys.modules.get(namespace.get("__name__", ""))
        if module is not None and vars(module) is namespace:
            self.bindings[module, name] = None
        if name not in self._without:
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

    def _import(self, place: _Place, name: str) -> None:
        """An `import` inside a function may never be reached, so it is not run here."""
        for other, source in module_source.with_imports(name).items():
            self._note(f"{place.path}.{other}.__source__", "code", source.text)
            self.read |= source.words
            self.late_modules.add(other)
            if name not in sys.modules:  # only its text tells what it takes from loaded modules
                self._words |= source.words | {a.rpartition(".")[2] for a in source.imports}
                if other in sys.modules:
                    self._waiting.append((place.at(f".{other}"), sys.modules[other]))
        if name in sys.modules and user_code.is_users(vars(sys.modules[name])):
            self._waiting.append((place.at(f".{name}"), sys.modules[name]))


def digest(content: Any) -> str:
    raw = content if isinstance(content, bytes | np.ndarray) else repr(content).encode()
    return hashlib.sha256(raw).hexdigest()[:16]  # type: ignore[arg-type]


def content_digest(value: Any, without: frozenset[str] = frozenset()) -> str:
    """One digest of all that a value leads to, but for what differs in every process."""
    found: list[Any] = []
    age = volatile.process_age()

    def note(path: str, kind: str, content: Any) -> None:
        if not volatile.is_clock_reading(content, age):
            found.append((path, kind, volatile.temporary_pattern(content) or content))

    Reach({"": value}, note, without=without)
    return digest(found)
