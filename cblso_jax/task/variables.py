"""Variables on a log scale, whole numbers and choices, as one vector in a plain box.

The search sees one vector: logarithms, and the indices of choices. Its points are translated just
before a function of the user's gets them, and in the result.
"""

import itertools
import math
import operator
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from cblso_jax.task import precision
from cblso_jax.task.checks import is_traced
from cblso_jax.task.choice import Choice
from cblso_jax.task.kinds import Integer, Real, looked_up, opened
from cblso_jax.task.trees import in_order, key_order, map_in_order, paths_in_order

_MOST_BRANCHES = 64
_LOWS_AND_HIGHS = "Give an array of lows and an array of highs as lower and upper."


class Variables:
    """A pytree of `Real`, `Integer` and `Choice`. Its vector follows the user's order."""

    def __init__(self, tree: Any) -> None:
        self.tree = tree
        paths, self.each = zip(*paths_in_order(tree), strict=True)
        self.names = [jax.tree_util.keystr(path, simple=True, separator=".") for path in paths]
        places = jax.tree.map_with_path(lambda path, _: paths.index(path), tree)
        self._places = in_order(places, key_order(tree))
        self._shapes = [variable.limits.shape[1:] for variable in self.each]
        self.starts = np.cumsum([0, *map(math.prod, self._shapes)]).tolist()

    def __reduce__(self) -> Any:
        return Variables, (self.tree,)

    @property
    def categories(self) -> tuple[int, ...]:
        """As in `Arena`. Two choices are neighbours in any order, but count as categories too."""
        counts = [
            len(a.choices) if isinstance(a, Choice) and not a.is_ordered and a.count() > 1 else 0
            for a in self.each
        ]
        return tuple(np.repeat(counts, np.diff(self.starts)).tolist()) if any(counts) else ()

    @property
    def is_continuous(self) -> np.ndarray:
        """For each coordinate."""
        each = [isinstance(a, Real) and not a.has_steps for a in self.each]
        return np.repeat(each, np.diff(self.starts))

    def box(self) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """`lower`, `upper` and `integrality` of the vector. Refuses what its type cannot hold."""
        dtype = jnp.result_type(float)
        for name, variable in zip(self.names, self.each, strict=True):
            if not isinstance(variable, Choice):
                variable.check_fits(dtype, name or "x")
            elif precision.is_single() and not variable.is_opaque:  # the host takes any number
                variable.as_array(name or "x")
        lower, upper = np.concatenate([a.limits.reshape(2, -1) for a in self.each], axis=1)
        whole = np.repeat([a.is_whole for a in self.each], np.diff(self.starts))
        return lower, upper, whole if whole.any() else None

    def reach(self) -> np.ndarray | None:
        """As in `Space`."""
        if all(np.isfinite(variable.limits).all() for variable in self.each):
            return None
        dtype = jnp.result_type(float)
        ends = (a.limits if isinstance(a, Choice) else a.reach(dtype) for a in self.each)
        return np.concatenate([a.reshape(2, -1) for a in ends], axis=1).astype(dtype)

    def grid_size(self) -> float:
        return math.prod(variable.count() for variable in self.each)

    def outline(self) -> tuple[Any, ...]:
        return tuple(variable.outline() for variable in self.each)

    def snapped(self, vectors: np.ndarray) -> np.ndarray:
        """Rows that are equal if they stand for the same point."""
        parts = (
            (a.values(np, part) if isinstance(a, Integer) else part).reshape(len(vectors), -1)
            for a, part in self._parts(vectors)
        )
        return np.hstack(list(parts), dtype=float)

    def branched(self, vectorized: bool) -> list[int]:
        """The places of the choices that a traced function gets as objects, one trace for each.

        Members of an enum of numbers can be an array instead, where that would be too many traces.
        """
        choices = {place: a for place, a in enumerate(self.each) if isinstance(a, Choice)}
        opaque = [place for place, a in choices.items() if a.is_opaque]
        wanted = [place for place, a in choices.items() if a.is_opaque or a.has_members]
        for places in (wanted, opaque):
            combinations = math.prod(choices[place].count() for place in places)
            if not places or (not vectorized and combinations <= _MOST_BRANCHES):
                return places
        raise ValueError(
            "A Choice of anything but numbers needs host=True if fun is vectorized, or if such "
            f"choices have over {_MOST_BRANCHES} combinations."
        )

    def objects_at(self, vector: np.ndarray, vectorized: bool) -> dict[int, Any]:
        """By place, the choices that a traced function gets as objects."""
        each = {place: self.each[place] for place in self.branched(vectorized)}
        return {p: a.choices[a.places[int(vector[self.starts[p]])]] for p, a in each.items()}

    def name(self, coordinate: int) -> str:
        return self.names[np.searchsorted(self.starts, coordinate, "right") - 1] or "x"

    def encode(self, point: Any, name: str, dtype: Any = None) -> np.ndarray:
        """Like `coordinates`, for a start. A search in `dtype`, or else in JAX's, must hold it."""
        vector = self.coordinates(point, name)
        for variable, value, called in self.values_in(point, name):
            if not isinstance(variable, Choice):
                variable.check_fits(
                    dtype or jnp.result_type(float), called, np.asarray(value, float)
                )
        return vector

    def coordinates(self, point: Any, name: str) -> np.ndarray:
        """One point in the user's form, as a vector."""
        parts = (a.coordinates(value, called) for a, value, called in self.values_in(point, name))
        return np.concatenate(list(map(np.broadcast_to, parts, np.diff(self.starts))))

    def values_in(self, point: Any, name: str) -> list[tuple[Any, Any, str]]:
        """Each variable, its value in the point, and what an error calls that."""
        structure: Any = jax.tree.structure(self.tree)
        try:
            values = structure.flatten_up_to(point)
        except (ValueError, TypeError):
            raise ValueError(f"{name} must have a value for each of {self.names}.") from None
        typed = dict(zip(jax.tree.leaves(self._places), values, strict=True))
        return [
            (variable, typed[place], f"{self.names[place] or 'x'} of {name}")
            for place, variable in enumerate(self.each)
        ]

    def spreads(self, sigma0: Any, xp: Any = np) -> Any:
        """`sigma0` as a vector. A choice keeps its whole range, unless 0 fixes it."""
        structure: Any = jax.tree.structure(self.tree)
        try:
            is_one = np.isscalar(sigma0) or getattr(sigma0, "ndim", None) == 0
            given = [sigma0] * len(self.each) if is_one else structure.flatten_up_to(sigma0)
        except (ValueError, TypeError):
            raise ValueError(f"sigma0 must be a number, or one for each of {self.names}.") from None
        typed = dict(zip(jax.tree.leaves(self._places), given, strict=True))

        def spread(variable: Any, given: Any) -> Any:
            if isinstance(variable, Choice):
                return xp.where(xp.all(xp.asarray(given) == 0), 0.0, len(variable.choices))
            return xp.asarray(given, float) / _unit(variable)

        parts = (
            xp.broadcast_to(spread(variable, typed[place]), shape)
            for place, (variable, shape) in enumerate(zip(self.each, self._shapes, strict=True))
        )
        return xp.concatenate([part.ravel() for part in parts])

    def as_sigma0(self, vector: Any) -> Any:
        """A vector of spreads in the user's form, and in the units of `sigma0`."""
        return self._tree([part * _unit(variable) for variable, part in self._parts(vector)])

    def rates(self, xp: Any, vectors: Any) -> Any:
        """How fast each real value changes with its coordinate."""
        parts = (
            a.values(xp, part) if isinstance(a, Real) and a.log else xp.ones_like(part)
            for a, part in self._parts(vectors)
        )
        return xp.concatenate([a.reshape(*vectors.shape[:-1], -1) for a in parts], axis=-1)

    def traced(self, vectors: Any, chosen: Mapping[int, Any] | None = None) -> Any:
        """Decodes vectors to JAX arrays in the user's form.

        A choice of objects becomes its index, unless `chosen` maps its place to an object.
        """
        leaves = []
        for place, (variable, part) in enumerate(self._parts(vectors)):
            part = variable.values(jnp, part)
            if isinstance(variable, Choice) and not variable.is_opaque:
                part = looked_up(variable.as_array(self.names[place] or "x"), part)
            leaves.append((chosen or {}).get(place, part))
        return self._tree(leaves)

    def on_host(self, vectors: np.ndarray, xp: Any = np) -> Any:
        """Decodes vectors to NumPy arrays, or one point to Python numbers.

        `xp` is the array module that computes the exponentials.
        """
        leaves = []
        for variable, part in self._parts(vectors):
            part = np.asarray(variable.values(xp if getattr(variable, "log", False) else np, part))
            if isinstance(variable, Choice):
                leaves.append(_table(variable, part.ndim == 0)[part])
            else:
                leaves.append(part if part.ndim else part.item())
        return self._tree(leaves)

    def _parts(self, vectors: Any) -> Iterable[tuple[Any, Any]]:
        for variable, shape, start in zip(self.each, self._shapes, self.starts, strict=False):
            part = vectors[..., start : start + math.prod(shape)]
            yield variable, part.reshape(vectors.shape[:-1] + shape)

    def _tree(self, leaves: list[Any]) -> Any:
        return map_in_order(leaves.__getitem__, self._places)


def _unit(variable: Any) -> float:
    return float(variable.step) if getattr(variable, "has_steps", False) else 1.0


def _table(choice: Choice, as_objects: bool) -> np.ndarray:
    if not as_objects and set(map(type, choice.choices)) in ({int}, {float}):
        numbers = np.array(choice.choices)
        if numbers.dtype in (int, float) and numbers.dtype == type(choice.choices[0]):
            return numbers
    return np.fromiter(choice.choices, object, len(choice.choices))


@dataclass(frozen=True, eq=False)
class Translated:
    """Wraps a user's function so that it takes the search's flat vector."""

    func: Callable[..., Any]  # named as in functools.partial, which checkpoints unwrap
    variables: Variables

    def __call__(self, vector: Any, *args: Any) -> Any:
        variables = self.variables
        if not isinstance(vector, jax.Array):
            return self.func(variables.on_host(vector), *args)
        if not (branched := variables.branched(vectorized=vector.ndim > 1)):
            return self.func(variables.traced(vector), *args)
        # JAX cannot hold the objects, so the function is traced with each of them.
        kinds = [variables.each[place] for place in branched]
        lists = [[kind.choices[place] for place in kind.places] for kind in kinds]

        def branch(objects: tuple[Any, ...]) -> Callable[[], Any]:
            chosen = dict(zip(branched, objects, strict=True))
            return lambda: jax.tree.map(
                lambda leaf: jnp.asarray(leaf) + 0.0,
                self.func(variables.traced(vector, chosen), *args),
            )

        indices = tuple(vector[variables.starts[a]].astype(int) for a in branched)
        which = jnp.ravel_multi_index(indices, tuple(map(len, lists)), mode="clip")
        return lax.switch(which, [branch(objects) for objects in itertools.product(*lists)])


def read_bounds(bounds: Any) -> Any:
    """Parses `bounds`. Returns `Variables`, or else the pair of `lower` and `upper`."""
    kinds = Real, Integer, Choice
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        return bounds, None
    bounds = list(bounds) if isinstance(bounds, Iterator) else bounds
    _check_for_lows_and_highs(bounds)
    if isinstance(bounds, np.ndarray | jax.Array) and bounds.ndim == 2 and bounds.shape[1] == 2:
        return bounds[:, 0], bounds[:, 1]

    def is_pair(node: Any) -> bool:
        if not isinstance(node, list | tuple | np.ndarray) or node is tree:
            return False
        return not any(isinstance(entry, (*kinds, dict)) for entry in node)

    def checked(node: Any) -> Any:
        if not isinstance(node, kinds) and not (is_pair(node) and len(node) == 2):
            raise TypeError(
                "bounds must be a pair (low, high) for each variable, SciPy's Bounds, or a dict of "
                f"pairs, Real, Integer and Choice, but it holds {node!r}. {_LOWS_AND_HIGHS}"
            )
        return node if isinstance(node, kinds) else opened(*node)

    tree = bounds
    tree = map_in_order(checked, tree, is_pair)
    if not any(isinstance(entry, kinds) for entry in jax.tree.leaves(tree)):
        return tuple(map_in_order(operator.itemgetter(side), tree, is_pair) for side in (0, 1))
    return Variables(map_in_order(lambda a: a if isinstance(a, kinds) else Real(*a), tree, is_pair))


def _check_for_lows_and_highs(bounds: Any) -> None:
    """Two rows of two numbers are read as pairs. Says so if they look like (lows, highs)."""
    if not isinstance(bounds, list | tuple | np.ndarray | jax.Array) or is_traced(bounds):
        return
    try:
        table = np.asarray(bounds, float)  # None becomes NaN, and no comparison with it holds
    except (TypeError, ValueError):
        return
    if table.shape[:2] != (2, 2) or (table[0] > table[1]).any() or not (table[0] < table[1]).any():
        return
    read = f"bounds is read as a pair (low, high) for each of two variables: {table.tolist()}."
    if (table[:, 0] > table[:, 1]).any():
        raise ValueError(f"{read} So a low must not exceed its high. {_LOWS_AND_HIGHS}")
    # Lists of tuples, of lists, and one array are how pairs are usually typed.
    has_arrays = isinstance(bounds, list | tuple) and all(hasattr(a, "ndim") for a in bounds)
    as_in_curve_fit = type(bounds) is tuple and all(type(a) is list for a in bounds)
    differs = not np.array_equal(table[0, 1], table[1, 0], equal_nan=True)
    fixes_both = (table[:, 0] == table[:, 1]).all()
    if differs and (has_arrays or as_in_curve_fit or fixes_both):
        warnings.warn(
            f"{read} If that is meant, give SciPy's Bounds. {_LOWS_AND_HIGHS}", stacklevel=2
        )
