"""The user's bounds, as the flat box that an algorithm sees, and the way back."""

import math
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cblso_jax.core.checks import is_traced
from cblso_jax.core.static import static

_LANES = 8


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Space:
    """A box of flat vectors, each of which stands for a pytree."""

    lower: Any
    upper: Any
    integer: Any  # a flat mask, or None
    x0: Any  # flat, or None
    structure: Any = static()
    shapes: tuple[tuple[int, ...], ...] = static()

    @property
    def dim(self) -> int:
        return sum(math.prod(shape) for shape in self.shapes)

    def padded(self, most: int | None) -> "Space":
        """Add variables fixed at 0, so that a point fills whole vector registers, if `most` do."""
        if self.dim <= _LANES or (most is not None and -self.dim % _LANES > most):
            return self
        flat = {name: getattr(self, name) for name in ("lower", "upper", "integer", "x0")}
        xp: Any = jnp if is_traced(flat) else np
        return replace(self, **jax.tree.map(lambda a: xp.pad(a, (0, -len(a) % _LANES)), flat))

    def search_box(self) -> tuple[Array, Array]:
        """The box to search: half a unit wider on integers, so each has an equal share."""
        if self.integer is None:
            return jnp.asarray(self.lower), jnp.asarray(self.upper)
        margin = jnp.where(self.integer, 0.5, 0.0)
        return self.lower - margin, self.upper + margin

    def confine(self, points: Array) -> Array:
        """Move points into the search box. A NaN coordinate goes to its lower bound."""
        lower, upper = (jnp.broadcast_to(bound, points.shape) for bound in self.search_box())
        return jnp.where(points > lower, jnp.where(points < upper, points, upper), lower)

    def decode(self, points: Array) -> Any:
        """Flat points, with any leading axes, in the user's form."""
        if self.integer is not None:
            with jax.numpy_rank_promotion("allow"):
                rounded = jnp.clip(jnp.round(points), self.lower, self.upper) + 0.0  # no -0.0
                points = jnp.where(self.integer, rounded, points)
        return self.unflatten(points)

    def unflatten(self, points: Array) -> Any:
        leaves, start = [], 0
        for shape in self.shapes:
            stop = start + math.prod(shape)
            leaves.append(points[..., start:stop].reshape(points.shape[:-1] + shape))
            start = stop
        return self.structure.unflatten(leaves)

    def encode(self, point: Any) -> Array:
        """One point in the user's form, as a flat vector."""
        flat = jnp.concatenate([jnp.ravel(leaf) for leaf in jax.tree.leaves(point)])
        return jnp.pad(flat, (0, len(self.lower) - self.dim))


def make_space(lower: Any, upper: Any, x0: Any = None, integrality: Any = None) -> Space:
    """Check and flatten the bounds. Whichever of the three is not a scalar gives the shape."""
    if lower is None or upper is None:
        raise TypeError("Give both lower and upper, or a problem that has fun, lower and upper.")
    given = {"lower": lower, "upper": upper} | ({} if x0 is None else {"x0": x0})
    trees = {name: _arrays(name, tree) for name, tree in given.items()}
    shaped = [tree for tree in trees.values() if not _is_scalar(tree)]
    if not shaped:
        raise ValueError(
            "lower and upper are both scalars, so the number of variables is unknown. Make one "
            "an array, such as lower=np.full(10, -5.0), or [-5.0] for one variable."
        )
    structure = jax.tree.structure(shaped[0])
    leaves = {name: _leaves(name, tree, structure) for name, tree in trees.items()}
    shapes = tuple(
        next((leaf.shape for leaf in group if leaf.ndim), ())
        for group in zip(*leaves.values(), strict=True)
    )
    if sum(math.prod(shape) for shape in shapes) == 0:
        raise ValueError("lower and upper are empty; there must be at least one variable.")
    flat = {name: _flatten(name, group, shapes) for name, group in leaves.items()}
    low, high, start, integer = flat["lower"], flat["upper"], flat.get("x0"), None
    if not is_traced(low, high):
        _check_box(low, high, start, structure, shapes)
    if integrality is not None:
        marks = _leaves("integrality", _arrays("integrality", integrality), structure)
        integer = _flatten("integrality", marks, shapes) != 0
        low, high = _whole_bounds(low, high, integer, structure, shapes)
    dtype = jnp.result_type(float)
    low, high = _round_inward(low, high, dtype)
    start = None if start is None else start.astype(dtype)
    return Space(low, high, integer, start, structure, shapes)


def _is_number_list(node: Any) -> bool:
    if type(node) not in (list, tuple):
        return False
    return all(
        _is_number_list(item) or np.isscalar(item) or getattr(item, "ndim", None) == 0
        for item in node
    )


def _arrays(name: str, tree: Any) -> Any:
    """The tree with array leaves. A plain list of numbers is one array, not many leaves."""

    def convert(leaf: Any) -> Any:
        if is_traced(leaf):
            return jnp.asarray(leaf, float)
        try:
            if np.asarray(leaf).dtype.kind in "USc":
                raise TypeError
            return np.asarray(leaf, np.float64)
        except (TypeError, ValueError):
            raise TypeError(f"{name} must hold arrays of real numbers, not {leaf!r}.") from None

    return jax.tree.map(convert, tree, is_leaf=_is_number_list)


def _is_scalar(tree: Any) -> bool:
    return getattr(tree, "ndim", None) == 0


def _leaves(name: str, tree: Any, structure: Any) -> list[Any]:
    if _is_scalar(tree):
        return [tree] * structure.num_leaves
    if jax.tree.structure(tree) != structure:
        raise ValueError(
            f"{name} has the structure {jax.tree.structure(tree)}, but the bounds have "
            f"{structure}. They must match."
        )
    return jax.tree.leaves(tree)


def _flatten(name: str, leaves: list[Any], shapes: tuple[tuple[int, ...], ...]) -> Any:
    xp: Any = jnp if is_traced(leaves) else np
    parts = []
    for leaf, shape in zip(leaves, shapes, strict=True):
        if leaf.ndim and leaf.shape != shape:
            raise ValueError(
                f"{name} has shape {leaf.shape} where the bounds have shape {shape}. "
                "Give them the same shape, or make one a scalar."
            )
        parts.append(xp.broadcast_to(leaf, shape).ravel())
    return xp.concatenate(parts)


def variable_names(tree: Any) -> list[str]:
    """A name for each coordinate of a point: `x[3]`, `gain`, `layer.weights[0,1]`."""
    names = []
    for path, leaf in jax.tree.leaves_with_path(tree):
        stem = jax.tree_util.keystr(path, simple=True, separator=".") or "x"
        for index in np.ndindex(np.shape(leaf)):
            names.append(f"{stem}[{','.join(map(str, index))}]" if index else stem)
    return names


def _refuse(bad: Any, message: str, structure: Any, shapes: Any, **values: Any) -> None:
    if bad.any():
        at = int(np.argmax(bad))
        name = variable_names(structure.unflatten([np.empty(shape) for shape in shapes]))[at]
        found = ", ".join(f"{label} = {array[at]:g}" for label, array in values.items())
        raise ValueError(f"{message}, but {name} has {found}.")


def _check_box(lower: Any, upper: Any, x0: Any, structure: Any, shapes: Any) -> None:
    def refuse(bad: Any, message: str, **more: Any) -> None:
        _refuse(bad, message, structure, shapes, lower=lower, upper=upper, **more)

    refuse(~np.isfinite(lower) | ~np.isfinite(upper), "lower and upper must be finite numbers")
    refuse(lower > upper, "lower must not exceed upper (are they swapped?)")
    limit = float(jnp.finfo(jnp.result_type(float)).max) / 4
    refuse(
        np.maximum(-lower, upper) > limit,
        f"lower and upper must be within +-{limit:.1e} in {jnp.result_type(float)}",
    )
    if x0 is not None and not is_traced(x0):
        # A float32 copy of a bound may lie a rounding error outside it.
        slack = np.finfo(np.float32).eps * np.abs(x0)
        inside = np.isfinite(x0) & (x0 >= lower - slack) & (x0 <= upper + slack)
        refuse(~inside, "x0 must lie between lower and upper", x0=x0)


def _whole_bounds(lower: Any, upper: Any, integer: Any, structure: Any, shapes: Any) -> Any:
    xp: Any = jnp if is_traced(lower, upper, integer) else np
    low, high = xp.where(integer, xp.ceil(lower), lower), xp.where(integer, xp.floor(upper), upper)
    if xp is np:
        message = "integrality needs a whole number between the bounds"
        _refuse(low > high, message, structure, shapes, lower=lower, upper=upper)
    return low, high


def _round_inward(lower: Any, upper: Any, dtype: Any) -> tuple[Any, Any]:
    """Cast the bounds without widening the box: float32(0.1) is above 0.1."""
    low, high = lower.astype(dtype), upper.astype(dtype)
    if is_traced(lower, upper):
        return low, high
    inner_low = np.where(low < lower, np.nextafter(low, dtype.type(np.inf)), low)
    inner_high = np.where(high > upper, np.nextafter(high, dtype.type(-np.inf)), high)
    fits = inner_low <= inner_high
    return np.where(fits, inner_low, low), np.where(fits, inner_high, low)
