"""Estimates an objective's cost.

An objective is expensive if an accelerator should wait for a condition rather than evaluate points
that may not be needed.
"""

import math
from typing import Any

from jax.extend.core import jaxprs_in_params

# The swarm's own moves take some 50 operations a coordinate. A wait of 10 microseconds is worth
# about 2,000 operations a point when a large GPU holds a few thousand runs.
_PER_VARIABLE, _AT_LEAST = 50, 2000


def is_expensive(jaxpr: Any, variables: int, points: int) -> bool:
    """Returns whether the objective is expensive. `jaxpr` evaluates `points` points."""
    return _operations(jaxpr) > points * max(_AT_LEAST, _PER_VARIABLE * variables)


def _operations(jaxpr: Any) -> float:
    total = 0.0
    for equation in jaxpr.eqns:
        name, inner = equation.primitive.name, list(jaxprs_in_params(equation.params))
        if name in ("while", "scan") or "callback" in name or equation.effects:
            return math.inf  # a loop's passes are launched one by one
        sizes = [_size(variable) for variable in (*equation.invars, *equation.outvars)]
        if inner:
            total += sum(_operations(getattr(part, "jaxpr", part)) for part in inner)
        elif name == "dot_general":
            total += 2 * math.sqrt(math.prod(sizes))
        else:
            total += max(sizes, default=0)
    return total


def _size(variable: Any) -> int:
    return math.prod(getattr(variable.aval, "shape", ()))
