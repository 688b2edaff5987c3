"""Our own worker processes. They are kept between calls, since each takes seconds to start."""

import atexit
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

_IDLE_SECONDS = 60
_idle: list[tuple[Any, Any]] = []  # a pool that nobody is using, and what it was started with


@atexit.register
def _close() -> None:
    while _idle:
        _idle.pop()[1].shutdown()


@contextmanager
def own_pool(workers: int) -> Iterator[tuple[Any, set[Any]]]:
    """A pool, and a set for the work under way. A pool that leaves work undone is not kept."""
    import loky  # it starts new interpreters; a fork of JAX would hang

    wanted, pool, undone = (workers, os.getpid(), os.getcwd(), dict(os.environ)), None, set[Any]()
    with suppress(IndexError):
        started_with, pool = _idle.pop()
        if started_with != wanted:
            pool.shutdown(wait=False)
            pool = None
    pool = pool or loky.ProcessPoolExecutor(workers, timeout=_IDLE_SECONDS)
    try:
        yield pool, undone
    finally:
        if undone:  # or they would go on with points that nobody waits for
            pool.shutdown(wait=False, kill_workers=True)
        else:
            _idle.append((wanted, pool))
