"""Estimates what an objective costs, from its trace."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

from jax.extend.core import Literal, jaxprs_in_params

# The swarm's own moves take some 50 operations a coordinate. A wait of 10 microseconds is worth
# about 2,000 operations a point when a large GPU holds a few thousand runs.
_PER_VARIABLE, _AT_LEAST = 50, 2000
# Their inner jaxprs have the equation's own inputs and outputs. A cond's first input is its index.
_CALLS = {"jit", "closed_call", "remat2", "custom_jvp_call", "custom_vjp_call", "cond"}


def is_worth_skipping(jaxpr: Any, variables: int, points: int) -> bool:
    """Whether an accelerator should wait for a condition, to spare points that are not needed.

    `jaxpr` evaluates `points` points. An effect, such as a print, must not happen for those.
    """
    return bool(jaxpr.effects) or is_worth_a_model(jaxpr, variables, points)


def is_worth_a_model(jaxpr: Any, variables: int, points: int) -> bool:
    """The guess for `expensive`. Work that does not reach the outputs, as a print's, is free."""
    operations = _operations(jaxpr, [True] * len(jaxpr.outvars))[0]
    return operations > points * max(_AT_LEAST, _PER_VARIABLE * variables)


def eager_steps(jaxpr: Any) -> float:
    """How many operations a call without `jit` dispatches, at most."""
    total = 0.0
    for equation in jaxpr.eqns:
        inner = sum(map(eager_steps, jaxprs_in_params(equation.params)))
        passes = {"while": math.inf, "scan": equation.params.get("length")}
        total += max(inner, 1) * (passes.get(equation.primitive.name) or 1)
    return total


def every_equation(jaxpr: Any) -> Iterator[Any]:
    for equation in jaxpr.eqns:
        yield equation
        for inner in jaxprs_in_params(equation.params):
            yield from every_equation(inner)


def _operations(jaxpr: Any, wanted: Iterable[bool]) -> tuple[float, list[bool]]:
    """The operations that the wanted outputs take, and which inputs they read."""
    total, live = 0.0, set(_variables(jaxpr.outvars, wanted))
    for equation in reversed(jaxpr.eqns):
        used = [variable in live for variable in equation.outvars]
        if not any(used):
            continue
        name, inner = equation.primitive.name, list(jaxprs_in_params(equation.params))
        reads = [True] * len(equation.invars)
        sizes = [_size(variable) for variable in (*equation.invars, *equation.outvars)]
        if name in ("while", "scan") or "callback" in name:
            total = math.inf  # a loop's passes are launched one by one
        elif name in _CALLS:
            costs, inputs = zip(*(_operations(part, used) for part in inner), strict=True)
            reads = [True] * (name == "cond") + list(map(any, zip(*inputs, strict=True)))
            total += sum(costs)
        elif inner:
            total += sum(_operations(part, [True] * len(part.outvars))[0] for part in inner)
        elif name == "dot_general":
            total += 2 * math.sqrt(math.prod(sizes))
        else:
            total += max(sizes, default=0)
        live.update(_variables(equation.invars, reads))
    return total, [variable in live for variable in jaxpr.invars]


def _variables(atoms: Any, wanted: Iterable[bool]) -> Iterator[Any]:
    return (a for a, kept in zip(atoms, wanted, strict=True) if kept and not isinstance(a, Literal))


def _size(variable: Any) -> int:
    return math.prod(getattr(variable.aval, "shape", ()))
