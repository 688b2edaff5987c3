"""Whether the plain Python functions of a call are those that wrote a checkpoint.

Values decide where they can: a function is called again at points whose values were saved. A random
function is known by its inventory instead. What it changes there itself, such as a count of its
calls, is learnt by watching it, and is not compared.
"""

import contextlib
import dataclasses
import sys
import time
import warnings
from typing import Any

import jax
import numpy as np

from cblso_jax.engine.checkpoints import inventory, signature
from cblso_jax.engine.checkpoints.digests import closure_values, describe
from cblso_jax.engine.host.packing import roots
from cblso_jax.engine.jobs import Job
from cblso_jax.engine.run_table import RunTable
from cblso_jax.files import PathLike
from cblso_jax.legacy.sources import source_parts
from cblso_jax.task.plain_calls import evaluate_on_host
from cblso_jax.task.task import Task
from cblso_jax.task.tracing import sample_points
from cblso_jax.task.variables import Translated

_PYTHON = f"under Python {sys.version_info.major}.{sys.version_info.minor}"
_UNDERFLOW = 1e-37
_SLACK = 2e-4  # by which the limits of an equality may vary with the values that were sampled
_SHARE_OF_TIME = 0.02  # at most, spent watching
_NAMES = {"fun": "the objective", "constraints": "the constraints", "args": "args"}


class HostIdentity:
    """`sampled` has each constraint's values at some points, and `None` where it raised."""

    def __init__(self, job: Job, checkpoint: PathLike, saved: dict[str, Any] | None) -> None:
        self._job, self._checkpoint, self._saved = job, checkpoint, saved or {}
        self._former = self._saved.get("inventory")
        self._moving = set(self._former["moving"] if self._former else ())
        self._inventory, self._watch_due = self._take(), 0.0
        self.sampled = _sampled(job.task_of(0))
        if self._saved and not self._former:
            fun = job.optimizer.task.fun.value
            self._source = describe(source_parts(fun, signature.innermost(fun), closure_values))

    def record(self, is_last: bool) -> dict[str, Any]:
        """The entry for a checkpoint's header."""
        if is_last or time.monotonic() >= self._watch_due:
            self._watch()
        entries = {"python": _PYTHON, "digests": self._inventory, "moving": sorted(self._moving)}
        return {"inventory": entries}

    def without_own_entries(self, settings: dict[str, Any]) -> dict[str, Any]:
        """The saved settings, without those that `differences` compares."""
        own = {"constraints", "limits", *(["args"] if self._former else [])}
        in_full = {name: a for name, a in settings.get("in full", {}).items() if name not in own}
        return {name: a for name, a in settings.items() if name not in own} | {"in full": in_full}

    def differences(self, table: RunTable, settings: dict[str, Any], has_aux: bool) -> list[str]:
        """What is not as the checkpoint had it. Warns of an edit that changed no known value."""
        saved = self._saved["settings"]
        same = {
            "fun": self._has_same_values(table, has_aux),
            "constraints": self._has_same_constraints(settings["limits"]),
        }
        if self._former is None:
            if same["fun"] is None:
                same["fun"] = (
                    self._saved.get("source", {}).get(_PYTHON, self._source) == self._source
                )
            return [_NAMES[root] for root, is_same in same.items() if is_same is False]
        if self._edits() and same["fun"] is None:
            self._call_once(table, has_aux)
        self._watch()
        is_described_alike = all(
            old.get("args") == new["args"]
            for old, new in ((saved, settings), (saved["in full"], settings["in full"]))
        )
        edits, found = self._edits(), []
        former = self._former["digests"]
        reordered = [
            a for a in edits if inventory.may_be_reordered_set(former[a], self._inventory[a])
        ]
        # A constraint may share its objects with the objective, so only all values clear an edit.
        is_cleared = all(same.values())
        for root, name in _NAMES.items():
            own = [path for path in edits if path.startswith(root) and path not in reordered]
            is_data = root == "args" and (not is_described_alike or any(map(_is_mask, own)))
            if same.get(root) is False or (own and (is_data or not is_cleared)):
                found.append(f"{name} (at {_listed(own)})" if own else name)
        if edits and edits == reordered and not found:
            warnings.warn(
                f"The strings in {_listed(edits)} are in another order than when the checkpoint "
                f"{self._checkpoint} was saved, as happens to a list made from a set. Its work is "
                "kept. If the order matters, sort them and use another file.",
                stacklevel=6,
            )
        elif edits and not found:
            warnings.warn(
                f"The functions have changed since the checkpoint {self._checkpoint} was saved, at "
                f"{_listed(edits)}. They give the same values at the few points that were tried, "
                "so its work is kept. If they differ elsewhere, use another file.",
                stacklevel=6,
            )
        elif self._former["python"] != _PYTHON and not is_cleared and not found:
            warnings.warn(
                f"The checkpoint {self._checkpoint} was saved {self._former['python']}, so an edit "
                "to the code of a random function cannot be seen.",
                stacklevel=6,
            )
        return found

    def _take(self) -> inventory.Inventory:
        given = roots(self._job.optimizer.task)
        given["fun"] = _unwrapped(given["fun"])
        given["constraints"] = list(map(_unwrapped, given["constraints"]))
        return inventory.take(given, self._checkpoint)

    def _watch(self) -> None:
        started = time.monotonic()
        self._moving |= inventory.moved(self._inventory, self._take())
        self._watch_due = started + (time.monotonic() - started) / _SHARE_OF_TIME

    def _edits(self) -> list[str]:
        former: Any = self._former
        with_code = former["python"] == _PYTHON
        return inventory.edits(former["digests"], self._inventory, self._moving, with_code)

    def _call_once(self, table: RunTable, has_aux: bool) -> None:
        """Shows what the objective changes, which the saved call's workers may have hidden."""
        task = self._job.task_of(table.first)
        _value(task, table.witnesses[0][1] if table.witnesses else sample_points(task)[0], has_aux)

    def _has_same_values(self, table: RunTable, has_aux: bool) -> bool | None:
        """Returns `None` if values cannot tell: the objective is random, or fails."""
        state, witnesses = table.outcomes.state, list(table.witnesses)
        if not witnesses and not state.evaluations.any():
            return True  # there is no work that could be another function's
        for row in np.flatnonzero((state.evaluations > 0) & np.isfinite(state.best_f))[:1]:
            witnesses.append((row, state.best_x[row], state.best_f[row]))
        if self._job.optimizer.task.noisy or not witnesses:
            return None
        is_sure = not table.repeats.is_random  # a random function may repeat a value by chance
        for row, point, value in witnesses:
            task = self._job.task_of(table.first + row)
            now = _value(task, point, has_aux)
            if now is None:
                is_sure = False
            elif not self._agree([now], [value], _UNDERFLOW):
                again = _value(task, point, has_aux)
                is_steady = again is not None and self._agree([now], [again], _UNDERFLOW)
                return (
                    False if is_steady and not (table.repeats.is_random and self._former) else None
                )
        return is_sure or None

    def _has_same_constraints(self, limits: list[float]) -> bool | None:
        saved = self._saved["settings"]
        old, old_limits = saved.get("constraints", self.sampled), saved.get("limits", limits)
        counts = [(len(old), len(old_limits)), (len(self.sampled), len(limits))]
        if counts[0] != counts[1] or not self._agree(old_limits, limits, _SLACK):
            return False
        now, is_sure = self.sampled, True
        if not all(map(self._agree, old, now)):
            again = _sampled(self._job.task_of(0))
            if any(
                self._agree(b, c)
                for a, b, c in zip(old, now, again, strict=True)
                if not self._agree(a, b)
            ):
                return False
            is_sure = False
        failures = [[[value is None for value in values] for values in a] for a in (old, now)]
        if not is_sure or failures[0] != failures[1] or not all(now):
            return None
        return self._agree(old_limits, limits)

    def _agree(self, old: list[Any], new: list[Any], margin: float = 0.0) -> bool:
        """Compares the values where neither call failed."""
        if len(old) != len(new):
            return not (old and new)
        pairs = np.array([a for a in zip(old, new, strict=True) if None not in a]).reshape(-1, 2)
        tolerance = signature.tolerance(self._saved["settings"]["dtype"])
        return bool(np.allclose(pairs[:, 0], pairs[:, 1], tolerance, margin, equal_nan=True))


def _value(task: Task, point: Any, has_aux: bool) -> float | None:
    found: list[Any] = []
    keys = jax.random.split(jax.random.key(0), 1) if task.takes_key else None
    with contextlib.suppress(Exception):
        bare = dataclasses.replace(task, constraints=())
        evaluate_on_host(bare, np.array([point], np.float64), keys, found, has_aux)
        return float(found[0].value)
    return None


def _sampled(task: Task) -> list[list[float | None]]:
    """The search may never come to these points, so a failure here is no error."""
    sampled = []
    for limit in task.constraints:
        points = sample_points(task)
        rows: list[Any] = [None] * len(points)
        for place, point in enumerate(points):
            with contextlib.suppress(Exception):
                rows[place] = task.sample(np, limit, point[None]).ravel().tolist()
        failed = [None] * max(len(row or ()) for row in rows)
        sampled.append([value for row in rows for value in (failed if row is None else row)])
    return sampled


def _unwrapped(fun: Any) -> Any:
    return fun.func if isinstance(fun, Translated) else fun


def _is_mask(path: str) -> bool:
    return path.endswith(".mask")


def _listed(paths: list[str]) -> str:
    return ", ".join(paths[:3]) + " and more" * (len(paths) > 3)
