"""Running every method on every problem."""

import contextlib
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np

from cblso_jax.engine.host.evaluators import Evaluator
from cblso_jax.files import PathLike
from cblso_jax.methods.registry import get_method
from cblso_jax.progress import progress_bar
from cblso_jax.results.joining import joined
from cblso_jax.study import libraries, notes, outside, store
from cblso_jax.study.identity import Identity
from cblso_jax.study.pairs import Pair, success_target
from cblso_jax.study.study import Study
from cblso_jax.task import checks


def compare(
    methods: Any,
    problems: Any,
    *,
    runs: int = 30,
    seed: int = 0,
    population: int | None = None,
    max_evaluations: int | None = None,
    generations: int | None = None,
    success_tolerance: float | None = None,
    stop_at_success: bool = False,
    host: bool = False,
    workers: Any = 1,
    folder: PathLike | None = None,
    progress: bool | None = None,
) -> Study:
    """Run every method on every problem, with the same budget and seed.

    Args:
        methods: A list, or a dict by label. Each entry is a name, a `Method`, or any function
            `(fun, lower, upper, max_evaluations, seed)` that minimizes `fun`. It may also be a
            pair: the method, and a dict of its parameters.
        problems: A list, or a dict by label, of objects with `fun`, `lower` and `upper`. Errors and
            success need an `f_min` too. With `host`, they may be problems of `ioh` or COCO.
        runs: The number of runs for each pair of a method and a problem.
        seed: The seed, which is the same for every pair.
        population: The population size of every method. If `None`, each uses its default.
        max_evaluations: The budget of a run. It is 50,000 if neither limit is given.
        generations: Give each method the same number of generations instead, as the paper does.
            That favours methods that evaluate more than once in a generation.
        success_tolerance: The largest error that counts as success. By default it is that of
            Eq. 17, `1e-4 * abs(f_min) + 1e-6`.
        stop_at_success: End a run once it succeeds.
        host: Whether the problems are plain Python. Every call counts, also at a repeated point.
        workers: As in `minimize`. They share out whole runs: those with `host`, and those of the
            methods that are plain functions.
        folder: Where the runs are kept. A later call with more methods, problems or runs makes only
            what is new. Only one call at a time may use it.
        progress: As in `minimize`.
    """
    configured = labelled("methods", methods, _with_options, _method_label)
    tasks = labelled("problems", problems, libraries.adapted, problem_label)
    if generations is None and max_evaluations is None:
        max_evaluations = 50_000
    limits = {"population": population, "generations": generations}
    limits |= {"max_evaluations": max_evaluations}
    settings: dict[str, Any] = {
        k: v if v is None else checks.whole_number(k, v) for k, v in limits.items()
    }
    if success_tolerance is not None:
        success_tolerance = checks.real_number("success_tolerance", success_tolerance, 0)
    settings |= {
        "runs": checks.whole_number("runs", runs),
        "seed": checks.whole_number("seed", seed, 0, 2**64 - 1),
        "methods": list(configured),
        "problems": list(tasks),
        "success_tolerance": success_tolerance,
        "stop_at_success": checks.flag("stop_at_success", stop_at_success),
        "host": checks.flag("host", host),
        "dtype": "float64" if host else jnp.result_type(float).name,
    }
    _check_together(settings, configured, tasks, workers)
    # Every pair is checked before the first one runs. They go method by method, so that problems
    # which share an objective share its compilation.
    pairs = [
        Pair((name, label), problem, method, options, settings).checked()
        for label, (method, options) in configured.items()
        for name, problem in tasks.items()
    ]
    with contextlib.nullcontext() if folder is None else store.claimed(folder) as kept:
        study = _study(settings, _completed(pairs, kept, workers, progress))
    for note in notes.doubts(study):
        warnings.warn(note, stacklevel=2)
    return study


def _check_together(settings: Any, methods: Any, tasks: dict[str, Any], workers: Any) -> None:
    if all(success_target(problem) is None for problem in tasks.values()):
        if settings["stop_at_success"]:
            checks.ignored("stop_at_success", "no problem has an f_min")
        if settings["success_tolerance"] is not None:
            checks.ignored("success_tolerance", "no problem has an f_min")
    is_parallel = Evaluator(workers, "raise", has_aux=False).is_parallel
    if settings["host"]:
        return
    for name in (name for name, problem in tasks.items() if libraries.is_from_library(problem)):
        raise ValueError(f"JAX cannot trace {name}, so it needs host=True.")
    if is_parallel and not any(outside.is_outside(method) for method, _ in methods.values()):
        raise ValueError("workers needs host=True. JAX uses every core as it is.")


def _completed(
    pairs: list[Pair], kept: store.Store | None, workers: Any, progress: bool | None
) -> store.Results:
    """All runs of these pairs. Those that are not in the store are made, and saved there."""
    settings, identity = pairs[0].settings, kept and Identity(kept, pairs)
    results = identity.claim() if identity else {}

    def done(pair: Pair) -> int:
        return len(results[pair.names].best_f) if pair.names in results else 0

    due = [pair for pair in pairs if done(pair) < settings["runs"]]
    if kept and due:
        kept.begin(settings)
    with progress_bar(progress, "study", total=len(pairs)) as bar:
        bar.update(len(pairs) - len(due))
        for place, pair in enumerate(due):
            # The next problem and the next method compile while this pair runs.
            for soon in *due[place : place + 2], *due[place + len(settings["problems"]) :][:1]:
                soon.compile_ahead(done(soon))
            try:
                for portion in pair.results(done(pair), workers):
                    earlier = [results[pair.names]] if pair.names in results else []
                    results[pair.names] = joined([*earlier, *portion])
                    if kept:
                        kept.save(pair.names, results[pair.names])
            except Exception as error:
                error.add_note(f"cblso-jax: this was {pair.names[1]} on {pair.names[0]}.")
                raise
            finally:
                if kept and identity and identity.watch(pair):
                    kept.write()
            bar.update()
    if kept and due:
        kept.finish(settings)
    return results


def _study(settings: dict[str, Any], results: store.Results) -> Study:
    """The study of these settings, from results that may have more pairs and runs."""
    runs, own = settings["runs"], {}
    for pair in ((p, m) for m in settings["methods"] for p in settings["problems"]):
        own[pair] = result = results[pair]
        if len(result.best_f) > runs:
            first = result.select(np.arange(runs))
            own[pair] = replace(first, settings=result.settings | {"runs": runs})
    return Study(settings, own)


def load_study(folder: PathLike) -> Study:
    """The finished study that `compare` kept in a folder.

    If the folder's methods have not all run on all its problems, it warns, and returns the study
    of the last call that added runs and finished.
    """
    kept = store.Store(folder)
    results, latest = kept.finished(), kept.settings | kept.latest
    whole = latest | {"runs": kept.settings["runs"]}
    for kind in "methods", "problems":
        whole[kind] = list(dict.fromkeys([*latest[kind], *kept.settings[kind]]))

    def lacking(settings: dict[str, Any]) -> list[tuple[str, str]]:
        pairs = [(p, m) for p in settings["problems"] for m in settings["methods"]]
        return [a for a in pairs if a not in results or len(results[a].best_f) < settings["runs"]]

    if not lacking(whole):
        return _study(whole, results)
    if missing := lacking(latest):
        raise ValueError(
            f"The study in {folder} lacks {len(missing)} pairs, such as {missing[0][1]} on "
            f"{missing[0][0]}. Run it again to finish it, or call compare on the part that is done."
        )
    warnings.warn(
        f"{folder} has other runs too, but not of every method on every problem. This is the study "
        "of the last call that finished. For another part, call compare with this folder.",
        stacklevel=2,
    )
    return _study(latest, results)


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


def _with_options(item: Any) -> tuple[Any, dict[str, Any]]:
    method, options = item if isinstance(item, tuple) else (item, {})
    if not outside.is_outside(method):
        return get_method(method), dict(options)
    outside.check_call(method, dict(options))
    return method, dict(options)


def _method_label(entry: tuple[Any, dict[str, Any]]) -> str:
    return outside.name_of(entry[0])


def problem_label(problem: Any) -> str:
    if isinstance(problem, str):
        raise TypeError(f"problems holds objects, not names: use problems.get({problem!r}).")
    return str(getattr(problem, "id", None) or getattr(problem, "name", "problem"))
