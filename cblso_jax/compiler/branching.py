"""Work that is only sometimes due: as a branch where that pays, and as a mask where it does not.

Under `vmap`, `lax.cond` on a flag of each run computes both sides, with a copy of all shared data
for each run. On an accelerator any branch makes the host wait for the device.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from cblso_jax.compiler import loops, mesh
from cblso_jax.compiler.closures import differentiated_as, hoist
from cblso_jax.compiler.fusion import on_cpu
from cblso_jax.compiler.rows import Tree, where

_differentiable = ContextVar("differentiable", default=False)


@contextmanager
def differentiable() -> Iterator[None]:
    """Gives the branches that are traced meanwhile sound derivatives, at some cost in tracing."""
    token = _differentiable.set(True)
    try:
        yield
    finally:
        _differentiable.reset(token)


def maybe(
    due: Array,
    change: Callable[[Tree], Tree],
    tree: Tree,
    *,
    expensive: bool = False,
    in_place: bool = False,
) -> Tree:
    """`change(tree)` where `due`, else `tree`. It is skipped if no run of a batch wants it.

    Args:
        expensive: Whether skipping it is worth a wait. If not, an accelerator never skips it.
        in_place: Whether it writes a small part of a large array, which a branch or a mask would
            copy. It then takes a loop of one pass or none.
    """
    if not _differentiable.get():
        return skipped_or_masked(due, change, tree, expensive, in_place)

    def fast(due: Array, change: Callable[[Tree], Tree], tree: Tree) -> Tree:
        return skipped_or_masked(due, change, tree, expensive, in_place)

    return with_derivatives(fast, due, change, tree)


def skipped_or_masked(
    due: Array, change: Callable[[Tree], Tree], tree: Tree, expensive: bool, in_place: bool = False
) -> Tree:
    def branches() -> Array:
        return jnp.asarray(True) if expensive or in_place else on_cpu()

    def changed(tree: Tree) -> Tree:
        return _chosen(jnp.where(branches(), loops.within_branch(due), due), change(tree), tree)

    taken = loops.any_run(due) | ~branches()
    if not in_place:
        return loops.cond(taken, lambda: changed(tree), lambda: tree)
    return loops.fori_loop(taken.astype(jnp.int32), lambda _, tree: changed(tree), tree)


def with_derivatives(fast: Any, due: Array, change: Callable[[Tree], Tree], tree: Tree) -> Tree:
    """`fast(due, change, tree)`, whose derivative ignores `change` where it is not due.

    A mask alone would multiply that side's slopes by zero, and they may be infinite.
    """
    tree = mesh.varying(tree)
    call, inputs, _ = hoist(change, tree)

    def plain(due: Array, inputs: Any, tree: Tree) -> Tree:
        def held(leaf: Array) -> Array:
            is_real = jnp.issubdtype(jax.typeof(leaf).dtype, jnp.floating)
            if not is_real or not mesh.is_varying(leaf):
                return leaf
            return where(due, leaf, lax.stop_gradient(leaf))

        def guarded(tree: Tree) -> Tree:
            return call(*jax.tree.map(held, (inputs, tree)))

        return skipped_or_masked(due, guarded, tree, expensive=False)

    def explicit(due: Array, inputs: Any, tree: Tree) -> Tree:
        return fast(due, lambda tree: call(inputs, tree), tree)

    return differentiated_as(plain, explicit, due, inputs, tree)


def _chosen(mask: Array, new: Tree, old: Tree) -> Tree:
    return jax.tree.map(lambda a, b: b if a is b else where(mask, a, b), new, old)


def refreshed(stale: Array, compute: Callable[[], Tree], kept: Tree) -> Tree:
    """`compute()`, which equals `kept` unless that is `stale`. An accelerator always computes."""
    return maybe(stale | ~on_cpu(), lambda _: compute(), kept)


def summed(term: Callable[[Array], Tree], count: Array, most: int) -> Tree:
    """`term(0) + ... + term(count - 1)`, for a `count` from 1 to `most`."""

    def in_turn(count: Array, term: Any) -> Tree:
        def add(pair: tuple[Array, Tree]) -> tuple[Array, Tree]:
            return pair[0] + 1, jax.tree.map(jnp.add, pair[1], term(pair[0]))

        nothing = jax.tree.map(lambda a: jnp.zeros(a.shape, a.dtype), jax.eval_shape(term, count))
        return loops.while_loop(lambda pair: pair[0] < count, add, (jnp.int32(0), nothing), most)[1]

    def at_once(count: Array, term: Any) -> Tree:  # an accelerator would wait after each pass
        indices = lax.iota(jnp.int32, most)
        terms = jax.vmap(term)(indices)
        return jax.tree.map(
            lambda leaf: where(indices < count, leaf, jnp.zeros_like(leaf)).sum(axis=0), terms
        )

    def fast(count: Array, term: Any) -> Tree:
        jitted = jax.jit(term)  # traced once for both

        def once(index: Array) -> Tree:
            return jitted(mesh.varying(index))

        return loops.by_platform(lambda: in_turn(count, once), lambda: at_once(count, once))

    if not _differentiable.get():
        return fast(count, term)
    call, inputs, _ = hoist(term, mesh.varying(jnp.zeros_like(count)))
    return differentiated_as(
        lambda count, inputs: at_once(count, lambda index: call(inputs, mesh.varying(index))),
        lambda count, inputs: fast(count, lambda index: call(inputs, mesh.varying(index))),
        count,
        inputs,
    )
