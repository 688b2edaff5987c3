"""The flags that describe a box: bounds, and which variables are whole numbers."""

import argparse
from typing import Any

_SIDES = "lower", "upper"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--lower", nargs="+", metavar="X", help="a bound for each variable, or one for all")
    add("--upper", nargs="+", metavar="X", help="likewise")


def numbers(flag: str, typed: list[str]) -> Any:
    """The numbers that were typed after a flag: a scalar if there is one, else an array."""
    import numpy as np

    words = " ".join(typed).replace(",", " ").split()
    try:
        found = np.array(words or [""], float)
    except ValueError:
        raise ValueError(f"--{flag} takes numbers, not {' '.join(words)!r}.") from None
    return found[0] if len(found) == 1 else found


def typed_bounds(options: argparse.Namespace, x0: Any = None) -> tuple[dict[str, Any], int | None]:
    """The bounds that were typed, and the number of variables if the flags tell it."""
    given = {name: numbers(name, a) for name in _SIDES if (a := getattr(options, name)) is not None}
    dim = options.dim
    for name, row in ({"x0": x0} | given).items():
        if getattr(row, "ndim", 0):
            if options.dim not in (None, len(row)):
                raise ValueError(f"--{name} has {len(row)} numbers, but --dim is {options.dim}.")
            dim = len(row)  # a built-in problem's optimum depends on its size
    return given, dim


def bounds_of(
    problem: Any, given: dict[str, Any], dim: int | None, has_start: bool = False
) -> list[Any]:
    """`lower` and `upper` for `minimize`. Each is `None` where the problem's bound applies."""
    import numpy as np

    from cblso_jax.task.checks import whole_number

    for name, endless in zip(_SIDES, (-np.inf, np.inf), strict=True):
        if given.get(name, getattr(problem, name, None)) is None:
            if not has_start:
                raise ValueError("Your own function needs --lower and --upper, or a start as --x0.")
            given = given | {name: endless}
    lower, upper = (given.get(name) for name in _SIDES)
    if np.isscalar(lower) and np.isscalar(upper):
        size = (size_of(problem) or 1) if dim is None else dim
        lower = np.full(whole_number("--dim", size, most=10**7), lower)
    return [lower, upper]


def size_of(problem: Any, bounds: Any = (None, None)) -> int:
    """The number of variables, taken from the longer bound. It is 0 without bounds."""
    import jax
    import numpy as np

    pairs = zip(_SIDES, bounds, strict=True)
    sides = [getattr(problem, name, None) if bound is None else bound for name, bound in pairs]
    return max(sum(np.size(leaf) for leaf in jax.tree.leaves(side)) for side in sides)


def integers(typed: list[str] | None, size: int) -> Any:
    """The mask that `--integers` stands for."""
    import numpy as np

    if typed is None or typed in ([], ["all"]):
        return None if typed is None else True
    places = np.atleast_1d(numbers("integers", typed))
    if not np.isin(places, np.arange(size)).all() or len(set(places)) < len(places):
        raise ValueError(
            f"--integers takes the places of variables, each once, from 0 to {size - 1}, not "
            f"{' '.join(typed)}."
        )
    return np.isin(np.arange(size), places)
