"""Recording one run in two variables, to watch it."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from cblso_jax.core.method import Budget, Method, shared_options
from cblso_jax.core.score import score_points
from cblso_jax.entry.request import make_job
from cblso_jax.methods.registry import get_method
from cblso_jax.task import checks
from cblso_jax.task.trees import leaves_in_order, variable_names

_GRID, _MOST_FRAMES = 120, 1000


def animate(
    fun: Any,
    lower: Any = None,
    upper: Any = None,
    *,
    method: str | Method = "cblso",
    seed: Any = 0,
    population: int | None = None,
    generations: int = 40,
    bounds: Any = None,
    x0: Any = None,
    sigma0: Any = None,
    init: Any = None,
    integrality: Any = None,
    maximize: bool | None = None,
    noisy: bool | None = None,
    common_random_numbers: bool | None = None,
    expensive: bool | None = None,
    args: Any = None,
    constraints: Any = None,
    vectorized: bool | None = None,
    **options: Any,
) -> Any:
    """Animate the first run of `minimize` on a JAX function of two variables, in Matplotlib.

    A frame shows the points that a generation first tries. The published lions are told apart as
    king, lionesses and cubs. It plays in a notebook, and `save("swarm.gif")` writes it.
    """
    options |= shared_options(locals())
    from cblso_jax.reports.swarm_figure import animation

    generations = checks.whole_number("generations", generations, most=_MOST_FRAMES)
    method = get_method(method)
    optimizer = method.bind(fun, lower, upper, Budget(population, generations), options)
    task, space = optimizer.task, optimizer.task.space
    if space.dim != 2 or space.variables is not None or not (space.lower < space.upper).all():
        raise ValueError("animate needs exactly two variables, each between a lower and an upper.")
    job = make_job(optimizer, seed)

    @jax.jit
    def recorded(job: Any, grid: Any) -> Any:
        single = job.single(np.int32(0))
        optimizer = single.job.optimizer

        def frame(state: Any, _: None) -> Any:
            moved, points = optimizer.propose(0, state, single.next_key(state))
            state = optimizer.next_state(state, single.next_key(state))
            roles = optimizer.algorithm.roles and optimizer.algorithm.roles(moved.swarm)
            return state, (space.rounded(points), roles, optimizer.best(state).x, state.best_f)

        _, frames = jax.lax.scan(
            frame, optimizer.first_state(single.first_key()), length=generations
        )
        rows = jax.lax.map(
            lambda row: score_points(task, row, jax.random.split(single.key, _GRID)).score, grid
        )
        feasible = jnp.isfinite(rows.value) if rows.violation is None else rows.violation == 0
        return frames, jnp.where(feasible, rows.value, jnp.nan)

    # An open side is shown as far as twice the box in which the search starts.
    low, high = map(np.asarray, space.frame())
    shown = np.where(np.isinf(space.lower), low - (high - low) / 2, space.lower)
    sides = np.linspace(
        shown, np.where(np.isinf(space.upper), high + (high - low) / 2, space.upper), _GRID
    ).T
    frames, heights = jax.device_get(recorded(job, np.stack(np.meshgrid(*sides), axis=-1)))
    names = space.labels or variable_names(space.unflatten(space.lower))
    order = np.array(leaves_in_order(space.unflatten(np.arange(2)))).ravel()
    return animation(method.name, [names[i] for i in np.argsort(order)], sides, heights, *frames)
