"""Work that is only sometimes due: as a branch where that pays, and as a mask where it does not.

Under `vmap`, `lax.cond` on a flag of each run computes both sides, with a copy of all shared data
for each run. On an accelerator any branch makes the host wait for the device.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from cblso_jax.compiler.fusion import on_cpu
from cblso_jax.compiler.rows import Tree, where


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
        in_place: Whether it writes a small part of a large array, which a branch would copy. A
            CPU then takes a loop of one pass or none, which cannot be differentiated backward.
    """

    def branches() -> Array:
        return jnp.asarray(True) if expensive else on_cpu()

    def changed(tree: Tree) -> Tree:
        wanted = jnp.where(branches(), within_branch(due), due)
        return jax.tree.map(
            lambda new, old: old if new is old else where(wanted, new, old), change(tree), tree
        )

    taken = any_run(due) | ~branches()
    if not in_place:
        return lax.cond(taken, lambda: changed(tree), lambda: tree)
    once = jax.jit(changed)  # traced once for both
    return lax.platform_dependent(
        cpu=lambda: lax.fori_loop(0, taken.astype(jnp.int32), lambda _, tree: once(tree), tree),
        default=lambda: lax.cond(taken, lambda: once(tree), lambda: tree),
    )


def refreshed(stale: Array, compute: Callable[[], Tree], kept: Tree) -> Tree:
    """`compute()`, which equals `kept` unless that is `stale`. An accelerator always computes."""
    return maybe(stale | ~on_cpu(), lambda _: compute(), kept)


def summed(term: Callable[[Array], Tree], count: Array, most: int) -> Tree:
    """`term(0) + ... + term(count - 1)`, for a `count` from 1 to `most`."""

    def in_turn() -> Tree:
        nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(term, count))

        def add(index: Array, total: Tree) -> Tree:
            return jax.tree.map(jnp.add, total, term(index))

        return lax.fori_loop(jnp.int32(0), count, add, nothing)

    def at_once() -> Tree:  # an accelerator would wait after each pass of a loop
        indices = lax.iota(jnp.int32, most)
        terms = jax.vmap(term)(indices)
        return jax.tree.map(
            lambda leaf: where(indices < count, leaf, jnp.zeros_like(leaf)).sum(axis=0), terms
        )

    term = jax.jit(term)  # traced once for both
    return lax.platform_dependent(cpu=in_turn, default=at_once)


@jax.custom_batching.custom_vmap
def any_run(flag: Array) -> Array:
    """The flag; under `vmap`, one for the whole batch, which keeps a branch or a loop real."""
    return flag


@any_run.def_vmap
def _any_in_batch(size: int, batched: list[bool], flag: Array) -> tuple[Array, bool]:
    return any_run(flag.any()), False


@jax.custom_batching.custom_vmap
def within_branch(flag: Array) -> Array:
    """What a flag is known to be, once `any_run` of it holds."""
    return jnp.asarray(True)


@within_branch.def_vmap
def _within_batch(size: int, batched: list[bool], flag: Array) -> tuple[Array, bool]:
    return flag if batched[0] else within_branch(flag), batched[0]
