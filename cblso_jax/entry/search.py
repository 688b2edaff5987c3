"""What `minimize` and `pareto` do with their arguments: check them, and run a job."""

import time
from dataclasses import replace
from typing import Any, NamedTuple

import jax

from cblso_jax.calculus.finish import with_finish
from cblso_jax.calculus.polish import make_polish
from cblso_jax.compiler.static import unwrap_static
from cblso_jax.core.method import Budget, Method
from cblso_jax.engine.auxiliary import without_aux
from cblso_jax.engine.checkpoints.checkpoint import Checkpoint
from cblso_jax.engine.checkpoints.signature import describe
from cblso_jax.engine.devices import chosen_devices
from cblso_jax.engine.host.evaluators import Evaluator
from cblso_jax.engine.job import Job
from cblso_jax.engine.measurement import with_measurement
from cblso_jax.engine.runner import Execution, run_job
from cblso_jax.entry.callback import watcher
from cblso_jax.entry.doubts import warn_of_doubts
from cblso_jax.entry.old_work import as_before_0_3, without_measurement
from cblso_jax.entry.request import check_datasets, make_job
from cblso_jax.entry.starts import starting_points
from cblso_jax.results.result import Result
from cblso_jax.task import checks, precision, tracing
from cblso_jax.task.description import TASK_OPTIONS
from cblso_jax.task.task import Task

_PLANS = "auto", "serial", "lockstep"
_GENERATIONS_ON_HOST = 300  # sizes the first population when `max_seconds` is the only limit


class Call(NamedTuple):
    """The keywords that belong to neither the problem nor the method."""

    runs: Any
    seed: Any
    population: Any
    generations: Any
    max_evaluations: Any
    max_seconds: Any
    datasets: Any
    host: Any
    workers: Any
    progress: Any
    checkpoint: Any
    history: Any
    start_from: Any = None
    on_error: Any = "raise"
    plan: Any = "auto"
    patience: Any = None
    target: Any = None
    stop_at_target: Any = True
    has_aux: Any = False
    polish: Any = False
    polish_evaluations: Any = 200
    callback: Any = None


def search(
    fun: Any, lower: Any, upper: Any, method: Method, call: Call, options: dict[str, Any]
) -> Any:
    started, call = time.perf_counter(), _checked(call)
    datasets, dataset_count = check_datasets(call.datasets, call.host)
    total = checks.whole_number("runs x datasets", call.runs * dataset_count)
    evaluator, watch = Evaluator(call.workers, call.on_error, call.has_aux), watcher(call.callback)
    refiner, evaluations = make_polish(call.polish, call.polish_evaluations, call.max_evaluations)
    arguments = call._asdict() | {name: options.get(name) for name in TASK_OPTIONS}
    saver = None if call.checkpoint is None else Checkpoint(call.checkpoint, arguments)
    if saver is not None and saver.is_from_before_0_3:
        method, options = as_before_0_3(method, options)
    by_clock_alone = call.max_seconds and call.generations is None and evaluations is None
    generations = _GENERATIONS_ON_HOST if by_clock_alone and call.host else call.generations

    with chosen_devices() as devices:
        sample = jax.tree.map(lambda leaf: leaf[0], datasets)
        # A host search uses float64, unless it resumes a checkpoint in float32.
        wide = not (saver and saver.dtype == "float32") if call.host else not precision.is_single()
        with jax.enable_x64(wide), jax.disable_jit(False):
            described = (
                fun,
                lower,
                upper,
                Budget(call.population, generations, evaluations),
                options,
            )
            change = without_aux if call.has_aux and not call.host else None
            optimizer = method.bind(*described, dataset=sample, host=call.host, change=change)
        _check_together(optimizer.task, evaluator, call)
        if call.host:
            optimizer = replace(optimizer, task=tracing.for_host(optimizer.task, sample))
        elif refiner is None:
            optimizer, refiner = with_finish(optimizer, sample)
        if saver is not None and saver.is_from_before_0_3:
            optimizer = without_measurement(optimizer)
        optimizer, measurement = with_measurement(optimizer, call.max_seconds is not None)
        optimizer = replace(optimizer, generations=None) if by_clock_alone else optimizer
        starts = call.start_from
        if starts is not None:
            starts = starting_points(starts, optimizer, call.runs, dataset_count)
        job = make_job(
            optimizer,
            call.seed,
            call.target,
            stop_at_target=call.stop_at_target,
            datasets=datasets,
            runs_per_dataset=call.runs,
            history=call.history,
            measurement=measurement,
            starts=starts,
            patience=call.patience,
            timed=call.max_seconds is not None,
        )
        settings = _settings(job, method, fun) | {
            "generations": optimizer.generations,
            "max_evaluations": call.max_evaluations and int(call.max_evaluations),
            "target": None if call.target is None else float(call.target),
            "polish_evaluations": refiner and refiner.steps,
            "max_seconds": call.max_seconds,
            "patience": call.patience,
        }
        if call.polish and call.polish is not True:
            settings["polish"] = describe(call.polish)
        plan, watching = "host" if call.host else call.plan, (call.max_seconds, watch, evaluator)
        how = Execution(plan, devices, call.progress, saver, started, *watching)
        result = run_job(job, refiner, total, settings, how)
    if isinstance(result, Result):
        warn_of_doubts(job, result)
    return result


def _checked(call: Call) -> Call:
    if checks.is_transforming():
        raise TypeError(
            "minimize and pareto cannot run inside jit or vmap. Call cblso_jax.solve there, or a "
            "method's init and step."
        )
    host, seconds = checks.flag("host", call.host), call.max_seconds
    if call.plan not in _PLANS:
        raise ValueError(checks.unknown("plan", call.plan, _PLANS))
    if host and call.plan == "lockstep":
        checks.ignored("plan", "with host=True the runs go one after another")
    if host and call.polish:
        raise ValueError("polish needs JAX's gradient of fun, which host=True cannot give.")
    if seconds is not None and (seconds := checks.real_number("max_seconds", seconds)) <= 0:
        raise ValueError(f"max_seconds must be above 0, not {seconds:g}.")
    history = 100 * call.history if isinstance(call.history, bool) else call.history
    return call._replace(
        runs=checks.whole_number("runs", call.runs),
        host=host,
        max_seconds=seconds,
        history=checks.whole_number("history", history, least=0),
        patience=None if call.patience is None else checks.whole_number("patience", call.patience),
        has_aux=checks.flag("has_aux", call.has_aux),
    )


def _check_together(task: Task, evaluator: Evaluator, call: Call) -> None:
    if not call.host and (evaluator.is_parallel or call.workers == -1 or call.on_error != "raise"):
        raise ValueError("workers and on_error need host=True. JAX uses every core as it is.")
    if task.vectorized and evaluator.is_parallel:
        raise ValueError("workers share out single points, so they cannot go with vectorized=True.")


def _settings(job: Job, method: Method, problem: Any) -> dict[str, Any]:
    optimizer, task = job.optimizer, job.optimizer.task
    f_min = None if task.maximize else getattr(problem, "f_min", None)
    return {
        "method": method.name,
        "parameters": {
            name: value if isinstance(value, bool | int | float | str | None) else _shown(value)
            for name, value in unwrap_static(optimizer.parameters).items()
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
    """Returns the parameter's `repr`, or a digest if that is cut short or holds an address."""
    text = repr(parameter)
    return describe(parameter) if "..." in text or " at 0x" in text else text
