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
    return solve_triangular(jnp.linalg.cholesky(matrix), right, lower=True)
