"""Results of one method on one problem, as one result."""

from dataclasses import replace
from typing import Any

import numpy as np

from cblso_jax.results.result import OPTIONAL, PER_RUN, Result
from cblso_jax.task.trees import leaves_in_order, map_in_order


def joined(parts: list[Result]) -> Result:
    """Their runs in this order, with the first one's settings."""
    if len(parts) == 1:
        return parts[0]
    first, runs = parts[0], sum(len(part.best_f) for part in parts)
    # A result from a file may have lost its points' classes, so the last part gives their form.
    leaves = map(np.concatenate, zip(*(leaves_in_order(a.best_x) for a in parts), strict=True))
    fields: dict[str, Any] = {"best_x": map_in_order(lambda _: next(leaves), parts[-1].best_x)}
    fields |= {name: _column(parts, name) for name in (*PER_RUN, *OPTIONAL)}
    for name in "compile_seconds", "run_seconds", "cpu_seconds":
        fields[name] = sum(getattr(part, name) for part in parts)
    settings = first.settings | {"runs": runs}
    if any(part.settings["target"] != settings["target"] for part in parts):
        settings["target"], fields["evaluations_to_target"] = None, np.zeros(runs, np.int32)
    return replace(parts[-1], settings=settings, **fields)


def _column(parts: list[Result], name: str) -> np.ndarray | None:
    """A short history repeats its last entry. A part that lacks the column gets NaN."""
    if all(getattr(part, name) is None for part in parts):
        return None
    is_history, width = name.startswith("history"), max(a.history.shape[1] for a in parts)
    rows = []
    for part in parts:
        if (own := getattr(part, name)) is None:
            own = np.full((part.history if is_history else part.best_f).shape, np.nan)
        rows.append(np.pad(own, ((0, 0), (0, width - own.shape[1])), "edge") if is_history else own)
    return np.concatenate(rows)
