"""Users' objects in a few words."""

import re
from typing import Any


def name_of(value: Any) -> str:
    """A function's or a class's name, or else the text without a memory address."""
    return str(getattr(value, "__name__", None) or re.sub(r" at 0x[0-9a-fA-F]+", "", str(value)))
