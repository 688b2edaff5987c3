"""Compiling an object's methods once, so that they are quick in a Python loop too."""

import functools
import weakref
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax

from cblso_jax.compiler.branching import differentiable
from cblso_jax.compiler.mesh import on_mesh_of

Function = TypeVar("Function", bound=Callable[..., Any])


def jitted(method: Function) -> Function:
    """`jax.jit` for a method of an immutable object, whose fields become constants.

    Each object has programs of its own, so a new object sees its functions as they are then.
    """
    programs: weakref.WeakKeyDictionary[Any, Any] = weakref.WeakKeyDictionary()

    @functools.wraps(method)
    def call(self: Any, *arguments: Any, **keywords: Any) -> Any:
        if (program := programs.get(self)) is None:
            program = programs[self] = _program(method, weakref.ref(self))
        return program(*arguments, **keywords)

    return cast(Function, call)


def _program(method: Any, owner: weakref.ref[Any]) -> Any:
    def traced(*arguments: Any, **keywords: Any) -> Any:
        with differentiable(), on_mesh_of(arguments, keywords):
            return method(owner(), *arguments, **keywords)

    traced.__name__ = method.__name__
    return jax.jit(traced, inline=True)
