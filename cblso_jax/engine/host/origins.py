"""Lets a worker import the user's modules from the files that the caller has.

A module's name may lead nowhere, or to another file: it was loaded by its path, as under pytest, or
`sys.path` has changed since.
"""

import contextlib
import importlib.util
import os
import sys
from collections.abc import Iterator
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, NamedTuple

from cblso_jax.engine.host import user_code


class Origin(NamedTuple):
    """Where a module came from. A package without `__init__.py` has folders in place of a file."""

    name: str  # its own, which an alias in `sys.modules` is not
    file: str | None
    stamp: tuple[int, int] | None
    folders: list[str]

    def is_edited(self) -> bool:
        return user_code.file_stamp(self.file) != self.stamp

    def is_here(self) -> bool:
        """Another machine may have no file at that path, or a different one."""
        is_found = self.stamp is not None if self.file else all(map(os.path.isdir, self.folders))
        return is_found and not self.is_edited()

    def places(self) -> set[str]:
        return set(map(os.path.realpath, [self.file] if self.file else self.folders))


Origins = dict[str, Origin]


def of_this_process() -> Origins:
    """Those of the user's modules, but for the script."""
    found = {}
    for name, module in sys.modules.copy().items():
        if not issubclass(type(module), ModuleType) or name in ("__main__", "__mp_main__"):
            continue
        namespace = object.__getattribute__(module, "__dict__")  # `vars` would run a lazy module
        own_name, file = namespace.get("__name__"), namespace.get("__file__")
        if isinstance(file, str):
            if file.endswith(".py") and user_code.is_users_file(file):
                found[name] = Origin(own_name, file, user_code.file_stamp(file), [])
            continue
        with contextlib.suppress(KeyError, TypeError):  # no package, or its parent is gone
            folders = list(namespace["__path__"])
            if folders and all(map(user_code.is_users_file, folders)):
                found[name] = Origin(own_name, None, None, folders)
    return found


def usable_here(callers: Origins) -> Origins:
    return {name: one for name, one in callers.items() if one.name == name and one.is_here()}


@contextlib.contextmanager
def preferring(origins: Origins) -> Iterator[None]:
    """Makes imports look at these origins first."""
    if _FINDER not in sys.meta_path:  # it stays, since another thread may be going through the list
        sys.meta_path.insert(0, _FINDER)
    _FINDER.active.append(origins)
    try:
        yield
    finally:
        _FINDER.active.remove(origins)


def spec_after(finder: Any, name: str, path: Any, target: Any) -> ModuleSpec | None:
    """What an import would find without this finder."""
    later = sys.meta_path[sys.meta_path.index(finder) + 1 :]
    specs = (other.find_spec(name, path, target) for other in later if hasattr(other, "find_spec"))
    return next(filter(None, specs), None)


class _Finder:
    def __init__(self) -> None:
        self.active: list[Origins] = []

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        origins = next(iter(self.active[-1:]), {})
        if not any(f"{other}.".startswith(f"{name}.") for other in origins):
            return None
        usual, origin = spec_after(self, name, path, target), origins.get(name)
        if origin is None:  # a package that may exist only in a module's name
            return usual or ModuleSpec(name, None, is_package=True)
        if origin.file is None:
            package = ModuleSpec(name, None, is_package=True)
            package.submodule_search_locations = list(origin.folders)
            return package
        if usual and usual.origin == origin.file:  # its loader may do more than read the file
            return usual
        return importlib.util.spec_from_file_location(name, origin.file)


_FINDER = _Finder()
