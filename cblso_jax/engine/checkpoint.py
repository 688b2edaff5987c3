"""Saving a ledger, and resuming from it only under the same settings."""

import hashlib
import time
from typing import Any

import jax
import numpy as np

from cblso_jax.core.score import Score
from cblso_jax.engine.job import Job
from cblso_jax.engine.ledger import Ledger
from cblso_jax.files import PathLike, check_writable
from cblso_jax.results import archive

_SECONDS_BETWEEN_SAVES = 1.0
_SHARE_OF_TIME = 0.05  # at most, spent saving


def identity(job: Job, host: bool) -> dict[str, Any]:
    """What tells this problem from another, in terms that outlast the process."""
    task = job.optimizer.task
    space = task.space
    marks: dict[str, Any] = {
        "bounds": _digest((space.lower, space.upper, space.integer)),
        "x0": _digest(space.x0),
        "args": _digest(task.args),
        "datasets": _digest(job.datasets),
    }
    if host:  # its calls may be dear, or random
        return marks | {"objective": task.fun.name}
    return marks | {
        "objective": [np.asarray(part).tolist() for part in _probe(job) if part is not None]
    }


@jax.jit
def _probe(job: Job) -> Score:
    optimizer = job.single(np.int32(0)).job.optimizer
    lower, upper = optimizer.task.space.search_box()
    shares = np.arange(1, 4 * len(lower) + 1).reshape(-1, 4).T * 0.6180339887 % 1
    points = optimizer.task.space.confine(lower[None] + shares * (upper - lower)[None])
    keys = jax.random.wrap_key_data(jax.numpy.ones((4, 2), np.uint32), impl="threefry2x32")
    return optimizer.task.evaluate(points, keys)


def _digest(tree: Any) -> str:
    digest = hashlib.sha256()
    for leaf in map(np.asarray, jax.tree.leaves(tree)):
        digest.update(repr(leaf.shape).encode() + leaf.tobytes())
    return digest.hexdigest()[:16]


def differences(saved: dict[str, Any], wanted: dict[str, Any], dtype: str) -> list[str]:
    """The settings that differ, in words. One that is newer than the file is not compared."""
    found = []
    for name in wanted.keys() & saved.keys():
        old, new = saved[name], wanted[name]
        if isinstance(old, dict) and isinstance(new, dict):
            found += [f"{name}: {entry}" for entry in differences(old, new, dtype)]
        elif name == "objective" and isinstance(old, list) and np.shape(old) == np.shape(new):
            # Another processor may round differently.
            tolerance = 1e-5 if dtype == "float32" else 1e-11
            if not np.allclose(old, new, rtol=tolerance, atol=0):
                found.append("the objective or the constraints")
        elif old != new:
            opaque = name in ("objective", "bounds", "x0", "args", "datasets")
            found.append(name if opaque else f"{name} ({old} there, {new} here)")
    return sorted(found)


class Checkpoint:
    def __init__(self, path: PathLike, settings: dict[str, Any]) -> None:
        self.path, self._settings = check_writable(path), settings
        self._due = time.monotonic() + _SECONDS_BETWEEN_SAVES
        self._saved = archive.read(path, "checkpoint") if self.path.exists() else None
        if self._saved and (
            changed := differences(self._saved[0]["settings"], settings, settings["dtype"])
        ):
            raise ValueError(
                f"The checkpoint {path} belongs to another call, which differs in "
                f"{', '.join(changed)}. Use those settings, or another file."
            )

    def restore(self, ledger: Ledger) -> None:
        if self._saved is None:
            return
        (header, arrays), self._saved = self._saved, None

        def tree(prefix: str, like: Any) -> Any:
            def leaf(path: Any, blank: Any) -> np.ndarray:
                found = arrays.get(_name(prefix, path))
                if found is None or (found.shape[1:], found.dtype) != (blank.shape, blank.dtype):
                    raise ValueError(
                        f"The checkpoint {self.path} does not fit this method's state."
                    )
                return found

            return jax.tree.map_with_path(leaf, like)

        ledger.outcomes = tree("outcomes", ledger.blank.without_swarm())
        ledger.finished = arrays["finished"]
        ledger.under_way = {row: tree(f"batch{row}", ledger.blank) for row in header["under_way"]}

    def save_if_due(self, ledger: Ledger) -> None:
        if time.monotonic() >= self._due:
            self.save(ledger)

    def save(self, ledger: Ledger) -> None:
        started = time.monotonic()
        # Ctrl-C may have come between a batch's last entry and its removal from this list.
        under_way = {
            row: runs for row, runs in ledger.under_way.items() if not ledger.finished[row]
        }
        trees = {"outcomes": ledger.outcomes} | {f"batch{r}": runs for r, runs in under_way.items()}
        arrays = {
            _name(prefix, path): leaf
            for prefix, tree in trees.items()
            for path, leaf in jax.tree.leaves_with_path(tree)
        }
        header = {"settings": self._settings, "under_way": list(under_way)}
        archive.write(self.path, "checkpoint", header, arrays | {"finished": ledger.finished})
        spent = time.monotonic() - started
        self._due = time.monotonic() + max(_SECONDS_BETWEEN_SAVES, spent / _SHARE_OF_TIME)


def _name(prefix: str, path: Any) -> str:
    return f"{prefix}.{jax.tree_util.keystr(path, simple=True, separator='.')}"
