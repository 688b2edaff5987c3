"""What `minimize` and `pareto` do with their arguments: check them, and run a job."""

import contextlib
import time
import traceback
import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import jax

from cblso_jax.calculus.polish import make_polish
from cblso_jax.compiler.static import unwrap_static
from cblso_jax.core.method import Budget, Method, shared_options
from cblso_jax.engine.auxiliary import without_aux
from cblso_jax.engine.checkpoints.checkpoint import Checkpoint
from cblso_jax.engine.checkpoints.digests import describe
from cblso_jax.engine.devices import chosen_devices
from cblso_jax.engine.host.evaluators import Evaluator
from cblso_jax.engine.jobs import Job
from cblso_jax.engine.runner import Execution, run_job
from cblso_jax.entry.callback import watcher
from cblso_jax.entry.misleading import warn_if_misleading
from cblso_jax.entry.request import Goal, group, make_job
from cblso_jax.entry.starts import starting_points
from cblso_jax.legacy.rules import Rules
from cblso_jax.results.result import Result
from cblso_jax.task import checks, precision
from cblso_jax.task.datasets import check_datasets
from cblso_jax.task.description import TASK_OPTIONS
from cblso_jax.task.dtypes import with_wide_start
from cblso_jax.task.task import Task

_PLANS = "auto", "serial", "lockstep", "apart"
_GENERATIONS_ON_HOST = 300  # sizes the first population when `max_seconds` is the only limit


class Call(NamedTuple):
    """The keywords that belong to none of the problem, the method, the `Budget` and the `Goal`."""

    runs: Any
    seed: Any
    datasets: Any
    host: Any
    workers: Any
    progress: Any
    checkpoint: Any
    history: Any
    start_from: Any
    on_error: Any
    plan: Any
    has_aux: Any = False
    polish: Any = False
    polish_evaluations: Any = 200
    callback: Any = None


def search(given: dict[str, Any], method: Method, is_fit: bool = False) -> Any:
    """`given` has the entry point's arguments, by name."""
    started, budget = time.perf_counter(), group(Budget, given)
    call, goal = _checked(group(Call, given), group(Goal, given))
    datasets, dataset_count = check_datasets(call.datasets, call.host)
    total = checks.whole_number("runs x datasets", call.runs * dataset_count)
    evaluator, watch = Evaluator(call.workers, call.on_error, call.has_aux), watcher(call.callback)
    polish, evaluations = make_polish(call.polish, call.polish_evaluations, budget.max_evaluations)
    by_clock_alone = bool(goal.max_seconds) and budget.generations is None and evaluations is None
    generations = _GENERATIONS_ON_HOST if by_clock_alone and call.host else budget.generations

    with contextlib.ExitStack() as stack:
        stack.enter_context(evaluator)
        saver, devices = None, stack.enter_context(chosen_devices())
        if call.checkpoint is not None:
            arguments = call._asdict() | budget._asdict() | goal._asdict()
            arguments |= {name: given.get(name) for name in TASK_OPTIONS}
            saver = stack.enter_context(Checkpoint(call.checkpoint, arguments))
        rules = Rules(None if saver is None else saver.begun_in_version)

        def change(task: Task) -> Task:
            task = replace(task, is_fit=is_fit)
            return rules.task(without_aux(task) if call.has_aux and not call.host else task)

        # A host search uses float64, unless it resumes a checkpoint in float32.
        wide = not (saver and saver.dtype == "float32") if call.host else not precision.is_single()
        options = rules.options(given["options"] | shared_options(given))
        with jax.enable_x64(wide), jax.disable_jit(False):
            optimizer = rules.method(method).bind(
                given["fun"],
                given["lower"],
                given["upper"],
                Budget(budget.population, generations, evaluations),
                with_wide_start(options) if call.host else options,
                dataset=jax.tree.map(lambda leaf: leaf[0], datasets),
                host=call.host,
                change=change,
            )
        _check_together(optimizer.task, evaluator, call)
        starts = call.start_from
        if starts is not None:
            starts = starting_points(starts, optimizer, call.runs, dataset_count)
        job = make_job(
            optimizer,
            call.seed,
            goal,
            evaluated_by="host" if call.host else "minimize",
            polish=polish,
            by_clock_alone=by_clock_alone,
            datasets=datasets,
            runs_per_dataset=call.runs,
            history=call.history,
            starts=starts,
            is_apart=call.plan == "apart",
        )
        settings = _settings(job, given["fun"]) | {
            "generations": None if by_clock_alone else optimizer.generations,
            "max_evaluations": budget.max_evaluations and int(budget.max_evaluations),
            "target": None if goal.target is None else float(goal.target),
            "max_seconds": goal.max_seconds,
        }
        if call.polish and call.polish is not True:
            settings["polish"] = describe(call.polish)
        plan, watching = "host" if call.host else call.plan, (goal.max_seconds, watch, evaluator)
        how = Execution(plan, devices, call.progress, saver, started, *watching)
        try:
            result = run_job(job, total, settings, how)
        except (RuntimeError, ValueError, TypeError, NotImplementedError) as error:
            if not _may_be_its_derivative(error, job, call):
                raise
            stack.close()
            if goal.max_seconds:
                left = goal.max_seconds - (time.perf_counter() - started)
                given = given | {"max_seconds": max(left, goal.max_seconds / 10)}
            return _by_values(given, method, is_fit, error)
    if isinstance(result, Result):
        warn_if_misleading(job, result)
    return result


def _may_be_its_derivative(error: Exception, job: Job, call: Call) -> bool:
    """A derivative that JAX can trace may still fail to compile, fit in memory or run."""
    switch = job.optimizer.traits.derivatives_switch
    is_used = job.optimizer.task.derivatives or (job.refiner and not call.polish)
    if switch is None or call.host or not is_used or _is_from_callback(error):
        return False
    if call.checkpoint is not None:  # the file belongs to the search with derivatives
        error.add_note(f"cblso-jax: if only a derivative fails, pass {switch}=False.")
    return call.checkpoint is None


def _is_from_callback(error: Exception) -> bool:
    frames = traceback.walk_tb(error.__traceback__)
    return any(frame.f_globals["__name__"] == watcher.__module__ for frame, _ in frames)


def _by_values(given: dict[str, Any], method: Method, is_fit: bool, error: Exception) -> Any:
    """If the objective itself is at fault, this raises too."""
    options = given["options"] | {method.traits.derivatives_switch: False}
    result = search(given | {"options": options}, method, is_fit)
    cause = next((line for line in str(error).splitlines() if line.strip()), "")[:200]
    warnings.warn(
        f"The search failed with the objective's derivatives, so it ran again by values alone. To "
        f"skip the first try, pass derivatives=False. The error was: {cause}",
        stacklevel=4,
    )
    return result


def _checked(call: Call, goal: Goal) -> tuple[Call, Goal]:
    if checks.is_transforming():
        raise TypeError(
            "minimize and pareto cannot run inside jit or vmap. Call cblso_jax.solve there, or a "
            "method's init and step."
        )
    host, seconds = checks.flag("host", call.host), goal.max_seconds
    if call.plan not in _PLANS:
        raise ValueError(checks.unknown("plan", call.plan, _PLANS))
    if host and call.plan in ("lockstep", "apart"):
        checks.ignored("plan", "with host=True the runs go one after another")
    if host and call.polish:
        raise ValueError("polish needs JAX's gradient of fun, which host=True cannot give.")
    if seconds is not None and (seconds := checks.real_number("max_seconds", seconds)) <= 0:
        raise ValueError(f"max_seconds must be above 0, not {seconds:g}.")
    history = 100 * call.history if isinstance(call.history, bool) else call.history
    if isinstance(history, str) and history != "detailed":
        raise TypeError(f'history must be a whole number or "detailed", not {history!r}.')
    call = call._replace(
        runs=checks.whole_number("runs", call.runs),
        host=host,
        history=history if history == "detailed" else checks.whole_number("history", history, 0),
        has_aux=checks.flag("has_aux", call.has_aux),
    )
    return call, goal._replace(max_seconds=seconds)


def _check_together(task: Task, evaluator: Evaluator, call: Call) -> None:
    if not call.host and (evaluator.is_parallel or call.workers == -1 or call.on_error != "raise"):
        raise ValueError("workers and on_error need host=True. JAX uses every core as it is.")
    if task.vectorized and evaluator.is_parallel:
        raise ValueError("workers share out single points, so they cannot go with vectorized=True.")


def _settings(job: Job, problem: Any) -> dict[str, Any]:
    optimizer, task, method = job.optimizer, job.optimizer.task, job.optimizer.method.value
    reads_gradients = "gradients" in optimizer.traits.reads
    f_min = None if task.maximize else getattr(problem, "f_min", None)
    return {
        "method": method.name,
        "search": method.search,
        "gradients": task.derivatives or ("differences" if reads_gradients else None),
        "parameters": {
            name: _plain(value) for name, value in unwrap_static(optimizer.parameters).items()
        },
        "init": optimizer.design and _plain(optimizer.design.value),
        "problem": str(getattr(problem, "name", "")),
        "f_min": None if f_min is None else float(f_min),
        "seed": int(job.seed[0]) << 32 | int(job.seed[1]),
        "runs": job.runs_per_dataset,
        "population": optimizer.population,
        "maximize": task.maximize,
        "constrained": bool(task.constraints),
        "stop_at_target": job.stopping.stop_at_target,
        "patience": job.stopping.patience,
        "polish_evaluations": job.refiner and job.refiner.steps,
        "history": "detailed" if job.is_detailed else job.history,
        "dtype": task.space.lower.dtype.name,
    } | ({"labels": list(task.space.labels)} if task.space.labels else {})


def _plain(parameter: Any) -> Any:
    """The parameter or its `repr`; a digest if that is cut short or holds an address."""
    if isinstance(parameter, bool | int | float | str | None):
        return parameter
    text = repr(parameter)
    return describe(parameter) if "..." in text or " at 0x" in text else text
