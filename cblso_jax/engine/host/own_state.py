"""Tells which module variables a worker has set itself, as in an executor's initializer."""

import contextlib
import os
import sys
import types
from pathlib import Path
from time import time
from typing import Any

from cblso_jax.engine.host import user_code, volatile
from cblso_jax.engine.host.reach import content_digest

# Modules that were here before any objective needed them, so that other code may have set them up.
prepared_modules: set[str] = set()
_first_digests: dict[tuple[Any, str], str] = {}  # from before any objective changed the value
_fresh_imports: dict[types.ModuleType, dict[str, Any]] = {}
_inherited: dict[str, dict[str, Any]] = {}  # the modules' variables at a fork


def whose(owner: Any, name: str, sent: Any) -> str:
    """Who has changed a variable: the "worker", "both", or else at most the "caller"."""
    is_class = isinstance(owner, type)
    home = owner.__module__ if is_class else owner.__name__
    if home not in prepared_modules or name not in vars(owner):
        return "caller"
    own, callers = vars(owner)[name], content_digest(sent)
    if (owner, name) not in _first_digests:
        _first_digests[owner, name] = content_digest(own)
    if _first_digests[owner, name] == callers or isinstance(own, types.FunctionType | type):
        return "caller"
    fresh = _fresh_import(sys.modules[home])
    for step in owner.__qualname__.split(".") if is_class else ():
        fresh = getattr(fresh.get(step), "__dict__", {})
    imported = content_digest(fresh.get(name))
    if not fresh or _first_digests[owner, name] == imported:
        return "caller"
    is_inherited = not is_class and _inherited.get(home, {}).get(name, fresh) is own
    if callers == imported:
        is_constant = isinstance(own, int | float | str | tuple | None)
        return "caller" if is_inherited and is_constant else "worker"
    return "caller" if is_inherited else "both"


def _fresh_import(module: types.ModuleType) -> dict[str, Any]:
    """The variables as an import gives them. Empty if the file cannot tell any more."""
    if module not in _fresh_imports:
        _fresh_imports[module] = {}
        with contextlib.suppress(Exception):
            file = Path(module.__file__ or "")
            if file.stat().st_mtime < time() - volatile.process_age() + 4:
                names = "__name__", "__file__", "__package__", "__spec__", "__path__"
                fresh = {name: a for name, a in vars(module).items() if name in names}
                exec(compile(file.read_bytes(), file, "exec"), fresh)
                _fresh_imports[module] = fresh
    return _fresh_imports[module]


def _note_inherited() -> None:
    for name, module in sys.modules.copy().items():
        if type(module) is types.ModuleType:
            file = vars(module).get("__file__")
            if isinstance(file, str) and "-packages" not in file and user_code.is_users_file(file):
                _inherited[name] = dict(vars(module))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_inherited)
