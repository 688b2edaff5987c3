"""The main entry point: any number of runs, on every core, device and process."""

import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal

import jax
import numpy as np

from cblso_jax.core import checks, precision, tracing
from cblso_jax.core.method import Method
from cblso_jax.core.static import thaw
from cblso_jax.core.task import Task
from cblso_jax.engine.checkpoint import Checkpoint
from cblso_jax.engine.devices import chosen_devices
from cblso_jax.engine.evaluators import Evaluator
from cblso_jax.engine.finish import with_finish
from cblso_jax.engine.identity import describe
from cblso_jax.engine.job import Job
from cblso_jax.engine.polish import make_polish
from cblso_jax.engine.runner import Execution, Interrupted, run_job
from cblso_jax.engine.winners import without_aux
from cblso_jax.entry.callback import watcher
from cblso_jax.entry.request import check_datasets, make_job
from cblso_jax.entry.starts import starting_points
from cblso_jax.files import PathLike
from cblso_jax.methods import get_method
from cblso_jax.results.result import Result

__all__ = ["Interrupted", "minimize"]

_PLANS = "auto", "serial", "lockstep"
_GENERATIONS_ON_HOST = 300  # for which a first population is sized when only the time is given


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
    started = time.perf_counter()
    if checks.is_transforming():
        raise TypeError("minimize cannot run inside jit or vmap. Call cblso_jax.solve there.")
    runs, host = checks.whole_number("runs", runs), checks.flag("host", host)
    history = 100 * history if isinstance(history, bool) else history
    datasets, dataset_count = check_datasets(datasets, host)
    total = checks.whole_number("runs x datasets", runs * dataset_count)
    if plan not in _PLANS:
        raise ValueError(checks.unknown("plan", plan, _PLANS))
    if host and plan == "lockstep":
        checks.ignored("plan", "with host=True the runs go one after another")
    if host and polish:
        raise ValueError("polish needs JAX's gradient of fun, which host=True cannot give.")
    evaluator, watch = (
        Evaluator(workers, on_error, checks.flag("has_aux", has_aux)),
        watcher(callback),
    )
    if not host and (evaluator.is_parallel or workers == -1 or on_error != "raise"):
        raise ValueError(
            "workers and on_error need host=True. A JAX function uses every core as it is."
        )
    patience = None if patience is None else checks.whole_number("patience", patience)
    if max_seconds is not None and not (
        max_seconds := checks.real_number("max_seconds", max_seconds, 0)
    ):
        raise ValueError("max_seconds must be above 0.")
    by_clock_alone = max_seconds is not None and generations is None and max_evaluations is None
    generations = _GENERATIONS_ON_HOST if by_clock_alone and host else generations
    refiner, search_evaluations = make_polish(polish, polish_evaluations, max_evaluations)
    method, saver = get_method(method), None if checkpoint is None else Checkpoint(checkpoint)

    with chosen_devices() as devices:
        sample = jax.tree.map(lambda leaf: leaf[0], datasets)
        # A host function's 64 bits are kept, except in a search that began in 32.
        wide = not (saver and saver.dtype == "float32") if host else not precision.is_single()
        with jax.enable_x64(wide), jax.disable_jit(False):
            budget = population, generations, search_evaluations
            wrap = without_aux if has_aux and not host else None
            optimizer = method.bind(
                fun, lower, upper, *budget, options, dataset=sample, host=host, wrap=wrap
            )
        _check_together(optimizer.task, evaluator, host)
        if host:
            optimizer = replace(optimizer, task=tracing.for_host(optimizer.task, sample))
        elif refiner is None:
            optimizer, refiner = with_finish(optimizer, sample)
        optimizer = replace(optimizer, generations=None) if by_clock_alone else optimizer
        if start_from is not None:
            start_from = starting_points(start_from, optimizer, runs, dataset_count)
        job = make_job(
            optimizer,
            seed,
            target,
            stop_at_target=stop_at_target,
            datasets=datasets,
            runs_per_dataset=runs,
            history=checks.whole_number("history", history, least=0),
            starts=start_from,
            patience=patience,
            timed=max_seconds is not None,
        )
        settings = _settings(job, method, fun) | {
            "generations": optimizer.generations,
            "max_evaluations": max_evaluations and int(max_evaluations),
            "target": None if target is None else float(target),
            "polish_evaluations": refiner and refiner.steps,
            "max_seconds": max_seconds,
            "patience": patience,
        }
        if polish and polish is not True:
            settings["polish"] = describe(polish)
        how = Execution(
            "host" if host else plan,
            devices,
            progress,
            saver,
            started,
            max_seconds,
            watch,
            evaluator,
        )
        result = run_job(job, refiner, total, settings, how)
    _warn_if_flat(job, result)
    return result


def _check_together(task: Task, evaluator: Evaluator, host: bool) -> None:
    if task.vectorized and evaluator.is_parallel:
        raise ValueError("workers share out single points, so they cannot go with vectorized=True.")
    if task.noisy and evaluator.has_aux and not host:
        raise ValueError(
            "has_aux evaluates the winner again, which with noise would give another aux. Use "
            "host=True, which keeps the aux of the very call."
        )


def _warn_if_flat(job: Job, result: Result) -> None:
    """An objective with a large constant part looks flat in float32, and any point is its best."""
    space, values = job.optimizer.task.space, np.c_[result.history[:, 0], result.best_f]
    searched = result.generations.min() >= 10 and (space.lower < space.upper).any()
    if values.dtype != np.float32 or space.x0 is not None or space.integer is not None:
        return
    if job.starts is not None:
        return
    if searched and np.isfinite(values).all():
        steps = np.ptp(values, axis=1) / np.spacing(np.abs(values).max(axis=1))
        if (steps <= 8).all() and values.all():
            warnings.warn(
                f"No run improved on its first population by more than float32's rounding at "
                f"{result.fun:.6g}. If the objective varies in its later digits, subtract a "
                f"constant from it inside the function, or {precision.USE_64_BITS}.",
                stacklevel=3,
            )


def _settings(job: Job, method: Method, problem: Any) -> dict[str, Any]:
    optimizer, task = job.optimizer, job.optimizer.task
    f_min = None if task.maximize else getattr(problem, "f_min", None)
    return {
        "method": method.name,
        "parameters": {
            name: value if isinstance(value, bool | int | float | str | None) else _shown(value)
            for name, value in thaw(optimizer.parameters).items()
        },
        "problem": str(getattr(problem, "name", "")),
        "f_min": None if f_min is None else float(f_min),
        "seed": int(job.seed[0]) << 32 | int(job.seed[1]),
        "runs": job.runs_per_dataset,
        "population": optimizer.population,
        "maximize": task.maximize,
        "constrained": bool(task.limits),
        "stop_at_target": job.stop_at_target,
        "history": job.history,
        "dtype": task.space.lower.dtype.name,
    } | ({"labels": list(task.space.labels)} if task.space.labels else {})


def _shown(parameter: Any) -> str:
    """Its `repr`, unless that is cut short or holds an address."""
    text = repr(parameter)
    return describe(parameter) if "..." in text or " at 0x" in text else text
