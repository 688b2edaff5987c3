"""Work that is only sometimes due: as a branch where that pays, and as a mask where it does not.

Under `vmap`, `lax.cond` on a flag of each run computes both sides, with a copy of all shared data
for each run. On an accelerator any branch makes the host wait for the device.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from cblso_jax.core.fusion import on_cpu
from cblso_jax.core.score import Tree, where


def maybe(due: Array, change: Callable[[Tree], Tree], tree: Tree, *, dear: bool = False) -> Tree:
    """`change(tree)` where `due`, else `tree`. It is skipped if no run of a batch wants it.

    An accelerator does not skip it, unless it is `dear`: worth a wait.
    """

    def branches() -> Array:
        return jnp.asarray(True) if dear else on_cpu()

    def changed() -> Tree:
        wanted = jnp.where(branches(), within_branch(due), due)
        return jax.tree.map(
            lambda new, old: old if new is old else where(wanted, new, old), change(tree), tree
        )

    return lax.cond(any_run(due) | ~branches(), changed, lambda: tree)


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
