"""Lets a worker import the user's modules from the files that the caller has.

A module's name may lead nowhere, or to another file: it was loaded by its path, as pytest and the
command line do, or `sys.path` has changed since.
"""

import importlib.util
import sys
from importlib.machinery import ModuleSpec
from typing import Any

from cblso_jax.engine.host import user_code

Files = dict[str, tuple[str, tuple[int, int] | None]]  # by module, a path and its stamp


def of_this_process() -> Files:
    return {name: (a, user_code.file_stamp(a)) for name, a in user_code.loaded_files().items()}


def import_from(files: Files) -> None:
    """From now on, an import in this process prefers these files."""
    # Another machine may have no file at that path, or a different one.
    _FINDER.files = {
        name: file
        for name, (file, stamp) in files.items()
        if stamp and stamp == user_code.file_stamp(file)
    }
    if _FINDER not in sys.meta_path:
        sys.meta_path.insert(0, _FINDER)


class _Finder:
    files: dict[str, str]

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        file = self.files.get(name)
        if file is None and not any(other.startswith(f"{name}.") for other in self.files):
            return None
        later = [
            a for a in sys.meta_path[sys.meta_path.index(self) + 1 :] if hasattr(a, "find_spec")
        ]
        usual = next(filter(None, (finder.find_spec(name, path, target) for finder in later)), None)
        if file is None:  # a package that may exist only in a module's name
            return usual or ModuleSpec(name, None, is_package=True)
        if usual and usual.origin == file:
            return usual
        return importlib.util.spec_from_file_location(name, file)


_FINDER = _Finder()
