"""Extra columns of zeros, with which a point fills whole vector registers of a CPU."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

_LANES = 8


def padded_width(variables: int, most: int | None) -> int:
    """The next multiple of a register's width, unless that adds more than `most` columns."""
    extra = -variables % _LANES
    return variables if variables <= _LANES or extra > (most or _LANES) else variables + extra


def with_width(points: Any, width: int) -> Any:
    """Points, cut or filled with zeros to this many columns. NumPy arrays stay NumPy arrays."""
    missing = width - points.shape[-1]
    if missing <= 0:
        return points[..., :width] if missing else points
    xp: Any = jnp if isinstance(points, jax.Array) else np
    # A concatenation would slow the CPU kernel that it is fused into.
    return xp.pad(points, [(0, 0)] * (points.ndim - 1) + [(0, missing)])
