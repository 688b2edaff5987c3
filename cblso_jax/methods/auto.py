"""`auto`: chooses a search by the kind of problem."""

import functools
import math
from dataclasses import replace

from cblso_jax.core.algorithm import Algorithm, Arena
from cblso_jax.core.choosing import Choosing
from cblso_jax.methods.by_pairs import many_variables, noisy
from cblso_jax.methods.evolution.cma import SEPARABLE_ABOVE
from cblso_jax.methods.evolution.mirrored import mirrored_es
from cblso_jax.methods.evolution.under_noise import under_noise
from cblso_jax.methods.gradient.hopping import fitting
from cblso_jax.methods.gradient.with_walkers import Partner, with_walkers
from cblso_jax.methods.portfolio import as_partner as portfolio_as_partner
from cblso_jax.methods.portfolio import portfolio
from cblso_jax.methods.short_mixed import short_mixed
from cblso_jax.methods.surrogate.guided import guided
from cblso_jax.methods.surrogate.modelled import as_partner as modelled_as_partner
from cblso_jax.methods.surrogate.modelled import modelled
from cblso_jax.methods.swaps import portfolio_with_swaps
from cblso_jax.task.task import Task

_PORTFOLIO_UP_TO = 300  # variables
_FITTING_UP_TO = 300  # variables; each step solves a full matrix
# A model takes up to 0.2 ms for each evaluation, and helps most while they are few.
_GUIDED_EVALUATIONS, _GUIDED_VARIABLES = 2500, 40
_MODELLED_EVALUATIONS_A_VARIABLE, _MODELLED_VARIABLES = 1000, 20


def model_nanoseconds(variables: int) -> float:
    """What the quadratic model takes for an evaluation. `benchmarks/auto_cost.py` times it."""
    return 10_000 + 12 * variables**3


def _is_expensive(task: Task) -> bool:
    if task.expensive is not None:
        return task.expensive
    return (task.traced.nanoseconds or 0) >= model_nanoseconds(task.space.dim) / 2


def _choose(task: Task, evaluations: float | None) -> str:
    search = _by_values(task, evaluations)
    if task.noisy or task.constraints or task.space.integer is not None:
        return search
    if task.is_fit and task.space.dim <= _FITTING_UP_TO:
        return "fitting"
    if task.derivatives == "forward" and task.space.dim > _PORTFOLIO_UP_TO:
        return search  # that mode takes time and memory for each variable
    return f"{search}_with_gradients" if task.derivatives else search


def _by_values(task: Task, evaluations: float | None) -> str:
    space = task.space
    if task.noisy and not task.reports_least_seen:
        has_stages = space.dim <= SEPARABLE_ABOVE and evaluations != math.inf
        return "noisy" if has_stages else "many_variables"
    if space.dim > _PORTFOLIO_UP_TO:
        return "many_variables"
    planned = math.inf if evaluations is None else evaluations
    is_short = planned <= _GUIDED_EVALUATIONS and space.dim <= _GUIDED_VARIABLES
    # So few evaluations bound the guided search's work, so it needs no guess of their cost.
    is_short &= task.expensive is not False
    if space.categories:
        return "short_mixed" if is_short else "portfolio_with_swaps"
    if space.integer is not None and is_short and not task.constraints:
        return "short_mixed"
    if space.integer is not None and any(limit.two_sided for limit in task.constraints):
        return "portfolio_with_swaps"
    if space.integer is None and space.dim <= _MODELLED_VARIABLES and _is_expensive(task):
        is_few = planned <= _MODELLED_EVALUATIONS_A_VARIABLE * space.dim
        return "modelled" if is_few else "portfolio"
    return "portfolio"


# Saved work names its search, so each of these must stay. Only such work gets the last three.
_SEARCHES = (
    *(portfolio, portfolio_with_swaps, modelled, short_mixed, noisy, many_variables),
    with_walkers(portfolio, portfolio_as_partner),
    with_walkers(modelled, modelled_as_partner),
    with_walkers(many_variables, lambda arena: Partner(many_variables.build(arena))),
    fitting,
    *(guided, under_noise, mirrored_es),
)
_TRAITS = replace(portfolio.traits, derivatives_switch="derivatives")


@functools.partial(Choosing, traits=_TRAITS, searches=_SEARCHES, rule=_choose)
def auto(arena: Arena, *, derivatives: bool = True) -> Algorithm:
    """Chooses a search for the problem, usually basin hopping, CMA-ES and `adaptive_cblso`.

    It finds out within a run whether gradients help. It has other searches for noise, for over 300
    variables, and for integers and choices. Set `max_evaluations` to the budget that you mean to
    spend, since `auto` divides it among its stages.

    Args:
        derivatives: Whether to use the objective's derivatives, where it has them: for basin
            hopping, and for the Newton steps with which `minimize` and `solve` end.
    """
    return portfolio.build(arena)
