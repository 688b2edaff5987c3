"""Variables on a log scale, whole numbers and choices, as coordinates of a plain box.

The search sees one vector: logarithms, and the indices of choices. Its points are translated just
before a function of the user's gets them, and in the result.
"""

import itertools
import math
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from dataclasses import dataclass, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from cblso_jax.pickles import by_public_name
from cblso_jax.task import checks
from cblso_jax.task.bounds import round_inward
from cblso_jax.task.trees import in_order, key_order, map_in_order, paths_in_order

_MOST_BRANCHES = 64


class _Variable:
    def __reduce__(self) -> Any:
        if type(self).__module__ != __name__:  # a user's subclass
            return object.__new__, (type(self),), vars(self)
        return by_public_name(type(self).__name__, vars(self))

    def __copy__(self) -> Self:
        return replace(self)  # type: ignore[type-var]


@dataclass(frozen=True, eq=False)
class Real(_Variable):
    """A number from `low` to `high`, or an array of them. With `log`, each decade counts alike."""

    low: Any
    high: Any
    log: bool = False

    def __post_init__(self) -> None:
        if (_limits(self)[0] <= 0).any() & checks.flag("log", self.log):
            raise ValueError(f"A log scale needs a low above 0, unlike {self}.")


@dataclass(frozen=True, eq=False)
class Integer(_Variable):
    """A whole number from `low` to `high`, both included, or an array of them."""

    low: Any
    high: Any

    def __post_init__(self) -> None:
        if (_limits(self) % 1).any():
            raise ValueError(f"low and high must be whole numbers, unlike those of {self}.")


@dataclass(frozen=True, eq=False)
class Choice(_Variable):
    """One of some objects. Neighbours in the list are neighbours in the search."""

    choices: Any

    def __post_init__(self) -> None:
        given = self.choices
        if isinstance(given, str | bytes | Set | Mapping) or not isinstance(given, Iterable):
            raise TypeError(f"Choice takes a list of the choices, not {given!r}.")
        object.__setattr__(self, "choices", tuple(given))
        if not self.choices:
            raise ValueError("Choice needs at least one choice.")


def _limits(variable: Any) -> np.ndarray:
    """The low and the high, in the user's units or as indices."""
    if isinstance(variable, Choice):
        return np.array([0.0, len(variable.choices) - 1])
    if checks.is_traced(variable.low, variable.high):
        raise TypeError(f"{type(variable).__name__} cannot be traced; use lower and upper.")
    limits = np.array(np.broadcast_arrays(variable.low, variable.high))
    if limits.dtype.kind not in "iuf":
        raise TypeError(f"low and high must be numbers, unlike those of {variable}.")
    if not (np.isfinite(limits).all() and (limits[0] <= limits[1]).all()):
        raise ValueError(f"low and high must be finite and in that order, unlike {variable}.")
    return limits.astype(float)


def _is_log(variable: Any) -> bool:
    return isinstance(variable, Real) and bool(variable.log)


def _is_opaque(variable: Any) -> bool:
    """Whether it is a choice that no JAX array can hold."""
    return isinstance(variable, Choice) and not all(
        isinstance(a, int | float | np.integer | np.floating) and not isinstance(a, bool)
        for a in variable.choices
    )


class Variables:
    """A pytree of `Real`, `Integer` and `Choice`. Its vector follows the user's order."""

    def __init__(self, tree: Any) -> None:
        self.tree = tree
        paths, self.each = zip(*paths_in_order(tree), strict=True)
        self.names = [jax.tree_util.keystr(path, simple=True, separator=".") for path in paths]
        places = jax.tree.map_with_path(lambda path, _: paths.index(path), tree)
        self._places = in_order(places, key_order(tree))
        self._shapes = [_limits(variable).shape[1:] for variable in self.each]
        self.starts = np.cumsum([0, *map(math.prod, self._shapes)]).tolist()
        self.opaque = [place for place, variable in enumerate(self.each) if _is_opaque(variable)]

    def box(self) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """`lower`, `upper` and `integrality` of the vector."""
        limits = [np.log(_limits(a)) if _is_log(a) else _limits(a) for a in self.each]
        lower, upper = np.concatenate([pair.reshape(2, -1) for pair in limits], axis=1)
        whole = np.repeat([not isinstance(a, Real) for a in self.each], np.diff(self.starts))
        return lower, upper, whole if whole.any() else None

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
                _coordinates(variable, typed[place], f"{self.names[place]} of {name}")
                for place, variable in enumerate(self.each)
            ]
        )

    def traced(self, vectors: Any, chosen: Mapping[int, Any] | None = None) -> Any:
        """Decodes vectors to JAX arrays in the user's form.

        A choice of objects becomes its index, unless `chosen` maps its place to an object.
        """
        leaves = []
        for place, (variable, part) in enumerate(self._parts(jnp, vectors)):
            if isinstance(variable, Choice) and place not in self.opaque:
                part = jnp.asarray(variable.choices)[part]
            leaves.append((chosen or {}).get(place, part))
        return self._tree(leaves)

    def on_host(self, vectors: np.ndarray, xp: Any = np) -> Any:
        """Decodes vectors to NumPy arrays, or one point to Python numbers.

        `xp` is the array module that computes the exponentials.
        """
        leaves = []
        for variable, part in self._parts(xp, vectors):
            part = np.asarray(part)
            if isinstance(variable, Choice):
                leaves.append(_table(variable, part.ndim == 0)[part])
            else:
                leaves.append(part if part.ndim else part.item())
        return self._tree(leaves)

    def _parts(self, xp: Any, vectors: Any) -> Iterable[tuple[Any, Any]]:
        for variable, shape, start in zip(self.each, self._shapes, self.starts, strict=False):
            part = vectors[..., start : start + math.prod(shape)]
            part = part.reshape(vectors.shape[:-1] + shape)
            if _is_log(variable):
                low, high = _limits(variable)[:, None]
                inside = round_inward(low, high, vectors.dtype)
                part = xp.clip(xp.exp(part), *(np.broadcast_to(a[0], part.shape) for a in inside))
            yield variable, part if isinstance(variable, Real) else part.astype(int)

    def _tree(self, leaves: list[Any]) -> Any:
        return map_in_order(leaves.__getitem__, self._places)


def _table(choice: Choice, as_objects: bool) -> np.ndarray:
    if not as_objects and set(map(type, choice.choices)) in ({int}, {float}):
        return np.array(choice.choices)
    return np.fromiter(choice.choices, object, len(choice.choices))


def _coordinates(variable: Any, value: Any, name: str) -> np.ndarray:
    if isinstance(variable, Choice):
        same = [place for place, one in enumerate(variable.choices) if one is value]
        same = same or [p for p, one in enumerate(variable.choices) if np.array_equal(one, value)]
        if not same:
            raise ValueError(f"{name} is {value!r}, which is not in {variable}.")
        return np.array(same[:1], float)
    limits, numbers = _limits(variable), np.asarray(value)
    if numbers.dtype.kind not in "iuf" or numbers.shape not in ((), limits.shape[1:]):
        raise ValueError(f"{name} is {value!r}, which does not fit {variable}.")
    nearest = np.clip(numbers.astype(float), *limits)
    if not np.allclose(numbers, nearest, rtol=np.finfo(np.float32).eps, atol=0):
        raise ValueError(f"{name} is {value!r}, which is outside {variable}.")
    return np.ravel(np.log(nearest) if _is_log(variable) else nearest)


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
        lists = [variables.each[place].choices for place in variables.opaque]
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
        if not isinstance(node, kinds) and any(side is None for side in node):
            raise ValueError(f"Every bound must be a finite number, unlike {node!r}.")
        return node

    tree = list(bounds) if isinstance(bounds, Iterator) else bounds
    entries = [checked(entry) for entry in jax.tree.leaves(tree, is_leaf=is_pair)]
    if not any(isinstance(entry, kinds) for entry in entries):
        return tuple(map_in_order(operator.itemgetter(side), tree, is_pair) for side in (0, 1))
    return Variables(map_in_order(lambda a: a if isinstance(a, kinds) else Real(*a), tree, is_pair))
