"""The entry point for several objectives."""

from collections.abc import Sequence
from typing import Any, Literal

from cblso_jax.core.method import Method
from cblso_jax.entry.search import search
from cblso_jax.files import PathLike
from cblso_jax.methods.registry import get_method
from cblso_jax.results.fronts import Fronts

_FOR_ONE_OBJECTIVE = (
    *("target", "stop_at_target", "patience", "polish", "polish_evaluations"),
    *("has_aux", "history", "callback"),
)


def pareto(
    fun: Any,
    lower: Any = None,
    upper: Any = None,
    *,
    method: str | Method = "pareto_lions",
    bounds: Any = None,
    x0: Any = None,
    sigma0: Any = None,
    init: Any = None,
    integrality: Any = None,
    maximize: bool | Sequence[bool] | None = None,
    noisy: bool | None = None,
    common_random_numbers: bool | None = None,
    args: Any = None,
    constraints: Any = None,
    vectorized: bool | None = None,
    runs: int = 1,
    seed: Any = 0,
    population: int | None = None,
    generations: int | None = None,
    max_evaluations: int | None = None,
    max_seconds: float | None = None,
    start_from: Any = None,
    datasets: Any = None,
    host: bool = False,
    workers: Any = 1,
    on_error: Literal["raise", "worst"] = "raise",
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
    plan: Literal["auto", "serial", "lockstep", "apart"] = "auto",
    **options: Any,
) -> Fronts:
    """Find the Pareto front of `fun`, which returns a vector, in `runs` independent runs.

    >>> fronts = pareto(lambda x: (x[0] ** 2, (x[0] - 2) ** 2), [-5], [5], generations=30)
    >>> x, f = fronts.front()
    >>> f.shape, bool(-0.1 < x.min() < x.max() < 2.1)
    ((100, 2), True)

    The arguments are those of `minimize`. `start_from` takes points or `Fronts`. `maximize` is one
    flag, or one for each objective. `method` is "pareto_lions" or "nsga2", with a population of 100
    and 250 generations by default.
    """
    given = locals() | {"history": 0}
    for name in options.keys() & _FOR_ONE_OBJECTIVE:
        raise TypeError(f"{name} is for a single objective, so pareto does not take it.")
    return search(given, get_method(method, several_objectives=True))
