"""Short names and texts for users' objects."""

import re
from typing import Any

import numpy as np


def name_of(value: Any) -> str:
    """A function's or a class's name, or else the text without a memory address."""
    return str(getattr(value, "__name__", None) or re.sub(r" at 0x[0-9a-fA-F]+", "", str(value)))


def point_text(point: Any) -> str:
    if isinstance(point, np.ndarray):
        return np.array2string(point, 10**6, formatter={"all": "{:.6g}".format}, threshold=30)
    return name_of(point)


def optima(count: int, maximize: bool) -> str:
    """Such as "1 minimum" or "4 maxima"."""
    return f"{count:,} {'maxim' if maximize else 'minim'}{'um' if count == 1 else 'a'}"
