"""The user's bounds, as the flat box that an algorithm sees, and the way back."""

import math
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cblso_jax.compiler import padding
from cblso_jax.compiler.static import static_field
from cblso_jax.task.trees import KeyOrder, in_order, key_order


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Space:
    """A box of flat vectors, each of which stands for a pytree.

    A flat vector follows JAX's order of the leaves. Points that the user sees follow `order`.
    """

    lower: Any
    upper: Any
    integer: Any  # a flat mask, or None
    x0: Any  # a flat point or rows of them, or None
    structure: Any = static_field()
    shapes: tuple[tuple[int, ...], ...] = static_field()
    order: KeyOrder = static_field()
    labels: tuple[str, ...] = static_field()  # of bounds that were a pandas Series
    variables: Any = None  # the `Variables` that the vector stands for, inside a `Static`
    draw_width: int | None = static_field(default=None)  # see `core.tuning.draw_widths`

    @property
    def dim(self) -> int:
        return sum(math.prod(shape) for shape in self.shapes)

    @property
    def shown_order(self) -> KeyOrder:
        """The order of the dicts in a point that the user sees."""
        return self.order if self.variables is None else key_order(self.variables.value.tree)

    def with_width(self, width: int) -> "Space":
        """With flat vectors of this length. The variables past `dim` are fixed at 0."""
        flat = {name: getattr(self, name) for name in ("lower", "upper", "integer", "x0")}
        return replace(self, **jax.tree.map(lambda a: padding.with_width(a, width), flat))

    def search_box(self) -> tuple[Array, Array]:
        """Returns the box to search.

        It is half a unit wider on each side of an integer, so that every value has an equal share.
        """
        if self.integer is None:
            return jnp.asarray(self.lower), jnp.asarray(self.upper)
        margin = jnp.where(self.integer, 0.5, 0.0)
        return self.lower - margin, self.upper + margin

    def confine(self, points: Array) -> Array:
        """Move points into the search box. A NaN coordinate goes to its lower bound."""
        lower, upper = (jnp.broadcast_to(bound, points.shape) for bound in self.search_box())
        return jnp.where(points > lower, jnp.where(points < upper, points, upper), lower)

    def spread_points(self, count: int) -> Array:
        """Fixed points all over the box, at which to sample a function."""
        lower, upper = self.search_box()
        shares = np.arange(1, count * len(lower) + 1).reshape(-1, count).T * 0.6180339887 % 1
        return self.confine(lower[None] + shares * (upper - lower)[None])

    def rounded(self, points: Any, xp: Any = jnp) -> Any:
        """The flat points that are evaluated: whole where they must be, and without padding."""
        if self.integer is not None:
            with jax.numpy_rank_promotion("allow"):
                rounded = xp.clip(xp.round(points), self.lower, self.upper) + 0.0  # no -0.0
                points = xp.where(self.integer, rounded, points)
        return points[..., : self.dim]

    def decode(self, points: Array) -> Any:
        """Flat points, with any leading axes, in the user's form."""
        return self.unflatten(self.rounded(points))

    def unflatten(self, points: Any) -> Any:
        leaves, start = [], 0
        for shape in self.shapes:
            stop = start + math.prod(shape)
            leaves.append(points[..., start:stop].reshape(points.shape[:-1] + shape))
            start = stop
        return in_order(self.structure.unflatten(leaves), self.order)

    def shown(self, points: Any, xp: Any = np) -> Any:
        """Converts NumPy points from `unflatten` to the form that the user sees."""
        if self.variables is None:
            return in_order(points, self.order)
        return self.variables.value.on_host(points, xp)

    def encode(self, point: Any) -> Array:
        """One point in the user's form, as a flat vector."""
        flat = jnp.concatenate([jnp.ravel(leaf) for leaf in jax.tree.leaves(point)])
        return jnp.pad(flat, (0, len(self.lower) - self.dim))
