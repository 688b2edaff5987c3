"""What a state needs to go through `jax.export`'s serialization, and through Orbax."""

from contextlib import suppress
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

_known: set[type] = set()


class Empty(NamedTuple):
    """Stands for an array without entries, which Orbax refuses to save."""

    padded: Any  # by one along each axis


def without_empty_arrays(tree: Any) -> Any:
    return jax.tree.map(lambda a: a if jnp.size(a) else Empty(jnp.pad(a, (0, 1))), tree)


def with_empty_arrays(tree: Any) -> Any:
    def is_empty(node: Any) -> bool:
        return isinstance(node, Empty)

    def restored(node: Any) -> Any:
        return node.padded[(slice(-1),) * node.padded.ndim] if is_empty(node) else node

    return jax.tree.map(restored, tree, is_leaf=is_empty)


def register_types_in(tree: Any) -> None:
    """`jax.export` must know each named tuple by a name. The user's own are theirs to name."""

    def visit(node: Any) -> bool:
        kind = type(node)
        is_ours = kind.__module__.startswith(("cblso_jax.", "optax."))
        if is_ours and hasattr(kind, "_fields") and kind not in _known:
            _known.add(kind)
            with suppress(ValueError):  # the user has registered it
                name = f"{kind.__module__}.{kind.__qualname__}"
                jax.export.register_namedtuple_serialization(kind, serialized_name=name)
        return False

    jax.tree.leaves(tree, is_leaf=visit)
