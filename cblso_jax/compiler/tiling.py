"""Under `vmap` on a CPU, taking whole searches in tiles of runs that fit its caches.

Over thousands of runs, each operation would stream its arrays through the main memory. A tile is
still large enough for every core to have a share of each operation.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from cblso_jax.compiler import loops, mesh
from cblso_jax.compiler.batching import Batch, Leaves, with_rule
from cblso_jax.compiler.closures import hoist
from cblso_jax.compiler.rows import Tree, block, with_block
from cblso_jax.machine import cores

_BYTES_A_CORE = 2**20  # of the largest array that a search passes over


def in_tiles(search: Callable[[], Tree], bytes_a_run: int) -> Tree:
    """`search()`, which must not be differentiated."""

    def rule(batch: Batch, at_once: Any, differ: list[bool]) -> tuple[Leaves, list[bool]]:
        tiles = min(batch.runs, batch.runs * bytes_a_run // (_BYTES_A_CORE * cores()))
        if tiles < 2 or batch.has_effects:
            return at_once(), differ
        return loops.by_platform(lambda: _tile_by_tile(batch, tiles, differ), at_once), differ

    call, inputs, _ = hoist(search)
    with mesh.on_mesh_of(inputs):
        if not inputs or mesh.is_partitioned() or jax.sharding.get_abstract_mesh().manual_axes:
            return call(inputs)
        blank = jax.tree.map(lambda a: jnp.zeros(a.shape, a.dtype), jax.eval_shape(call, inputs))
        always = jnp.asarray(True)
        return with_rule(
            rule, lambda _, work, old: work(old), always, lambda _: call(inputs), blank
        )


def _tile_by_tile(batch: Batch, tiles: int, differ: list[bool]) -> Leaves:
    size = -(-batch.runs // tiles)
    of_tile = jax.vmap(batch.work, (None, batch.axes[2]), [0 if own else None for own in differ])

    def one_tile(tile: Array, results: Leaves) -> Leaves:
        start = jnp.minimum(tile * size, batch.runs - size)  # the last tile may repeat a few runs
        new = of_tile(batch.targets, batch.others_of(lambda rows: block(rows, start, size)))
        found = zip(results, new, differ, strict=True)
        return [with_block(whole, part, start) if own else part for whole, part, own in found]

    return loops.fori_loop(jnp.int32(-(-batch.runs // size)), one_tile, batch.with_rows(differ))
