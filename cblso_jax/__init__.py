"""Lion swarm optimization in JAX. Start with `minimize`."""

import importlib
from typing import TYPE_CHECKING, Any

from cblso_jax.baselines.abc import abc
from cblso_jax.baselines.aso import aso
from cblso_jax.baselines.cs import cs
from cblso_jax.baselines.ga import ga
from cblso_jax.baselines.gsa import gsa
from cblso_jax.baselines.gwo import gwo
from cblso_jax.baselines.pso import pso
from cblso_jax.baselines.sma import sma
from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.constraints import Equality
from cblso_jax.core.draws import Draws
from cblso_jax.core.method import Method
from cblso_jax.core.optimizer import Info, Optimizer, State
from cblso_jax.core.score import Score, Scored
from cblso_jax.entry.ask_tell import AskTell
from cblso_jax.entry.minimize import Interrupted, minimize
from cblso_jax.entry.solve import solve
from cblso_jax.lion.adaptive import adaptive_cblso
from cblso_jax.lion.published import blso, cblso, clso, lso
from cblso_jax.results.result import Result, load
from cblso_jax.version import __version__

if TYPE_CHECKING:
    from cblso_jax.study.audit import centre_bias
    from cblso_jax.study.experiment import compare, load_study
    from cblso_jax.study.study import Study

__all__ = [
    "Algorithm",
    "Arena",
    "AskTell",
    "Draws",
    "Equality",
    "Info",
    "Interrupted",
    "Method",
    "Optimizer",
    "Phase",
    "Result",
    "Score",
    "Scored",
    "State",
    "Study",
    "Turn",
    "__version__",
    "abc",
    "adaptive_cblso",
    "aso",
    "blso",
    "cblso",
    "centre_bias",
    "clso",
    "compare",
    "cs",
    "ga",
    "gsa",
    "gwo",
    "load",
    "load_study",
    "lso",
    "minimize",
    "pso",
    "sma",
    "solve",
]

# These need pandas and SciPy's statistics, which take a second to import.
_ON_DEMAND = {
    "Study": "study",
    "centre_bias": "audit",
    "compare": "experiment",
    "load_study": "experiment",
}


def __getattr__(name: str) -> Any:
    if name not in _ON_DEMAND:
        raise AttributeError(f"module 'cblso_jax' has no attribute {name!r}")
    return getattr(importlib.import_module(f"cblso_jax.study.{_ON_DEMAND[name]}"), name)
