"""A pytree in few arrays. Each array that a compiled call takes or returns costs microseconds."""

import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from cblso_jax.compiler.static import static_field

_SMALL = 1024  # entries; joining a larger array would copy it


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Packed:
    """The small leaves of each type are joined, and a leaf that occurs twice is held once."""

    arrays: list[Any]
    structure: Any = static_field()
    places: tuple[Any, ...] = static_field()  # for each leaf: its array, its start and its shape

    @classmethod
    def of(cls, tree: Any) -> "Packed":
        leaves, structure = jax.tree.flatten(tree)
        groups: dict[Any, list[Any]] = {}
        places: dict[int, Any] = {}
        for leaf in {id(leaf): leaf for leaf in leaves}.values():
            is_small = leaf.size <= _SMALL
            name = leaf.dtype if is_small else id(leaf)
            parts = groups.setdefault(name, [])
            start = sum(part.size for part in parts) if is_small else None
            places[id(leaf)] = list(groups).index(name), start, leaf.shape
            parts.append(leaf)
        arrays = [
            parts[0] if parts[0].size > _SMALL else jnp.concatenate([a.ravel() for a in parts])
            for parts in groups.values()
        ]
        return cls(arrays, structure, tuple(places[id(leaf)] for leaf in leaves))

    def unpacked(self) -> Any:
        def leaf(array: int, start: int | None, shape: tuple[int, ...]) -> Any:
            whole = self.arrays[array]
            return (
                whole if start is None else whole[start : start + math.prod(shape)].reshape(shape)
            )

        return jax.tree.unflatten(self.structure, [leaf(*place) for place in self.places])
