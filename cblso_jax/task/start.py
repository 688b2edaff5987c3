"""Which leaves of `x0` are searched."""

import enum
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from cblso_jax.task.checks import is_traced
from cblso_jax.task.held import Held
from cblso_jax.task.trees import is_number_list, map_in_order


@dataclass(frozen=True)
class Start:
    """`x0`, once it is decided what becomes of its leaves."""

    tree: Any
    held: Held | None
    keeps_dtypes: bool = True


@dataclass(frozen=True)
class OtherRule:
    """Stands in for `x0` where saved work was begun by another rule. It is told `is_local`."""

    start: Callable[[bool], Start]


class Kind(enum.Enum):
    REAL = enum.auto()
    WHOLE = enum.auto()  # a Python int in a list or a dict: a real that was typed without its point
    INTEGER = enum.auto()  # any other whole number, which may be a counter or an index
    KEY = enum.auto()  # of `jax.random.PRNGKey`
    SETTING = enum.auto()  # a Python float of Equinox's, such as a dropout rate
    FLAG = enum.auto()
    OTHER = enum.auto()


class Leaf(NamedTuple):
    """What a leaf of `x0` is, and where it lies."""

    kind: Kind
    in_model: bool
    is_buffer: bool  # a part of a model that its library does not train


class _Entry(NamedTuple):
    """What an argument such as `lower` says about one leaf of `x0`."""

    value: Any = None
    is_own: bool = False  # rather than one number for a whole branch


def read_start(x0: Any, lower: Any, upper: Any, integrality: Any, sigma0: Any) -> Start:
    """Decides what stays fixed in `x0`, and warns where that may come as a surprise."""
    is_local = sigma0 is not None or lower is None or upper is None
    if isinstance(x0, OtherRule):
        return x0.start(is_local)
    tree = map_in_order(_as_one_array, x0, lambda a: is_number_list(a) or not _is_container(a))
    leaves = leaves_of(tree)
    if any(a.is_buffer for a in leaves) and all(
        a.is_buffer or a.kind not in (Kind.REAL, Kind.WHOLE) for a in leaves
    ):
        message = "x0 has no parameter, such as an nnx.Param, so its other arrays are searched."
        warnings.warn(message, stacklevel=2)
        leaves = [a._replace(is_buffer=False) for a in leaves]
    if not has_fixed_leaves(leaves, is_local):
        return Start(x0, None)
    said = zip(*(_entries(a, tree) for a in (lower, upper, integrality, sigma0)), strict=True)
    searched, unexplained = [], []
    for leaf, (path, value), entries in zip(
        leaves, jax.tree.leaves_with_path(tree), said, strict=True
    ):
        searched.append(verdict := _is_searched(leaf, value, *entries))
        if verdict is None and leaf.kind is Kind.INTEGER and not leaf.in_model:
            unexplained.append(jax.tree_util.keystr(path, simple=True, separator="."))
    if unexplained:
        warnings.warn(
            f"x0 has whole numbers in {', '.join(unexplained)}, which are held fixed. To search "
            "them, type them as floats, or give them bounds or integrality. To hold them without "
            "this warning, give them a sigma0 of 0.",
            stacklevel=2,
        )
    return Start(tree, None if all(searched) else Held(tree, [bool(a) for a in searched]))


def has_fixed_leaves(leaves: list[Leaf], is_local: bool) -> bool:
    """In a plain box, which is what `is_local` denies, a tree of numbers is all variables."""
    kinds = {Kind.OTHER if leaf.is_buffer else leaf.kind for leaf in leaves}
    fixed = kinds - {Kind.REAL, Kind.WHOLE} if is_local else kinds & {Kind.FLAG, Kind.OTHER}
    return bool(fixed) and (Kind.REAL in kinds or any(leaf.is_buffer for leaf in leaves))


def _is_searched(
    leaf: Leaf, value: Any, lower: _Entry, upper: _Entry, mark: _Entry, spread: _Entry
) -> bool | None:
    """`None` if the call says nothing about this leaf."""
    if leaf.is_buffer or leaf.kind in (Kind.SETTING, Kind.OTHER):
        return False
    if leaf.kind in (Kind.REAL, Kind.WHOLE):
        return True
    if leaf.in_model and leaf.kind is not Kind.INTEGER:
        return False
    if not is_traced(spread.value) and (_numbers(spread, 1) == 0).all():
        return False
    # One number for a whole branch is not meant for a model's counters, nor for flags and keys.
    shares = leaf.kind is Kind.INTEGER and not leaf.in_model
    lower, upper, mark = (a if a.is_own or shares else _Entry() for a in (lower, upper, mark))
    if is_traced(mark.value) or _numbers(mark, 0).any():
        return True
    if leaf.kind is Kind.KEY:
        return False
    if is_traced(lower.value, upper.value):
        return True
    low, high = _numbers(lower, -np.inf), _numbers(upper, np.inf)
    if np.isinf(low).all() and np.isinf(high).all():
        return None
    if np.array_equal(low, high):  # a start outside them is refused, as a variable's is
        return not (leaf.in_model or is_traced(value) or np.all(np.asarray(value) == low))
    if is_traced(value) or (not leaf.in_model and (lower.is_own or upper.is_own)):
        return True
    return True if low.min() <= np.min(value) and np.max(value) <= high.max() else None


def _numbers(entry: _Entry, default: float) -> np.ndarray:
    try:
        numbers = np.asarray(entry.value, float)  # None becomes NaN
    except (TypeError, ValueError):
        return np.asarray(default)
    return np.where(np.isnan(numbers), default, numbers)


def _entries(given: Any, x0: Any) -> list[_Entry]:
    structure: Any = jax.tree.structure(x0)
    try:
        return [_Entry(value, True) for value in structure.flatten_up_to(given)]
    except (TypeError, ValueError):
        pass
    values, prefix = jax.tree.flatten(given, is_leaf=lambda a: a is None or is_number_list(a))
    try:
        branches = prefix.flatten_up_to(x0)  # type: ignore[attr-defined]
    except (TypeError, ValueError):  # it has entries for the parameters alone, or is a mistake
        return [_Entry()] * structure.num_leaves
    return [
        _Entry(value, leaf is branch)
        for value, branch in zip(values, branches, strict=True)
        for leaf in jax.tree.leaves(branch)
    ]


def _as_one_array(node: Any) -> Any:
    """A list of numbers is one variable, as it is in the bounds."""
    if not is_number_list(node):
        return node
    kinds = {leaf.kind for leaf in leaves_of(node)}
    if not kinds & {Kind.REAL, Kind.WHOLE} or kinds & {Kind.FLAG, Kind.OTHER}:
        return node
    try:
        return (jnp.asarray(node) if is_traced(node) else np.asarray(node)) + 0.0
    except ValueError:  # its rows differ in length, which `make_space` reports
        return node


def _is_container(node: Any) -> bool:
    return node is None or isinstance(node, dict | list | tuple)


def leaves_of(
    node: Any, owner: type | None = None, in_model: bool = False, is_buffer: bool = False
) -> list[Leaf]:
    """Describes each leaf. `owner` is the nearest class around it that is no plain container."""
    if jax.tree_util.all_leaves([node]):
        return [Leaf(_kind(node, owner), in_model, is_buffer)]
    if _is_a(node, "flax.nnx", "Module", "State", "Variable"):
        in_model, is_buffer = True, not _is_a(node, "flax.nnx", "Param")
    elif _is_a(node, "equinox.nn", "State", "StateIndex"):
        in_model = is_buffer = True
    in_model = in_model or _is_a(node, "equinox", "Module")
    owner = owner if _is_container(node) else type(node)
    children = jax.tree.leaves(node, is_leaf=lambda child: child is not node)
    return [leaf for child in children for leaf in leaves_of(child, owner, in_model, is_buffer)]


def _is_a(node: Any, library: str, *classes: str) -> bool:
    """A library that is not imported has made no object."""
    module = sys.modules.get(library)
    return module is not None and isinstance(node, tuple(getattr(module, a) for a in classes))


def _kind(leaf: Any, owner: type | None) -> Kind:
    if isinstance(leaf, np.ndarray | np.generic | jax.Array):
        if jnp.issubdtype(leaf.dtype, jnp.inexact):
            return Kind.REAL
        if jnp.issubdtype(leaf.dtype, jnp.integer):
            return Kind.KEY if leaf.dtype == np.uint32 and leaf.shape == (2,) else Kind.INTEGER
        return Kind.FLAG if leaf.dtype == bool else Kind.OTHER
    if type(leaf) in (float, complex):  # `make_space` refuses a complex variable
        is_module = owner and any(a.__module__.startswith("equinox") for a in owner.__mro__)
        return Kind.SETTING if is_module else Kind.REAL
    if type(leaf) is int:
        return Kind.WHOLE if owner is None else Kind.INTEGER
    if type(leaf) is bool:
        return Kind.FLAG
    return Kind.REAL if hasattr(leaf, "to_numpy") else Kind.OTHER
