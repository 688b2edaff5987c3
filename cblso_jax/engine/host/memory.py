"""What a run on the host has already paid for, so that it evaluates no point twice."""

import hashlib
import itertools
import math
from typing import Any

import numpy as np

from cblso_jax.core.status import Code
from cblso_jax.task.evaluation import Evaluation
from cblso_jax.task.kinds import points_in_box
from cblso_jax.task.space import Space

MOST_BYTES = 2**26  # then the oldest points are forgotten
_BYTES_A_POINT = 300  # with no margins
_IDLE_ROUNDS = 200  # in a row without a new point, after which a search ends

Shapes = tuple[tuple[str, tuple[int, ...]], ...]  # fields of an `Evaluation`, for one point


class Memory:
    """Outcomes by point. In each round, call `new_points`, evaluate those, and `keep` them.

    An outcome is an `Evaluation`, or `None` for a point that was not reached.
    """

    def __init__(self, space: Space, is_on: bool, most_bytes: int = MOST_BYTES) -> None:
        self.is_on, self._most_bytes = is_on, most_bytes
        self._variables = space.variables and space.variables.value
        self._grid = _grid_size(space)
        self._known: dict[bytes, Any] = {}
        self._prepaid: dict[bytes, Any] = {}  # evaluated after the state that a run resumed from
        self._counted, self._idle = 0, 0
        self._keys: list[Any] = []
        self._new: list[Any] = []

    def __copy__(self) -> "Memory":
        other = object.__new__(Memory)
        vars(other).update(vars(self), _known=dict(self._known), _prepaid=dict(self._prepaid))
        return other

    def ending_after(self, paid: int) -> Code:
        """Why the search should end, once it has paid for so many more points."""
        if self.is_on and len(self._known) + paid >= self._grid:
            return Code.EXHAUSTED
        is_idle = self.is_on and not paid and self._idle + 1 >= _IDLE_ROUNDS
        return Code.NOTHING_NEW if is_idle else Code.RUNNING

    def new_points(self, points: np.ndarray) -> np.ndarray:
        """Those of a round's points whose outcome is not known, each once."""
        if not self.is_on:
            self._keys = self._new = list(range(len(points)))
            return points
        alike = (self._variables.snapped(points) if self._variables else points) + 0.0  # no -0.0
        self._keys = [hashlib.blake2b(row, digest_size=16).digest() for row in alike]
        first: dict[bytes, int] = {}
        for row, key in enumerate(self._keys):
            if key not in self._known and key not in self._prepaid:
                first.setdefault(key, row)
        self._new = list(first)
        return points[list(first.values())]

    def sources(self) -> np.ndarray:
        """For each of the round's points, its row among the new ones; -1 if it is known."""
        rows = {key: row for row, key in enumerate(self._new)}
        return np.array([rows.get(key, -1) for key in self._keys], int)

    def completed(self, found: list[Any]) -> tuple[list[Any], int]:
        """An outcome for each of the round's points, and how many of them the budget pays for."""
        now = {key: row for key, row in zip(self._new, found, strict=False) if row}
        now |= {key: self._prepaid[key] for key in self._prepaid.keys() & self._keys}
        return [now.get(key) or self._known.get(key) for key in self._keys], len(now)

    def keep(self, outcomes: list[Any], paid: int) -> None:
        """Remembers what `completed` gave."""
        if not self.is_on:
            return
        self._idle = 0 if paid else self._idle + 1
        for key, outcome in zip(self._keys, outcomes, strict=True):
            if outcome and key not in self._known:
                self._known[key] = _lean(outcome)
                self._prepaid.pop(key, None)
        self._counted += paid
        fields = (b for a in outcomes[:1] if a for b in _lean(a)[2:] if b is not None)
        room = self._most_bytes // (_BYTES_A_POINT + sum(120 + 8 * np.size(a) for a in fields))
        if len(self._known) > room:
            oldest = itertools.islice(self._known, len(self._known) - room * 3 // 4)
            for key in list(oldest):
                del self._known[key]

    def arrays(self, found: list[Any], read: Shapes) -> dict[str, np.ndarray]:
        """All that is known, oldest first, for a file. `found` is of the round under way."""
        late = self._prepaid | {k: a for k, a in zip(self._new, found, strict=False) if a}
        known = self._known | late if self.is_on else {}
        scores = np.array([(a[0], a[1] or 0) for a in known.values()], float).reshape(-1, 2)
        fields = (column(list(known.values()), *field) for field in read)
        table = np.hstack([scores, *(a.reshape(len(a), math.prod(a.shape[1:])) for a in fields)])
        keys = np.frombuffer(b"".join(known), np.uint8).reshape(-1, 16)
        counts = np.array([self.is_on, self._counted - len(self._known), self._idle])
        return {"keys": keys, "outcomes": table, "counts": counts}

    def restore(self, arrays: dict[str, np.ndarray], read: Shapes, evaluations: int) -> None:
        """The inverse of `arrays`, for a run that has counted so many evaluations."""
        is_on, forgotten, self._idle = arrays["counts"].tolist()
        starts = list(itertools.accumulate((math.prod(shape) for _, shape in read), initial=2))
        fields = list(zip(read, starts, starts[1:], strict=False))
        rows = [
            Evaluation(
                *row[:2], **{name: row[a:b].reshape(shape) for (name, shape), a, b in fields}
            )
            for row in arrays["outcomes"]
        ]
        pairs = list(zip(map(bytes, arrays["keys"]), rows, strict=True))
        counted = max(evaluations - forgotten, 0)
        self._known, self._prepaid = dict(pairs[:counted]), dict(pairs[counted:])
        self.is_on, self._counted = bool(is_on), evaluations


def _lean(outcome: Evaluation) -> Evaluation:
    """Without the fields that no method reads."""
    is_lean = outcome.aux is None and outcome.jacobian is None
    return outcome if is_lean else outcome._replace(aux=None, jacobian=None)


def column(outcomes: list[Evaluation], name: str, shape: tuple[int, ...]) -> np.ndarray:
    """One field of the outcomes, with NaN where it is missing."""
    rows = np.full((len(outcomes), *shape), np.nan)
    for row, outcome in zip(rows, outcomes, strict=True):
        if (entries := getattr(outcome, name)) is not None:
            row[...] = entries
    return rows


def _grid_size(space: Space) -> float:
    """The number of distinct points; infinite if a variable is continuous."""
    if space.variables is not None:
        return space.variables.value.grid_size()
    widths = (space.upper - space.lower)[: space.dim]
    whole = False if space.integer is None else space.integer[: space.dim]
    return points_in_box(widths, whole)
