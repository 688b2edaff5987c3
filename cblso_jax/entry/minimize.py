"""The main entry point: any number of runs, on every core, device and process."""

from collections.abc import Callable
from typing import Any, Literal

from cblso_jax.core.method import Method
from cblso_jax.engine.runner import Interrupted
from cblso_jax.entry.search import search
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
    jac: Callable[..., Any] | bool | None = None,
    workers: Any = 1,
    on_error: Literal["raise", "worst"] = "raise",
    callback: Callable[..., Any] | None = None,
    history: int | bool | Literal["detailed"] = 100,
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
    plan: Literal["auto", "serial", "lockstep", "apart"] = "auto",
    **options: Any,
) -> Result:
    """Minimize `fun` between `lower` and `upper`, in `runs` independent runs.

    >>> result = minimize(lambda x: ((x - 1) ** 2).sum(), [-5, -5], 5, runs=8, generations=200)
    >>> result.best_x.shape, bool(result.fun < 1e-3)
    ((8, 2), True)

    Before it returns, it evaluates the best point again. If the value or the feasibility then
    differs, it warns, and the result's `success` is false.

    Args:
        fun: A function from one point to a scalar, written in `jax.numpy`. It may also be any
            object with `fun`, `lower` and `upper`.
        lower: The lower bounds: an array or a pytree of arrays, whose form the points take. It may
            be a scalar if `upper` or `x0` gives the form. Equal bounds fix a variable. SciPy's
            `Bounds` stands for both `lower` and `upper`. With `x0`, any bound may be infinite or
            `None`.
        upper: The upper bounds, in the same form.
        method: A name, such as "adaptive_cblso", or a `Method`.
        **options: The method's own parameters.

    **The problem**

    Keyword Args:
        bounds: Replaces `lower` and `upper`. It takes pairs, SciPy's `Bounds`, or a dict of `Real`,
            `Integer` and `Choice`.
        maximize: Whether to look for the greatest value.
        constraints: A function that is <= 0 where feasible, an `Equality`, one of SciPy's
            constraints, or a list of them.
        integrality: A mask of the variables that are whole numbers.
        noisy: Whether `fun` is random. It gets a key, as in `fun(x, key, *args)`. Plain Python may
            leave the key out. About 5% of the budget goes to choosing among a few candidate points
            and measuring the answer. `x0` is always a candidate.
        common_random_numbers: Whether all points of a generation get one key, and so see the same
            minibatch. The final measurement still has a key for each evaluation.
        expensive: Whether an evaluation costs enough for `auto` to fit a model of `fun`. `None`
            guesses: yes with `host`, and otherwise if `fun` seems to take half as long as the
            model does.
        vectorized: Whether `fun` takes a whole population.
        has_aux: Whether `fun` returns `(value, aux)`. The result's `aux` is that of the best point.

    **The budget**

    Keyword Args:
        runs: The number of runs. With `datasets`, each data set gets this many.
        population: The number of points in a generation. Each method has its own default.
        generations: The most generations. If neither limit is given, the method's default holds.
        max_evaluations: The most evaluations of one run, polish included. It is never exceeded.
        max_seconds: The time limit of the call, compilation included. If time runs out before any
            other limit, the method's schedules follow the clock. All runs get the same number of
            generations.
        polish: True to refine each run's best point with L-BFGS, or an Optax transformation.
        polish_evaluations: The most evaluations of the polish, capped at a tenth of
            `max_evaluations`. A value with its gradient counts as one.

    **Stopping**

    Keyword Args:
        patience: A run ends after this many generations without improvement.
        target: A run ends once a feasible point is at least this good.
        stop_at_target: If false, a run only notes when it reached `target`, and goes on.
        callback: A function of `intermediate_result`, which has the best `x` and `fun` so far,
            `nfev` and `nit`. It is called about every 0.2 s. With `host` or a large objective, it
            is called after each generation. To end the search, it raises `StopIteration` or
            returns `True`.

    **Data and starts**

    Keyword Args:
        args: A tuple of data for `fun`. It is traced, so new values do not recompile.
        datasets: Arrays with a row per data set. A row is passed to `fun` after `args`.
        seed: A whole number or a JAX key. On a CPU, run i depends on the seed and on i alone,
            unless `plan` puts the runs in lockstep.
        x0: A point to include in every first population. It may be an Equinox or Flax NNX model.
        sigma0: A standard deviation, or a pytree of them. The search then starts around `x0`.
            Where a bound is missing, the default is half the size of `x0`, and at least 0.5.
        init: How the first population is drawn: "uniform" (the default), "latin_hypercube",
            "sobol", "opposition", or a function `(arena, draws, count) -> points`. "opposition"
            also evaluates each point's mirror image, and keeps the better half.
        start_from: Points for the first populations, with a row each, or a `Result`. If the result
            has the same number of runs, each run goes on from its own point. Otherwise all go on
            from its best points.

    **Plain Python**

    Keyword Args:
        host: Whether to call `fun` and `constraints` as ordinary Python, on NumPy arrays. The
            search is then in float64, whatever JAX's setting.
        jac: With `host`, a function that takes `fun`'s arguments and returns its gradient, in the
            form of a point. `True` says that `fun` returns `(value, gradient)`.
        workers: With `host`, the number of processes (-1 for one per core), a map or an executor.
        on_error: With `host`, "worst" counts an evaluation that raises or dies as the worst value.

    **Reporting**

    Keyword Args:
        history: `history=100` records each run's best value at its start and 100 more times.
            "detailed" records each of the first 128 generations, and then whenever the run has
            grown by 1.6% or less. It also records `history_diversity`.
        progress: Whether to show a bar. By default, long work in a terminal or notebook shows one.

    **Execution**

    Keyword Args:
        checkpoint: A file that is kept up to date. The same call resumes from it.
        plan: "serial" takes runs one at a time on each core, and "lockstep" takes all at once.
            "auto" is "serial" on a CPU and "lockstep" on an accelerator. "apart" compiles the
            method and `fun` apart, so that other functions reuse the method's program. Its runs go
            as in "lockstep" if `fun` is quick, and otherwise as in "auto".

    Raises:
        Interrupted: On Ctrl-C, with what was found. Any other exception during the search, such
            as one from `fun`, is passed on with the same `result` attached.
    """
    return search(locals(), get_method(method))
