"""Tells the user's own code from installed libraries, and reads what that code names."""

import dis
import functools
import os
import re
import sys
import sysconfig
from pathlib import Path
from types import CodeType
from typing import Any, NamedTuple

_OURS = Path(__file__).resolve().parents[2]
_LIBRARIES = _OURS, _OURS.with_name("problems"), Path(sysconfig.get_path("stdlib")).resolve()


def is_users(namespace: dict[str, Any]) -> bool:
    """Whether these globals are those of a script, a notebook or a module that is not installed."""
    if namespace.get("__name__") == "__main__":
        return True
    if isinstance(file := namespace.get("__file__"), str):
        return is_users_file(file)
    if folders := list(namespace.get("__path__") or ()):  # a package without `__init__.py`
        return is_users_file(folders[0])
    package = str(namespace.get("__name__")).partition(".")[0]
    if package in sys.stdlib_module_names:
        return False
    parent = getattr(sys.modules.get(package), "__dict__", namespace)
    return parent is namespace or is_users(parent)


@functools.cache
def is_users_file(file: str) -> bool:
    if {"site-packages", "dist-packages"} & set(Path(file).parts):
        return False
    return not any(map(Path(file).resolve().is_relative_to, _LIBRARIES))


def is_users_class(kind: type) -> bool:
    module = sys.modules.get(kind.__module__)
    return module is None or is_users(vars(module))


def is_plain_base(kind: type) -> bool:
    """Whether a class brings no library code that reads or hides its objects' attributes."""
    names = "object", "ABC", "Generic", "Protocol", "Namespace", "_AttributeHolder"
    return kind.__name__ in (*names, "SimpleNamespace") or is_users_class(kind)


def file_stamp(file: str | None) -> tuple[int, int] | None:
    """What changes when the file is edited."""
    try:
        found = os.stat(file or "")
    except OSError:
        return None
    return found.st_mtime_ns, found.st_size


class Reading(NamedTuple):
    """A function's code, with the functions inside it.

    Attributes:
        steps: Its instructions as text, without line numbers and docstrings.
        globals: The global variables that it uses.
        words: Its other names and its strings. Any of them may be an attribute of a module.
        read: Those of the words that it does more with than assign to them.
        assigned: The globals, attributes and keys that it assigns or appends to.
        imports: For each `import` in it, the module with its leading dots, and the names after it.
    """

    steps: str
    globals: tuple[str, ...]
    words: frozenset[str]
    read: frozenset[str]
    assigned: frozenset[str]
    imports: tuple[tuple[str, tuple[str, ...]], ...]


@functools.lru_cache(maxsize=4096)
def read(code: CodeType) -> Reading:
    count = code.co_argcount + code.co_kwonlyargcount
    steps: list[Any] = [code.co_varnames[:count]]
    names, words, imports = list[str](), set(code.co_names), list[Any]()
    loaded, assigned = set[str](), set[str]()
    instructions = [a for a in dis.get_instructions(code) if a.opname != "EXTENDED_ARG"]
    for place, instruction in enumerate(instructions):
        operation, operand = instruction.opname, instruction.argval
        if operation == "KW_NAMES":  # Python 3.11 does not look these up
            operand = code.co_consts[instruction.arg or 0]
        if isinstance(operand, str):
            after = instructions[place + 1 : place + 2] or [instruction]
            is_key = operation == "LOAD_CONST" and after[0].opname == "STORE_SUBSCR"
            is_store = operation in ("STORE_GLOBAL", "STORE_ATTR") or is_key
            if "_FAST" not in operation and "_DEREF" not in operation:
                (assigned if is_store else loaded).add(operand)
            if "{" in operand:  # a template, as in "{case.mass}".format(case=case)
                loaded.update(re.findall(r"\.(\w+)", operand))
            if operation == "LOAD_ATTR" and after[0].argval == "append":
                assigned.add(operand)
        if isinstance(operand, CodeType):
            inner = read(operand)
            operand, words = inner.steps, words | inner.words
            names += inner.globals
            imports += inner.imports
            loaded, assigned = loaded | inner.read, assigned | inner.assigned
        elif isinstance(operand, frozenset):
            operand = sorted(map(repr, operand))
        elif operation.endswith("_GLOBAL") or operation == "LOAD_NAME":
            names.append(operand)
        elif operation == "IMPORT_NAME":
            level, members = (a.argval for a in instructions[place - 2 : place])
            imports.append(("." * level + operand, members or ()))
        elif isinstance(operand, str):
            words.add(operand)
        elif isinstance(operand, tuple):  # as in `for name in ("a", "b")` or a class pattern
            loaded.update(a for a in operand if isinstance(a, str) and operation != "KW_NAMES")
        steps.append((operation, operand))
    sets = frozenset(words), frozenset(loaded), frozenset(assigned)
    return Reading(repr(steps), tuple(dict.fromkeys(names)), *sets, tuple(imports))
