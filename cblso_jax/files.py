"""Writing a file so that a crash or a full disk leaves the old one whole, and locking one."""

import hashlib
import os
import stat
import time
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

PathLike = str | os.PathLike[str]

_PAUSES = 0.01, 0.03, 0.1, 0.3, 0.6, 1.0  # seconds


def check_writable(path: PathLike) -> Path:
    """Fail now, not after the work, if the file cannot be written."""
    path = Path(path)
    if path.is_dir():
        raise ValueError(f"{path} is a folder; give the name of a file.")
    folder = Path(os.path.realpath(path)).parent if path.is_symlink() else path.parent
    if not folder.is_dir():
        raise ValueError(f"Cannot write {path}: the folder {folder} does not exist.")
    if not os.access(folder, os.W_OK):
        raise ValueError(f"Cannot write {path}: no permission to write in {folder}.")
    return path


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """A stream whose contents take the place of `path` only once they are all on disk."""
    path = check_writable(path).resolve()
    if path.exists() and not path.is_file():  # a device or a pipe must not be replaced
        with open(path, "wb") as stream:
            yield stream
        return
    draft = path.with_name(f".{path.name[:100]}.{uuid.uuid4().hex[:8]}.part")
    try:
        old = path.stat() if path.exists() else None
        mode = 0o666 if old is None else 0o600  # until it has the old file's permissions
        with open(draft, "wb", opener=lambda name, flags: os.open(name, flags, mode)) as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if old is not None:
            _take_permissions(draft, old)
        replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _take_permissions(path: Path, old: os.stat_result) -> None:
    """A group that the file cannot be given loses its rights, or another group would gain them."""
    mode = stat.S_IMODE(old.st_mode)
    if hasattr(os, "chown"):
        for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
            with suppress(OSError):
                os.chown(path, owner, group)
    with suppress(OSError):  # some file systems have no permissions
        path.chmod(mode if path.stat().st_gid == old.st_gid else mode & ~stat.S_IRWXG)


def replace(source: Path, target: Path) -> None:
    """Calls `os.replace`, with retries. On Windows a virus scanner may briefly hold a file."""
    for pause in _PAUSES:
        try:
            return os.replace(source, target)
        except PermissionError:
            time.sleep(pause)
    os.replace(source, target)


def write_text(path: PathLike, text: str, encoding: str = "utf-8") -> None:
    with replacing(path) as stream:
        stream.write(text.encode(encoding))


@contextmanager
def locked(path: Path, what: str, noun: str) -> Iterator[None]:
    """Keeps every other call from `path`. The system lifts the lock if the process dies.

    The lock is on a file beside it, since `replacing` would put an unlocked file in its place.
    """
    import filelock

    path = path.resolve()
    short = path.name[:100] + hashlib.sha256(os.fsencode(path.name)).hexdigest()[:8]
    marker = path.with_name(f".{path.name if len(path.name) <= 100 else short}.lock")
    # A lock that only tests for its file would outlive a killed process.
    lock = filelock.FileLock(marker, blocking=False, thread_local=False, fallback_to_soft=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise ValueError(
            f"{what} is in use by another call. Wait until that has ended, or use another {noun}."
        ) from None
    except OSError as error:
        warnings.warn(
            f"{what} cannot be locked ({error}). See that no other call uses it.", stacklevel=3
        )
    try:
        yield
    finally:
        if lock.is_locked:
            # While it is still held: filelock does not accept a lock on a file that was removed.
            # Windows refuses this, and there filelock removes it.
            with suppress(OSError):
                marker.unlink()
            lock.release()
