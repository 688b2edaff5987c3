"""The private modules and classes that a pickle of 0.2 names."""

import collections
import functools
import importlib
import sys
import types
from typing import Any

# The modules that a pickle of 0.2 may name, and where their contents are now.
_MOVED = {
    "applications.dispatch.rules_result": "hydropower.rules.result",
    "applications.dispatch.solver": "hydropower.solver",
    "core.constraints": "task.constraints",
    "core.space": "task.space",
    "core.static": "task.argument",
    "core.task": "task.task",
    "core.variables": "task.variables",
    "engine.exchange": "engine.host.rounds",
    "engine.job": "engine.jobs",
    "fronts.lions": "methods.multiobjective.lions",
    "fronts.method": "methods.multiobjective.dominance",
    "fronts.nsga2": "methods.multiobjective.nsga2",
    "lion.adaptive": "methods.lion.adaptive",
    "lion.learning": "methods.lion.adaptation",
    "lion.published": "methods.lion.published",
    "lion.roles": "methods.lion.roles",
    "search.auto": "methods.auto",
    "search.cma": "methods.evolution.cma",
    "search.covariance": "methods.evolution.covariance",
    "search.descent": "calculus.descent",
    "wrappers": "methods.lion.mutations",
}
_RIVALS = "abc aso bsa clpso cs etlbo fdr_pso fips ga gsa gwo jde pso sade shared sma tlbo"
_MOVED |= {f"baselines.{name}": f"methods.rivals.{name}" for name in _RIVALS.split()}
_RENAMED = {
    "Fixed": "Static",
    "Given": "Argument",
    "Lessons": "SuccessHistory",
    "Limits": "Constraint",
}

# Classes that are gone or have other fields. These stand-ins only carry their contents.
_FIELDS = {
    "engine.exchange._Round": "held asked keys due",
    "engine.job.Run": "state active evaluations_to_target improved_at timed_out members history "
    "history_evaluations",
    "engine.job.Single": "job key",
    "lion.adaptive.Pride": "dens vacant order abandoned size cursor idle_rounds lessons tried "
    "leeway",
    "search.auto.Portfolio": "descent strategy pride descending descents others refined closing",
    "search.covariance.Strategy": "mean factor paths noise score batches filled age record idle "
    "ended",
}
_STAND_INS: dict[str, Any] = dict.fromkeys(
    ("engine.exchange.Exchange", "engine.job.Job"), types.SimpleNamespace
)
_STAND_INS |= {name: collections.namedtuple("Old", fields) for name, fields in _FIELDS.items()}


def add_moved_modules() -> None:
    """Puts a stand-in for each old module where `pickle` looks first.

    Their packages get none, so nothing else, such as `cblso_jax.fronts`, can be imported.
    """
    for old in _MOVED:
        module = types.ModuleType(f"cblso_jax.{old}")
        vars(module)["__getattr__"] = functools.partial(_find, old)
        sys.modules[module.__name__] = module


def _find(old: str, name: str) -> Any:
    if name.startswith("__"):
        raise AttributeError(name)
    if stand_in := _STAND_INS.get(f"{old}.{name}"):
        return stand_in
    return getattr(importlib.import_module(f"cblso_jax.{_MOVED[old]}"), _RENAMED.get(name, name))
