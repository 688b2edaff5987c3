"""Keeps a user's `lax.cond` a real branch, where `vmap` would compute both of its sides.

That is harmless for arithmetic. But a loop behind a guard may never end, and a callback may raise.
"""

from collections.abc import Callable
from typing import Any

import jax
from jax import lax
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun, jaxprs_in_params

from cblso_jax.compiler.closures import differentiated_as, hoist
from cblso_jax.compiler.liveness import every_equation


def survives_vmap(traced: ClosedJaxpr) -> bool:
    """Whether the function can be batched, and then still skips what its guards protect."""
    guards = _count_guards(traced.jaxpr)
    if not guards and not any("callback" in a.primitive.name for a in every_equation(traced.jaxpr)):
        return True
    rows = [jax.ShapeDtypeStruct((2, *a.shape), a.dtype) for a in traced.in_avals]
    try:
        batched = jax.make_jaxpr(jax.vmap(jaxpr_as_fun(traced)))(*rows)
    except Exception:  # JAX has no one error for a missing rule
        return False
    # Libraries such as diffrax write their own guards so that they stay.
    return _count_guards(batched.jaxpr) >= guards


def _count_guards(jaxpr: Any) -> int:
    def protects(equation: Any) -> bool:
        inside = (a for part in jaxprs_in_params(equation.params) for a in every_equation(part))
        return any(a.effects or _is_unsafe(a.primitive.name) for a in inside)

    return sum(a.primitive.name == "cond" and protects(a) for a in every_equation(jaxpr))


def _is_unsafe(name: str) -> bool:
    return name in ("while", "ffi_call") or "callback" in name


def one_at_a_time(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `jax.vmap`, as a loop over the rows. It stays a loop under a `vmap` around it."""

    def mapped(*rows: Any) -> Any:
        call, inputs, _ = hoist(function, *jax.tree.map(lambda leaf: leaf[0], rows))

        def loop(inputs: Any, rows: Any) -> Any:
            return lax.map(lambda row: call(inputs, *row), rows)

        return differentiated_as(loop, jax.custom_batching.sequential_vmap(loop), inputs, rows)

    return mapped
