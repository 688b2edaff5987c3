"""The main entry point: any number of runs, on every core, device and process."""

import math
import time
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np

from cblso_jax.core import checks
from cblso_jax.core.method import Method
from cblso_jax.core.static import thaw
from cblso_jax.engine.checkpoint import Checkpoint, identity
from cblso_jax.engine.collect import gather, make_result, share_done
from cblso_jax.engine.driver import drive
from cblso_jax.engine.host import host_plan
from cblso_jax.engine.job import Job
from cblso_jax.engine.ledger import Ledger
from cblso_jax.engine.plans import compiled_plan
from cblso_jax.engine.polish import make_polish
from cblso_jax.entry.request import check_datasets, make_job
from cblso_jax.files import PathLike
from cblso_jax.methods import get_method
from cblso_jax.progress import progress_bar
from cblso_jax.results.result import Result


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during `minimize`. Its `result` holds the runs that had begun, as far as they came."""

    def __init__(self, result: Result) -> None:
        super().__init__(
            f"best value so far {result.fun:.6g}. The runs are in this exception's `result`; "
            "in a notebook, sys.last_value.result."
        )
        self.result = result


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
    target: float | None = None,
    stop_at_target: bool = True,
    datasets: Any = None,
    polish: Any = False,
    polish_evaluations: int = 200,
    host: bool = False,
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
            `upper` or `x0` gives the form. Equal bounds fix a variable.
        upper: Likewise.
        method: A name, such as "adaptive_cblso", or a `Method`.
        runs: How many; on each data set, if there are `datasets`.
        seed: A whole number or a JAX key. On a CPU, run i depends on the seed and on i alone.
        population: The points of one generation; the method's own default if `None`.
        generations: The most generations; the method's own default if neither limit is given.
        max_evaluations: The most evaluations of one run, polish included. Never exceeded.
        target: A run ends once a feasible point is at least this good.
        stop_at_target: If false, a run only notes when it reached `target`, and goes on.
        datasets: Arrays with a row per data set. A row is passed to `fun` after `args`.
        polish: True to refine each run's best point with L-BFGS, or an Optax transformation.
        polish_evaluations: The most that polishing takes, and at most a tenth of
            `max_evaluations`. A value with its gradient counts as one.
        host: Call `fun` and `constraints` as ordinary Python, on NumPy arrays.
        history: How many moments of each run to keep, besides its start.
        progress: Whether to show a bar; if `None`, on long work in a terminal or notebook.
        checkpoint: A file that is kept up to date, and from which the same call resumes.
        plan: "serial" takes runs one at a time on each core, "lockstep" all at once. "auto" is
            the first on a CPU and the second on an accelerator.
        **options: The method's own parameters, and these, which every method takes:
            `maximize`; `x0`, a point of every first population; `args`, a tuple of data for
            `fun`, traced so that new values do not recompile; `constraints`, a function that is
            <= 0 where feasible, an `Equality`, SciPy's constraints, or a list of them;
            `integrality`, a mask of whole-number variables; `noisy`, if `fun` is `(x, key,
            *args)`; `vectorized`, if `fun` takes a whole population.

    Raises:
        Interrupted: On Ctrl-C, with what was found.
    """
    started = time.perf_counter()
    if checks.is_transforming():
        raise TypeError("minimize cannot run inside jit or vmap. Call cblso_jax.solve there.")
    runs = checks.whole_number("runs", runs)
    history = 100 * history if isinstance(history, bool) else history
    datasets, dataset_count = check_datasets(datasets)
    total = checks.whole_number("runs x datasets", runs * dataset_count)
    if host and polish:
        raise ValueError("polish needs JAX's gradient of fun, which host=True cannot give.")
    refiner, search_evaluations = make_polish(polish, polish_evaluations, max_evaluations)
    method = get_method(method)
    optimizer = method.bind(fun, lower, upper, population, generations, search_evaluations, options)
    job = make_job(
        optimizer,
        seed,
        target,
        stop_at_target=stop_at_target,
        datasets=datasets,
        runs_per_dataset=runs,
        history=checks.whole_number("history", history, least=0),
    )
    settings = _settings(job, method, fun) | {
        "generations": optimizer.generations,
        "max_evaluations": max_evaluations and int(max_evaluations),
        "target": None if target is None else float(target),
        "polish_evaluations": refiner and refiner.steps,
    }

    share = math.ceil(total / jax.process_count())
    first = min(total, share * jax.process_index())
    saver = None
    if checkpoint is not None:
        part = f".{jax.process_index()}" if jax.process_count() > 1 else ""
        marks = {"processes": jax.process_count()} | identity(job, host)
        saver = Checkpoint(f"{checkpoint}{part}" if part else checkpoint, settings | marks)
    chosen = host_plan(job, total) if host else compiled_plan(job, refiner, share, plan)
    ledger = Ledger(chosen.blank, first, min(share, total - first))
    if saver:
        saver.restore(ledger)

    compiled, cpu = time.perf_counter(), time.process_time()

    def result_of(outcomes: Any, finished: np.ndarray, first: int) -> Result:
        seconds = compiled - started, time.perf_counter() - compiled, time.process_time() - cpu
        return make_result(job, outcomes, finished, first, settings, seconds)

    with progress_bar(progress, method.name) as bar:

        def after_slice() -> None:
            if not bar.disable:
                bar.update(share_done(job, ledger) - bar.n)
            if saver:
                saver.save_if_due(ledger)

        try:
            drive(chosen, ledger, after_slice)
        except KeyboardInterrupt:
            if not ledger.outcomes.state.evaluations.any():
                raise
            raise Interrupted(result_of(ledger.outcomes, ledger.finished, first)) from None
        finally:
            if saver:
                saver.save(ledger)
    return result_of(gather(ledger.outcomes, share, total), np.ones(total, bool), 0)


def _settings(job: Job, method: Method, problem: Any) -> dict[str, Any]:
    optimizer, task = job.optimizer, job.optimizer.task
    f_min = None if task.maximize else getattr(problem, "f_min", None)
    return {
        "method": method.name,
        "parameters": {
            name: value if isinstance(value, bool | int | float | str | None) else repr(value)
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
        "dtype": jnp.result_type(float).name,
    }
