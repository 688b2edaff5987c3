"""Recognizes values that differ in every process: temporary paths and readings of a clock."""

import datetime
import os
import re
import tempfile
import time
from typing import Any

import psutil

_RANDOM_NAME = re.compile(r"(?<![^/\\])tmp[a-z0-9_]{8}(?![a-z0-9_])")  # as `tempfile` makes them


def process_age() -> float:
    """Seconds since this process began, rounded up."""
    return float(time.time() - psutil.Process().create_time() + 2)


def is_clock_reading(value: Any, age: float) -> bool:
    """Whether this is a time since the process began, such as a log keeps of its start."""
    if isinstance(value, datetime.datetime):
        return 0 <= time.time() - value.replace(year=max(value.year, 1971)).timestamp() <= age
    clocks = time.time(), time.monotonic(), time.perf_counter()
    if type(value) is int and value > 10**9 and value % 10**5:  # a round number is a setting
        if any(0 <= clocks[0] - value / ticks <= age for ticks in (1, 1e3, 1e6, 1e9)):
            return True
        value /= 1e9
    if not isinstance(value, float) or value == round(value, 4):
        return False
    return any(now > 2 * age and 0 <= now - value <= age for now in clocks)


def temporary_pattern(value: Any) -> str | None:
    """A temporary path without its random part. Returns `None` for any other value."""
    if not isinstance(value, str | os.PathLike) or not isinstance(path := os.fspath(value), str):
        return None
    if isinstance(value, str) and "/" not in path and os.sep not in path:
        return None
    if _RANDOM_NAME.search(path):
        return _RANDOM_NAME.sub("*", path)
    # With a prefix of the user's, only its place and its privacy give it away.
    folder = re.escape(tempfile.gettempdir() + os.sep)
    found = re.match(rf"({folder}[\w.-]*)[a-z0-9_]{{8}}(?![^/\\])", path)
    if found and os.path.exists(found[0]) and not os.stat(found[0]).st_mode & 0o077:
        return f"{found[1]}*{path[found.end() :]}"
    return None
