"""A digest of each thing that host functions can read, by a path such as `fun.params['mass']`."""

import collections
import hashlib
import os
import re
from collections.abc import Iterable
from typing import Any

from cblso_jax.engine.host import volatile
from cblso_jax.engine.host.reach import Reach
from cblso_jax.files import PathLike

Inventory = dict[str, str]  # each digest begins with letters for the kinds of its content
_LETTERS = {"value": "v", "object": "o", "sequence": "s", "code": "c", "time": "t", "names": "s"}


def take(roots: dict[str, Any], checkpoint: PathLike) -> Inventory:
    digests: dict[str, Any] = collections.defaultdict(hashlib.sha256)
    kinds: dict[str, set[str]] = collections.defaultdict(set)
    unordered: dict[str, Any] = collections.defaultdict(hashlib.sha256)
    age = volatile.process_age()

    def note(path: str, kind: str, content: Any) -> None:
        if isinstance(content, str | os.PathLike) and os.fspath(content) == os.fspath(checkpoint):
            content = "the checkpoint"  # which may be moved
        kinds[path].add(_LETTERS["time" if volatile.is_clock_reading(content, age) else kind])
        if kind == "names":
            content = [volatile.temporary_pattern(name) or name for name in content]
            unordered[path].update(repr(sorted(content)).encode())
        digests[path].update(repr(volatile.temporary_pattern(content) or content).encode())

    Reach(roots, note, only_named=True)
    found = {a: f"{''.join(sorted(kinds[a]))}:{digests[a].hexdigest()[:12]}" for a in digests}
    for path, digest in unordered.items():
        if "[*]" not in path and kinds[path] == {"o", "s"}:  # the path of one list alone
            found[path] += f":{digest.hexdigest()[:12]}:{hash('the order of sets')}"
    return found


def may_be_reordered_set(old: str, new: str) -> bool:
    """Whether two entries list the same strings, in processes that order sets differently."""
    first, second = old.split(":")[2:], new.split(":")[2:]
    return bool(first and second) and first[0] == second[0] and first[1] != second[1]


def changed(old: Inventory, new: Inventory) -> set[str]:
    """The paths whose content differs. What only one of them has shows in its container."""
    return {
        path
        for path in old.keys() & new.keys()
        if old[path].split(":")[:2] != new[path].split(":")[:2]
    }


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
