"""Leaves of `x0` whose floats are narrower than those of the search.

The search computes in its own dtype. Each point is rounded to numbers that its leaves can hold
before it is evaluated, as an integer is, so the cast that follows loses nothing.
"""

import functools
import itertools
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax


@dataclass(frozen=True)
class LeafTypes:
    """The size and the dtype's name of each leaf of a flat vector."""

    sizes: tuple[int, ...]
    names: tuple[str, ...]

    @classmethod
    def of(cls, leaves: list[Any], sizes: list[int], wide: Any) -> "LeafTypes | None":
        """`None` if no leaf is narrower than `wide`, the dtype of the search."""

        def name(leaf: np.ndarray) -> str:
            is_narrow = jnp.issubdtype(leaf.dtype, jnp.floating) and leaf.itemsize < wide.itemsize
            return str(leaf.dtype.name if is_narrow else wide.name)

        names = tuple(map(name, leaves))
        return None if set(names) == {wide.name} else cls(tuple(sizes), names)

    def spans(self) -> list[tuple[slice, np.dtype]]:
        """The stretches of a flat vector that have one dtype."""
        found, start = [], 0
        pairs = zip(self.names, self.sizes, strict=True)
        for name, leaves in itertools.groupby(pairs, lambda pair: pair[0]):
            stop = start + sum(size for _, size in leaves)
            found.append((slice(start, stop), jnp.dtype(name)))
            start = stop
        return found

    def dtype_at(self, coordinate: int) -> np.dtype:
        return jnp.dtype(self.names[np.searchsorted(np.cumsum(self.sizes), coordinate, "right")])

    def limit(self, name: str) -> np.ndarray:
        """An attribute of `finfo`, such as "eps", for each coordinate."""
        return np.repeat([float(getattr(jnp.finfo(a), name)) for a in self.names], self.sizes)

    def rounded(self, points: Any, xp: Any) -> Any:
        """The nearest flat points that the leaves can hold."""
        parts = [_nearest(xp, points[..., span], dtype) for span, dtype in self.spans()]
        return xp.concatenate(parts, axis=-1)

    def inward(self, lower: Any, upper: Any, xp: Any) -> tuple[Any, Any]:
        """Bounds that the leaves can hold, so that rounding takes no point outside."""
        # This share of a number is between a half and one and a half of its spacing.
        share = (0.6 * self.limit("eps")).astype(lower.dtype)
        least = np.repeat([_least(jnp.dtype(a)) for a in self.names], self.sizes)

        def moved(bound: Any, sign: int) -> tuple[Any, Any]:
            near = self.rounded(xp.where(xp.isinf(bound), 0, bound), xp)
            gap = xp.maximum(share * xp.abs(near), least.astype(near.dtype))
            following = self.rounded(
                near + sign * (gap if xp is np else lax.stop_gradient(gap)), xp
            )
            inner = xp.where(sign * near < sign * bound, following, near)
            return xp.where(xp.isinf(bound), bound, inner), near

        (low, near), (high, _) = moved(lower, 1), moved(upper, -1)
        return xp.where(low <= high, low, near), xp.where(low <= high, high, near)

    def cast(self, tree: Any) -> Any:
        """Each leaf in its own dtype. Like any map of JAX's, it sorts the keys of dicts."""
        leaves, structure = jax.tree.flatten(tree)
        pairs = zip(leaves, self.names, strict=True)
        return jax.tree.unflatten(structure, [leaf.astype(jnp.dtype(name)) for leaf, name in pairs])


def with_wide_start(options: dict[str, Any]) -> dict[str, Any]:
    """On the host, one bare float32 array starts a search in float64, as it does in SciPy.

    `jnp.zeros` gives float32 without being asked, so that dtype says little about the objective.
    """
    x0: Any = options.get("x0")
    if isinstance(x0, jax.Array):
        x0 = np.asarray(x0)
    if (isinstance(x0, np.ndarray) or hasattr(x0, "reindex")) and np.asarray(x0).dtype == "f4":
        return options | {"x0": x0.astype(np.float64)}
    return options


def is_foreign(dtype: np.dtype) -> bool:
    """Whether NumPy knows the dtype only through JAX, as it does bfloat16."""
    return dtype.type.__module__.startswith("ml_dtypes")


def widened(array: np.ndarray) -> np.ndarray:
    """The same numbers, in a dtype that NumPy's files, pandas and Matplotlib can take."""
    return array.astype(np.float32) if is_foreign(array.dtype) else array


def ready_to_compute(leaf: Any) -> Any:
    """A JAX array where NumPy computes badly: its sum of 600 ones in bfloat16 is 256."""
    is_numpy = isinstance(leaf, np.ndarray | np.generic)
    return jnp.asarray(leaf) if is_numpy and is_foreign(leaf.dtype) else leaf


def _least(dtype: np.dtype) -> float:
    """The least number above 0. XLA takes those below float32's normal range for 0."""
    kind = jnp.finfo(dtype)
    return max(float(kind.smallest_subnormal), float(np.finfo(np.float32).tiny))


def _nearest(xp: Any, numbers: Any, dtype: np.dtype) -> Any:
    if dtype.itemsize >= numbers.dtype.itemsize:
        return numbers
    return _rounded(np, numbers, dtype) if xp is np else _traced_nearest(numbers, dtype)


def _rounded(xp: Any, numbers: Any, dtype: np.dtype) -> Any:
    kind, least = jnp.finfo(dtype), _least(dtype)
    numbers = xp.clip(numbers, -float(kind.max), float(kind.max))
    if xp is np:
        normal = numbers.astype(dtype).astype(numbers.dtype)
    else:  # XLA may leave out a cast there and back
        normal = lax.reduce_precision(numbers, jnp.finfo(numbers.dtype).nexp, kind.nmant)
    is_small = xp.abs(numbers) < float(kind.tiny)
    return xp.where(is_small, xp.round(xp.where(is_small, numbers, 0) / least) * least, normal)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def _traced_nearest(numbers: Any, dtype: np.dtype) -> Any:
    return _rounded(jnp, numbers, dtype)


@_traced_nearest.defjvp
def _slope_of_one(dtype: np.dtype, primals: Any, tangents: Any) -> Any:
    return _traced_nearest(primals[0], dtype), tangents[0]
