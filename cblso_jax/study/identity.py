"""Whether a call's methods and problems are those whose runs a study's folder holds."""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from cblso_jax.compiler.static import Static
from cblso_jax.engine.checkpoints import inventory, signature
from cblso_jax.engine.checkpoints.digests import describe
from cblso_jax.entry.request import make_job
from cblso_jax.methods.lion.published import cblso
from cblso_jax.methods.rivals.pso import pso
from cblso_jax.results.result import Result
from cblso_jax.study import libraries, outside
from cblso_jax.study.pairs import Pair, bound, success_target
from cblso_jax.study.store import Results, Store
from cblso_jax.task.description import TASK_OPTIONS
from cblso_jax.version import __version__

_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"
_SHARED = "population", "generations", "max_evaluations", "seed", "stop_at_success", "dtype", "host"
_SHORTEST = {"population": 4, "generations": 1, "max_evaluations": None}


class Identity:
    """Compares a call with the store's entries, and enters what the store has no runs of."""

    def __init__(self, store: Store, pairs: list[Pair]) -> None:
        self._store, self._pairs, self._settings = store, pairs, pairs[0].settings
        self._inventories: dict[str, inventory.Inventory] = {}

    def claim(self) -> Results:
        """Returns the saved runs of this call's pairs. Raises if they are of another study."""
        store, settings = self._store, self._settings
        saved = store.finished()
        shared = {name: settings[name] for name in _SHARED}
        if settings["stop_at_success"]:  # otherwise the curves serve any tolerance
            shared["success_tolerance"] = settings["success_tolerance"]
        if changed := self._differences(store.settings if saved else {}, shared):
            self._refuse(changed, "Use those settings to resume it, or another folder.")
        store.settings |= shared
        by_problem = {pair.names[0]: pair for pair in self._pairs}
        by_method = {pair.names[1]: pair for pair in self._pairs}
        for name, pair in by_problem.items():
            changed += self._problem(pair, [a for names, a in saved.items() if names[0] == name])
        for name, pair in by_method.items():
            changed += self._method(pair, any(names[1] == name for names in saved))
        for pair in self._pairs:
            changed += self._pair(pair, pair.names in saved)
        if changed:
            self._refuse(changed, "Give what you changed a new label, or use another folder.")
        own = {pair.names: saved[pair.names] for pair in self._pairs if pair.names in saved}
        self._warn_of_other_releases(own)
        return own

    def watch(self, pair: Pair) -> bool:
        """Notes what the pair's functions change themselves, such as a count of their calls.

        Returns whether that is news.
        """
        is_news = False
        for key, roots in self._roots(pair).items():
            entry = self._store.inventories[key]
            moved = inventory.moved(self._inventories[key], self._take(roots))
            is_news |= not moved <= set(entry["moving"])
            entry["moving"] = sorted(moved.union(entry["moving"]))
        return is_news

    def _problem(self, pair: Pair, results: list[Result]) -> list[str]:
        key, entries = f"problem {pair.names[0]}", self._store.settings
        changed = self._edits(key, pair, bool(results))
        wanted = _problem_signature(pair, pso, {})
        if not results:
            entries[key] = wanted
            return []
        found = self._differences(entries[key], wanted)
        if not any(not self._differences(entries[key], a) for a in self._older_forms(pair, found)):
            changed += [f"{key}: {entry}" for entry in found]
        if key in self._roots(pair) and not changed and _gives_other_value(pair, results[0]):
            changed.append(f"{key}: its values")
        return changed

    def _older_forms(self, pair: Pair, mismatch: list[str]) -> Iterator[dict[str, Any]]:
        """Up to 0.3, a problem was saved as the first method saw it: padded, with its options."""
        if mismatch:
            names = pair.names[0], self._store.settings["methods"][0]
            for first in (a for a in self._pairs if a.names == names and a.optimizer):
                yield _problem_signature(first, first.method, first.options)
            yield _problem_signature(pair, cblso, {})

    def _method(self, pair: Pair, has_runs: bool) -> list[str]:
        key, wanted = f"method {pair.names[1]}", _method_signature(pair)
        changed = self._edits(key, pair, has_runs)
        if _has_users_code(pair):
            size = pair.optimizer.task.space.dim  # type: ignore[union-attr]
            size = self._store.settings[key].get("size", size) if has_runs else size
            wanted |= {"size": size} | _on_plain_box(pair, size)
        if not has_runs:
            self._store.settings[key] = wanted
        found = self._differences({"outside": False} | self._store.settings[key], wanted)
        return changed + [f"{key}: {entry}" for entry in found]

    def _pair(self, pair: Pair, has_runs: bool) -> list[str]:
        """A method's trace depends on the problem's size. Its options may change the problem."""
        (problem, method), entries = pair.names, self._store.settings
        own = _computed(pair.optimizer) if _has_users_code(pair) else {}
        key = f"problem {problem} for {method}"
        wanted = {}
        if pair.optimizer and pair.options.keys() & TASK_OPTIONS:
            wanted[key] = _problem_signature(pair, pair.method, pair.options)
        if not has_runs:
            entries |= wanted
            self._store.pairs.setdefault(problem, {})[method] = own | {"release": __version__}
        found = self._differences(self._saved_pair(pair), own)
        return self._differences(entries, wanted) + [f"method {method}: {a}" for a in found]

    def _saved_pair(self, pair: Pair) -> dict[str, Any]:
        return self._store.pairs.get(pair.names[0], {}).get(pair.names[1], {})

    def _roots(self, pair: Pair) -> dict[str, dict[str, Any]]:
        """The plain Python of a pair, which no trace shows, by the key of its entry."""
        found: dict[str, Any] = {}
        if self._settings["host"] and libraries.standard_name(pair.problem) is None:
            parts = {a: getattr(pair.problem, a, None) for a in ("fun", "constraints", "args")}
            found[f"problem {pair.names[0]}"] = parts
        if pair.optimizer is None:
            found[f"method {pair.names[1]}"] = {"method": pair.method, "options": pair.options}
        return found

    def _edits(self, key: str, pair: Pair, has_runs: bool) -> list[str]:
        if (roots := self._roots(pair).get(key)) is None:
            return []
        now = self._inventories[key] = self._take(roots)
        if not has_runs or key not in self._store.inventories:
            self._store.inventories[key] = {"python": _PYTHON, "digests": now, "moving": []}
        old = self._store.inventories[key]
        if old["python"] != _PYTHON:
            _warn_unseen(key, f"under Python {old['python']}")
        # An object of a compiled library has one opaque state, for its settings and its seed.
        for path in [a for a in old["moving"] if ".state" in a and key.startswith("method")][:1]:
            warnings.warn(
                f"The {key} changes {path.partition('.state')[0]} when it runs, so an edit to that "
                "object cannot be seen. Make the object inside the function.",
                stacklevel=6,
            )
        paths = inventory.edits(old["digests"], now, old["moving"], old["python"] == _PYTHON)
        return [f"{key}: {', '.join(paths[:3])}"] if paths else []

    def _take(self, roots: dict[str, Any]) -> inventory.Inventory:
        return inventory.take(roots, self._store.folder)

    def _warn_of_other_releases(self, saved: Results) -> None:
        pairs = [pair for pair in self._pairs if pair.names in saved and pair.optimizer]
        for name in dict.fromkeys(
            pair.names[1]
            for pair in pairs
            if _has_users_code(pair)
            and signature.RELEASES not in self._saved_pair(pair).get("moves", {})
        ):
            _warn_unseen(f"method {name}", "under another release of JAX or cblso-jax")
        for pair in pairs:
            task, result = pair.optimizer.task, saved[pair.names]  # type: ignore[union-attr]
            if result.fun_error is None and task.noisy and not task.reports_least_seen:
                fault = (
                    "reported the least value seen, which under noise is luck. For measured "
                    "values, use a new folder"
                )
            elif (
                len(result.best_f) < self._settings["runs"]
                and self._saved_pair(pair).get("release") != __version__
            ):
                fault = "may have searched otherwise than the one that adds runs to them now"
            else:
                continue
            where = f"The saved runs on {pair.names[0]}"
            warnings.warn(f"{where} are from a release that {fault}.", stacklevel=4)
            return

    def _differences(self, saved: dict[str, Any], wanted: dict[str, Any]) -> list[str]:
        return signature.differences(saved, wanted, self._settings["dtype"])

    def _refuse(self, changed: list[str], remedy: str) -> None:
        listed = "; ".join(list(dict.fromkeys(changed))[:5])
        raise ValueError(
            f"The study in {self._store.folder} has other settings: {listed}. {remedy}"
        )


def _warn_unseen(key: str, when: str) -> None:
    warnings.warn(
        f"The runs of the {key} were saved {when}, so an edit to its helpers cannot be seen. If "
        "you made one, give it a new label.",
        stacklevel=6,
    )


def _problem_signature(pair: Pair, method: Any, options: dict[str, Any]) -> dict[str, Any]:
    settings = pair.settings if method is pair.method and options else pair.settings | _SHORTEST
    with warnings.catch_warnings(action="ignore"):  # the pair's own check gave them
        job = make_job(bound(method, options, pair.problem, settings), 0)
    marks = {"success": success_target(pair.problem), "name": libraries.standard_name(pair.problem)}
    with jax.enable_x64(job.optimizer.task.space.lower.dtype == np.float64):
        return signature.problem_signature(job, pair.settings["host"]) | marks


def _method_signature(pair: Pair) -> dict[str, Any]:
    if pair.optimizer is None:  # its inventory has its options
        return {"name": outside.name_of(pair.method), "outside": True}
    listed = sorted(pair.options.items())
    # Leave out text with a memory address, which differs in every process. The text alone is not
    # enough either, because a long array's is cut short.
    text = {} if " at 0x" in repr(listed) else {"options": repr(listed)}
    marks = {"name": pair.method.name, "outside": False, "values": describe(listed)}
    return marks | text | signature.method_source(pair.method)


def _has_users_code(pair: Pair) -> bool:
    return pair.optimizer is not None and pair.optimizer.has_users_code


def _computed(optimizer: Any) -> dict[str, Any]:
    # The trace takes floats and arrays as its inputs, so it does not hold their values.
    numbers = {k: describe(a) for k, a in optimizer.parameters.items() if not isinstance(a, Static)}
    return signature.moves_signature(optimizer) | {"parameters": numbers}


def _on_plain_box(pair: Pair, variables: int) -> dict[str, Any]:
    """What the method computes, whichever problems a call has. Not every method takes this box."""
    options = {name: a for name, a in pair.options.items() if name not in TASK_OPTIONS}
    box = SimpleNamespace(fun=jnp.sum, lower=np.full(variables, -1.0), upper=1.0)
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
        return _computed(bound(pair.method, options, box, pair.settings))
    return {}


def _gives_other_value(pair: Pair, result: Result) -> bool:
    """A file that the function reads may have changed. A random function's value shows nothing."""
    problem, is_random = pair.problem, (result.status == "check_failed").any()
    if is_random or result.fun_error is not None or not np.isfinite(result.fun):
        return False
    with contextlib.suppress(Exception):
        args = getattr(problem, "args", None) or ()
        now = float(problem.fun(result.x, *(args if type(args) is tuple else (args,))))
        return not np.isclose(now, result.fun, rtol=1e-5, atol=1e-12)
    return False
