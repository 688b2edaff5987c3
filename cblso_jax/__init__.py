"""Lion swarm optimization in JAX. Start with `minimize`."""

import importlib
import importlib.util
from typing import TYPE_CHECKING, Any

from cblso_jax.version import __version__

if TYPE_CHECKING:
    from cblso_jax.applications.dispatch.report import cascade_report, dispatch_report
    from cblso_jax.applications.dispatch.rules import fit_rules
    from cblso_jax.applications.dispatch.rules_result import FittedRules, rules_report
    from cblso_jax.applications.dispatch.solver import dispatch
    from cblso_jax.applications.dispatch.trade_off import firm_power_trade_off
    from cblso_jax.applications.paper.rerun import rerun_paper
    from cblso_jax.baselines.abc import abc
    from cblso_jax.baselines.aso import aso
    from cblso_jax.baselines.bsa import bsa
    from cblso_jax.baselines.clpso import clpso
    from cblso_jax.baselines.cs import cs
    from cblso_jax.baselines.etlbo import etlbo
    from cblso_jax.baselines.fdr_pso import fdr_pso
    from cblso_jax.baselines.fips import fips
    from cblso_jax.baselines.ga import ga
    from cblso_jax.baselines.gsa import gsa
    from cblso_jax.baselines.gwo import gwo
    from cblso_jax.baselines.jde import jde
    from cblso_jax.baselines.pso import pso
    from cblso_jax.baselines.sade import sade
    from cblso_jax.baselines.sma import sma
    from cblso_jax.baselines.tlbo import tlbo
    from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
    from cblso_jax.core.constraints import Equality
    from cblso_jax.core.draws import Draws
    from cblso_jax.core.method import Method
    from cblso_jax.core.optimizer import Info, Optimizer, State
    from cblso_jax.core.score import Score, Scored
    from cblso_jax.core.variables import Choice, Integer, Real
    from cblso_jax.entry.animation import animate
    from cblso_jax.entry.ask_tell import AskTell
    from cblso_jax.entry.minimize import Interrupted, minimize
    from cblso_jax.entry.pareto import pareto
    from cblso_jax.entry.scipy_method import scipy_method
    from cblso_jax.entry.solve import solve
    from cblso_jax.fronts.lions import pareto_lions
    from cblso_jax.fronts.nsga2 import nsga2
    from cblso_jax.lion.adaptive import adaptive_cblso
    from cblso_jax.lion.published import blso, cblso, clso, lso
    from cblso_jax.results.fronts import Fronts
    from cblso_jax.results.loading import load
    from cblso_jax.results.result import Result
    from cblso_jax.search.auto import auto
    from cblso_jax.search.cma import cma_es
    from cblso_jax.study.audit import centre_bias
    from cblso_jax.study.experiment import compare, load_study
    from cblso_jax.study.study import Study
    from cblso_jax.wrappers import with_boundary_mutation, with_chaotic_mutation

__all__ = [
    "Algorithm",
    "Arena",
    "AskTell",
    "Choice",
    "Draws",
    "Equality",
    "FittedRules",
    "Fronts",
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
    "Study",
    "Turn",
    "__version__",
    "abc",
    "adaptive_cblso",
    "animate",
    "aso",
    "auto",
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
    "load",
    "load_study",
    "lso",
    "minimize",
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
    "applications.dispatch.report": "cascade_report dispatch_report",
    "applications.dispatch.rules": "fit_rules",
    "applications.dispatch.rules_result": "FittedRules rules_report",
    "applications.dispatch.solver": "dispatch",
    "applications.dispatch.trade_off": "firm_power_trade_off",
    "applications.paper.rerun": "rerun_paper",
    "baselines.abc": "abc",
    "baselines.aso": "aso",
    "baselines.fdr_pso": "fdr_pso",
    "baselines.fips": "fips",
    "baselines.clpso": "clpso",
    "baselines.jde": "jde",
    "baselines.sade": "sade",
    "baselines.tlbo": "tlbo",
    "baselines.etlbo": "etlbo",
    "baselines.bsa": "bsa",
    "baselines.cs": "cs",
    "baselines.ga": "ga",
    "baselines.gsa": "gsa",
    "baselines.gwo": "gwo",
    "baselines.pso": "pso",
    "baselines.sma": "sma",
    "core.algorithm": "Algorithm Arena Phase Turn",
    "core.constraints": "Equality",
    "core.draws": "Draws",
    "core.method": "Method",
    "core.optimizer": "Info Optimizer State",
    "core.score": "Score Scored",
    "core.variables": "Choice Integer Real",
    "entry.animation": "animate",
    "entry.ask_tell": "AskTell",
    "entry.minimize": "Interrupted minimize",
    "entry.pareto": "pareto",
    "entry.scipy_method": "scipy_method",
    "entry.solve": "solve",
    "fronts.lions": "pareto_lions",
    "fronts.nsga2": "nsga2",
    "lion.adaptive": "adaptive_cblso",
    "lion.published": "blso cblso clso lso",
    "results.fronts": "Fronts",
    "results.loading": "load",
    "results.result": "Result",
    "search.auto": "auto",
    "search.cma": "cma_es",
    "study.audit": "centre_bias",
    "study.experiment": "compare load_study",
    "study.study": "Study",
    "wrappers": "with_boundary_mutation with_chaotic_mutation",
}
_MODULE_OF = {name: module for module, names in _NAMES.items() for name in names.split()}

if not TYPE_CHECKING:  # or a type checker would accept any misspelt name

    def __getattr__(name: str) -> Any:
        if name in _MODULE_OF:
            module = importlib.import_module(f"{__name__}.{_MODULE_OF[name]}")
            return globals().setdefault(name, getattr(module, name))
        if (
            name.isidentifier()
            and name[0] != "_"
            and importlib.util.find_spec(f"{__name__}.{name}")
        ):
            return importlib.import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
