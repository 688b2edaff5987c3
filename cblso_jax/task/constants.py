"""Finds the NumPy arrays that JAX sees with old values.

JAX converts an array that a function closes over, and caches the copy for as long as any program
holds it. It does so even after the array was changed in place, or 64 bits were turned on.
"""

import collections
import gc
import itertools
import types
import weakref
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

_MOST_OBJECTS = 200_000
_LIBRARIES = "jax", "jaxlib", "numpy", "scipy", "builtins"
_originals: dict[int, weakref.ref[np.ndarray]] = {}  # by the id of a copy that is alive


def originals(copies: list[Any], owners: Any) -> list[np.ndarray | None]:
    """The array of which each is JAX's copy, if it can be reached from `owners`."""

    def known(copy: Any) -> np.ndarray | None:
        return _originals[id(copy)]() if id(copy) in _originals else None

    missing = {id(copy): copy for copy in copies if known(copy) is None}
    shapes = {copy.shape for copy in missing.values()}
    for array in _arrays_within(owners) if missing else ():
        if array.shape in shapes and (copy := missing.pop(id(_converted(array)), None)) is not None:
            _originals[id(copy)] = weakref.ref(array)
            weakref.finalize(copy, _originals.pop, id(copy), None)
        if not missing:
            break
    return list(map(known, copies))


def is_current(copy: Any, original: np.ndarray) -> bool:
    with np.errstate(all="ignore"):
        now = original.astype(jax.dtypes.canonicalize_dtype(original.dtype), copy=False)
    return now.dtype == copy.dtype and now.tobytes() == np.asarray(copy).tobytes()


def _converted(array: np.ndarray) -> Any:
    try:
        return next(iter(jax.make_jaxpr(lambda: array)().consts), None)
    except (TypeError, ValueError):  # JAX has no type for it
        return None


def _arrays_within(root: Any) -> Iterator[np.ndarray]:
    """Nearest first. Of a module, only the names that some function on the way mentions count."""
    waiting, seen, names = collections.deque([root]), dict[int, Any](), set[str]()
    while waiting and len(seen) < _MOST_OBJECTS:
        item = waiting.popleft()
        if isinstance(item, int | float | str | bytes | jax.Array) or id(item) in seen:
            continue
        seen[id(item)] = item
        if isinstance(item, np.ndarray):
            yield item
        elif isinstance(item, types.ModuleType):
            if item.__name__.partition(".")[0] not in _LIBRARIES:
                waiting += [vars(item)[name] for name in names & vars(item).keys()]
        elif isinstance(item, types.FunctionType):
            own = set(_names(item.__code__))
            names |= own
            waiting += item.__closure__, item.__defaults__, item.__kwdefaults__, vars(item)
            if str(item.__module__).partition(".")[0] not in (*_LIBRARIES, "cblso_jax"):
                waiting += [item.__globals__[name] for name in own & item.__globals__.keys()]
        elif not isinstance(item, type) or item.__module__.partition(".")[0] not in _LIBRARIES:
            waiting += gc.get_referents(item)


def _names(code: types.CodeType) -> Iterator[str]:
    inner = (_names(a) for a in code.co_consts if isinstance(a, types.CodeType))
    return itertools.chain(code.co_names, *inner)
