"""Acts as soon as an objective has imported a module in its body, before it can draw from it."""

import contextlib
import pickle
import sys
from collections.abc import Callable, Iterator
from typing import Any

from cblso_jax.engine.host.generators import GLOBAL_GENERATORS, reseed
from cblso_jax.engine.host.origins import spec_after


@contextlib.contextmanager
def after_import(names: set[str], action: Callable[[], None]) -> Iterator[None]:
    """Calls `action` after each of these modules is run, and undoes a global seed that it set."""
    finders = [_Finder(names, action)] if any(name not in sys.modules for name in names) else []
    sys.meta_path[:0] = finders
    try:
        yield
    finally:
        for finder in finders:
            sys.meta_path.remove(finder)


class _Finder:
    def __init__(self, names: set[str], action: Callable[[], None]) -> None:
        self._names, self._action = names, action

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        spec: Any = spec_after(self, name, path, target) if name in self._names else None
        if spec is None or spec.loader is None:
            return None

        def run(module: Any) -> None:
            del spec.loader.exec_module
            before = [(a, pickle.dumps(a)) for a in GLOBAL_GENERATORS.values()]
            spec.loader.exec_module(module)
            reseed(a for a, state in before if pickle.dumps(a) != state)
            self._action()

        spec.loader.exec_module = run
        return spec
