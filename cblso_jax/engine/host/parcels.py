"""Bytes that each worker needs once. Large ones wait in a file, for workers that can see it."""

import hashlib
import os
import tempfile
import weakref
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_SMALL = 2**15  # bytes, which cost less to send with each point than to ask for


class Label(NamedTuple):
    """What a worker is sent for a parcel."""

    digest: str
    path: str | None
    content: bytes | None

    def fetch(self) -> bytes | None:
        """The content; `None` if it was not enclosed, and the file is on another machine."""
        if self.content is not None or self.path is None:
            return self.content
        try:
            content = Path(self.path).read_bytes()
        except OSError:
            return None
        return content if digest_of(content) == self.digest else None


class Parcel:
    def __init__(self, content: bytes) -> None:
        self.digest = digest_of(content)
        self._path: str | None = None
        self._content: bytes | None = content
        self._is_small = len(content) <= _SMALL
        if not self._is_small:
            with suppress(OSError):  # without room for the file, the workers ask for the content
                self._store(content)

    def label(self, enclosed: bool) -> Label:
        if not (enclosed or self._is_small):
            return Label(self.digest, self._path, None)
        return Label(self.digest, None, self._content or Path(self._path or "").read_bytes())

    def close(self) -> None:
        if self._path:
            _remove(self._path, os.getpid())

    def _store(self, content: bytes) -> None:
        descriptor, path = tempfile.mkstemp(prefix="cblso-jax-")
        weakref.finalize(self, _remove, path, os.getpid())
        with open(descriptor, "wb") as stream:
            stream.write(content)
        self._path, self._content = path, None


def digest_of(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _remove(path: str, owner: int) -> None:
    if os.getpid() == owner:  # not in a fork
        with suppress(OSError):
            os.unlink(path)
