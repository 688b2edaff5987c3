"""Derivatives that the user computes, brought from the form of the bounds to the flat search."""

from typing import Any

import jax
import numpy as np

from cblso_jax.task.held import Held
from cblso_jax.task.kinds import Real
from cblso_jax.task.outputs import unmasked
from cblso_jax.task.space import Space
from cblso_jax.task.variables import Variables


def form_of(space: Space) -> Any:
    """The `Variables`, or the bounds' pytree with each entry's place in a flat vector."""
    return space.variables.value if space.variables else space.unflatten(np.arange(space.dim))


def flat_slopes(
    xp: Any, form: Any, held: Held | None, given: Any, points: Any, rows: tuple[int, ...]
) -> Any:
    """Derivatives by the coordinates of flat `points`, with the shape `(*rows, variables)`.

    `given` has the form of a point, with `rows` as the leading axes of each leaf.
    """
    if isinstance(form, Variables):
        parts = _of_variables(xp, form, given, rows)
        rates = form.rates(xp, points)
        return xp.concatenate(parts, axis=-1) * xp.expand_dims(
            rates, tuple(range(rates.ndim - 1, len(rows)))
        )
    if isinstance(form, np.ndarray):
        return _leaf(xp, given, rows, form.shape)
    places = jax.tree.leaves(form)
    leaves = _up_to(form, given if held is None else held.searched_part(given))
    parts = [_leaf(xp, a, rows, own.shape) for a, own in zip(leaves, places, strict=True)]
    order = np.argsort(np.concatenate([own.ravel() for own in places]))
    return xp.concatenate(parts, axis=-1)[..., order]


def value_and_slopes(output: Any) -> tuple[Any, Any]:
    if not isinstance(output, tuple | list) or len(output) != 2:
        raise TypeError(
            "With jac=True, fun must return a pair: its usual output, and then the derivative."
        )
    return output[0], output[1]


def _of_variables(xp: Any, form: Variables, given: Any, rows: tuple[int, ...]) -> list[Any]:
    """Only a `Real` without steps has a slope. What is given for any other is not read."""
    return [
        _leaf(xp, value, rows, variable.limits.shape[1:])
        if isinstance(variable, Real) and not variable.is_whole
        else xp.zeros((*rows, variable.limits[0].size))
        for variable, value, _ in form.values_in(given, "The derivative")
    ]


def _up_to(form: Any, given: Any) -> list[Any]:
    structure: Any = jax.tree.structure(form)
    try:
        return structure.flatten_up_to(given)
    except (ValueError, TypeError):
        raise ValueError(
            "The derivative must be one pytree in the form of the points, with any rows inside its "
            f"leaves. That is {structure}, not {jax.tree.structure(given)}."
        ) from None


def _leaf(xp: Any, given: Any, rows: tuple[int, ...], shape: tuple[int, ...]) -> Any:
    leaf, size = xp.asarray(unmasked(given)), int(np.prod(shape))
    if leaf.dtype.kind in "cOSU":
        raise TypeError(f"The derivative must be real numbers, not {given!r}.")
    wanted = (*rows, *shape)
    if [a for a in leaf.shape if a != 1] != [a for a in wanted if a != 1]:
        raise ValueError(f"The derivative must have the shape {wanted}, not {leaf.shape}.")
    return leaf.astype(float).reshape(*rows, size)
