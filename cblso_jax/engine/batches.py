"""The two ways to take a batch of runs forward on one device.

`indices` names each row's run, and is -1 in the unused rows at the end.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from cblso_jax.core.score import take, where
from cblso_jax.engine.job import Job, Run


def one_by_one(change: Any, runs: Run, indices: Array) -> Run:
    """Apply `change(run, index)` to each used row in turn."""

    def update(row: Array, runs: Run) -> Run:
        run = change(take(runs, row), indices[row])
        return jax.tree.map(lambda a, b: lax.dynamic_update_index_in_dim(a, b, row, 0), runs, run)

    return lax.fori_loop(0, jnp.sum(indices >= 0, dtype=jnp.int32), update, runs)


def advance_serially(job: Job, runs: Run, indices: Array, stride: Array) -> Run:
    """Each run alone: its swarm stays in a CPU's cache, and a phase that is not due is skipped."""

    def advance(run: Run, index: Array) -> Run:
        single = job.single(index)
        run = lax.cond(run.state.evaluations == 0, single.begin, lambda: run)
        return single.advance(run, run.state.generation + stride)

    return one_by_one(advance, runs, indices)


def advance_in_lockstep(job: Job, runs: Run, indices: Array, stride: Array) -> Run:
    """All runs at once, which fills an accelerator."""
    used, indices = indices >= 0, jnp.maximum(indices, 0)
    begin = jax.vmap(lambda index: job.single(index).begin())
    runs = lax.cond(runs.state.evaluations[0] == 0, lambda: begin(indices), lambda: runs)
    start = runs.state.generation.max()

    def generation(carry: tuple[Array, Run]) -> tuple[Array, Run]:
        completed, runs = carry

        def one(run: Run, index: Array) -> Run:
            # A counter that all runs share keeps a branch on it, such as the roles', a branch.
            in_step = run._replace(state=run.state._replace(generation=completed))
            return where(run.active, job.single(index).generation(in_step), run)

        return completed + 1, jax.vmap(one)(runs, indices)

    def unfinished(carry: tuple[Array, Run]) -> Array:
        return (carry[0] < start + stride) & carry[1].active.any()

    return lax.while_loop(
        unfinished, generation, (start, runs._replace(active=runs.active & used))
    )[1]
