"""Estimates what an objective costs, from its trace."""

import math
from typing import Any, NamedTuple

from jax.extend.core import Literal, jaxprs_in_params

from cblso_jax.compiler.liveness import live_part

# The swarm's own moves take some 50 operations a coordinate. A wait of 10 microseconds is worth
# about 2,000 operations a point when a large GPU holds a few thousand runs.
_PER_VARIABLE, _AT_LEAST = 50, 2000

# Rough nanoseconds of one CPU core: for an equation, and for each number that it handles. They are
# constants, since a choice of search that followed a clock would not be repeatable.
_EQUATION, _ARITHMETIC, _SPECIAL, _MULTIPLY_ADD, _COMPARISON = 0.2, 0.1, 1.5, 0.06, 8.0
_SPECIAL_FUNCTIONS = {
    *("exp", "exp2", "expm1", "log", "log1p", "logistic", "pow", "cbrt", "sin", "cos", "tan"),
    *("asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
    *("erf", "erfc", "erf_inv", "lgamma", "digamma", "random_bits", "cumsum", "cumprod"),
}
_VIEWS = {"broadcast_in_dim", "reshape", "squeeze", "convert_element_type", "stop_gradient"}
# How many products of its matrix each takes as long as.
_DECOMPOSITIONS = {"cholesky": 1, "lu": 2, "qr": 5, "eigh": 40, "svd": 80, "eig": 150, "schur": 150}
_WHILE_PASSES, _INNER_WHILE_PASSES = 100, 10  # assumed, since a trace does not show them


def is_worth_skipping(jaxpr: Any, variables: int, points: int) -> bool:
    """Whether an accelerator should wait for a condition, to spare points that are not needed.

    `jaxpr` evaluates `points` points. An effect, such as a print, must not happen for those.
    """
    least = points * max(_AT_LEAST, _PER_VARIABLE * variables)
    return bool(jaxpr.effects) or _operations(jaxpr) > least


def nanoseconds(jaxpr: Any) -> float:
    """Roughly how long a trace takes. What does not reach the outputs, as a print, is free.

    A callback may do anything, so it counts as endless. Behind a `cond` it is taken for a check
    that seldom fails, such as Equinox's `error_if`.
    """
    return _estimate(jaxpr, [True] * len(jaxpr.outvars), _Assumed(_WHILE_PASSES, math.inf))[0]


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


class _Assumed(NamedTuple):
    while_passes: int
    callback: float


Estimate = tuple[float, list[bool]]  # nanoseconds, and for each input whether it is read


def _estimate(jaxpr: Any, wanted: list[bool], assumed: _Assumed) -> Estimate:
    """For the wanted outputs. Unlike `live_part`, it follows them through loops."""

    def variables(atoms: Any, flags: list[bool]) -> set[Any]:
        pairs = zip(atoms, flags, strict=True)
        return {atom for atom, flag in pairs if flag and not isinstance(atom, Literal)}

    total, live = 0.0, variables(jaxpr.outvars, wanted)
    for equation in reversed(jaxpr.eqns):
        if any(used := [variable in live for variable in equation.outvars]):
            time, reads = _of_equation(equation, used, assumed)
            total += time
            live |= variables(equation.invars, reads)
    return total, [variable in live for variable in jaxpr.invars]


def _of_equation(equation: Any, used: list[bool], assumed: _Assumed) -> Estimate:
    name, inner = equation.primitive.name, list(jaxprs_in_params(equation.params))
    everything = [True] * len(equation.invars)
    if name in ("scan", "while"):
        return (_of_scan if name == "scan" else _of_while)(equation, used, assumed)
    if name == "cond":  # `vmap` runs every branch
        parts = [_estimate(branch, used, assumed._replace(callback=0)) for branch in inner]
        times, reads = zip(*parts, strict=True)
        return sum(times), [True, *map(any, zip(*reads, strict=True))]
    if not inner or "scatter" in name or name == "reduce":
        return assumed.callback if "callback" in name else _of_primitive(equation), everything
    if [(len(a.invars), len(a.outvars)) for a in inner] == [(len(everything), len(used))]:
        return _estimate(inner[0], used, assumed)  # a call
    return max(_estimate(a, [True] * len(a.outvars), assumed)[0] for a in inner), everything


def _of_scan(equation: Any, used: list[bool], assumed: _Assumed) -> Estimate:
    def unstacked(outer: Any, inner: Any) -> int:  # JAX's releases name these counts differently
        return sum(_shape(a) == _shape(b) for a, b in zip(outer, inner, strict=True))

    (body,), length = jaxprs_in_params(equation.params), equation.params["length"]
    end, count = unstacked(equation.invars, body.invars), unstacked(equation.outvars, body.outvars)
    time, reads = _of_pass(body, used, range(end - count, end), assumed)
    return length and length * time, reads


def _of_while(equation: Any, used: list[bool], assumed: _Assumed) -> Estimate:
    test, body = (equation.params[f"{part}_jaxpr"].jaxpr for part in ("cond", "body"))
    tested, constants = equation.params["cond_nconsts"], equation.params["body_nconsts"]
    test_time, test_reads = _estimate(test, [True], assumed)
    used = list(map(any, zip(used, test_reads[tested:], strict=True)))
    time, reads = _of_pass(body, used, range(constants, len(body.invars)), assumed)
    return assumed.while_passes * (test_time + time), test_reads[:tested] + reads


def _of_pass(body: Any, used: list[bool], carried: range, assumed: _Assumed) -> Estimate:
    """One pass of a loop, whose first outputs become the inputs at `carried`."""
    time, reads = _estimate(body, used, assumed._replace(while_passes=_INNER_WHILE_PASSES))
    needed = [used[output] or reads[index] for output, index in enumerate(carried)]
    if needed != used[: len(carried)]:
        return _of_pass(body, needed + used[len(carried) :], carried, assumed)
    return time, reads[: carried.start] + needed + reads[carried.stop :]


def _of_primitive(equation: Any) -> float:
    name, inputs = equation.primitive.name, equation.invars
    read, written = (max(map(_size, a), default=0) for a in (inputs, equation.outvars))
    if name in _VIEWS:
        return 0
    if name in ("gather", "dynamic_slice", "slice"):  # the rest of a table costs nothing
        work = _ARITHMETIC * written
    elif name == "dynamic_update_slice" or "scatter" in name:
        work = _ARITHMETIC * max(map(_size, inputs[1:]))
    elif name == "dot_general":
        summed = equation.params["dimension_numbers"][0][0]
        work = _MULTIPLY_ADD * written * math.prod(_shape(inputs[0])[axis] for axis in summed)
    elif name == "conv_general_dilated":
        features = _shape(inputs[1])[equation.params["dimension_numbers"].rhs_spec[0]]
        work = _MULTIPLY_ADD * written * _size(inputs[1]) / max(features, 1)
    elif name in _DECOMPOSITIONS or name == "triangular_solve":
        work = _MULTIPLY_ADD * _DECOMPOSITIONS.get(name, 1) * written * min(_shape(inputs[0])[-2:])
    elif name in ("sort", "fft"):
        work = (_COMPARISON if name == "sort" else _SPECIAL) * read * math.log2(max(read, 1))
    else:
        work = (_SPECIAL if name in _SPECIAL_FUNCTIONS else _ARITHMETIC) * max(read, written)
    return _EQUATION + work


def _shape(variable: Any) -> tuple[int, ...]:
    return getattr(variable.aval, "shape", ())


def _size(variable: Any) -> int:
    return math.prod(_shape(variable))
