"""The output of a function with several objectives."""

from typing import Any

import numpy as np

from cblso_jax.task.outputs import unmasked


def checked(xp: Any, output: Any, shape: tuple[int, ...], maximized: Any) -> Any:
    """Returns the output as floats, with the objectives along the last axis.

    A tuple or a list holds one objective in each entry.
    """
    expected = f"a row of objectives for each of {shape[0]} points" if shape else "a vector"
    if output is None or isinstance(output, dict | str):
        raise TypeError(f"fun must return {expected}, but it returned a {type(output).__name__}.")
    output = unmasked(output)
    if isinstance(output, tuple | list) and not (shape and isinstance(output[0], tuple | list)):
        parts = [xp.asarray(part) for part in output]
        if any(part.shape not in (shape, (*shape, 1)) for part in parts):
            raise ValueError(
                f"fun must return {expected}, not parts of shapes {[a.shape for a in parts]}."
            )
        output = xp.stack([part.reshape(shape) for part in parts], axis=-1) if parts else []
    values = xp.asarray(output)
    if values.shape[:-1] != shape or values.shape[-1:] < (2,):
        raise ValueError(
            f"fun must return {expected}, with at least two objectives, but it returned "
            f"{f'shape {values.shape}' if values.ndim else 'a scalar'}. For one, call minimize."
        )
    if values.dtype.kind == "c":
        raise TypeError("fun must return real numbers, but it returned complex ones.")
    if isinstance(maximized, tuple) and len(maximized) != values.shape[-1]:
        raise ValueError(
            f"maximize has {len(maximized)} flags, but fun returned {values.shape[-1]} objectives."
        )
    return values.astype(float)


def signed(xp: Any, values: Any, maximized: Any) -> Any:
    """Turn the user's objectives into ones to minimize, or back."""
    return xp.where(np.broadcast_to(maximized, values.shape), -values, values)


def blended(xp: Any, values: Any, maximized: Any) -> tuple[Any, Any]:
    """Returns a weighted sum for each point, and the objectives as costs to minimize.

    The sum is finite if all objectives are. Checkpoints recognize a function by it, so its weights
    all differ.
    """
    costs, count = signed(xp, values, maximized), values.shape[-1]
    with np.errstate(invalid="ignore"):
        return sum(costs[..., k] / (count + k) for k in range(count)), costs
