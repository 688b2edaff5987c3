"""Pickles a task so that a worker computes what this process would.

A pickle only names what a module holds, and a worker then finds the module as it is on disk, or as
an earlier call left it. So the user's functions and module variables that the task reaches travel
too, and the worker puts them over its own import.
"""

import abc
import contextlib
import functools
import importlib
import io
import operator
import pickle
import sys
import types
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from cblso_jax.engine.host import origins, user_code
from cblso_jax.engine.host.contents import is_importable
from cblso_jax.engine.host.generators import GLOBAL_GENERATORS, global_generator
from cblso_jax.engine.host.reach import Reach, content_digest
from cblso_jax.task.task import Task

Binding = tuple[Any, str, Any]  # a module or a class, a name in it, and a value
_CACHED: Any = type(functools.cache(abs))


class Packed(NamedTuple):
    """What a worker unpickles.

    Attributes:
        task: The task, without its data set.
        bindings: The values to put into the worker's modules and classes.
        unsent: Those that cannot be pickled, each with a digest in place of its value.
        code: Digests of the user's code, to check what could only be named.
        modules: The user's modules that the worker imports.
        read: The names that the objective reads.
        assigned: The names that it assigns.
    """

    task: Task
    bindings: list[Binding]
    unsent: list[Binding]
    code: dict[tuple[str, str], set[str]]
    modules: list[str]
    read: frozenset[str]
    assigned: frozenset[str]


def roots(task: Task) -> dict[str, Any]:
    """The user's own objects in a task."""
    return {
        "fun": task.fun.value,
        "args": [argument.value for argument in task.args],
        "constraints": [limit.fun.value for limit in task.constraints],
    } | ({"jac": task.jac.value} if task.jac else {})


def pack(task: Task) -> tuple[bytes, dict[str, Any]]:
    """Returns two pickles, and by name the version of each module that a worker imports.

    The first has the origins of the user's modules, which a worker needs to read the second.
    """
    reach = Reach(roots(task))
    copied = {"__main__", *cloudpickle.list_registry_pickle_by_value()}
    modules = {
        name: module
        for name, module in reach.modules.items()
        if not any(f"{name}.".startswith(f"{other}.") for other in copied)
    }
    bindings, unsent = list[Binding](), list[Binding]()
    for owner, name in reach.bindings:
        if (owner.__module__ if isinstance(owner, type) else owner.__name__) in modules:
            binding = owner, name, vars(owner)[name]
            (bindings if _can_send(binding, modules) else unsent).append(binding)
    # A variable that an unsent object holds can travel, even if no code names it.
    held = Reach({"": tuple(value for _, _, value in unsent)})
    for module in modules.values() if unsent else ():
        for name, value in vars(module).items():
            binding = module, name, value
            is_new = (module, name) not in reach.bindings and held.has_found(value)
            if (
                is_new
                and not isinstance(value, type | types.ModuleType)
                and _can_send(binding, modules)
            ):
                bindings.append(binding)
    called = Reach(roots(task), only_named=True) if modules else reach
    read, assigned = frozenset(called.read), frozenset(called.assigned)
    digests = [(owner, name, content_digest(value, assigned)) for owner, name, value in unsent]
    code = {key: found for key, found in reach.code.items() if key[0] in modules}
    stream = io.BytesIO()
    pickle.dump(origins.of_this_process(), stream)
    _Pickler(stream, modules, unsent).dump(
        Packed(task, bindings, digests, code, list(modules), read, assigned)
    )
    # A reload gives a module a new spec. A spec compares by value, so its identity is taken.
    versions = {
        name: (
            id(module.__spec__),
            module.__spec__,
            user_code.file_stamp(vars(module).get("__file__")),
        )
        for name, module in modules.items()
    }
    return stream.getvalue(), versions


def pickled(value: Any) -> bytes:
    stream = io.BytesIO()
    _Pickler(stream, {}, []).dump(value)
    return stream.getvalue()


def relinked(value: Any, stand_ins: dict[int, Any], modules: list[str]) -> Any:
    """A copy of `value`, in which each object whose id is listed gives way to its stand-in."""

    class Writer(_Pickler):
        def persistent_id(self, part: Any) -> int | None:
            return id(part) if id(part) in stand_ins else None

    class Reader(pickle.Unpickler):
        def persistent_load(self, number: int) -> Any:
            return stand_ins[number]

    stream, buffers = io.BytesIO(), list[Any]()  # the buffers spare large arrays a copy
    Writer(stream, _imported(modules), [], buffer_callback=buffers.append).dump(value)
    stream.seek(0)
    return Reader(stream, buffers=buffers).load()


def are_pickled_alike(first: Any, second: Any, modules: list[str]) -> bool:
    streams = io.BytesIO(), io.BytesIO()
    try:
        for stream, value in zip(streams, (first, second), strict=True):
            pickler = _Pickler(stream, _imported(modules), [])
            pickler.fast = True  # or it would matter which equal strings are one object
            pickler.dump(value)
    except Exception:
        return False
    return streams[0].getvalue() == streams[1].getvalue()


def _imported(names: list[str]) -> dict[str, Any]:
    return {name: sys.modules[name] for name in names if name in sys.modules}


def _can_send(binding: Binding, modules: dict[str, Any]) -> bool:
    owner, _, value = binding
    if isinstance(owner, type) and type(owner) not in (type, abc.ABCMeta):
        return False  # a metaclass, as of an enum, may not let it be set
    try:
        _Trial(io.BytesIO(), modules, [], buffer_callback=lambda _: None).dump(value)
    except Exception:
        return False
    return True


class _Pickler(cloudpickle.Pickler):
    def __init__(
        self, stream: Any, modules: dict[str, Any], unsent: list[Binding], **options: Any
    ) -> None:
        super().__init__(stream, **options)
        self._homes = {id(vars(module)): name for name, module in modules.items()}
        self._named: dict[int, Any] = {
            id(value): (getattr, (owner, name)) for owner, name, value in unsent
        }
        # `np.random.seed` inside a function must still govern a distribution that uses it.
        self._named |= {id(a): (global_generator, (name,)) for name, a in GLOBAL_GENERATORS.items()}
        self._cells: dict[int, types.CellType] = {}

    def reducer_override(self, value: Any) -> Any:
        if id(value) in self._named and not isinstance(value, type):
            return self._named[id(value)]
        if isinstance(value, types.FunctionType) and id(value.__globals__) in self._homes:
            return self._function(value)
        if isinstance(value, types.ModuleType) and _is_displaced(value):
            loading = "__builtins__", "__spec__", "__loader__"
            variables = {name: a for name, a in vars(value).items() if name not in loading}
            return types.ModuleType, (value.__name__,), variables
        if isinstance(value, type) and _lacks_its_package(value):
            return _from_module, (value.__module__, value.__qualname__)
        if isinstance(value, _CACHED) and user_code.is_users(
            getattr(value.__wrapped__, "__globals__", vars(functools))
        ):
            return _cached, (value.__wrapped__, value.cache_parameters())  # with an empty cache
        return super().reducer_override(value)

    def _function(self, function: types.FunctionType) -> tuple[Any, ...]:
        """Its own code, with the globals of the worker's module. Closures may lead back to it."""
        closure, contents = function.__closure__ or (), {}
        cells = tuple(self._cells.setdefault(id(cell), types.CellType()) for cell in closure)
        for place, cell in enumerate(closure):
            with contextlib.suppress(ValueError):  # a variable that is not bound yet
                contents[place] = cell.cell_contents
        names = "__defaults__", "__kwdefaults__", "__dict__", "__doc__", "__module__", "__name__"
        attributes = {name: getattr(function, name) for name in (*names, "__qualname__")}
        made = function.__code__, self._homes[id(function.__globals__)], cells
        return _new_function, made, (attributes, contents), None, None, _fill_function


class _Trial(_Pickler):
    """Fails for what a worker had better open by its own import."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, io.IOBase | np.memmap):
            raise pickle.PicklingError
        return super().reducer_override(value)


def _is_displaced(module: types.ModuleType) -> bool:
    """Whether the name of a user's module stands for another one, so that it must be copied."""
    return sys.modules.get(module.__name__, module) is not module and user_code.is_users(
        vars(module)
    )


def _lacks_its_package(kind: type) -> bool:
    """Pickle refuses a class of a module that was loaded by path under a name with a dot."""
    name = getattr(kind, "__module__", None)
    if not isinstance(name, str) or name.partition(".")[0] in sys.modules:
        return False
    return is_importable(kind) and name not in cloudpickle.list_registry_pickle_by_value()


def _from_module(module: str, qualified_name: str) -> Any:
    return operator.attrgetter(qualified_name)(importlib.import_module(module))


def _new_function(code: types.CodeType, module: str, cells: Any) -> types.FunctionType:
    return types.FunctionType(code, vars(importlib.import_module(module)), closure=cells)


def _fill_function(function: Any, state: tuple[dict[str, Any], dict[int, Any]]) -> None:
    attributes, contents = state
    for name, value in attributes.items():
        setattr(function, name, value)
    for place, value in contents.items():
        function.__closure__[place].cell_contents = value


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)
