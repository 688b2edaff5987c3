"""Checking the user's bounds, and making a flat box of them."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from cblso_jax.compiler.static import Static
from cblso_jax.task import resolution
from cblso_jax.task.checks import is_traced
from cblso_jax.task.dtypes import LeafTypes
from cblso_jax.task.resolution import Coordinates
from cblso_jax.task.space import Space
from cblso_jax.task.start import read_start
from cblso_jax.task.trees import in_order, is_number_list, key_order, map_in_order

_OPEN = {"lower": -np.inf, "upper": np.inf}


def make_space(
    lower: Any, upper: Any, x0: Any = None, integrality: Any = None, sigma0: Any = None
) -> Space:
    """Check and flatten the bounds. Whichever argument is not a scalar gives the shape."""
    if hasattr(lower, "lb") and hasattr(lower, "ub"):
        lower, upper = _scipy_bounds(lower, upper, x0)
    if x0 is None and (lower is None or upper is None):
        raise TypeError(
            "Give both lower and upper, or bounds= with a pair for each variable, or a problem "
            "that has fun, lower and upper. To search without bounds, give x0 and sigma0."
        )
    if x0 is None and sigma0 is not None:
        raise TypeError("sigma0 is the spread around a start, so it needs x0.")
    typed = read_start(x0, lower, upper, integrality, sigma0)
    x0, held = typed.tree, typed.held
    given = {"lower": lower, "upper": upper, "x0": x0, "sigma0": sigma0, "integrality": integrality}
    given |= {name: _OPEN[name] for name in _OPEN if given[name] is None}
    given, labels = _aligned({name: tree for name, tree in given.items() if tree is not None})
    if held is not None:
        given = {name: held.searched_part(tree) for name, tree in given.items()}
    integrality = given.pop("integrality", None)
    trees = {name: _arrays(name, tree) for name, tree in given.items()}
    if x0 is not None and not _is_scalar(trees["x0"]):
        trees |= {name: _spread_over(trees["x0"], name, trees[name]) for name in trees}
    shaped = [tree for tree in trees.values() if not _is_scalar(tree)]
    if not shaped:
        raise ValueError(
            "lower and upper are both scalars, so the number of variables is unknown. Make one "
            "an array, such as lower=np.full(10, -5.0), or [-5.0] for one variable. x0 may also "
            "give the shape."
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
    names, dtype, types = Coordinates(structure, shapes), jnp.result_type(float), None
    if x0 is not None and typed.keeps_dtypes and not _is_scalar(trees["x0"]):
        own = jax.tree.leaves(map_in_order(_empty_like, given["x0"], is_number_list))
        types = LeafTypes.of(own, list(map(math.prod, shapes)), dtype)
    integer = None
    if integrality is not None:
        marks = _leaves("integrality", _arrays("integrality", integrality), structure)
        integer = _mask(_flatten("integrality", marks, shapes))
    low, high, start, spread = _checked_box(names, flat, integer, types, dtype)
    return Space(
        *(low, high, integer, start, structure, shapes, key_order(shaped[0]), labels),
        sigma0=spread,
        held=held and Static(held),
        types=types,
        reach=None if spread is None else resolution.reach(integer, types, dtype),
    )


def _checked_box(
    names: Coordinates, flat: dict[str, Any], integer: Any, types: LeafTypes | None, dtype: Any
) -> tuple[Any, Any, Any, Any]:
    """The flat bounds, start and spread, in the search's dtype."""
    low, high, start, spread = flat["lower"], flat["upper"], flat.get("x0"), flat.get("sigma0")
    if not is_traced(low, high):
        _check_order(names, low, high, start, types)
    if spread is not None and not is_traced(spread):
        message = "sigma0 must be finite and not negative"
        names.refuse(~(np.isfinite(spread) & (spread >= 0)), message, sigma0=spread)
    if start is not None:
        low, high, spread = _with_spread(low, high, start, spread)
    if integer is not None:
        low, high = _whole_bounds(names, low, high, integer)
    if not is_traced(low, high, integer):
        resolution.check_range(names, low, high, integer, types, dtype)
    if spread is not None and not is_traced(start, spread):
        known = None if is_traced(integer) else integer
        resolution.check_start(names, start, spread, known, types, dtype)
    low, high = resolution.round_inward(low, high, dtype)
    if types is not None:
        low, high = types.inward(low, high, jnp if is_traced(low, high) else np)
    start, spread = (None if a is None else a.astype(dtype) for a in (start, spread))
    return low, high, start, spread


def _with_spread(lower: Any, upper: Any, x0: Any, sigma0: Any) -> tuple[Any, Any, Any]:
    """The bounds and the spread. A spread of 0 fixes a variable, and an open side needs one."""
    xp: Any = jnp if is_traced(lower, upper, x0, sigma0) else np
    if sigma0 is not None:
        if is_traced(sigma0) or sigma0.all():
            return lower, upper, sigma0
        return xp.where(sigma0 == 0, x0, lower), xp.where(sigma0 == 0, x0, upper), sigma0
    if not any(not is_traced(side) and np.isinf(side).any() for side in (lower, upper)):
        return lower, upper, None
    width = upper - lower
    return lower, upper, xp.where(xp.isinf(width), xp.maximum(xp.abs(x0), 1), width) / 2


def _spread_over(x0: Any, name: str, tree: Any) -> Any:
    """The tree with the structure of `x0`, if it has one number or `None` for a whole branch."""
    structure: Any = jax.tree.structure(x0)
    if _is_scalar(tree) or structure == jax.tree.structure(tree):
        return tree

    def filled(given: Any, branch: Any) -> Any:
        given = np.asarray(_OPEN[name]) if given is None and name in _OPEN else given
        return jax.tree.map(lambda _: given, branch)

    try:
        spread = jax.tree.map(filled, tree, x0, is_leaf=_is_none)
    except ValueError:  # `_leaves` names the mismatch
        return tree
    return in_order(spread, key_order(x0))


def _scipy_bounds(bounds: Any, upper: Any, x0: Any) -> tuple[Any, Any]:
    if upper is not None:
        raise TypeError("SciPy's Bounds holds both bounds, so give no upper beside it.")
    if np.size(bounds.lb) == np.size(bounds.ub) == 1 and x0 is not None:
        return np.ravel(bounds.lb)[0], np.ravel(bounds.ub)[0]
    return bounds.lb, bounds.ub


def _aligned(given: dict[str, Any]) -> tuple[dict[str, Any], tuple[str, ...]]:
    """Aligns pandas Series by their labels, in the order of the first. Also returns the labels."""
    series = {name: a for name, a in given.items() if hasattr(a, "reindex") and a.ndim == 1}
    labelled = {name: a for name, a in series.items() if list(a.index) != list(range(len(a)))}
    if not labelled:
        return given, ()
    first, index = next((name, a.index) for name, a in labelled.items())
    for name, column in labelled.items():
        if not column.index.equals(index):
            if not (index.is_unique and column.index.is_unique and set(column.index) == set(index)):
                raise ValueError(
                    f"{name} has the labels {list(column.index)}, but {first} has {list(index)}."
                )
            given = given | {name: column.reindex(index)}
    return given, tuple(map(str, index)) if index.is_unique else ()


def _mask(marks: Any) -> Any:
    if not is_traced(marks) and not np.isin(marks, (0, 1)).all():
        raise ValueError(
            "integrality is True or False for each variable, not a list of their indices."
        )
    return marks != 0


def _arrays(name: str, tree: Any) -> Any:
    """The tree with array leaves. A plain list of numbers is one array, not many leaves."""

    def convert(leaf: Any) -> Any:
        if name in _OPEN and type(leaf) in (list, tuple):
            leaf = jax.tree.map(lambda a: _OPEN[name] if a is None else a, leaf, is_leaf=_is_none)
        if any(np.iscomplexobj(number) for number in jax.tree.leaves(leaf)):
            raise TypeError(
                f"{name} must hold real numbers, but it has complex ones. Search their real and "
                "imaginary parts as two leaves."
            )
        if is_traced(leaf):
            return jnp.asarray(leaf, float)
        try:
            if np.asarray(leaf).dtype.kind in "US":
                raise TypeError
            return np.asarray(leaf, np.float64)
        except (TypeError, ValueError):
            raise TypeError(f"{name} must hold arrays of real numbers, not {leaf!r}.") from None

    return map_in_order(convert, tree, lambda node: is_number_list(node, name in _OPEN))


def _empty_like(leaf: Any) -> np.ndarray:
    """An array with the leaf's dtype. Python's numbers, and lists of them, count as float64."""
    dtype = getattr(leaf, "dtype", None)
    return np.empty(0, dtype if isinstance(dtype, np.dtype) else np.float64)


def _is_none(node: Any) -> bool:
    return node is None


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


def _check_order(
    names: Coordinates, lower: Any, upper: Any, x0: Any, types: LeafTypes | None
) -> None:
    def refuse(bad: Any, message: str, **more: Any) -> None:
        names.refuse(bad, message, lower=lower, upper=upper, **more)

    refuse(np.isnan(lower) | np.isnan(upper), "lower and upper must be finite numbers, or open")
    if x0 is None:
        refuse(np.isinf(lower) | np.isinf(upper), "Without x0, lower and upper must be finite")
    refuse(lower > upper, "lower must not exceed upper (are they swapped?)")
    limit = float(jnp.finfo(jnp.result_type(float)).max) / 4
    refuse(
        resolution.finite_size(lower, upper) > limit,
        f"lower and upper must be within +-{limit:.1e} in {jnp.result_type(float)}",
    )
    if x0 is not None and not is_traced(x0):
        inside = is_inside(x0, lower, upper, types)
        refuse(~inside, "x0 must lie between lower and upper", x0=x0)


def is_inside(points: Any, lower: Any, upper: Any, types: LeafTypes | None, xp: Any = np) -> Any:
    """For each coordinate. A narrow copy of a bound may lie a rounding error outside it."""
    rounding = np.maximum(np.finfo(np.float32).eps, 0 if types is None else types.limit("eps"))
    slack = xp.asarray(rounding, float) * xp.abs(points)
    return xp.isfinite(points) & (points >= lower - slack) & (points <= upper + slack)


def _whole_bounds(names: Coordinates, lower: Any, upper: Any, integer: Any) -> Any:
    xp: Any = jnp if is_traced(lower, upper, integer) else np
    low, high = xp.where(integer, xp.ceil(lower), lower), xp.where(integer, xp.floor(upper), upper)
    if xp is np:
        message = "integrality needs a whole number between the bounds"
        names.refuse(low > high, message, lower=lower, upper=upper)
    return low, high
