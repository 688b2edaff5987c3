"""Keeping users' pickles alive. A pickle names modules and classes, and private ones move."""

import collections
import importlib
import pkgutil
import sys
import types
from importlib.machinery import ModuleSpec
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
    "engine.exchange": "engine.host.ask_tell",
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
_PACKAGES = {"applications", "applications.dispatch", "baselines", "fronts", "lion", "search"}
_RENAMED = {"Fixed": "Static", "Given": "Argument", "Lessons": "SuccessHistory"}

# Classes that are gone or have other fields. These stand-ins only carry their contents.
_FIELDS = {
    "engine.exchange._Round": "held asked keys due",
    "lion.adaptive.Pride": "dens vacant order abandoned size cursor idle_rounds lessons tried "
    "leeway",
    "search.auto.Portfolio": "descent strategy pride descending descents others refined closing",
    "search.covariance.Strategy": "mean factor paths noise score batches filled age record idle "
    "ended",
}
_STAND_INS: dict[str, Any] = {"engine.exchange.Exchange": types.SimpleNamespace}
_STAND_INS |= {name: collections.namedtuple("Old", fields) for name, fields in _FIELDS.items()}


class _MovedModules:
    """An import hook. Python asks it only for modules that it has not found."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        if package != __package__ or (old not in _MOVED and old not in _PACKAGES):
            return None
        return ModuleSpec(name, self, is_package=old in _PACKAGES)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: types.ModuleType) -> None:
        old = module.__name__.partition(".")[2]

        def find(name: str) -> Any:
            if name.startswith("__") or old in _PACKAGES:
                raise AttributeError(name)
            now = importlib.import_module(f"{__package__}.{_MOVED[old]}")
            return _STAND_INS.get(f"{old}.{name}") or getattr(now, _RENAMED.get(name, name))

        vars(module)["__getattr__"] = find


def find_moved_modules() -> None:
    sys.meta_path.append(_MovedModules())


class _PublicName:
    def __init__(self, name: str) -> None:
        self.name = f"{__package__}:{name}"

    def __reduce__(self) -> tuple[Any, ...]:
        return pkgutil.resolve_name, (self.name,)


def by_public_name(name: str, state: Any) -> tuple[Any, ...]:
    """What `__reduce__` returns for a public class, so that the pickle names no private module."""
    return object.__new__, (_PublicName(name),), state
