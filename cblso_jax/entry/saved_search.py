"""An `AskTell` as plain data: the header and the arrays of its file."""

import itertools
import math
from dataclasses import fields, replace
from typing import Any, NamedTuple

import jax
import numpy as np

from cblso_jax.compiler.static import Static, unwrap_static
from cblso_jax.core.designs import points_per_member
from cblso_jax.core.frames import Frame
from cblso_jax.core.method import Budget, Method
from cblso_jax.engine.checkpoints.arrays import Arrays, filled, named_arrays, under
from cblso_jax.engine.host.memory import Memory
from cblso_jax.engine.host.rounds import Columns, HostRounds, blank_run
from cblso_jax.engine.jobs import Job
from cblso_jax.entry.answers import unused
from cblso_jax.entry.request import Goal, make_job
from cblso_jax.legacy import searches
from cblso_jax.legacy.layouts import migrated
from cblso_jax.methods.lion.mutations import rewrapped, unwrapped
from cblso_jax.methods.registry import get_method
from cblso_jax.results import archive, objects, outline, points
from cblso_jax.task.checks import MAX_COUNT
from cblso_jax.task.choice import Choice
from cblso_jax.task.dtypes import LeafTypes
from cblso_jax.task.forms import form_of
from cblso_jax.task.kinds import Integer, Real
from cblso_jax.task.space import Space
from cblso_jax.task.task import Task
from cblso_jax.task.variables import Variables, read_bounds

_KINDS = {"Real": Real, "Integer": Integer, "Choice": Choice}
_BOX = {
    "lower": "lower",
    "upper": "upper",
    "x0": "x0",
    "sigma0": "sigma0",
    "integrality": "integer",
    "reach": "reach",
}


class Search(NamedTuple):
    """All that an `AskTell` holds.

    Attributes:
        job: The search, on flat vectors.
        form: The `Variables`, or the bounds' pytree with each entry's place in a flat vector.
        constraints: How many entries a point's constraints have; `None` if none were told.
        objectives: How many there are, once several have been told.
    """

    job: Job
    form: Any
    rounds: HostRounds
    constraints: int | None
    objectives: int | None = None


class Objects(NamedTuple):
    """What a file cannot hold. A pickle carries these beside it."""

    like: Any = None
    method: Method | None = None
    parameters: dict[str, Any] | None = None


def flat_job(
    method: Method, space: Space, budget: Budget, options: Any, seed: Any, target: Any
) -> Job:
    """The job on flat vectors of `space`."""
    space = space.with_width(space.dim)
    box = {name: getattr(space, field) for name, field in _BOX.items()} | {"types": space.types}
    return _job(method, box, form_of(space), budget, options, seed, target)


def columns(job: Job, constraints: int | None, objectives: int | None) -> Columns:
    widths = {"margins": constraints, "objectives": objectives}
    return Columns.of(job, constraints is not None, lambda name: widths.get(name) or 0)


def empty_memory(job: Job, form: Any) -> Memory:
    task = job.optimizer.task
    variables = Static(form) if isinstance(form, Variables) else None
    return Memory(
        replace(task.space, variables=variables), not task.noisy and not job.optimizer.endless
    )


def _job(
    method: Method, box: Any, form: Any, budget: Budget, options: Any, seed: Any, target: Any
) -> Job:
    def with_kinds(task: Task) -> Task:
        """Adds what the flat box does not show."""
        categories = form.categories if isinstance(form, Variables) else ()
        known = {"categories": categories, "types": box["types"], "reach": box["reach"]}
        return replace(task, space=replace(task.space, **known))

    options = options | {name: box.get(name) for name in ("x0", "sigma0", "integrality")}
    with jax.enable_x64(True):
        described = unused, box["lower"], box["upper"], budget, options
        optimizer = method.bind(*described, host=True, change=with_kinds)
    return make_job(optimizer, seed, Goal(target))


def packed(search: Search) -> tuple[dict[str, Any], Arrays, Objects]:
    header, arrays, others = _described(
        search.job.optimizer,
        search.job.seed,
        search.job.stopping.target,
        search.form,
        search.constraints,
    )
    header["objectives"] = search.objectives
    arrays |= _progress(*search.rounds.progress(), header)
    arrays |= named_arrays({"frame": search.job.optimizer.frame})
    arrays |= named_arrays({"memory": search.rounds.remembered([])})
    return header | {"state_version": archive.FORMAT_VERSIONS["checkpoint"]}, arrays, others


def packed_from(old: searches.OldSearch) -> tuple[dict[str, Any], Arrays, Objects]:
    """Like `packed`, for a search that was pickled as its attributes."""
    form = old.form(form_of(old.space))
    header, arrays, others = _described(old.optimizer, old.seed, old.target, form, old.constraints)
    arrays |= _progress(old.phase, old.held, header)
    return header | {"state_version": old.state_version}, arrays, others


def _described(
    optimizer: Any, seed: Any, target: Any, form: Any, constraints: int | None
) -> tuple[dict[str, Any], Arrays, Objects]:
    space = optimizer.task.space
    method, mutations = unwrapped(optimizer.method.value)
    given = {
        name: value
        for name, value in unwrap_static(optimizer.parameters).items()
        if not _is_plain(value) or value != method.parameters[name].default
        if value is not method.parameters[name].default
    }
    limits = optimizer.generations, optimizer.max_evaluations
    header = {
        "method": method.name,
        "built_in": method.is_built_in,
        "mutations": mutations,
        "parameters": {name: a for name, a in given.items() if _is_plain(a)},
        "budget": [optimizer.population, *(None if a == MAX_COUNT else int(a) for a in limits)],
        "endless": optimizer.endless,
        "maximize": optimizer.task.maximized,
        "noisy": optimizer.task.noisy,
        "jac": optimizer.task.jac is not None,
        "search": method.search,
        # The first points are saved, so only a design that selects among them is still needed.
        "init": "opposition" if points_per_member(getattr(optimizer, "design", None)) > 1 else None,
        "seed": np.asarray(seed).tolist(),
        "target": float(optimizer.task.signed(target)) if target > -np.inf else None,
        "constraints": constraints,
        "leaves": space.types and [space.types.sizes, space.types.names],
    }
    space = space.with_width(space.dim)
    box = {f"box.{name}": getattr(space, field) for name, field in _BOX.items()}
    arrays = {name: array for name, array in box.items() if array is not None}
    if isinstance(form, Variables):
        header |= {"outline": outline.outline(form.tree), "variables": _variables(form)}
        header["places"] = [a.places.tolist() if isinstance(a, Choice) else None for a in form.each]
    else:
        places = points.packed(form, {})
        header, arrays = header | places[0], arrays | places[1]
    others = {name: a for name, a in given.items() if not _is_plain(a)}
    like = form.tree if isinstance(form, Variables) else form
    return header, arrays, Objects(like, None if method.is_built_in else method, others)


def _is_plain(value: Any) -> bool:
    return value is None or type(value) in (bool, int, float, str)


def _variables(form: Variables) -> list[Any]:
    kinds = [next(name for name in _KINDS if isinstance(a, _KINDS[name])) for a in form.each]
    return [
        [kind, {f.name: objects.encoded(getattr(variable, f.name)) for f in fields(_KINDS[kind])}]
        for kind, variable in zip(kinds, form.each, strict=True)
    ]


def _progress(phase: int, held: Any, header: dict[str, Any]) -> Arrays:
    """As batches of one run, so that the migrations of checkpoints serve."""
    header["phase"], (run, state, asked) = phase, held
    trees = jax.tree.map(lambda a: np.asarray(a)[None], {"last": run, "now": {"state": state}})
    return named_arrays(trees) | {"points": asked}


def unpacked(what: str, header: dict[str, Any], arrays: Arrays, others: Objects) -> Search:
    """The inverse of `packed`. Errors call the search by `what`."""
    if header["state_version"] > archive.FORMAT_VERSIONS["checkpoint"]:
        raise ValueError(f"{what} was saved by a newer release. Upgrade cblso-jax.")
    method = rewrapped(_method(what, header, others.method), header["mutations"])
    method = method.choosing_by(searches.rule_of(header))
    box: dict[str, Any] = {name: arrays.get(f"box.{name}") for name in _BOX}
    box["types"] = LeafTypes(*map(tuple, header["leaves"])) if header.get("leaves") else None
    options = header["parameters"] | (others.parameters or {}) | {"maximize": header["maximize"]}
    options |= {name: header.get(name, False) for name in ("noisy", "jac")}
    options |= {"init": header["init"]} if header.get("init") else {}
    seed = np.array(header["seed"], np.uint32)
    form = _form(what, header, arrays, others.like)
    budget = Budget(*header["budget"])
    budget = budget._replace(generations=math.inf) if header.get("endless") else budget
    job = _job(method, box, form, budget, options, seed, header["target"])
    frame: Any = under("frame", arrays)
    if frame:
        job = replace(job, optimizer=replace(job.optimizer, frame=Frame(**frame)))

    held: Any = None, None, arrays["points"]
    counts = header["constraints"], header.get("objectives")
    told, space = columns(job, *counts), job.optimizer.task.space
    if "last.state.generation" in arrays:
        blank = blank_run(job, told)
        arrays = migrated(arrays, header["state_version"], job.optimizer, job.stopping)
        run = filled(blank, arrays, "last", space, what)
        state = filled(blank.state, arrays, "now.state", space, what)
        held = *jax.tree.map(lambda leaf: leaf[0], (run, state)), arrays["points"]
    rounds = HostRounds(job, 0, empty_memory(job, form), told)
    rounds.resume(header["phase"], held)
    if saved := under("memory", arrays):
        rounds.remember(saved)
    else:  # it was saved without a memory, and goes on asking as it did
        rounds.memory.is_on = False
    return Search(job, form, rounds, *counts)


def _method(what: str, header: dict[str, Any], given: Any) -> Method:
    name = header["method"]
    if given is None and not header["built_in"]:
        raise ValueError(f"{what} has a method of your own. Give it: load(path, method={name}).")
    method = unwrapped(get_method(name if given is None else given, None))[0]
    if method.name != name:
        raise ValueError(f"{what} was made with the method {name}, not {method.name}.")
    return method


def _form(what: str, header: dict[str, Any], arrays: Arrays, like: Any) -> Any:
    if "variables" not in header:
        return points.unpacked(what, header, arrays, like)[0]
    saved = [
        _KINDS[kind](**{name: objects.decoded(value) for name, value in given.items()})
        for kind, given in header["variables"]
    ]

    def tree() -> Any:
        pairs = itertools.zip_longest(saved, header.get("places", []))
        lined_up = (a if places is None else a.lined_up_as(places) for a, places in pairs)
        return outline.fill(header["outline"], lined_up)

    if like is None:
        return Variables(tree())
    like = getattr(read_bounds(like), "tree", None)
    if outline.unordered(outline.outline(like)) != outline.unordered(header["outline"]):
        raise ValueError(f"like does not have the structure of the points in {what}.")
    places = outline.poured(like, outline.fill(header["outline"], itertools.count()))
    for place, variable in zip(jax.tree.leaves(places), jax.tree.leaves(like), strict=True):
        if isinstance(saved[place], Choice):
            choices = objects.restored(saved[place].choices, getattr(variable, "choices", ()))
            saved[place] = replace(saved[place], choices=choices)
    return Variables(outline.poured(like, tree()))
