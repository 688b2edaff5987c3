"""The main entry point: any number of runs, on every core, device and process."""

from collections.abc import Callable
from typing import Any, Literal

from cblso_jax.core.method import Method
from cblso_jax.engine.runner import Interrupted
from cblso_jax.entry.search import Call, search
from cblso_jax.files import PathLike
from cblso_jax.methods.registry import get_method
from cblso_jax.results.result import Result

__all__ = ["Interrupted", "minimize"]


def minimize(
    fun: Any,
    lower: Any = None,
    upper: Any = None,
    *,
    method: str | Method = "cblso",
    runs: int = 1,
    seed: Any = 0,
    population: int | None = None,
    generations: int | None = None,
    max_evaluations: int | None = None,
    max_seconds: float | None = None,
    patience: int | None = None,
    target: float | None = None,
    stop_at_target: bool = True,
    start_from: Any = None,
    datasets: Any = None,
    has_aux: bool = False,
    polish: Any = False,
    polish_evaluations: int = 200,
    host: bool = False,
    workers: Any = 1,
    on_error: Literal["raise", "worst"] = "raise",
    callback: Callable[..., Any] | None = None,
    history: int | bool = 100,
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
    plan: Literal["auto", "serial", "lockstep"] = "auto",
    **options: Any,
) -> Result:
    """Minimize `fun` between `lower` and `upper`, in `runs` independent runs.

    >>> result = minimize(lambda x: ((x - 1) ** 2).sum(), [-5, -5], 5, runs=8, generations=200)
    >>> result.best_x.shape, bool(result.fun < 1e-3)
    ((8, 2), True)

    Args:
        fun: One point -> scalar, in `jax.numpy`; or any object with `fun`, `lower` and `upper`.
        lower: An array or a pytree of arrays, whose form the points take. It may be a scalar if
            `upper` or `x0` gives the form. Equal bounds fix a variable. SciPy's `Bounds` stands
            for both.
        upper: Likewise.
        method: A name, such as "adaptive_cblso", or a `Method`.
        runs: How many; on each data set, if there are `datasets`.
        seed: A whole number or a JAX key. On a CPU, run i depends on the seed and on i alone.
        population: The points of one generation; the method's own default if `None`.
        generations: The most generations; the method's own default if neither limit is given.
        max_evaluations: The most evaluations of one run, polish included. Never exceeded.
        max_seconds: The call ends by then, compilation included. If it is the only or the nearer
            limit, the schedules follow the clock. All runs get as many generations.
        patience: A run ends after so many generations without improvement.
        target: A run ends once a feasible point is at least this good.
        stop_at_target: If false, a run only notes when it reached `target`, and goes on.
        start_from: Points for the first populations, with a row each, or a `Result`. If that has
            as many runs, each goes on from its own point; if not, all go on from its best.
        has_aux: Whether `fun` returns `(value, anything)`. The winner's is the result's `aux`.
        datasets: Arrays with a row per data set. A row is passed to `fun` after `args`.
        polish: True to refine each run's best point with L-BFGS, or an Optax transformation.
        polish_evaluations: The most that polishing takes, and at most a tenth of
            `max_evaluations`. A value with its gradient counts as one.
        host: Call `fun` and `constraints` as ordinary Python, on NumPy arrays. The search is
            then in float64, whatever JAX's setting.
        workers: With `host`, the number of processes (-1 for one a core), a map or an executor.
        on_error: With `host`, "worst" counts an evaluation that raises or dies as the worst value.
        callback: Gets `intermediate_result`, with the best `x` and `fun` so far, `nfev` and `nit`,
            between slices, or with `host` after each generation. To end the search, it raises
            `StopIteration` or returns `True`.
        history: How many moments of each run to keep, besides its start.
        progress: Whether to show a bar; if `None`, on long work in a terminal or notebook.
        checkpoint: A file that is kept up to date, and from which the same call resumes.
        plan: "serial" takes runs one at a time on each core, "lockstep" all at once. "auto" is
            the first on a CPU and the second on an accelerator.
        **options: The method's own parameters, and these, which every method takes:
            `bounds`, in place of `lower` and `upper`: pairs, SciPy's `Bounds`, or a dict of `Real`,
            `Integer` and `Choice`;
            `maximize`; `x0`, a point of every first population; `args`, a tuple of data for
            `fun`, traced so that new values do not recompile; `constraints`, a function that is
            <= 0 where feasible, an `Equality`, SciPy's constraints, or a list of them;
            `integrality`, a mask of whole-number variables; `noisy`, if `fun` is `(x, key,
            *args)`; `vectorized`, if `fun` takes a whole population.

    Raises:
        Interrupted: On Ctrl-C, with what was found. Any other exception during the search, such
            as one from `fun`, is passed on with the same `result` attached.
    """
    given = locals()
    call = Call(**{name: given[name] for name in Call._fields})
    return search(fun, lower, upper, get_method(method), call, options)
