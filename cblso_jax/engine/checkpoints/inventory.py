"""A digest of each thing that host functions can read, by a path such as `fun.params['mass']`."""

import collections
import datetime
import hashlib
import os
import re
import time
from collections.abc import Iterable
from typing import Any

import psutil

from cblso_jax.engine.host.reach import Reach
from cblso_jax.files import PathLike

Inventory = dict[str, str]  # each digest begins with letters for the kinds of its content
_LETTERS = {"value": "v", "object": "o", "sequence": "s", "code": "c", "time": "t"}


def take(roots: dict[str, Any], checkpoint: PathLike) -> Inventory:
    digests: dict[str, Any] = collections.defaultdict(hashlib.sha256)
    kinds: dict[str, set[str]] = collections.defaultdict(set)
    age = time.time() - psutil.Process().create_time() + 2

    def note(path: str, kind: str, content: Any) -> None:
        if isinstance(content, str | os.PathLike) and os.fspath(content) == os.fspath(checkpoint):
            content = "the checkpoint"  # which may be moved
        kinds[path].add(_LETTERS["time" if _is_clock_reading(content, age) else kind])
        digests[path].update(repr(content).encode())

    Reach(roots, note, may_import=True)  # or a new process would not see those modules
    return {a: f"{''.join(sorted(kinds[a]))}:{digests[a].hexdigest()[:12]}" for a in digests}


def _is_clock_reading(value: Any, age: float) -> bool:
    """Whether this is a time since the process began, such as a log keeps of its start."""
    if isinstance(value, datetime.datetime):
        return 0 <= time.time() - value.replace(year=max(value.year, 1971)).timestamp() <= age
    if not isinstance(value, float) or value == round(value, 4):
        return False
    clocks = time.time(), time.monotonic(), time.perf_counter()
    return any(now > 2 * age and 0 <= now - value <= age for now in clocks)


def changed(old: Inventory, new: Inventory) -> set[str]:
    """The paths whose content differs. What only one of them has shows in its container."""
    return {path for path in old.keys() & new.keys() if old[path] != new[path]}


def moved(old: Inventory, new: Inventory) -> set[str]:
    """What a function changed by being called. A path with a final `*` covers all below it.

    A list that grew is a log, with all its items. A dict or an object that gained an entry may
    still hold settings.
    """
    paths = changed(old, new)
    return {path + "*" * ("s" in _kinds(old[path]) + _kinds(new[path])) for path in paths}


def edits(old: Inventory, new: Inventory, moving: Iterable[str], with_code: bool) -> list[str]:
    """The paths that differ, other than those that the functions change themselves."""
    moving = set(moving)

    def is_edit(path: str) -> bool:
        kinds = _kinds(old[path]), _kinds(new[path])
        if path in moving or kinds == ("t", "t") or ("c" in kinds[0] and not with_code):
            return False
        ends = [*(step.start() for step in re.finditer(r"[.\[]", path)), len(path)]
        return not any(f"{path[:end]}*" in moving for end in ends)

    return sorted(filter(is_edit, changed(old, new)), key=lambda path: (len(path), path))


def _kinds(entry: str) -> str:
    return entry.partition(":")[0]
