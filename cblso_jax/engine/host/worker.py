"""What runs in a worker's process: it unpacks a call's task once, and evaluates points."""

import importlib
import io
import pickle
import sys
import threading
import traceback
from typing import Any, NamedTuple

import jax
import numpy as np

from cblso_jax.engine.host import origins, own_state
from cblso_jax.engine.host.generators import GLOBAL_GENERATORS, reseed
from cblso_jax.engine.host.late_imports import after_import
from cblso_jax.engine.host.overlay import Overlay
from cblso_jax.engine.host.packing import Packed, roots
from cblso_jax.engine.host.parcels import Label
from cblso_jax.engine.host.reach import Reach
from cblso_jax.task.plain_calls import evaluate_on_host
from cblso_jax.task.task import Task

Item = tuple[np.ndarray, Any]  # a flat point, and the words of its key
_KEPT_CALLS = 2  # so that two calls can share a pool


class Failure(NamedTuple):
    error: Exception


class Missing(NamedTuple):
    """The answer of a worker that needs these parcels first."""

    digests: list[str]


class Doubted(NamedTuple):
    """An outcome, with the module variables whose values in the worker are not the caller's."""

    outcome: Any
    names: list[str]


def evaluate(task: Task, item: Item, has_aux: bool, in_worker: bool) -> Any:
    """Returns an `Evaluation` or a `Failure`."""
    point, words = item
    keys = None if words is None else words[None]
    # In a worker the key stays a NumPy array, which `jax.random` takes too. Making a JAX array
    # would start every backend, and reserve most of a GPU's memory.
    is_usual = jax.default_prng_impl.value == "threefry2x32"
    if keys is not None and not (in_worker and is_usual):
        keys = jax.random.wrap_key_data(keys, impl="threefry2x32")
    found: list[Any] = []
    try:
        evaluate_on_host(task, point[None], keys, found, has_aux)
    except Exception as error:
        return Failure(_portable(error) if in_worker else error)
    return found[0]


class Order(NamedTuple):
    """Evaluates points in another process. `call` is unique to one call of `minimize`."""

    call: str
    task: Label
    dataset: Label | None
    has_aux: bool
    x64: bool
    matmul_precision: str | None

    def __call__(self, item: Item) -> Any:
        jax.config.update("jax_enable_x64", self.x64)
        with _lock:
            if isinstance(loaded := _loaded(self), Missing):
                return loaded
        # Each time, so that a function that only copies its generator is seen to be random here.
        reseed(loaded.generators)
        task = loaded.task.with_dataset(self.dataset and loaded.datasets[self.dataset.digest])
        jax.config.update("jax_enable_x64", self.x64)  # an import may have set it
        jax.config.update("jax_default_matmul_precision", self.matmul_precision)
        with (
            origins.preferring(loaded.origins),
            after_import(loaded.late_modules, loaded.reseed_new_generators),
        ):
            outcome = evaluate(task, item, self.has_aux, in_worker=True)
            with _lock:
                is_outdated = loaded.overlay.settle_blanks()
            if is_outdated:
                outcome = evaluate(task, item, self.has_aux, in_worker=True)
        _stamp_new_modules()
        doubts = loaded.overlay.doubts
        return Doubted(outcome, doubts) if doubts else outcome


class _Loaded:
    """One call's task. While it is in use, its values stand in the worker's modules."""

    def __init__(self, stream: io.BytesIO, callers: origins.Origins) -> None:
        try:
            packed: Packed = pickle.load(stream)
        except Exception as error:
            error.add_note("A worker could not load the function. Can it import its modules?")
            raise
        self.origins = callers
        self.overlay = Overlay(packed)
        self.task = self.overlay.task
        self.datasets: dict[str, Any] = {}
        reach = Reach(roots(self.task))
        _stamp_new_modules()
        edited = [key for key, own in reach.code.items() if own - packed.code.get(key, own)]
        if edited:
            self.overlay.swap()
            module, name = edited[0]
            raise RuntimeError(
                f"A worker has other code for {module}.{name} than this process. If the file was "
                "edited, reload the module or restart Python, and restart a pool of your own."
            )
        self.late_modules = reach.late_modules - sys.modules.keys()
        self.generators = [a for a in reach.generators if a not in GLOBAL_GENERATORS.values()]
        reseed(GLOBAL_GENERATORS.values())

    def reseed_new_generators(self) -> None:
        known = [*self.generators, *GLOBAL_GENERATORS.values()]
        new = [a for a in Reach(roots(self.task)).generators if a not in known]
        reseed(new)
        self.generators += new


_lock = threading.Lock()
_calls: dict[str, _Loaded] = {}
_in_use: list[_Loaded] = []  # at most one
_origins: origins.Origins = {}  # of the user's modules here, as each was first seen
_known_modules: set[str] = set()


def _loaded(order: Order) -> _Loaded | Missing:
    loaded, row = _calls.get(order.call), order.dataset
    needed = [] if loaded else [order.task]
    needed += [row] if row and not (loaded and row.digest in loaded.datasets) else []
    contents: dict[str, Any] = {label.digest: label.fetch() for label in needed}
    if missing := [digest for digest, content in contents.items() if content is None]:
        return Missing(missing)
    if _in_use != [loaded]:
        while _in_use:
            _in_use.pop().overlay.swap()
        if loaded:
            loaded.overlay.swap()
    if loaded is None:
        own_state.prepared_modules.update(sys.modules.keys() - _known_modules)
        stream = io.BytesIO(contents[order.task.digest])
        callers = origins.usable_here(pickle.load(stream))
        _forget_outdated_modules(callers)
        while len(_calls) >= _KEPT_CALLS:
            del _calls[next(iter(_calls))]
        with origins.preferring(callers):
            loaded = _calls[order.call] = _Loaded(stream, callers)
    _in_use[:] = [loaded]
    if row and row.digest in contents:
        with origins.preferring(loaded.origins):
            loaded.datasets[row.digest] = pickle.loads(contents[row.digest])
    return loaded


def _stamp_new_modules() -> None:
    if len(sys.modules) == len(_known_modules):
        return
    for name, origin in origins.of_this_process().items():
        if name not in _known_modules:
            _origins[name] = origin
    _known_modules.clear()
    _known_modules.update(sys.modules.copy())


def _forget_outdated_modules(callers: origins.Origins) -> None:
    """Drops all of the user's modules if one was edited, or the caller's is from another file.

    The caller cannot send a module that only the workers import.
    """
    importlib.invalidate_caches()
    _stamp_new_modules()
    present = {name: origin for name, origin in _origins.items() if name in sys.modules}
    if any(
        origin.is_edited() or origin.places() != callers.get(name, origin).places()
        for name, origin in present.items()
    ):
        for name in present:
            del sys.modules[name]
        own_state.prepared_modules.difference_update(present)
        for kept in (_origins, _known_modules, _calls):
            kept.clear()


def _portable(error: Exception) -> Exception:
    """Returns the error in a form that pickles, with its traceback as a note.

    An error that cannot be unpickled would break the pool.
    """
    note = "In a worker:\n" + "".join(traceback.format_tb(error.__traceback__.tb_next))  # type: ignore[union-attr]
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        error = RuntimeError(f"{type(error).__name__}: {error}")
    error.add_note(note)
    return error
