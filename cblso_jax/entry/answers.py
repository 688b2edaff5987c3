"""The checks that `AskTell` and `Strategy` share."""

from typing import Any

import numpy as np

from cblso_jax.core.steering import Wish
from cblso_jax.task import forms
from cblso_jax.task.checks import is_traced
from cblso_jax.task.constraints import excess, real_values
from cblso_jax.task.evaluation import Evaluation
from cblso_jax.task.held import Held
from cblso_jax.task.objectives import blended
from cblso_jax.task.outputs import unmasked
from cblso_jax.task.space import Space
from cblso_jax.task.task import Task
from cblso_jax.task.variables import Variables


def unused(x: Any) -> Any:
    """Stands in for the objective, which the caller evaluates."""


def refuse_functions(owner: str, options: dict[str, Any]) -> None:
    for name in sorted(
        {"args", "constraints", "vectorized", "common_random_numbers"} & options.keys()
    ):
        raise TypeError(f"{owner} calls no function, so it takes no {name}; see tell().")
    if callable(options.get("jac")):
        raise TypeError(f"{owner} calls no function. Set jac=True, and give tell the gradients.")


def check_gradients_given(has_jac: bool, gradients: Any) -> None:
    if has_jac and gradients is None:
        raise TypeError("With jac=True, tell needs gradients=, in the form of the points.")
    if not has_jac and gradients is not None:
        raise TypeError("To give tell gradients, make the search with jac=True.")


def checked_answer(
    xp: Any,
    task: Task,
    count: int,
    values: Any,
    constraints: Any,
    entries: int | None,
    objectives: int | None,
) -> Evaluation:
    """That of `count` points, from the arguments of `tell`.

    `entries` and `objectives` are the lengths that the rows must have, if any.
    """
    if xp.iscomplexobj(values):
        raise TypeError("tell needs real values, not complex ones.")
    values, costs = np.array(unmasked(values), float) if xp is np else values.astype(float), None
    if task.several_objectives:
        _check_objectives(values.shape, count, objectives or task.directions)
        values, costs = blended(xp, values, task.directions)
    if values.shape not in ((count,), (count, 1)):
        several = ' For several objectives, use method="nsga2".' * (values.shape[:-1] == (count,))
        raise ValueError(
            f"tell needs {count} values, one a point, not shape {values.shape}.{several}"
        )
    rows = xp.zeros((count, 0)) if constraints is None else real_values(xp, constraints)
    if rows.shape[:1] != (count,):
        raise ValueError(f"constraints needs {count} rows, not shape {rows.shape}.")
    rows = rows.reshape(count, rows.size // count)
    if entries not in (None, rows.shape[1]):
        raise ValueError(f"constraints must have {entries} entries a point, not {rows.shape[1]}.")
    if constraints is None:
        return Evaluation(values.ravel(), objectives=costs)
    return Evaluation(values.ravel(), excess(xp, rows, -np.inf, 0.0), rows, costs)


def _check_objectives(shape: tuple[int, ...], count: int, known: Any) -> None:
    """`known` is their number, or the flags of `maximize`."""
    width = len(known) if isinstance(known, tuple) else None if isinstance(known, bool) else known
    if len(shape) != 2 or shape[0] != count or shape[1] < 2 or width not in (None, shape[1]):
        raise ValueError(
            f"tell needs {count} rows of {width or 'two or more'} objectives, not shape {shape}. A "
            "Strategy takes their number as objective_count."
        )


def _check_spread(space: Space, spread: np.ndarray) -> None:
    is_fixed = True if is_traced(space.lower, space.upper) else space.lower == space.upper
    if not (np.isfinite(spread) & ((spread > 0) | ((spread == 0) & is_fixed))).all():
        raise ValueError(
            "sigma0 must be finite and above 0. A warm start cannot fix a variable: make a new "
            "search for that."
        )


def flat_wish(
    xp: Any, space: Space, form: Any, held: Held | None, x0: Any, sigma0: Any, by_index: bool
) -> Wish:
    """The arguments of `warm_start`. In NumPy they are checked too."""
    centre = spread = None
    if x0 is not None:
        centre = forms.flat_points(xp, form, held, x0, (), "x0", by_index)
        if xp is np:
            forms.refuse_outside(space, form, centre, "x0")
    if sigma0 is not None:
        spread = forms.flat_spread(xp, form, held, sigma0, space.dim)
        if xp is np:
            _check_spread(space.with_width(space.dim), spread)
    is_size = forms.is_one_number(sigma0) and not isinstance(form, Variables)
    return Wish(centre, spread, spread[0] if is_size else None)  # type: ignore[index]
