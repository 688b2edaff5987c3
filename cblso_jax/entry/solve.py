"""`minimize` for use inside `jit`, `vmap` and `scan`."""

from typing import Any

import numpy as np

from cblso_jax.core.checks import MAX_COUNT
from cblso_jax.core.method import Method
from cblso_jax.core.optimizer import State
from cblso_jax.engine.polish import make_polish
from cblso_jax.entry.request import make_job
from cblso_jax.methods import get_method


def solve(
    fun: Any,
    lower: Any = None,
    upper: Any = None,
    *,
    key: Any,
    method: str | Method = "cblso",
    population: int | None = None,
    generations: int | None = None,
    max_evaluations: int | None = None,
    target: Any = None,
    polish: Any = False,
    polish_evaluations: int = 200,
    **options: Any,
) -> State:
    """One whole run as a pure JAX function, to call inside your own `jit` and `vmap`.

    The arguments are those of `minimize`; the bounds, `x0`, `args`, `target` and a method's float
    parameters may be traced. With `key=jax.random.key(s)` it is run 0 of `minimize(seed=s)`.

    Returns:
        The final `State`, without its swarm: read `best_x`, `best_f` and `violation`.
    """
    refiner, max_evaluations = make_polish(polish, polish_evaluations, max_evaluations)
    optimizer = get_method(method).bind(
        fun, lower, upper, population, generations, max_evaluations, options
    )
    single = make_job(optimizer, key, target).single(np.int32(0))
    run = single.advance(single.begin(), MAX_COUNT)
    if refiner is not None:
        run = refiner.refine(single, run)
    return run.without_swarm().state
