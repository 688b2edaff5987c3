"""Under `vmap`, doing optional work only for the runs that want it.

Those runs are gathered in blocks, worked on, and scattered back. A mask would do the work for all.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from cblso_jax.compiler import loops
from cblso_jax.compiler.batching import Batch, Leaves, with_rule
from cblso_jax.compiler.branching import skipped_or_masked, with_derivatives
from cblso_jax.compiler.rows import Tree, take

_BLOCKS = 16  # to a batch. The last is partly wasted, and each costs a pass of a loop


def only_where(
    due: Array, change: Callable[[Tree], Tree], tree: Tree, expensive: bool, usually: bool = False
) -> Tree:
    """`change(tree)` where `due`, else `tree`.

    Args:
        expensive: Whether the work is worth some waits. If not, an accelerator masks it.
        usually: Whether all runs are due most of the time, in which case they are taken at once.
    """

    def rule(batch: Batch, at_once: Any, differ: list[bool]) -> tuple[Leaves, list[bool]]:
        if batch.axes[0] is None:
            return at_once(), differ

        def compacted() -> Leaves:
            blocks = functools.partial(_in_blocks, batch, -(-batch.runs // _BLOCKS))
            return (
                loops.cond(loops.any_run(~batch.due.all()), blocks, at_once)
                if usually
                else blocks()
            )

        return compacted() if expensive else loops.by_platform(compacted, at_once), differ

    plain = functools.partial(skipped_or_masked, expensive=expensive)
    return with_derivatives(functools.partial(with_rule, rule, plain), due, change, tree)


def _in_blocks(batch: Batch, size: int) -> Leaves:
    most, count = -(-batch.runs // size), batch.due.sum(dtype=jnp.int32)
    # The list is filled up with a row that does not exist, to which writes are dropped.
    wanted = jnp.nonzero(batch.due, size=most * size, fill_value=batch.runs)[0].astype(jnp.int32)

    def one_block(carry: tuple[Array, Leaves]) -> tuple[Array, Leaves]:
        start, targets = carry
        rows = lax.dynamic_slice_in_dim(wanted, start, size)
        pick = functools.partial(take, index=jnp.minimum(rows, batch.runs - 1))
        new = jax.vmap(batch.work, (0, batch.axes[2]))(pick(targets), batch.others_of(pick))
        return start + size, [
            whole.at[rows].set(part, mode="drop", wrap_negative_indices=False)
            for whole, part in zip(targets, new, strict=True)
        ]

    first = jnp.int32(0), batch.with_rows([True] * len(batch.targets))
    return loops.while_loop(lambda carry: carry[0] < count, one_block, first, most)[1]
