"""The two ways to advance a batch of runs on one device.

`indices` names each row's run, and is -1 in the unused rows at the end.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from cblso_jax.compiler.batching import differing
from cblso_jax.compiler.one_kernel import unmerged
from cblso_jax.compiler.rows import take
from cblso_jax.core.state import State
from cblso_jax.core.status import Code
from cblso_jax.engine.jobs import Job, Run


def one_by_one(change: Any, runs: Run, indices: Array) -> Run:
    """Apply `change(run, index)` to each used row in turn."""

    def update(row: Array, runs: Run) -> Run:
        # The search inside is one kernel. Alone, it compiles sooner, beside the rest.
        row = unmerged(row)
        run = change(take(runs, row), indices[row])
        return jax.tree.map(lambda a, b: lax.dynamic_update_index_in_dim(a, b, row, 0), runs, run)

    return lax.fori_loop(0, jnp.sum(indices >= 0, dtype=jnp.int32), update, runs)


def each_row(serial: bool, function: Any, indices: Array, *rows: Any) -> Any:
    """`function(index, *row)` for each used row. An unused row's outcome means nothing."""
    if not serial:
        return jax.vmap(function)(jnp.maximum(indices, 0), *rows)
    once = jax.jit(function)  # traced once for its shapes and for the loop
    shapes = once.eval_shape(*take((indices, *rows), jnp.int32(0)))
    blank = jax.tree.map(lambda a: jnp.zeros((len(indices), *a.shape), a.dtype), shapes)

    def update(row: Array, found: Any) -> Any:
        new = once(*take((indices, *rows), row))
        return jax.tree.map(lambda a, b: lax.dynamic_update_index_in_dim(a, b, row, 0), found, new)

    return lax.fori_loop(0, jnp.sum(indices >= 0, dtype=jnp.int32), update, blank)


def advance_serially(job: Job, runs: Run, indices: Array, stride: Array) -> Run:
    """Advances the runs one at a time.

    Each swarm then stays in a CPU's cache, and a phase that is not due is skipped.
    """

    def advance(run: Run, index: Array) -> Run:
        single = job.single(index)
        run = lax.cond(run.state.evaluations == 0, single.begin, lambda: run)
        return single.advance_alone(run, run.state.generation + stride)

    return one_by_one(advance, runs, indices)


def begin_in_lockstep(job: Job, indices: Array) -> Run:
    return jax.vmap(lambda index: job.single(index).begin())(jnp.maximum(indices, 0))


def advance_in_lockstep(job: Job, runs: Run, indices: Array, stride: Array) -> Run:
    """Advances all runs at once, which keeps an accelerator busy."""
    used, indices = indices >= 0, jnp.maximum(indices, 0)
    runs = runs.ended_by(jnp, Code.INTERRUPTED, ~used)
    # State that is equal in all runs is not batched. A write at a shared cursor then stays small.
    differs, lead = _what_differs(job), jnp.argmax(runs.active)
    state = jax.tree.map(lambda own, leaf: leaf if own else take(leaf, lead), differs, runs.state)
    until = state.generation + stride

    def advance(state: State, outcome: Run, index: Array) -> Run:
        return job.single(index).advance_together(state, outcome, until, stride)

    axes = jax.tree.map(lambda own: 0 if own else None, differs)
    return jax.vmap(advance, (axes, 0, 0))(state, runs.without_swarm(), indices)


def _what_differs(job: Job) -> State:
    """For each leaf of the state, whether `vmap` finds that it depends on the run."""

    def run(index: Array) -> State:
        single, optimizer = job.single(index), job.single(index).job.optimizer
        first = optimizer.first_state(single.key)
        return lax.fori_loop(0, 2, lambda _, state: optimizer.next_state(state, single.key), first)

    return differing(run, 0, jax.ShapeDtypeStruct((2,), jnp.int32))
