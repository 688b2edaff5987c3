"""Reads the user's modules from their files, since an import would run them."""

import ast
import contextlib
import functools
import importlib.util
import sys
from importlib.machinery import PathFinder
from pathlib import Path
from typing import NamedTuple

from cblso_jax.engine.host import user_code


class Source(NamedTuple):
    text: str  # without comments and docstrings
    words: frozenset[str]  # the names, attributes and strings in it
    imports: tuple[str, ...]


def with_imports(name: str) -> dict[str, Source]:
    """By name, a module of the user's and those that it imports. Empty for any other module."""
    found, waiting, tried = {}, [name], set()
    while waiting:
        if (name := waiting.pop()) and name not in tried:
            tried.add(name)
            with contextlib.suppress(Exception):  # the function may never get there, or catch it
                if file := _file(name):
                    package = name if file.stem == "__init__" else name.rpartition(".")[0]
                    found[name] = _parsed(file.read_bytes(), package)
                    waiting += [name.rpartition(".")[0], *found[name].imports]
    return found


def _file(name: str) -> Path | None:
    first, *rest = name.split(".")
    spec = sys.modules[first].__spec__ if first in sys.modules else importlib.util.find_spec(first)
    for part in rest:
        spec = spec and PathFinder.find_spec(part, list(spec.submodule_search_locations or ()))
    file = spec.origin if spec else None
    return Path(file) if file and file.endswith(".py") and user_code.is_users_file(file) else None


@functools.lru_cache(maxsize=256)
def _parsed(content: bytes, package: str) -> Source:
    tree, words, imports = ast.parse(content), set[str](), list[str]()
    for node in ast.walk(tree):
        match node:
            case ast.Module() | ast.ClassDef() | ast.FunctionDef() if ast.get_docstring(node):
                del node.body[0]
            case ast.Attribute(attr=word) | ast.Name(id=word) | ast.Constant(value=str(word)):
                words.add(word)
            case ast.Import():
                imports += (alias.name for alias in node.names)
            case ast.ImportFrom():
                home = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                imports += [home, *(f"{home}.{alias.name}" for alias in node.names)]
    return Source(ast.dump(tree), frozenset(words), tuple(imports))
