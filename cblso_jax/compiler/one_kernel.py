"""Compiling a small loop or function into one CPU kernel.

XLA's CPU runtime dispatches each fused operation by itself. For a small swarm, that costs about as
much as the arithmetic. XLA merges a loop into one kernel if it touches few bytes, but JAX 0.10
draws that line at 1 kB. So larger loops get the mark that XLA would have put on them. Later
releases draw the line high enough, but none merges a function that is not a loop.
"""

import functools
import math
import os
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import ClosedJaxpr, Literal, jaxpr_as_fun, jaxprs_in_params

# XLA does not document the mark, and a fault in it aborts the process. So users can turn it off.
_IS_ALLOWED = os.environ.get("CBLSO_JAX_ONE_KERNEL", "1").lower() not in ("0", "false", "off", "no")
IS_NEEDED = _IS_ALLOWED and jax.__version_info__ < (0, 11)  # for a loop
IS_TESTED = _IS_ALLOWED and jax.__version_info__ < (0, 13)

# Such a kernel has one thread and no library, which large arrays would miss.
_MOST_ENTRIES = 2**16
_LIBRARY_REDUCES_FROM = 2**12  # entries; XLA then calls a library, as for a product of matrices
_LOOPS = {"while", "scan"}
_CALLS = {"cond", "jit", "closed_call", "custom_jvp_call", "custom_vjp_call", "custom_vmap_call"}
# What it can hold. A sort, a scatter, an FFT or a call of LAPACK or of Python is not among them.
_PLAIN = """
abs acos acosh add add_any and argmax argmin asin asinh atan atan2 atanh bitcast_convert_type
broadcast_in_dim cbrt ceil clamp concatenate convert_element_type copy cos cosh cummax cummin
cumprod cumsum div dot_general dynamic_slice dynamic_update_slice eq erf erf_inv erfc exp exp2
expm1 floor gather ge gt integer_pow iota is_finite le lgamma log log1p logistic lt max min mul ne
neg not optimization_barrier or pad platform_index pow random_bits random_fold_in random_seed
random_split random_unwrap random_wrap reduce_and reduce_max reduce_min reduce_or reduce_prod
reduce_sum rem reshape rev round rsqrt select_n shift_left shift_right_arithmetic
shift_right_logical sign sin sinh slice split sqrt square squeeze stack stop_gradient sub tan tanh
tile transpose unstack xor
"""
_ALLOWED = {*_PLAIN.split(), *_LOOPS, *_CALLS}


def with_merged_loops(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same function, with each of its outermost small loops as one kernel. For a CPU only."""
    return _merging(function, _with_marked_loops)


def jit_as_one_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `jax.jit`, but as one kernel if all of the function is small. For a CPU only."""
    plain = jax.jit(function)
    chosen = jax.jit(_merging(plain, _marked_if_small)) if IS_TESTED else plain

    def call(*arguments: Any) -> Any:
        nonlocal chosen
        try:
            return chosen(*arguments)
        except jax.errors.JaxRuntimeError:  # any error but XLA's refusal to merge is raised again
            chosen = plain
            return plain(*arguments)

    return call


def unmerged(counter: Any) -> Any:
    """The same number. The loop that computes it is not merged, since a kernel can hold no sort."""
    return jax.lax.sort(jax.numpy.stack([counter, counter + 1]))[0]


def _merging(function: Callable[..., Any], rule: Callable[..., Any]) -> Callable[..., Any]:
    def merged(*arguments: Any) -> Any:
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        outputs = jaxpr_as_fun(_rewritten(traced, rule))(*jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(shapes), outputs)

    return merged


def _rewritten(part: Any, rule: Callable[..., Any]) -> Any:
    """A parameter of an equation. If it is a jaxpr, `rule` replaces each equation in it."""
    if type(part) is tuple:
        return tuple(_rewritten(one, rule) for one in part)
    if not isinstance(part, ClosedJaxpr):
        return part
    constants = dict(zip(part.jaxpr.constvars, part.consts, strict=True))
    equations = [rule(equation, constants) for equation in part.jaxpr.eqns]
    return part.replace(jaxpr=part.jaxpr.replace(eqns=equations))


def _marked_if_small(equation: Any, constants: dict[Any, Any]) -> Any:
    return _marked(equation, constants) if _is_small(equation) else equation


def _with_marked_loops(equation: Any, constants: dict[Any, Any]) -> Any:
    name = equation.primitive.name
    if name in _LOOPS and _is_small(equation):
        return _marked(equation, constants)
    if name not in _LOOPS | _CALLS or not _has_loop(equation):
        return equation
    params = {key: _rewritten(a, _with_marked_loops) for key, a in equation.params.items()}
    return equation.replace(params=params)


def _inner(equation: Any) -> list[Any]:
    """The equations one level down. Of a choice by platform, only those of the CPU."""
    parts = list(jaxprs_in_params(equation.params))
    if platforms := equation.params.get("branches_platforms"):
        parts = [next(a for a, b in zip(parts, platforms, strict=True) if not b or "cpu" in b)]
    return [inner for part in parts for inner in part.eqns]


def _has_loop(equation: Any) -> bool:
    return equation.primitive.name in _LOOPS or any(map(_has_loop, _inner(equation)))


def _is_small(equation: Any) -> bool:
    name = equation.primitive.name
    if name not in _ALLOWED or equation.effects:
        return False
    if name in _LOOPS | _CALLS:
        return all(map(_is_small, _inner(equation)))
    if _needs_library(equation):
        return False
    # These touch only a part of their first operand.
    touched = {
        "gather": equation.outvars,
        "dynamic_slice": equation.outvars,
        "dynamic_update_slice": equation.invars[1:],
    }.get(name, [*equation.invars, *equation.outvars])
    return all(math.prod(variable.aval.shape) <= _MOST_ENTRIES for variable in touched)


def _needs_library(equation: Any) -> bool:
    name, operands = equation.primitive.name, [variable.aval for variable in equation.invars]
    if name == "dot_general":
        (summed, _), (batched, _) = equation.params["dimension_numbers"]
        return all(operand.ndim > len(summed) + len(batched) for operand in operands)
    if not name.startswith("reduce_") or operands[0].size < _LIBRARY_REDUCES_FROM:
        return False
    dtype = operands[0].dtype
    return dtype.kind == "f" or (dtype.itemsize == 1 and name in ("reduce_max", "reduce_min"))


def _marked(loop: Any, constants: dict[Any, Any]) -> Any:
    """The loop, or a jitted call, as a marked call.

    XLA aborts the process if such a call has a parameter that nothing reads, and its own
    simplifications can bring that about. So constants are made inside the call, a barrier hides
    the values of the other operands, and the call also returns an entry of each.
    """

    def constant(variable: Any) -> Any:
        if not variable.aval.size:
            return np.zeros(variable.aval.shape, variable.aval.dtype)
        return variable.val if isinstance(variable, Literal) else constants.get(variable)

    known = [constant(variable) for variable in loop.invars]
    passed = [variable for variable, a in zip(loop.invars, known, strict=True) if a is None]

    @jax.jit
    def kernel(operands: list[Any]) -> Any:
        given = iter(operands)
        outputs = loop.primitive.bind(
            *(next(given) if a is None else a for a in known), **loop.params
        )
        return outputs, [operand[(0,) * operand.ndim] for operand in operands]

    @jax.jit
    def call(*operands: Any) -> Any:
        mark = functools.partial(set_xla_metadata, xla_cpu_small_call="true", inlineable="false")
        outputs = kernel(jax.lax.optimization_barrier(operands))
        return jax.lax.optimization_barrier(jax.tree.map(mark, outputs))[0]

    (equation,) = jax.make_jaxpr(call)(*(variable.aval for variable in passed)).eqns
    return equation.replace(invars=passed, outvars=loop.outvars)
