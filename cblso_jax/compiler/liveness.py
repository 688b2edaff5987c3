"""Finds the part of a trace that reaches its outputs. A print, and what only feeds it, does not."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from jax.extend.core import Literal, jaxprs_in_params

# Their inner jaxprs have the equation's own inputs and outputs. A cond's first input is its index.
_CALLS = {"jit", "closed_call", "remat2", "custom_jvp_call", "custom_vjp_call", "cond"}


class Live(NamedTuple):
    """`equations` are in order, with those of calls and branches in place of the call."""

    equations: list[Any]
    constants: list[Any]  # and the literals that calls are given or return
    reads: list[bool]  # for each input


def live_part(traced: Any, wanted: Iterable[bool] | None = None) -> Live:
    """What the wanted outputs of a jaxpr need. By default all are wanted."""
    jaxpr, equations = getattr(traced, "jaxpr", traced), list[Any]()
    live, constants = set[Any](), list[Any]()

    def need(atoms: Any, flags: Iterable[bool]) -> None:
        for atom in (a for a, flag in zip(atoms, flags, strict=True) if flag):
            constants.append(atom.val) if isinstance(atom, Literal) else live.add(atom)

    need(jaxpr.outvars, [True] * len(jaxpr.outvars) if wanted is None else wanted)
    for equation in reversed(jaxpr.eqns):
        used, reads = [a in live for a in equation.outvars], [True] * len(equation.invars)
        if not any(used):
            continue
        if equation.primitive.name in _CALLS:
            parts = [live_part(inner, used) for inner in _called(equation)]
            reads = list(map(any, zip(*(part.reads for part in parts), strict=True)))
            reads = [True] * (equation.primitive.name == "cond") + reads
            equations += [a for part in reversed(parts) for a in reversed(part.equations)]
            constants += [a for part in parts for a in part.constants]
        else:
            equations.append(equation)
        need(equation.invars, reads)
    given = zip(jaxpr.constvars, getattr(traced, "consts", ()), strict=False)
    constants += [value for variable, value in given if variable in live]
    return Live(equations[::-1], constants, [variable in live for variable in jaxpr.invars])


def _called(equation: Any) -> list[Any]:
    parameters = equation.params
    return parameters.get("branches") or [parameters.get("jaxpr") or parameters["call_jaxpr"]]


def every_equation(jaxpr: Any) -> Iterator[Any]:
    for equation in jaxpr.eqns:
        yield equation
        for inner in jaxprs_in_params(equation.params):
            yield from every_equation(inner)
