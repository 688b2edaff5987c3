"""Running every method on every problem."""

import contextlib
import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp

from cblso_jax.core.method import Budget, Method
from cblso_jax.core.optimizer import Optimizer
from cblso_jax.engine.checkpoints.digests import describe
from cblso_jax.engine.checkpoints.signature import method_source, problem_signature
from cblso_jax.engine.runner import compile_ahead
from cblso_jax.entry.minimize import minimize
from cblso_jax.entry.request import Goal, make_job
from cblso_jax.files import PathLike
from cblso_jax.methods.registry import get_method
from cblso_jax.progress import progress_bar
from cblso_jax.results.result import success_tolerance
from cblso_jax.study import store
from cblso_jax.study.study import Study
from cblso_jax.task import checks
from cblso_jax.task.description import TASK_OPTIONS

MethodWithOptions = tuple[Method, dict[str, Any]]
_SEVERAL_PROBLEMS, _FEW_GENERATIONS = 3, 80_000  # the generations of all runs on one problem
_HISTORY = 100


class _Pair(NamedTuple):
    row: int
    column: int
    problem: str
    method: str
    optimizer: Optimizer


def compare(
    methods: Any,
    problems: Any,
    *,
    runs: int = 30,
    seed: int = 0,
    population: int | None = None,
    max_evaluations: int | None = None,
    generations: int | None = None,
    stop_at_success: bool = False,
    folder: PathLike | None = None,
    progress: bool | None = None,
) -> Study:
    """Run every method on every problem, with the same budget and seed.

    Args:
        methods: A list, or a dict by label. Each entry is a name or a `Method`. It may also be a
            pair: the method, and a dict of its parameters.
        problems: A list, or a dict by label, of objects with `fun`, `lower` and `upper`. Errors and
            success need an `f_min` too.
        runs: The number of runs for each pair of a method and a problem.
        seed: The seed, which is the same for every pair.
        population: The population size of every method. If `None`, each uses its default.
        max_evaluations: The budget of a run. It is 50,000 if neither limit is given.
        generations: Give each method the same number of generations instead, as the paper does.
            That favours methods that evaluate more than once in a generation.
        stop_at_success: End a run once it is within Eq. 17's tolerance of `f_min`.
        folder: Where each finished pair is kept. The same call resumes from it, and
            only one call at a time may use it.
        progress: As in `minimize`.
    """
    configured = labelled("methods", methods, _with_options, lambda pair: pair[0].name)
    tasks = labelled("problems", problems, lambda problem: problem, problem_label)
    if generations is None and max_evaluations is None:
        max_evaluations = 50_000
    limits = {"population": population, "generations": generations}
    limits |= {"max_evaluations": max_evaluations}
    shared: dict[str, Any] = {
        k: v if v is None else checks.whole_number(k, v) for k, v in limits.items()
    }
    shared |= {"runs": checks.whole_number("runs", runs)}
    shared |= {"seed": checks.whole_number("seed", seed, 0, 2**64 - 1)}

    def bound(method: Method, options: dict[str, Any], problem: Any) -> Any:
        own = dict(options)
        size = own.pop("population", population)
        return method.bind(problem, None, None, Budget(size, generations, max_evaluations), own)

    if checks.flag("stop_at_success", stop_at_success) and all(
        _success_target(problem) is None for problem in tasks.values()
    ):
        checks.ignored("stop_at_success", "no problem has an f_min")
    # Every pair is checked before the first one runs.
    optimizers = {
        name: [bound(method, options, problem) for method, options in configured.values()]
        for name, problem in tasks.items()
    }
    settings = shared | {
        "methods": list(configured),
        "problems": list(tasks),
        "stop_at_success": bool(stop_at_success),
        "dtype": jnp.result_type(float).name,
    }
    results = {}
    if folder is not None:
        signatures = {
            f"method {name}": _method_signature(*pair) for name, pair in configured.items()
        }
        for name, problem in tasks.items():
            first, *others = (make_job(optimizer, 0) for optimizer in optimizers[name])
            signatures[f"problem {name}"] = problem_signature(first, host=False) | {
                "success": _success_target(problem)
            }
            # A method's own options, such as constraints, may make it another problem.
            for (label, (_, options)), job in zip([*configured.items()][1:], others, strict=True):
                if options.keys() & TASK_OPTIONS:
                    signatures[f"problem {name} for {label}"] = problem_signature(job, host=False)

    with contextlib.ExitStack() as stack:
        if folder is not None:
            stack.enter_context(store.claimed(folder, settings | signatures))
            results = store.finished(folder, settings)
            _warn_of_luck(results, {name: each[0].task for name, each in optimizers.items()})
        total = len(configured) * len(tasks)
        bar = stack.enter_context(progress_bar(progress, "study", total=total))
        # Method by method, so that problems which share an objective share its compilation.
        pairs = [
            _Pair(row, column, name, label, optimizers[name][column])
            for column, label in enumerate(configured)
            for row, name in enumerate(tasks)
            if (name, label) not in results
        ]
        bar.update(total - len(pairs))
        for place, pair in enumerate(pairs):
            # The next problem and the next method compile while this pair runs.
            for soon in pair, *pairs[place + 1 : place + 2], *pairs[place + len(tasks) :][:1]:
                if _plan(soon.optimizer, len(tasks), shared["runs"]) == "apart":
                    goal = Goal(_success_target(tasks[soon.problem]), stop_at_success)
                    _compile_ahead(soon.optimizer, goal, shared["runs"])
            problem, (method, options) = tasks[pair.problem], configured[pair.method]
            plan = _plan(pair.optimizer, len(tasks), shared["runs"])
            results[pair.problem, pair.method] = result = minimize(
                problem,
                method=method,
                target=_success_target(problem),
                stop_at_target=stop_at_success,
                progress=False,
                history=_HISTORY,
                **(shared | {"plan": plan} | options),
            )
            if folder is not None:
                result.save(store.result_path(folder, pair.row, pair.column))
            bar.update()
    return Study(settings, results)


def _plan(optimizer: Optimizer, problems: int, runs: int) -> str:
    """In a short study, a program for each pair would cost more than calls from Python do."""
    rounds = optimizer.most_generations * math.ceil(optimizer.population / 64)
    is_short = rounds * max(runs, 16) <= _FEW_GENERATIONS
    return "apart" if problems >= _SEVERAL_PROBLEMS and is_short else "auto"


def _compile_ahead(optimizer: Optimizer, goal: Goal, runs: int) -> None:
    sizes: Any = {"runs_per_dataset": runs, "history": _HISTORY}
    with contextlib.suppress(
        Exception
    ):  # the pair's own call will raise it, after others are saved
        job = make_job(optimizer, 0, goal, evaluated_by="minimize", is_apart=True, **sizes)
        compile_ahead(job, runs, "apart")


def _warn_of_luck(results: dict[tuple[str, str], Any], tasks: dict[str, Any]) -> None:
    for (name, _), result in results.items():
        if result.fun_error is None and tasks[name].noisy and not tasks[name].reports_least_seen:
            warnings.warn(
                f"The saved runs on {name} are from a release that reported the least value seen, "
                "which under noise is luck. For measured values, use a new folder.",
                stacklevel=3,
            )
            return


def load_study(folder: PathLike) -> Study:
    """The finished study that `compare` kept in a folder."""
    settings = store.read_settings(folder)
    results = store.finished(folder, settings)
    missing = len(settings["problems"]) * len(settings["methods"]) - len(results)
    if missing:
        raise ValueError(f"The study in {folder} lacks {missing} pairs. Run it again to finish it.")
    return Study(settings, results)


def labelled(
    argument: str, items: Any, parse: Callable[[Any], Any], label: Callable[[Any], str]
) -> dict[str, Any]:
    if isinstance(items, Mapping):
        found = [(str(name), parse(item)) for name, item in items.items()]
    else:
        listed = [items] if isinstance(items, str) or not hasattr(items, "__iter__") else items
        found = [(label(item), item) for item in map(parse, listed)]
    if not found:
        raise ValueError(f"{argument} is empty.")
    if len(dict(found)) < len(found):
        raise ValueError(f"Two {argument} have the same name. Give a dict with a label for each.")
    return dict(found)


def _with_options(item: Any) -> MethodWithOptions:
    method, options = item if isinstance(item, tuple) else (item, {})
    return get_method(method), dict(options)


def problem_label(problem: Any) -> str:
    if isinstance(problem, str):
        raise TypeError(f"problems holds objects, not names: use problems.get({problem!r}).")
    return str(getattr(problem, "id", None) or getattr(problem, "name", "problem"))


def _success_target(problem: Any) -> float | None:
    f_min = getattr(problem, "f_min", None)
    if f_min is None or getattr(problem, "maximize", False):
        return None
    return float(f_min + success_tolerance(f_min))


def _method_signature(method: Method, options: dict[str, Any]) -> dict[str, Any]:
    listed = sorted(options.items())
    # Leave out text with a memory address, which differs in every process. The text alone is not
    # enough either, because a long array's is cut short.
    text = {} if " at 0x" in repr(listed) else {"options": repr(listed)}
    return {"name": method.name, "values": describe(listed)} | text | method_source(method)
