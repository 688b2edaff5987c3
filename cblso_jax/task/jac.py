"""Derivatives that the user computes, brought from the form of the bounds to the flat search."""

from typing import Any

from cblso_jax.task.forms import flat_leaf, flattened
from cblso_jax.task.held import Held
from cblso_jax.task.kinds import Real
from cblso_jax.task.variables import Variables

_NAME = "The derivative"


def flat_slopes(
    xp: Any, form: Any, held: Held | None, given: Any, points: Any, rows: tuple[int, ...]
) -> Any:
    """Derivatives by the coordinates of flat `points`, with the shape `(*rows, variables)`.

    `given` has the form of a point, with `rows` as the leading axes of each leaf.
    """
    if not isinstance(form, Variables):
        return flattened(xp, form, held, given, rows, _NAME)
    parts, rates = _of_variables(xp, form, given, rows), form.rates(xp, points)
    rates = xp.expand_dims(rates, tuple(range(rates.ndim - 1, len(rows))))
    return xp.concatenate(parts, axis=-1) * rates


def value_and_slopes(output: Any) -> tuple[Any, Any]:
    if not isinstance(output, tuple | list) or len(output) != 2:
        raise TypeError(
            "With jac=True, fun must return a pair: its usual output, and then the derivative."
        )
    return output[0], output[1]


def _of_variables(xp: Any, form: Variables, given: Any, rows: tuple[int, ...]) -> list[Any]:
    """Only a `Real` without steps has a slope. What is given for any other is not read."""
    return [
        flat_leaf(xp, value, rows, variable.limits.shape[1:], _NAME)
        if isinstance(variable, Real) and not variable.is_whole
        else xp.zeros((*rows, variable.limits[0].size))
        for variable, value, _ in form.values_in(given, _NAME)
    ]
