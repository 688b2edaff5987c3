"""Loading `model.py:loss` from the command line."""

import functools
import importlib
import importlib.util
import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

_files: set[str | None] = set()


def load(reference: str) -> Any:
    """The object that `FILE.py:NAME` or `MODULE:NAME` names."""
    from cblso_jax.task.checks import unknown

    source, _, name = reference.rpartition(":")
    if not source or not name:
        raise ValueError(
            f"Name the file and the object in it, as in model.py:loss, not {reference}."
        )
    module = _module(source)
    if not hasattr(module, name):
        public = [entry for entry in vars(module) if not entry.startswith("_")]
        raise ValueError(unknown(f"name in {source}:", name, public))
    return getattr(module, name)


def is_reference(text: str) -> bool:
    return ":" in text or text.endswith(".py")


def raised_by_user(error: BaseException) -> bool:
    """Whether the error came through the user's own code, whose traceback they need."""
    frames = traceback.extract_tb(error.__traceback__)
    # The objective may be in any module. Its errors are the only ones that carry a result.
    return hasattr(error, "result") or any(frame.filename in _files for frame in frames)


@functools.cache
def _module(source: str) -> ModuleType:
    if not source.endswith(".py"):
        sys.path.insert(0, "")
        module = importlib.import_module(source)
        _files.add(module.__file__)
        return module
    path = Path(source).resolve()
    if not path.is_file():
        raise ValueError(f"There is no file {source}.")
    _files.add(str(path))
    sys.path.insert(0, str(path.parent))  # for the file's own imports
    name = f"user_{path.stem}" if path.stem in sys.modules else path.stem
    spec: Any = importlib.util.spec_from_file_location(name, path)
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    if name != path.stem or not name.isidentifier():  # a worker could not import it
        import cloudpickle

        cloudpickle.register_pickle_by_value(module)
    return module
