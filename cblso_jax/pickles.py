"""Pickles that name only public classes. Private ones move, and would break a user's file."""

import pkgutil
from typing import Any


class _PublicName:
    def __init__(self, name: str) -> None:
        self.name = f"{__package__}:{name}"

    def __reduce__(self) -> tuple[Any, ...]:
        return pkgutil.resolve_name, (self.name,)


def by_public_name(name: str, state: Any) -> tuple[Any, ...]:
    """What `__reduce__` returns for a public class, so that the pickle names no private module."""
    return object.__new__, (_PublicName(name),), state
