"""A problem's signature, which identifies it from one process to the next.

Saved work is resumed only if the signatures agree. An entry that a file lacks is not compared. So
entries may be added, but none may change its meaning.
"""

import hashlib
import inspect
from typing import Any

import jax
import numpy as np

from cblso_jax.compiler.fingerprint import Fingerprint
from cblso_jax.core.dry_run import traced_moves
from cblso_jax.core.method import Method
from cblso_jax.core.optimizer import Optimizer
from cblso_jax.core.score import Score, score_points
from cblso_jax.engine.checkpoints.digests import array_digest, describe
from cblso_jax.engine.host.reach import Reach
from cblso_jax.engine.jobs import Job
from cblso_jax.task import tracing
from cblso_jax.task.argument import Argument
from cblso_jax.version import __version__

# Other releases may trace the same function into other operations.
RELEASES = f"under JAX {jax.__version__} and cblso-jax {__version__}"
_BITS = 36  # of a float64 constant: another processor may have rounded it differently
_NONE_IF_ABSENT = "sigma0", "start_from", "kinds of variables", "patience", "init"
_TRACES = {"code": "the objective or the constraints", "moves": "what the method computes"}
_SAMPLED = "objective", "constraints"
_OPAQUE = {"bounds", "x0", "args", "datasets", "limits", "variables", "source", "polish"}
_OPAQUE |= {"sigma0", "start_from", "kinds of variables", "ordered", "fixed part of x0", "masks"}


# Any argument of `minimize` that is not named here is recorded as it was given.
_WITHOUT_EFFECT = {
    "callback",
    "checkpoint",
    "max_seconds",
    "on_error",
    "plan",
    "progress",
    "workers",
}
_RECORDED_AS_USED = {  # in the settings or the problem's signature, so a default may be spelt out
    *("runs", "seed", "population", "generations", "max_evaluations", "history", "patience"),
    *("target", "stop_at_target", "polish_evaluations", "datasets", "start_from", "bounds", "x0"),
    *("sigma0", "maximize", "args", "constraints", "integrality", "noisy", "expensive"),
    *("jac", "init"),
}


def call_signature(arguments: dict[str, Any]) -> dict[str, str]:
    """Digests of the arguments that decide a result, and that nothing else records."""
    names = arguments.keys() - _WITHOUT_EFFECT - _RECORDED_AS_USED
    return {
        name: describe(None if arguments[name] is False else arguments[name])
        for name in sorted(names)
    }


def problem_signature(job: Job, host: bool) -> dict[str, Any]:
    task, first = job.optimizer.task, job.task_of(0)
    space = task.space.with_width(task.space.draw_width or task.space.dim)
    marks: dict[str, Any] = {
        "bounds": array_digest((space.lower, space.upper, space.integer)),
        "x0": array_digest(space.x0),
        "args": array_digest(_numbers(task.args)),
        "datasets": array_digest(job.datasets),
        "in full": {
            "args": describe([argument.value for argument in task.args]),
            "datasets": describe(job.datasets and job.datasets.value),
            "variables": describe([space.unflatten(np.zeros(space.dim)), space.labels]),
            "noisy": task.noisy,
            "ordered": list(space.categories),
            "fixed part of x0": space.held and describe(space.held.value.fixed_leaves()),
            "maximize": task.maximize if not task.several_objectives else str(task.directions),
        },
        "limits": [
            float(a) for c in task.constraints for a in (*np.ravel(c.lower), *np.ravel(c.upper))
        ],
    }
    marks["sigma0"] = None if space.sigma0 is None else array_digest(space.sigma0)
    marks["start_from"] = None if job.starts is None else array_digest(job.starts)
    marks["kinds of variables"] = space.variables and describe(space.variables.value.outline())
    data = [job.datasets, *(() if host else task.args)]  # `HostIdentity` sees the others
    marks["masks"] = Reach({"": [a and a.value for a in data]}, lambda *_: None).masks
    if host:  # a host objective may be expensive or random, so `HostIdentity` checks it
        fun = innermost(task.fun.value)
        name = getattr(fun, "__qualname__", type(fun).__qualname__)
        return marks | {"objective": name}
    score, sampled = jax.device_get(_probe(job))
    code = Fingerprint(tracing.trace(first, job.optimizer.population)[0], _BITS).digest
    return marks | {
        "objective": [part.tolist() for part in score if part is not None],
        "constraints": [values.ravel().tolist() for values in sampled],
        "code": {RELEASES: code},
    }


@jax.jit
def _probe(job: Job) -> tuple[Score, list[Any]]:
    task = job.single(np.int32(0)).job.optimizer.task
    points = task.space.spread_points(4)
    keys = jax.random.wrap_key_data(jax.numpy.ones((4, 2), np.uint32), impl="threefry2x32")
    sampled = [
        task.sample(jax.numpy, limit, task.space.rounded(points)) for limit in task.constraints
    ]
    return score_points(task, points, keys).score, sampled


def moves_signature(optimizer: Optimizer) -> dict[str, Any]:
    """A digest of what a user's method or part computes, with all that its helpers read."""
    if not optimizer.has_users_code:
        return {}
    with jax.enable_x64(optimizer.task.space.lower.dtype == np.float64):
        return {"moves": {RELEASES: Fingerprint(traced_moves(optimizer), _BITS).digest}}


def method_source(method: Method) -> dict[str, str]:
    """A digest of a user's method's text. It decides where the digest of its moves cannot."""
    if method.is_built_in:
        return {}
    try:
        source = inspect.getsource(method.build)
    except (OSError, TypeError):
        source = ""
    return {"source": hashlib.sha256(source.encode()).hexdigest()[:16]}


def _numbers(args: tuple[Argument, ...]) -> list[Any]:
    try:
        return [Argument.traced(argument.value) for argument in args]
    except ValueError:  # a dict whose keys cannot be sorted
        return []


def innermost(fun: Any) -> Any:
    """Returns the function inside any `functools.partial` and our own wrappers."""
    return innermost(fun.func) if callable(getattr(fun, "func", None)) else fun


def differences(saved: dict[str, Any], wanted: dict[str, Any], dtype: str) -> list[str]:
    """Describes the settings that differ. A setting that is newer than the file is skipped."""
    found = set()
    saved = dict.fromkeys(_NONE_IF_ABSENT) | saved
    knows_moves = saved.get("moves", {}).keys() & wanted.get("moves", {}).keys()
    for name in wanted.keys() & saved.keys() - ({"source"} if knows_moves else set()):
        old, new = saved[name], wanted[name]
        if name in _TRACES:
            same = all(old[release] == new[release] for release in old.keys() & new.keys())
            found |= set() if same else {_TRACES[name]}
        elif name == "arguments":
            found |= {entry for entry in old.keys() & new.keys() if old[entry] != new[entry]}
        elif isinstance(old, dict) and isinstance(new, dict):
            stem = "" if name == "in full" else f"{name}: "
            found |= {stem + entry for entry in differences(old, new, dtype)}
        elif name in (*_SAMPLED, "limits") and isinstance(old, list) and isinstance(new, list):
            found |= set() if are_close(old, new, dtype) else {"the objective or the constraints"}
        elif old != new:
            opaque = name in (*_OPAQUE, *_SAMPLED)
            found.add(name if opaque else f"{name} ({old} there, {new} here)")
    return sorted(found)


def tolerance(dtype: str) -> float:
    """Returns the relative tolerance for saved values. Another processor may round differently."""
    return 1e-5 if dtype == "float32" else 1e-11


def are_close(old: list[Any], new: list[Any], dtype: str) -> bool:
    return len(old) == len(new) and all(
        np.shape(a) == np.shape(b) and np.allclose(a, b, tolerance(dtype), 0, equal_nan=True)
        for a, b in zip(old, new, strict=True)
    )
