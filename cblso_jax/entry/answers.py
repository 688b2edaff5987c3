"""The checks that `AskTell` and `Strategy` share."""

from typing import Any

import numpy as np

from cblso_jax.task.constraints import excess, real_values
from cblso_jax.task.outputs import unmasked


def unused(x: Any) -> Any:
    """Stands in for the objective, which the caller evaluates."""


def refuse_functions(owner: str, options: dict[str, Any]) -> None:
    for name in sorted({"args", "constraints", "vectorized"} & options.keys()):
        raise TypeError(f"{owner} calls no function, so it takes no {name}; see tell().")
    if callable(options.get("jac")):
        raise TypeError(f"{owner} calls no function. Set jac=True, and give tell the gradients.")


def check_gradients_given(has_jac: bool, gradients: Any) -> None:
    if has_jac and gradients is None:
        raise TypeError("With jac=True, tell needs gradients=, in the form of the points.")
    if not has_jac and gradients is not None:
        raise TypeError("To give tell gradients, make the search with jac=True.")


def checked_answer(
    xp: Any, count: int, values: Any, constraints: Any, entries: int | None
) -> tuple[Any, Any, Any]:
    """The values, violations and constraint rows of `count` points, from the arguments of `tell`.

    `entries` is the length that those rows must have, if any.
    """
    if xp.iscomplexobj(values):
        raise TypeError("tell needs real values, not complex ones.")
    values = np.array(unmasked(values), float) if xp is np else values.astype(float)
    if values.shape not in ((count,), (count, 1)):
        raise ValueError(f"tell needs {count} values, one a point, not shape {values.shape}.")
    rows = xp.zeros((count, 0)) if constraints is None else real_values(xp, constraints)
    if rows.shape[:1] != (count,):
        raise ValueError(f"constraints needs {count} rows, not shape {rows.shape}.")
    rows = rows.reshape(count, rows.size // count)
    if entries not in (None, rows.shape[1]):
        raise ValueError(f"constraints must have {entries} entries a point, not {rows.shape[1]}.")
    if constraints is None:
        return values.ravel(), None, None
    return values.ravel(), excess(xp, rows, -np.inf, 0.0), rows
