"""The container of saved results and checkpoints: a NumPy `.npz` with a JSON header. No pickle."""

import json
import zipfile
import zlib
from typing import Any

import jax
import numpy as np

from cblso_jax.files import PathLike, replacing

FORMAT_VERSIONS = {"result": 1, "checkpoint": 1}


def write(path: PathLike, kind: str, header: dict[str, Any], arrays: dict[str, Any]) -> None:
    header = {"format": f"cblso-jax {kind}", "version": FORMAT_VERSIONS[kind], **header}
    encoded = np.frombuffer(json.dumps(header).encode(), np.uint8)
    with replacing(path) as stream:
        np.savez(stream, allow_pickle=False, header=encoded, **arrays)


def read(path: PathLike, kind: str) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    foreign = ValueError(f"{path} is not a cblso-jax {kind}.")
    with open(path, "rb") as stream:
        if stream.read(2) not in (b"PK", b"P", b""):
            raise foreign
        stream.seek(0)
        try:
            with np.lib.npyio.NpzFile(stream, allow_pickle=False) as archive:
                arrays = dict(archive) if "header" in archive else {}
        except (
            zipfile.BadZipFile,
            zlib.error,
            EOFError,
            OSError,
            RuntimeError,
            ValueError,
        ) as error:
            raise ValueError(f"{path} is truncated or damaged ({error}).") from None
    try:
        header = json.loads(arrays.pop("header").tobytes())
        found, version = header["format"], int(header["version"])
    except (KeyError, TypeError, ValueError, AttributeError):
        raise foreign from None
    if found != f"cblso-jax {kind}":
        raise ValueError(f"{path} is a {found}, not a cblso-jax {kind}.")
    if version > FORMAT_VERSIONS[kind]:
        raise ValueError(
            f"{path} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSIONS[kind]}. Upgrade cblso-jax."
        )
    return header, arrays


def outline(tree: Any) -> Any:
    """A pytree's structure as JSON. A node of a custom class becomes a dict of its fields."""
    if tree is None or jax.tree_util.all_leaves([tree]):
        return None if tree is None else "array"
    children = jax.tree.leaves_with_path(tree, is_leaf=lambda node: node is not tree)
    if type(tree) in (list, tuple):
        return {type(tree).__name__: [outline(child) for _, child in children]}
    return {"dict": [[_label(path[0]), outline(child)] for path, child in children]}


def _label(entry: Any) -> Any:
    key = getattr(entry, "key", None)
    return key if isinstance(key, str | int) else jax.tree_util.keystr((entry,), simple=True)


def fill(structure: Any, leaves: Any) -> Any:
    """The inverse of `outline`, taking arrays from the iterator `leaves`."""
    if structure is None or structure == "array":
        return None if structure is None else next(leaves)
    ((kind, children),) = structure.items()
    if kind == "dict":
        return {key: fill(child, leaves) for key, child in children}
    return {"list": list, "tuple": tuple}[kind](fill(child, leaves) for child in children)
