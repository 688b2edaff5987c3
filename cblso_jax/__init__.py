"""Lion swarm optimization in JAX. Start with `minimize`."""

import importlib
import pkgutil
from typing import TYPE_CHECKING, Any

from cblso_jax.legacy.modules import add_moved_modules
from cblso_jax.version import __version__

if TYPE_CHECKING:
    from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
    from cblso_jax.core.draws import Draws
    from cblso_jax.core.method import Method
    from cblso_jax.core.optimizer import Optimizer
    from cblso_jax.core.score import Score, Scored
    from cblso_jax.core.state import Info, State
    from cblso_jax.entry.animation import animate
    from cblso_jax.entry.ask_tell import AskTell
    from cblso_jax.entry.least_squares import least_squares
    from cblso_jax.entry.loading import load
    from cblso_jax.entry.minimize import Interrupted, minimize
    from cblso_jax.entry.pareto import pareto
    from cblso_jax.entry.scipy_method import scipy_method
    from cblso_jax.entry.solve import solve
    from cblso_jax.entry.strategy import Strategy
    from cblso_jax.hydropower.reports.writing import cascade_report, dispatch_report
    from cblso_jax.hydropower.rules.fitting import fit_rules
    from cblso_jax.hydropower.rules.result import FittedRules, rules_report
    from cblso_jax.hydropower.solver import dispatch
    from cblso_jax.hydropower.trade_off import firm_power_trade_off
    from cblso_jax.methods.auto import auto
    from cblso_jax.methods.evolution.cma import cma_es
    from cblso_jax.methods.evolution.mirrored import mirrored_es
    from cblso_jax.methods.gradient.hopping import basin_hopping
    from cblso_jax.methods.gradient.lbfgs import lbfgs
    from cblso_jax.methods.lion.adaptive import adaptive_cblso
    from cblso_jax.methods.lion.mutations import with_boundary_mutation, with_chaotic_mutation
    from cblso_jax.methods.lion.parts import Hunt
    from cblso_jax.methods.lion.published import blso, cblso, clso, lso
    from cblso_jax.methods.multiobjective.lions import pareto_lions
    from cblso_jax.methods.multiobjective.nsga2 import nsga2
    from cblso_jax.methods.rivals.abc import abc
    from cblso_jax.methods.rivals.aso import aso
    from cblso_jax.methods.rivals.bsa import bsa
    from cblso_jax.methods.rivals.clpso import clpso
    from cblso_jax.methods.rivals.cs import cs
    from cblso_jax.methods.rivals.de import de
    from cblso_jax.methods.rivals.etlbo import etlbo
    from cblso_jax.methods.rivals.fdr_pso import fdr_pso
    from cblso_jax.methods.rivals.fips import fips
    from cblso_jax.methods.rivals.ga import ga
    from cblso_jax.methods.rivals.gsa import gsa
    from cblso_jax.methods.rivals.gwo import gwo
    from cblso_jax.methods.rivals.jde import jde
    from cblso_jax.methods.rivals.lshade import jso, lshade
    from cblso_jax.methods.rivals.pso import pso
    from cblso_jax.methods.rivals.sade import sade
    from cblso_jax.methods.rivals.sma import sma
    from cblso_jax.methods.rivals.tlbo import tlbo
    from cblso_jax.results.fronts import Fronts
    from cblso_jax.results.result import Result
    from cblso_jax.study.audit import centre_bias
    from cblso_jax.study.experiment import compare, load_study
    from cblso_jax.study.paper.rerun import rerun_paper
    from cblso_jax.study.study import Study
    from cblso_jax.task.choice import Choice
    from cblso_jax.task.constraints import Equality
    from cblso_jax.task.kinds import Integer, Real

__all__ = [
    "Algorithm",
    "Arena",
    "AskTell",
    "Choice",
    "Draws",
    "Equality",
    "FittedRules",
    "Fronts",
    "Hunt",
    "Info",
    "Integer",
    "Interrupted",
    "Method",
    "Optimizer",
    "Phase",
    "Real",
    "Result",
    "Score",
    "Scored",
    "State",
    "Strategy",
    "Study",
    "Turn",
    "__version__",
    "abc",
    "adaptive_cblso",
    "animate",
    "aso",
    "auto",
    "basin_hopping",
    "blso",
    "bsa",
    "cascade_report",
    "cblso",
    "centre_bias",
    "clpso",
    "clso",
    "cma_es",
    "compare",
    "cs",
    "de",
    "dispatch",
    "dispatch_report",
    "etlbo",
    "fdr_pso",
    "fips",
    "firm_power_trade_off",
    "fit_rules",
    "ga",
    "gsa",
    "gwo",
    "jde",
    "jso",
    "lbfgs",
    "least_squares",
    "load",
    "load_study",
    "lshade",
    "lso",
    "minimize",
    "mirrored_es",
    "nsga2",
    "pareto",
    "pareto_lions",
    "pso",
    "rerun_paper",
    "rules_report",
    "sade",
    "scipy_method",
    "sma",
    "solve",
    "tlbo",
    "with_boundary_mutation",
    "with_chaotic_mutation",
]

# Imported on first use: JAX and pandas take a second each, and `cblso --help` needs neither.
_NAMES = {
    "hydropower.reports.writing": "cascade_report dispatch_report",
    "hydropower.rules.fitting": "fit_rules",
    "hydropower.rules.result": "FittedRules rules_report",
    "hydropower.solver": "dispatch",
    "hydropower.trade_off": "firm_power_trade_off",
    "study.paper.rerun": "rerun_paper",
    "methods.rivals.abc": "abc",
    "methods.rivals.aso": "aso",
    "methods.rivals.fdr_pso": "fdr_pso",
    "methods.rivals.fips": "fips",
    "methods.rivals.clpso": "clpso",
    "methods.rivals.jde": "jde",
    "methods.rivals.de": "de",
    "methods.rivals.lshade": "jso lshade",
    "methods.rivals.sade": "sade",
    "methods.rivals.tlbo": "tlbo",
    "methods.rivals.etlbo": "etlbo",
    "methods.rivals.bsa": "bsa",
    "methods.rivals.cs": "cs",
    "methods.rivals.ga": "ga",
    "methods.rivals.gsa": "gsa",
    "methods.rivals.gwo": "gwo",
    "methods.rivals.pso": "pso",
    "methods.rivals.sma": "sma",
    "core.algorithm": "Algorithm Arena Phase Turn",
    "task.constraints": "Equality",
    "core.draws": "Draws",
    "core.method": "Method",
    "core.optimizer": "Optimizer",
    "core.state": "Info State",
    "core.score": "Score Scored",
    "task.choice": "Choice",
    "task.kinds": "Integer Real",
    "entry.animation": "animate",
    "entry.ask_tell": "AskTell",
    "entry.least_squares": "least_squares",
    "entry.minimize": "Interrupted minimize",
    "entry.pareto": "pareto",
    "entry.scipy_method": "scipy_method",
    "entry.solve": "solve",
    "entry.strategy": "Strategy",
    "methods.multiobjective.lions": "pareto_lions",
    "methods.multiobjective.nsga2": "nsga2",
    "methods.lion.adaptive": "adaptive_cblso",
    "methods.lion.parts": "Hunt",
    "methods.lion.published": "blso cblso clso lso",
    "results.fronts": "Fronts",
    "entry.loading": "load",
    "results.result": "Result",
    "methods.auto": "auto",
    "methods.gradient.hopping": "basin_hopping",
    "methods.gradient.lbfgs": "lbfgs",
    "methods.evolution.cma": "cma_es",
    "methods.evolution.mirrored": "mirrored_es",
    "study.audit": "centre_bias",
    "study.experiment": "compare load_study",
    "study.study": "Study",
    "methods.lion.mutations": "with_boundary_mutation with_chaotic_mutation",
}
_MODULE_OF = {name: module for module, names in _NAMES.items() for name in names.split()}

if not TYPE_CHECKING:  # or a type checker would accept any misspelt name

    def __getattr__(name: str) -> Any:
        if name in _MODULE_OF:
            module = importlib.import_module(f"{__name__}.{_MODULE_OF[name]}")
            return globals().setdefault(name, getattr(module, name))
        if not name.startswith("_") and name in {a.name for a in pkgutil.iter_modules(__path__)}:
            return importlib.import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


add_moved_modules()


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
