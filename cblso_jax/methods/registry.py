"""The built-in methods, by name."""

from cblso_jax.core.method import Method
from cblso_jax.methods.auto import auto
from cblso_jax.methods.evolution.cma import cma_es
from cblso_jax.methods.evolution.mirrored import mirrored_es
from cblso_jax.methods.gradient.hopping import basin_hopping
from cblso_jax.methods.gradient.lbfgs import lbfgs
from cblso_jax.methods.lion.adaptive import adaptive_cblso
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
from cblso_jax.task.checks import unknown

_OWN = cblso, lso, clso, blso, adaptive_cblso, auto
_RIVALS = ga, pso, abc, cs, gsa, gwo, aso, sma, fdr_pso, fips, clpso, jde, sade, tlbo, etlbo, bsa
_OTHERS = cma_es, mirrored_es, lbfgs, basin_hopping
METHODS = {m.name: m for m in (*_OWN, *_OTHERS, *_RIVALS, de, lshade, jso)}
FOR_FRONTS = {m.name: m for m in (pareto_lions, nsga2)}


def get_method(method: str | Method, several_objectives: bool | None = False) -> Method:
    """With `None`, the method may be for one objective or for several."""
    if isinstance(method, str):
        found = (METHODS | FOR_FRONTS).get(method.strip().lower().replace("-", "_"))
        if found is None:
            raise ValueError(
                unknown("method", method, FOR_FRONTS if several_objectives else METHODS)
            )
        method = found
    if not isinstance(method, Method):
        raise TypeError(f"method must be a name, or a function decorated with Method: {method!r}.")
    if method.traits.several_objectives and several_objectives is False:
        raise ValueError(f"{method.name} is for several objectives: call pareto.")
    if several_objectives and not method.traits.several_objectives:
        raise ValueError(
            f"{method.name} is for one objective. pareto takes {' or '.join(FOR_FRONTS)}."
        )
    return method
