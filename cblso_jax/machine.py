"""The memory and the cores that this process may use, which a container or a job may limit."""

import functools
import math
import os
import re
import time
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

_PROCESS = Path("/proc/self")
_MOST_MAPPINGS = Path("/proc/sys/vm/max_map_count")


def host_memory() -> int:
    """Returns the usable bytes: the least of the machine's, its control groups' and Slurm's."""
    return int(min(_limits(_second())[0], _slurm_memory()))


def cores() -> int:
    """Returns how many cores the process may run on, or fewer under a control group's quota."""
    return math.ceil(min(_allowed_cores(), _limits(_second())[1]))


def share_of_mappings() -> float:
    """Returns the share in use of the memory mappings that Linux allows a process; 0 elsewhere."""
    try:
        return (_PROCESS / "maps").read_bytes().count(b"\n") / int(_MOST_MAPPINGS.read_text())
    except (OSError, ValueError):
        return 0.0


def _allowed_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _slurm_memory() -> float:
    def setting(name: str) -> float:
        return _limit(os.environ.get(f"SLURM_{name}", ""))

    per_cpu = setting("MEM_PER_CPU")
    if per_cpu < math.inf:
        counts = map(setting, ["CPUS_ON_NODE", "CPUS_PER_TASK"])
        per_cpu *= next((count for count in counts if count < math.inf), _allowed_cores())
    return 2**20 * min(setting("MEM_PER_NODE"), per_cpu)


def _second() -> int:
    return int(time.monotonic())


@functools.lru_cache(maxsize=1)
def _limits(second: int) -> tuple[float, float]:
    """Returns the limits on bytes and cores.

    The files are slow to read but may change, so the answer is cached for one second.
    """
    memory = [psutil.virtual_memory().total]
    for group in _groups("memory"):
        memory += [_limit(_read(group / name)) for name in ("memory.max", "memory.limit_in_bytes")]
    return min(memory), min(map(_quota, _groups("cpu")), default=math.inf)


def _quota(group: Path) -> float:
    words = _read(group / "cpu.max").split()
    if len(words) != 2:
        words = [_read(group / f"cpu.cfs_{name}_us") for name in ("quota", "period")]
    quota, period = map(_limit, words)
    return quota / period if period < math.inf else math.inf


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of its ancestors, in versions 1 and 2."""
    own = {}
    for names, path in re.findall(r"^\d+:(.*?):(.*)$", _read(_PROCESS / "cgroup"), re.MULTILINE):
        if not names or controller in names.split(","):
            own["cgroup" if names else "cgroup2"] = PurePosixPath(path)

    mount = r"^(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$"
    for root, top, kind, options in re.findall(mount, _read(_PROCESS / "mountinfo"), re.MULTILINE):
        if kind in own and (kind == "cgroup2" or controller in options.split(",")):
            # A container mounts only its own part of the tree, which starts at `root`.
            root, top = _unescaped(root), _unescaped(top)
            inner = own[kind].relative_to(root).parts if own[kind].is_relative_to(root) else ()
            if ".." not in inner:
                yield from (Path(top, *inner[:depth]) for depth in range(len(inner) + 1))


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), path)


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""


def _limit(text: str) -> float:
    """Parses a limit. It is infinite if the text is "max", -1, 0 or empty."""
    return (int(text) if text.strip().isdecimal() else 0) or math.inf
