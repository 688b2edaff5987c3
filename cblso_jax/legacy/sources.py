"""What checkpoints before format 4 knew a random host objective by."""

from typing import Any

import jax
import numpy as np


def source_parts(given: Any, fun: Any, closure_values: Any) -> list[Any]:
    """The code and constants of `fun`, which is `given` without its wrappers."""
    parts = [getattr(given, "args", None), getattr(given, "keywords", None)]
    names = dict(getattr(getattr(fun, "__self__", fun), "__dict__", {}))
    fun = fun if hasattr(fun, "__code__") else type(fun).__call__
    if code := getattr(fun, "__code__", None):
        names |= {name: fun.__globals__.get(name) for name in code.co_names if name not in names}
        parts += [code.co_code, code.co_names, _plain(code.co_consts)]
        parts += [fun.__defaults__, _plain(closure_values(fun))]
    return [parts, _plain(names.values())]


def _plain(values: Any) -> list[Any]:
    return [a for a in values if isinstance(a, int | float | str | tuple | np.ndarray | jax.Array)]
