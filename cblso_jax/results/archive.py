"""The container of saved results and checkpoints: a NumPy `.npz` with a JSON header. No pickle."""

import json
import math
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import jax.numpy as jnp
import numpy as np

from cblso_jax.files import PathLike, replacing
from cblso_jax.task.dtypes import is_foreign, widened

FORMAT_VERSIONS = {"result": 4, "checkpoint": 4, "fronts": 1, "search": 2}

# We write without compression. These limits cap what a file compressed by others unpacks to.
_ALWAYS_UNPACKED, _GREATEST_RATIO = 2**25, 100


class OtherKind(ValueError):
    """The file is ours, but holds something else."""

    kind = ""


def write(path: PathLike, kind: str, header: dict[str, Any], arrays: dict[str, Any]) -> None:
    with replacing(path) as stream:
        write_stream(stream, kind, header, arrays)


def write_stream(
    stream: BinaryIO, kind: str, header: dict[str, Any], arrays: dict[str, Any]
) -> None:
    header = {"format": f"cblso-jax {kind}", "version": FORMAT_VERSIONS[kind], **header}
    arrays = {name: np.asarray(array) for name, array in arrays.items()}
    # NumPy's format has no bfloat16, so the file has the same numbers in float32, and a note.
    if foreign := {name: a.dtype.name for name, a in arrays.items() if is_foreign(a.dtype)}:
        header["array_dtypes"] = foreign
    encoded = np.frombuffer(json.dumps(header).encode(), np.uint8)
    with zipfile.ZipFile(stream, "w") as container:
        for name, array in ({"header": encoded} | arrays).items():
            with container.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, widened(array), allow_pickle=False)


def read_header(path: PathLike, kind: str) -> dict[str, Any]:
    return read(path, kind, lambda name: False)[0]


def read(
    path: PathLike, kind: str, wanted: Callable[[str], bool] = lambda name: True
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header, and the arrays whose names are wanted."""
    with open(path, "rb") as stream:
        return read_stream(stream, path, kind, wanted)


def read_stream(
    stream: BinaryIO, path: PathLike, kind: str, wanted: Callable[[str], bool] = lambda name: True
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Like `read`, for an open stream. `path` names it in error messages."""
    foreign = ValueError(f"{path} is not a cblso-jax {kind}.")
    if stream.read(2) not in (b"PK", b"P", b""):
        raise foreign
    with _reporting_damage(path), zipfile.ZipFile(stream) as container:
        members = {m.filename.removesuffix(".npy"): m for m in container.infolist()}
        members = {n: m for n, m in members.items() if n == "header" or wanted(n)}
        room = max(_ALWAYS_UNPACKED, _GREATEST_RATIO * stream.seek(0, os.SEEK_END))
        if sum(member.file_size for member in members.values()) > room:
            raise ValueError(f"it would unpack to over {_GREATEST_RATIO} times its size")
        members = members if "header" in members else {}
        arrays = {name: _array(container, member) for name, member in members.items()}
    try:
        header = json.loads(arrays.pop("header").tobytes())
        found, version = header["format"], int(header["version"])
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError):
        raise foreign from None
    if found != f"cblso-jax {kind}":
        other = OtherKind(f"{path} is a {found}, not a cblso-jax {kind}.")
        other.kind = found
        raise other
    if version > FORMAT_VERSIONS[kind]:
        raise ValueError(
            f"{path} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSIONS[kind]}. Upgrade cblso-jax."
        )
    for name in header.get("array_dtypes", {}).keys() & arrays.keys():
        arrays[name] = arrays[name].astype(jnp.dtype(header["array_dtypes"][name]))
    return header, arrays


def _array(container: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    npy = np.lib.format
    with container.open(member) as stream:
        old = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
    # NumPy would set aside the memory that the array claims before it finds the data missing.
    if math.prod(shape) * max(dtype.itemsize, 1) > member.file_size:
        raise ValueError(f"{member.filename} is shorter than its shape")
    with container.open(member) as stream:
        return npy.read_array(stream, allow_pickle=False)


@contextmanager
def _reporting_damage(path: PathLike) -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise ValueError(f"{path} is truncated or damaged ({error}).") from None
