"""Estimates what an objective costs, from its trace."""

import math
from typing import Any

from jax.extend.core import jaxprs_in_params

from cblso_jax.compiler.liveness import live_part

# The swarm's own moves take some 50 operations a coordinate. A wait of 10 microseconds is worth
# about 2,000 operations a point when a large GPU holds a few thousand runs.
_PER_VARIABLE, _AT_LEAST = 50, 2000


def is_worth_skipping(jaxpr: Any, variables: int, points: int) -> bool:
    """Whether an accelerator should wait for a condition, to spare points that are not needed.

    `jaxpr` evaluates `points` points. An effect, such as a print, must not happen for those.
    """
    return bool(jaxpr.effects) or is_worth_a_model(jaxpr, variables, points)


def is_worth_a_model(jaxpr: Any, variables: int, points: int) -> bool:
    """The guess for `expensive`. Work that does not reach the outputs, as a print's, is free."""
    return _operations(jaxpr) > points * max(_AT_LEAST, _PER_VARIABLE * variables)


def steps_of(equations: Any, while_passes: float) -> float:
    """How many operations these run one after another, if each `while` takes so many passes."""
    total = 0.0
    for equation in equations:
        inner = sum(steps_of(a.eqns, while_passes) for a in jaxprs_in_params(equation.params))
        passes = {"while": while_passes, "scan": equation.params.get("length")}
        total += max(inner, 1) * (passes.get(equation.primitive.name) or 1)
    return total


def _operations(jaxpr: Any) -> float:
    total = 0.0
    for equation in live_part(jaxpr).equations:
        name, inner = equation.primitive.name, list(jaxprs_in_params(equation.params))
        if name in ("while", "scan") or "callback" in name:
            return math.inf  # a loop's passes are launched one by one
        sizes = [_size(variable) for variable in (*equation.invars, *equation.outvars)]
        if inner:
            total += sum(map(_operations, inner))
        elif name == "dot_general":
            total += 2 * math.sqrt(math.prod(sizes))
        else:
            total += max(sizes, default=0)
    return total


def _size(variable: Any) -> int:
    return math.prod(getattr(variable.aval, "shape", ()))
