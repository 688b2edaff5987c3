"""Solving linear systems, one run at a time on a CPU.

jaxlib shares a batch of LAPACK calls among XLA's threads, and blocks the calling thread meanwhile.
When independent batches do that in every thread at once, the program hangs.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_factor, cho_solve, solve_triangular

from cblso_jax.compiler import loops, mesh

Solver = Callable[[Array, Array], Array]

# OpenBLAS shares a triangular solve with more entries on its right among its threads. On a busy
# machine they spin for far longer than they work.
_MOST_ENTRIES = 1023


def _run_by_run(solver: Solver) -> Solver:
    in_turn = jax.custom_batching.sequential_vmap(solver)

    def solved(matrix: Array, right: Array) -> Array:
        if mesh.is_partitioned():  # a loop over the runs would gather them on every device
            return solver(matrix, right)
        return loops.by_platform(lambda: in_turn(matrix, right), lambda: solver(matrix, right))

    return solved


@_run_by_run
def solve(matrix: Array, right: Array) -> Array:
    return jnp.linalg.solve(matrix, right)


@_run_by_run
def solve_definite(matrix: Array, right: Array) -> Array:
    """NaN unless the matrix is positive definite."""
    return cho_solve(cho_factor(matrix), right)


@_run_by_run
def solve_by_root(matrix: Array, right: Array) -> Array:
    """Solves with the matrix's lower Cholesky factor in its place."""
    root, width = jnp.linalg.cholesky(matrix), max(_MOST_ENTRIES // len(matrix), 1)

    def solved(columns: Array) -> Array:
        return solve_triangular(root, columns, lower=True)

    def in_blocks() -> Array:
        padded = jnp.pad(right, ((0, 0), (0, -right.shape[1] % width)))
        blocks = padded.T.reshape(-1, width, len(matrix))
        found = loops.scan(lambda _, block: (None, solved(block.T).T), None, blocks)[1]
        return found.reshape(-1, len(matrix))[: right.shape[1]].T

    if right.size <= _MOST_ENTRIES:
        return solved(right)
    return loops.by_platform(in_blocks, lambda: solved(right))
