"""Making a function's closure explicit, so that it can be given rules for `vmap` and `grad`."""

import contextvars
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jax import Array
from jax.custom_derivatives import SymbolicZero

# The traced values that a function depends on, whether they came as arguments or in a closure.
Inputs = list[Any]


class Hoisted(NamedTuple):
    """`call(inputs, *arguments)` is the function, and closes over no tracer."""

    call: Callable[..., Any]
    inputs: Inputs
    effects: Any


def hoist(fun: Callable[..., Any], *examples: Any) -> Hoisted:
    """`jax.closure_convert` would leave out integers and keys, and cache on who `fun` is."""
    closed, shapes = jax.make_jaxpr(fun, return_shape=True)(*examples)
    jaxpr, structure = closed.jaxpr, jax.tree.structure(shapes)
    concrete = [None if isinstance(c, jax.core.Tracer) else c for c in closed.consts]

    def call(inputs: Inputs, *arguments: Any) -> Any:
        given = iter(inputs)
        consts = [next(given) if c is None else c for c in concrete]
        outputs = jax.core.eval_jaxpr(jaxpr, consts, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(structure, outputs)

    return Hoisted(
        call, [c for c in closed.consts if isinstance(c, jax.core.Tracer)], jaxpr.effects
    )


def nonzero_tangents(tangents: list[Any]) -> dict[int, Array]:
    """The tangents of the inputs that vary, by place. A zero times an infinite slope is NaN."""
    return {
        index: tangent
        for index, tangent in enumerate(tangents)
        if not isinstance(tangent, SymbolicZero) and jax.typeof(tangent).dtype != jax.dtypes.float0
    }


def restricted(fun: Callable[[Inputs], Any], inputs: Inputs, tangents: dict[int, Array]) -> Any:
    """`fun` as a function of the inputs that have a tangent, and those inputs."""

    def of_some(some: dict[int, Array]) -> Any:
        return fun([some.get(index, value) for index, value in enumerate(inputs)])

    return of_some, {index: inputs[index] for index in tangents}


def pushed(fun: Callable[[Inputs], Any], inputs: Inputs, tangents: dict[int, Array]) -> Any:
    """`jax.jvp` of `fun`, by the inputs that have a tangent."""
    of_some, some = restricted(fun, inputs, tangents)
    return jax.jvp(of_some, (some,), (tangents,))


def differentiated_as(plain: Callable[..., Any], fast: Callable[..., Any], *operands: Any) -> Any:
    """`fast(*operands)`, with the derivatives of `plain`. Neither may close over a tracer."""
    leaves, structure = jax.tree.flatten(operands)
    context = contextvars.copy_context()  # the rule is traced later

    @jax.custom_jvp
    def call(inputs: Inputs) -> Any:
        return fast(*jax.tree.unflatten(structure, inputs))

    def rule(primals: Any, tangents: Any) -> Any:
        varying = nonzero_tangents(tangents[0])
        return context.copy().run(
            pushed,
            lambda inputs: plain(*jax.tree.unflatten(structure, inputs)),
            primals[0],
            varying,
        )

    call.defjvp(rule, symbolic_zeros=True)
    return call(leaves)
