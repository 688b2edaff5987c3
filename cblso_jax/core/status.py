"""The statuses of a run. `stopping.py` decides which one holds."""

import enum
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax import Array

from cblso_jax.task import checks


class Code(enum.IntEnum):
    """A status as a number. Checkpoints hold these, so each keeps its value."""

    RUNNING = 0
    # Why the search ended.
    TARGET = 1
    DIVERGED = 2
    EXHAUSTED = 3
    NOTHING_NEW = 4
    GENERATIONS = 5
    PATIENCE = 6
    MAX_EVALUATIONS = 7
    MAX_SECONDS = 8
    CALLBACK = 9
    INTERRUPTED = 10
    # What is wrong with its answer.
    NO_FINITE_VALUE = 11
    INFEASIBLE = 12
    TARGET_BY_LUCK = 13
    FLAT = 14
    CHECK_FAILED = 15
    # Another reason for a search to end.
    CONVERGED = 16

    @property
    def byte(self) -> np.int8:
        """As a run holds it."""
        return np.int8(self)


NAMES = np.array([code.name.lower() for code in Code])


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Status:
    """The status of a run, or of a batch of runs, as a pytree.

    Compare it with a name, also under `jit`: `status == "target"`. Outside, `str(status)` gives the
    name, and `np.asarray(status)` a name for each run.
    """

    code: Any

    def __eq__(self, other: object) -> Any:
        if isinstance(other, Status):
            return self.code == other.code
        if not isinstance(other, str):
            return NotImplemented
        if other not in NAMES:
            raise ValueError(checks.unknown("status", other, NAMES.tolist()))
        return self.code == Code[other.upper()].value

    def __ne__(self, other: object) -> Any:
        same = self.__eq__(other)
        return same if same is NotImplemented else ~same

    def __getitem__(self, runs: Any) -> "Status":
        return Status(self.code[runs])

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.asarray(NAMES[np.asarray(self.code)], dtype)

    def __str__(self) -> str:
        is_known = isinstance(self.code, Array | np.ndarray | np.integer)
        return str(np.asarray(self) if is_known and not checks.is_traced(self.code) else self.code)

    def __repr__(self) -> str:
        return f"Status({self})"


jax.export.register_pytree_node_serialization(
    Status,
    serialized_name="cblso_jax.Status",
    serialize_auxdata=lambda _: b"",
    deserialize_auxdata=lambda _: (),
)
