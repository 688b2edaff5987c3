"""Variables on a log scale, whole numbers and choices, as one vector in a plain box.

The search sees one vector: logarithms, and the indices of choices. Its points are translated just
before a function of the user's gets them, and in the result.
"""

import itertools
import math
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from cblso_jax.task.kinds import Choice, Integer, Real, looked_up, opened
from cblso_jax.task.trees import in_order, key_order, map_in_order, paths_in_order

_MOST_BRANCHES = 64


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
        self.opaque = [
            place
            for place, variable in enumerate(self.each)
            if getattr(variable, "is_opaque", False)
        ]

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

    def box(self) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """`lower`, `upper` and `integrality` of the vector."""
        lower, upper = np.concatenate([a.limits.reshape(2, -1) for a in self.each], axis=1)
        whole = np.repeat([a.is_whole for a in self.each], np.diff(self.starts))
        return lower, upper, whole if whole.any() else None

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

    def objects_at(self, vector: np.ndarray) -> dict[int, Any]:
        """By place, the choices that no array can hold."""
        each = {place: self.each[place] for place in self.opaque}
        return {p: a.choices[a.places[int(vector[self.starts[p]])]] for p, a in each.items()}

    def encode(self, point: Any, name: str) -> np.ndarray:
        """One point in the user's form, as a vector."""
        structure: Any = jax.tree.structure(self.tree)
        try:
            values = structure.flatten_up_to(point)
        except (ValueError, TypeError):
            raise ValueError(f"{name} must have a value for each of {self.names}.") from None
        typed = dict(zip(jax.tree.leaves(self._places), values, strict=True))
        return np.concatenate(
            [
                variable.coordinates(typed[place], f"{self.names[place]} of {name}")
                for place, variable in enumerate(self.each)
            ]
        )

    def spreads(self, sigma0: Any) -> np.ndarray:
        """`sigma0` as a vector. A choice keeps its whole range."""
        structure: Any = jax.tree.structure(self.tree)
        try:
            same = [sigma0] * len(self.each)
            given = same if np.isscalar(sigma0) else structure.flatten_up_to(sigma0)
        except (ValueError, TypeError):
            raise ValueError(f"sigma0 must be a number, or one for each of {self.names}.") from None
        typed = dict(zip(jax.tree.leaves(self._places), given, strict=True))

        def spread(variable: Any, given: Any) -> Any:
            if isinstance(variable, Choice):
                return len(variable.choices)
            return np.divide(given, variable.step if variable.has_steps else 1)

        parts = (
            np.broadcast_to(spread(variable, typed[place]), shape)
            for place, (variable, shape) in enumerate(zip(self.each, self._shapes, strict=True))
        )
        return np.concatenate([part.ravel() for part in parts])

    def traced(self, vectors: Any, chosen: Mapping[int, Any] | None = None) -> Any:
        """Decodes vectors to JAX arrays in the user's form.

        A choice of objects becomes its index, unless `chosen` maps its place to an object.
        """
        leaves = []
        for place, (variable, part) in enumerate(self._parts(vectors)):
            part = variable.values(jnp, part)
            if isinstance(variable, Choice) and place not in self.opaque:
                part = looked_up(np.array(variable.choices), part)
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


def _table(choice: Choice, as_objects: bool) -> np.ndarray:
    if not as_objects and set(map(type, choice.choices)) in ({int}, {float}):
        return np.array(choice.choices)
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
        if not variables.opaque:
            return self.func(variables.traced(vector), *args)
        # JAX cannot hold the objects, so the function is traced with each of them.
        kinds = [variables.each[place] for place in variables.opaque]
        lists = [[kind.choices[place] for place in kind.places] for kind in kinds]
        if vector.ndim > 1 or math.prod(map(len, lists)) > _MOST_BRANCHES:
            raise ValueError(
                "A Choice of anything but numbers needs host=True if fun is vectorized, or if such "
                f"choices have over {_MOST_BRANCHES} combinations."
            )

        def branch(objects: tuple[Any, ...]) -> Callable[[], Any]:
            chosen = dict(zip(variables.opaque, objects, strict=True))
            return lambda: jax.tree.map(
                lambda leaf: jnp.asarray(leaf) + 0.0,
                self.func(variables.traced(vector, chosen), *args),
            )

        indices = tuple(vector[variables.starts[a]].astype(int) for a in variables.opaque)
        which = jnp.ravel_multi_index(indices, tuple(map(len, lists)), mode="clip")
        return lax.switch(which, [branch(objects) for objects in itertools.product(*lists)])


def read_bounds(bounds: Any) -> Any:
    """Parses `bounds`. Returns `Variables`, or else the pair of `lower` and `upper`."""
    kinds = Real, Integer, Choice
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        return bounds, None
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
                f"pairs, Real, Integer and Choice, but it holds {node!r}."
            )
        return node if isinstance(node, kinds) else opened(*node)

    tree = list(bounds) if isinstance(bounds, Iterator) else bounds
    tree = map_in_order(checked, tree, is_pair)
    if not any(isinstance(entry, kinds) for entry in jax.tree.leaves(tree)):
        return tuple(map_in_order(operator.itemgetter(side), tree, is_pair) for side in (0, 1))
    return Variables(map_in_order(lambda a: a if isinstance(a, kinds) else Real(*a), tree, is_pair))
