"""Finds the NumPy arrays that the user's functions close over, and those that JAX sees stale.

JAX converts an array that a function closes over, and caches the copy for as long as any program
holds it. It does so even after the array was changed in place, or 64 bits were turned on.
"""

import collections
import gc
import itertools
import types
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import jax
import numpy as np

_MOST_OBJECTS, _MOST_OBJECTS_LOCKED = 200_000, 2_000
_LIBRARIES = "jax", "jaxlib", "numpy", "scipy", "builtins", "cblso_jax"
# By the id of a copy that is alive: a reference to its original, or None if that was not found.
_originals: dict[int, weakref.ref[np.ndarray] | None] = {}


def originals(copies: list[Any], owners: Any) -> list[np.ndarray | None]:
    """The array of which each is JAX's copy, if it can be reached from `owners`."""
    missing = {id(copy): copy for copy in copies if id(copy) not in _originals}
    shapes = {copy.shape for copy in missing.values()}
    for place, copy in missing.items():
        _originals[place] = None
        weakref.finalize(copy, _originals.pop, place, None)
    for array in _arrays_within(owners, _MOST_OBJECTS) if missing else ():
        if array.shape in shapes and (place := id(_converted(array))) in missing:
            _originals[place] = weakref.ref(array)
            del missing[place]
        if not missing:
            break
    return [found() if (found := _originals[id(copy)]) else None for copy in copies]


def is_stale(copy: Any, original: np.ndarray | None) -> bool:
    """An array that was not found is taken to be a library's constant."""
    if original is None:
        return bool(copy.dtype != jax.dtypes.canonicalize_dtype(copy.dtype))
    with np.errstate(all="ignore"):
        now = original.astype(jax.dtypes.canonicalize_dtype(original.dtype), copy=False)
    return bool(now.dtype != copy.dtype or now.tobytes() != np.asarray(copy).tobytes())


@contextmanager
def read_only(owners: Any) -> Iterator[None]:
    """`data -= x` is harmless if `x` is a tracer. Otherwise it would change the user's array."""
    arrays = list(filter(_can_be_locked, _arrays_within(owners, _MOST_OBJECTS_LOCKED)))
    try:
        for array in arrays:
            array.flags.writeable = False
        yield
    finally:
        # A view can be made writeable only after its base.
        for array in sorted(arrays, key=lambda array: array.base is not None):
            array.flags.writeable = True


def _can_be_locked(array: np.ndarray) -> bool:
    """NumPy refuses to make some views writeable again, so that is tried first."""
    with suppress(ValueError):
        if array.flags.writeable:
            array.flags.writeable = True
            return True
    return False


def _converted(array: np.ndarray) -> Any:
    try:
        with np.errstate(all="ignore"):  # it may be an array that the function never reads
            return next(iter(jax.make_jaxpr(lambda: array)().consts), None)
    except (TypeError, ValueError):  # JAX has no type for it
        return None


def _arrays_within(root: Any, most: int) -> Iterator[np.ndarray]:
    """Nearest first. Of a module, only the names that some function on the way mentions count."""
    waiting, seen = collections.deque([root]), dict[int, Any]()
    names, unmentioned = set[str](), collections.defaultdict[str, list[Any]](list)
    while waiting and len(seen) < most:
        item = waiting.popleft()
        if isinstance(item, int | float | str | bytes | jax.Array) or id(item) in seen:
            continue
        seen[id(item)] = item
        if isinstance(item, np.ndarray):
            yield item
        elif isinstance(item, types.ModuleType):
            if not _is_library(item.__name__):
                for name, value in list(vars(item).items()):
                    (waiting if name in names else unmentioned[name]).append(value)
        elif isinstance(item, types.FunctionType):
            waiting += item.__closure__, item.__defaults__, item.__kwdefaults__, vars(item)
            if not _is_library(item.__module__):
                own = set(_names(item.__code__))
                waiting += [item.__globals__[name] for name in own if name in item.__globals__]
                waiting += [value for name in own for value in unmentioned.pop(name, ())]
                names |= own
        elif not isinstance(item, type) or not _is_library(item.__module__):
            waiting += itertools.islice(gc.get_referents(item), most)


def _is_library(module: Any) -> bool:
    return str(module).partition(".")[0] in _LIBRARIES


def _names(code: types.CodeType) -> Iterator[str]:
    inner = (_names(a) for a in code.co_consts if isinstance(a, types.CodeType))
    return itertools.chain(code.co_names, *inner)
