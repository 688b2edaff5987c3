"""A shrinking tolerance on the constraints: the epsilon method of Takahama and Sakai (2006).

A pride that may never cross a constraint collapses against the first few that it meets. With some
tolerance it approaches a corner from both sides. This steers the search only: a run's best point is
always chosen feasible first.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from cblso_jax.core.score import Score

# No tolerance at first, so that a run which ends early can still find a feasible point.
_OPENS, _CLOSES = 0.1, 0.8
_SHRINKING = 5


def first_tolerance(first: Score) -> Array | None:
    """The violation that a fifth of the first pride stays within; `None` without constraints."""
    if first.violation is None:
        return None
    fifth = jnp.sort(first.violation)[len(first.value) // 5]
    return jnp.where(jnp.isfinite(fifth), fifth, 0)


def relaxed(score: Score, tolerance: Any, progress: Array) -> Score:
    """`score` without the violation that is allowed at this point of the run."""
    if tolerance is None:
        return score
    share = jnp.where(progress < _OPENS, 0, jnp.maximum(1 - progress / _CLOSES, 0) ** _SHRINKING)
    return score._replace(violation=jnp.maximum(score.violation - share * tolerance, 0))
