"""What a search must know of the user's mesh of devices.

Each entry point calls `on_mesh_of` with its inputs. The loops and branches inside it then ask here.
"""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any, TypeVar, cast

import jax
from jax import Array, lax
from jax.sharding import AxisType, PartitionSpec

from cblso_jax.compiler.rows import Tree

Function = TypeVar("Function", bound=Callable[..., Any])

_partitioned = ContextVar("partitioned", default=False)
_varying_axes: ContextVar[frozenset[Any]] = ContextVar("varying_axes", default=frozenset())


@contextmanager
def on_mesh_of(*trees: Any) -> Iterator[None]:
    """Meanwhile, the search depends on these values too."""
    types = [jax.typeof(a) for a in jax.tree.leaves(trees) if isinstance(a, jax.core.Tracer)]
    current = jax.sharding.get_abstract_mesh()
    split: Any = next(filter(_splits, [current, *(kind.sharding.mesh for kind in types)]), None)
    axes = _varying_axes.get().union(*(kind.manual_axis_type.varying for kind in types))
    tokens = _partitioned.set(split is not None or is_partitioned()), _varying_axes.set(axes)
    # JAX cannot batch a constant along an explicit axis unless the constant knows the mesh.
    enters = split is not None and current.empty and split.explicit_axes
    try:
        with jax.sharding.use_abstract_mesh(split) if enters else nullcontext():
            yield
    finally:
        _partitioned.reset(tokens[0])
        _varying_axes.reset(tokens[1])


@contextmanager
def on_every_axis() -> Iterator[None]:
    """Inside `shard_map`, for code that may close over values which differ along any axis."""
    token = _varying_axes.set(frozenset(jax.sharding.get_abstract_mesh().manual_axes))
    try:
        yield
    finally:
        _varying_axes.reset(token)


def is_partitioned() -> bool:
    """Whether XLA may split the runs of a `vmap` among devices. Inside `shard_map` it does not."""
    return _partitioned.get()


def varying(tree: Tree, everywhere: bool = False) -> Tree:
    """The same values, typed as ones that differ from run to run, wherever the runs are.

    A loop's carry, or the two sides of a branch, must have such a type from the start. Inside
    `shard_map` it names the axes on which the search depends, or with `everywhere` all of them.
    """
    mesh = jax.sharding.get_abstract_mesh()
    axes = frozenset(mesh.manual_axes) if everywhere else _varying_axes.get()

    def typed(leaf: Any) -> Any:
        if mesh.explicit_axes and jax.typeof(leaf).sharding.mesh.empty:
            leaf = jax.sharding.reshard(leaf, PartitionSpec())
        missing = tuple(axes - jax.typeof(leaf).manual_axis_type.varying)
        return lax.pcast(leaf, missing, to="varying") if missing else leaf

    return jax.tree.map(typed, tree) if axes or mesh.explicit_axes else tree


def is_varying(leaf: Any) -> bool:
    """Whether `varying` would leave it as it is."""
    return _varying_axes.get() <= jax.typeof(leaf).manual_axis_type.varying


def with_automatic_axes(function: Function) -> Function:
    """Runs code of our own with the mesh's explicit axes made automatic.

    Along an explicit axis, JAX cannot batch a gather or a stack of which one operand is shared.
    """

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        axes = jax.sharding.get_abstract_mesh().explicit_axes
        if not axes:
            return function(*arguments)
        leaves, structure = jax.tree.flatten(arguments)

        def of_arrays(arrays: dict[int, Array]) -> Any:
            given = [arrays.get(place, leaf) for place, leaf in enumerate(leaves)]
            return function(*jax.tree.unflatten(structure, given))

        arrays = {place: leaf for place, leaf in enumerate(leaves) if isinstance(leaf, Array)}
        return jax.sharding.auto_axes(of_arrays, axes=axes, out_sharding=PartitionSpec())(arrays)

    return cast(Function, call)


def _splits(mesh: Any) -> bool:
    axes = zip(mesh.axis_sizes, mesh.axis_types, strict=True)
    # An explicit axis is part of the types even if it has one device.
    return any(
        kind == AxisType.Explicit or (size > 1 and kind == AxisType.Auto) for size, kind in axes
    )
