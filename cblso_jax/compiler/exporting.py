"""Lets `jax.export` serialize functions of a state, whose named tuples it must know by name."""

from contextlib import suppress
from typing import Any

import jax

_known: set[type] = set()


def register_types_in(tree: Any) -> None:
    def visit(node: Any) -> bool:
        kind = type(node)
        if isinstance(node, tuple) and hasattr(kind, "_fields") and kind not in _known:
            _known.add(kind)
            with suppress(ValueError):  # the user has registered it, or another of its name
                name = f"{kind.__module__}.{kind.__qualname__}"
                jax.export.register_namedtuple_serialization(kind, serialized_name=name)
        return False

    jax.tree.leaves(tree, is_leaf=visit)
