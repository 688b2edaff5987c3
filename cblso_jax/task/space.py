"""The user's bounds, as the flat box that an algorithm sees, and the way back."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cblso_jax.compiler import padding
from cblso_jax.compiler.static import static_field
from cblso_jax.task.dtypes import LeafTypes, ready_to_compute
from cblso_jax.task.trees import KeyOrder, in_order, key_order

_MANY_LEAVES = 32
_FAR = 1e10  # times the scale of the start: a search that goes this far has run off


class Around(NamedTuple):
    """A local start: a normal distribution, and the limits that confine the search."""

    centre: Array
    spread: Array
    lower: Array
    upper: Array

    def frame(self) -> tuple[Array, Array]:
        """A box of four spreads within the limits, so a quarter of its width is the spread."""
        lower = jnp.minimum(self.centre - 2 * self.spread, self.upper - 4 * self.spread)
        lower = jnp.maximum(lower, self.lower)
        return lower, jnp.minimum(lower + 4 * self.spread, self.upper)

    def points(self, normal: Array) -> Array:
        """Points of the distribution, mirrored at the limits."""
        points = self.centre + jnp.minimum(self.spread, (self.upper - self.lower) / 2) * normal
        inside = jnp.clip(points, self.lower, self.upper)
        return jnp.clip(inside + (inside - points), self.lower, self.upper)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Space:
    """A box of flat vectors, each of which stands for a pytree.

    A flat vector follows JAX's order of the leaves. Points that the user sees follow `order`.

    A point goes from the algorithm to the user in these steps:

        flat --rounded, unflatten (together: decode)--> tree, as a run's state holds it
        tree --presented--> the argument of a user's function
        tree --translated--> JAX arrays of the user's values --for_user--> what an own loop gets
        tree --shown--> the NumPy arrays of a result

    With `Variables`, the tree is one vector, and the user's functions are wrapped to translate it.
    """

    lower: Any  # with sigma0, a bound may be infinite
    upper: Any
    integer: Any  # a flat mask, or None
    x0: Any  # a flat point or rows of them, or None
    structure: Any = static_field()
    shapes: tuple[tuple[int, ...], ...] = static_field()
    order: KeyOrder = static_field()
    labels: tuple[str, ...] = static_field()  # of bounds that were a pandas Series
    variables: Any = None  # the `Variables` that the vector stands for, inside a `Static`
    draw_width: int | None = static_field(default=None)  # for which random numbers are drawn
    categories: tuple[int, ...] = static_field(default=())  # see `Arena`
    sigma0: Any = None  # flat; with it, the search starts around the first point of x0
    held: Any = None  # a `Held`, inside a `Static`
    types: LeafTypes | None = static_field(default=None)  # if a leaf is narrower than the search
    reach: Any = None  # two flat rows: on an open side, where a variable's type has no more values

    @property
    def dim(self) -> int:
        return sum(math.prod(shape) for shape in self.shapes)

    @property
    def has_many_leaves(self) -> bool:
        """Whether the user's functions get so many that an operation on each slows the compiler."""
        return len(self.variables.value.each if self.variables else self.shapes) >= _MANY_LEAVES

    @property
    def shown_order(self) -> KeyOrder:
        """The order of the dicts in a point that the user sees."""
        return self.order if self.variables is None else key_order(self.variables.value.tree)

    @property
    def has_other_form(self) -> bool:
        """Whether `best_x` in the user's state differs from the one that the search keeps."""
        return bool(self.variables or self.types or (self.held and self.held.value.has_buffers))

    @property
    def rounding(self) -> np.ndarray | None:
        """Each coordinate's relative precision, if some leaf is narrower than the search."""
        if self.types is None:
            return None
        flat = np.pad(self.types.limit("eps"), (0, len(self.lower) - self.dim), "edge")
        return flat.astype(self.lower.dtype)

    def with_width(self, width: int) -> "Space":
        """With flat vectors of this length. The variables past `dim` are fixed at 0."""
        flat = {name: getattr(self, name) for name in ("lower", "upper", "integer", "x0", "sigma0")}
        return replace(self, **jax.tree.map(lambda a: padding.with_width(a, width), flat))

    def search_box(self) -> tuple[Array, Array]:
        """Returns the box to search.

        It is half a unit wider on each side of an integer, so that every value has an equal share.
        An open side ends so far away that a search has run off before it gets there.
        """
        lower, upper = jnp.asarray(self.lower), jnp.asarray(self.upper)
        if self.sigma0 is not None:
            end = jnp.minimum(1e3 * self._far(jnp), jnp.finfo(lower.dtype).max / 16)
            lower = jnp.where(lower == -jnp.inf, -end, lower)
            upper = jnp.where(upper == jnp.inf, end, upper)
        if self.integer is None:
            return lower, upper
        margin = jnp.where(self.integer, 0.5, 0.0)
        return lower - margin, upper + margin

    def around(self) -> Around | None:
        if self.sigma0 is None:
            return None
        return Around(jnp.atleast_2d(self.x0)[0], jnp.asarray(self.sigma0), *self.search_box())

    def frame(self) -> tuple[Array, Array]:
        """The box in which a search starts. Its widths are the variables' scales."""
        around = self.around()
        return self.search_box() if around is None else around.frame()

    def has_run_off(self, points: Any, values: Any, xp: Any = jnp) -> Any:
        """Whether flat points, or their values to minimize, are on the way to infinity."""
        lower, upper, far = (a[: self.dim] for a in (self.lower, self.upper, self._far(xp)))
        points, is_open = points[..., : self.dim], xp.isinf(lower) | xp.isinf(upper)
        beyond = ((points < -far) & xp.isinf(lower)) | ((points > far) & xp.isinf(upper))
        if self.reach is not None:
            least, most = (xp.broadcast_to(row, points.shape) for row in self.reach)
            beyond |= ((points <= least) & xp.isinf(lower)) | ((points >= most) & xp.isinf(upper))
        overflows = values < -1e-8 * xp.finfo(lower.dtype).max
        return beyond.any(axis=-1) | (overflows & is_open.any())

    def _far(self, xp: Any) -> Any:
        scale = xp.abs(xp.atleast_2d(self.x0)[0]) + self.sigma0
        return _FAR * xp.minimum(scale, xp.finfo(self.lower.dtype).max / 32 / _FAR)

    def confine(self, points: Array) -> Array:
        """Move points into the search box. A NaN coordinate goes to its lower bound."""
        lower, upper = (jnp.broadcast_to(bound, points.shape) for bound in self.search_box())
        return jnp.where(points > lower, jnp.where(points < upper, points, upper), lower)

    def spread_points(self, count: int) -> Array:
        """Fixed points all over the box, at which to sample a function."""
        lower, upper = self.frame()
        shares = np.arange(1, count * len(lower) + 1).reshape(-1, count).T * 0.6180339887 % 1
        return self.confine(lower[None] + shares * (upper - lower)[None])

    def rounded(self, points: Any, xp: Any = jnp) -> Any:
        """The flat points that are evaluated: numbers that their leaves hold, without padding."""
        if self.integer is not None:
            with jax.numpy_rank_promotion("allow"):
                rounded = xp.clip(xp.round(points), self.lower, self.upper) + 0.0  # no -0.0
                points = xp.where(self.integer, rounded, points)
        points = points[..., : self.dim]
        return points if self.types is None else self.types.rounded(points, xp)

    def decode(self, points: Array) -> Any:
        """An algorithm's flat points, with any leading axes, as a tree: rounded and unflattened."""
        return self.unflatten(self.rounded(points))

    def unflatten(self, points: Any) -> Any:
        """Cuts flat points into the searched leaves. It changes no number and no dtype."""
        leaves, start = list[Any](), 0
        for shape, alike in itertools.groupby(self.shapes):
            count, size, rows = len(list(alike)), math.prod(shape), points.shape[:-1]
            if count >= _MANY_LEAVES and isinstance(points, Array):  # one operation to trace
                part = points[..., start : start + count * size].reshape(*rows, count, *shape)
                leaves += jnp.unstack(part, axis=len(rows))
            else:
                starts = (start + place * size for place in range(count))
                leaves += [points[..., a : a + size].reshape(rows + shape) for a in starts]
            start += count * size
        return in_order(self.structure.unflatten(leaves), self.order)

    def presented(self, x: Any, for_jit: bool = False) -> Any:
        """A tree as a user's function gets it: in its own dtypes, and with the held leaves."""
        x = x if self.types is None else jax.tree.map(ready_to_compute, self.types.cast(x))
        x = in_order(x, self.order)
        return x if self.held is None else self.held.value.completed(x, for_jit)

    def translated(self, x: Any) -> Any:
        """A tree as the user's values, inside `jit`. A choice of objects is its index."""
        return self._in_own_dtypes(x) if self.variables is None else self.variables.value.traced(x)

    def for_user(self, x: Any, for_jit: bool = False) -> Any:
        """Adds to `translated` points what `jit` cannot return: held leaves and the keys' order."""
        return in_order(x, self.shown_order) if self.variables else self.presented(x, for_jit)

    def shown(self, points: Any, xp: Any = np) -> Any:
        """A NumPy tree as the user's values, for a result. A choice is the object itself."""
        if self.variables is None:
            return in_order(self._in_own_dtypes(points), self.order)
        return self.variables.value.on_host(points, xp)

    def flatten(self, points: Any) -> Array:
        """The inverse of `unflatten`."""
        pairs = zip(jax.tree.leaves(points), self.shapes, strict=True)
        parts = [
            jnp.reshape(a, (*jnp.shape(a)[: jnp.ndim(a) - len(shape)], math.prod(shape)))
            for a, shape in pairs
        ]
        return jnp.concatenate(parts, axis=-1)

    def _in_own_dtypes(self, x: Any) -> Any:
        return x if self.types is None else self.types.cast(x)
