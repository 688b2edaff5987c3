"""From the form of the bounds to flat vectors, for what a user hands to a running search."""

from typing import Any

import jax
import numpy as np

from cblso_jax.task.bounds import is_inside
from cblso_jax.task.checks import is_traced
from cblso_jax.task.choice import Choice
from cblso_jax.task.held import Held
from cblso_jax.task.outputs import unmasked
from cblso_jax.task.space import Space
from cblso_jax.task.variables import Variables


def form_of(space: Space) -> Any:
    """The `Variables`, or the bounds' pytree with each entry's place in a flat vector."""
    return space.variables.value if space.variables else space.unflatten(np.arange(space.dim))


def flattened(
    xp: Any, form: Any, held: Held | None, given: Any, rows: tuple[int, ...] | None, name: str
) -> Any:
    """Shape `(*rows, variables)`, for a plain form. Without `rows`, a number fills its leaf."""
    if isinstance(form, np.ndarray):
        return flat_leaf(xp, given, rows, form.shape, name)
    places, structure = jax.tree.flatten(form)
    given = given if held is None else held.searched_part(given)
    try:
        leaves = structure.flatten_up_to(given)  # type: ignore[attr-defined]
    except (ValueError, TypeError):
        raise ValueError(
            f"{name} must be one pytree in the form of the points, with any rows inside its "
            f"leaves. That is {structure}, not {jax.tree.structure(given)}."
        ) from None
    pairs = zip(leaves, places, strict=True)
    parts = [flat_leaf(xp, leaf, rows, own.shape, name) for leaf, own in pairs]
    order = np.argsort(np.concatenate([own.ravel() for own in places]))
    flat = xp.concatenate(parts, axis=-1)
    return flat if (np.diff(order) > 0).all() else flat[..., order]


def flat_leaf(
    xp: Any, given: Any, rows: tuple[int, ...] | None, shape: tuple[int, ...], name: str
) -> Any:
    leaf, size = xp.asarray(unmasked(given)), int(np.prod(shape))
    if leaf.dtype.kind in "cOSU":
        raise TypeError(f"{name} must be real numbers, not {given!r}.")
    if rows is None:
        leaf, rows = leaf if leaf.ndim else xp.broadcast_to(leaf, shape), ()
    wanted = (*rows, *shape)
    if [a for a in leaf.shape if a != 1] != [a for a in wanted if a != 1]:
        raise ValueError(f"{name} must have the shape {wanted}, not {leaf.shape}.")
    return leaf.astype(float).reshape(*rows, size)


def flat_points(
    xp: Any,
    form: Any,
    held: Held | None,
    given: Any,
    rows: tuple[int, ...],
    name: str,
    by_index: bool,
) -> Any:
    """Coordinates, with NaN for a value that its variable lacks.

    `by_index` says that a choice of objects is given as its place in the list.
    """
    if not isinstance(form, Variables):
        return flattened(xp, form, held, given, rows, name)
    if rows and isinstance(form.tree, dict) and isinstance(given, list):
        raise TypeError(f"{name} must be a dict with a column for each variable, as ask returns.")
    parts, given = [], dict(given) if hasattr(given, "columns") else given
    for variable, value, called in form.values_in(given, name):
        if isinstance(variable, Choice) and not by_index:
            found = [variable.coordinates(a, called) for a in (value if rows else [value])]
            value = np.concatenate(found)
        else:
            shape = rows + variable.limits.shape[1:]
            value = variable.located(xp, flat_leaf(xp, value, (), shape, called).reshape(shape))
        parts.append(flat_leaf(xp, value, rows, variable.limits.shape[1:], called))
    return xp.concatenate(parts, axis=-1)


def are_allowed(xp: Any, space: Space, points: Any) -> Any:
    """For each coordinate: whether it is within the bounds, and whole if it must be."""
    space = space.with_width(space.dim)
    with jax.numpy_rank_promotion("allow"):
        inside = is_inside(points, space.lower, space.upper, space.types, xp)
        if space.integer is None:
            return inside
        return inside & (~space.integer | (points == xp.round(points)))


def refuse_outside(space: Space, form: Any, points: np.ndarray, name: str) -> None:
    """Does nothing if the bounds are traced."""
    if is_traced(space.lower, space.upper, space.integer):
        return
    for *row, at in np.argwhere(~are_allowed(np, space, points))[:1]:
        where = f"row {row[0]} of {name}" if row else name
        if isinstance(form, Variables):
            variable = form.each[np.searchsorted(form.starts, at, "right") - 1]
            raise ValueError(f"In {where}, {form.name(at)} has a value that {variable} lacks.")
        kind = "a whole number " if space.integer is not None and space.integer[at] else ""
        raise ValueError(
            f"In {where}, variable {at} is {points[(*row, at)]:g}, but the bounds need it {kind}"
            f"between {space.lower[at]:g} and {space.upper[at]:g}."
        )


def flat_spread(xp: Any, form: Any, held: Held | None, given: Any, dim: int) -> Any:
    """`sigma0` as a vector."""
    if isinstance(form, Variables):
        return form.spreads(given, xp)
    if is_one_number(given):
        return flat_leaf(xp, given, None, (dim,), "sigma0")
    return flattened(xp, form, held, given, None, "sigma0")


def is_one_number(given: Any) -> bool:
    return np.isscalar(given) or getattr(given, "ndim", None) == 0
