"""JAX's loops and branches, made to work wherever a user puts them.

Inside `shard_map`, they give their values the types that it demands. Under a `vmap` whose runs are
split among devices, they never ask about another device's runs, which would make it wait.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from cblso_jax.compiler import mesh
from cblso_jax.compiler.rows import Tree, where


def cond(flag: Array, if_true: Callable[[], Tree], if_false: Callable[[], Tree]) -> Tree:
    return lax.cond(flag, _typed(if_true), _typed(if_false))


def by_platform(cpu: Callable[[], Tree], default: Callable[[], Tree]) -> Tree:
    """The result of one of the two. The choice is made when XLA compiles."""
    return lax.platform_dependent(cpu=_typed(cpu), default=_typed(default))


def fori_loop(count: Any, body: Callable[[Array, Tree], Tree], first: Tree, **options: Any) -> Tree:
    """`count` passes, a number that all runs share."""
    zero = 0 if isinstance(count, int) else jnp.int32(0)
    return lax.fori_loop(zero, count, _typed(body), mesh.varying(first), **options)


def scan(body: Callable[[Tree, Any], tuple[Tree, Any]], first: Tree, rows: Any) -> tuple[Tree, Any]:
    return lax.scan(_typed(body), mesh.varying(first), rows)


def while_loop(
    goes_on: Callable[[Tree], Array], body: Callable[[Tree], Tree], first: Tree, most: Any
) -> Tree:
    """A loop whose length may differ from run to run. It is known to end within `most` passes."""

    def masked(carry: Tree) -> Tree:
        return where(within_branch(goes_on(carry)), body(carry), carry)

    if not mesh.is_partitioned():
        return lax.while_loop(goes_on, _typed(body), mesh.varying(first))
    return while_any_run(goes_on, masked, first, most)


def while_any_run(
    goes_on: Callable[[Tree], Array], body: Callable[[Tree], Tree], first: Tree, most: Any
) -> Tree:
    """Like `while_loop`, for a `body` that does no harm to a run whose own loop has ended."""
    if not mesh.is_partitioned():
        return until_all_end(goes_on, body, first)
    return lax.while_loop(
        lambda pair: any_run(goes_on(pair[1])) & _any_exactly(pair[0] < most),
        _typed(lambda pair: (pair[0] + 1, body(pair[1]))),
        mesh.varying((jnp.int32(0), first)),
    )[1]


def until_all_end(
    goes_on: Callable[[Tree], Array], body: Callable[[Tree], Tree], first: Tree
) -> Tree:
    """Like `while_any_run`, but with no known end. So it does make devices wait for each other."""
    return lax.while_loop(lambda a: _any_exactly(goes_on(a)), _typed(body), mesh.varying(first))


@jax.custom_batching.custom_vmap
def _any_exactly(flag: Array) -> Array:
    return flag


@_any_exactly.def_vmap
def _(size: int, batched: list[bool], flag: Array) -> tuple[Array, bool]:
    return _any_exactly(flag.any()), False


def any_run(flag: Array) -> Array:
    """The flag. Under `vmap` it is one for the whole batch, which keeps a branch or a loop real.

    If the batch may be split among devices, it is true without a look.
    """
    return _true_if_batched(flag) if mesh.is_partitioned() else _any_exactly(flag)


@jax.custom_batching.custom_vmap
def _true_if_batched(flag: Array) -> Array:
    return flag


@_true_if_batched.def_vmap
def _(size: int, batched: list[bool], flag: Array) -> tuple[Array, bool]:
    return jnp.asarray(True), False


@jax.custom_batching.custom_vmap
def within_branch(flag: Array) -> Array:
    """What a flag is known to be, once `any_run` of it holds."""
    return flag | True  # unlike a constant, this has the flag's type on the user's mesh


@within_branch.def_vmap
def _(size: int, batched: list[bool], flag: Array) -> tuple[Array, bool]:
    return flag if batched[0] else within_branch(flag), batched[0]


def _typed(body: Callable[..., Tree]) -> Callable[..., Tree]:
    return lambda *given: mesh.varying(body(*given))
