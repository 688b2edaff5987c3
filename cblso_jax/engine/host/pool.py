"""Our own worker processes. They are kept between calls, since each takes seconds to start."""

import atexit
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

_IDLE_SECONDS = 60
# A pool that nobody is using, what it was started with, and the versions of what it has imported.
_idle: list[tuple[Any, Any, dict[str, Any]]] = []


@atexit.register
def _close() -> None:
    while _idle:
        _idle.pop()[0].shutdown()


@contextmanager
def own_pool(workers: int, versions: dict[str, Any]) -> Iterator[tuple[Any, set[Any]]]:
    """A pool, and a set for the work under way. A pool that leaves work undone is not kept.

    Nor is one that has imported another version of a module in `versions`.
    """
    import loky  # it starts new interpreters; a fork of JAX would hang

    wanted = workers, os.getpid(), os.getcwd(), dict(os.environ), list(sys.path)
    pool, undone = None, set[Any]()
    with suppress(IndexError):
        pool, started_with, imported = _idle.pop()
        if started_with == wanted and imported | versions == versions | imported:
            versions = imported | versions
        else:
            pool.shutdown(wait=False)
            pool = None
    pool = pool or loky.ProcessPoolExecutor(workers, timeout=_IDLE_SECONDS)
    try:
        yield pool, undone
    finally:
        if undone:  # or they would go on with points that nobody waits for
            pool.shutdown(wait=False, kill_workers=True)
        else:
            _idle.append((pool, wanted, versions))
