"""Whether a run has ended, and why. Every entry point asks here."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cblso_jax.core.phases import BoundMethod
from cblso_jax.core.state import State
from cblso_jax.core.status import Code, Status
from cblso_jax.task.checks import is_traced


class Stopping(NamedTuple):
    """The rules that end a run, beside the limits of its optimizer.

    Attributes:
        target: A value to minimize; -inf for none.
        own_generations: The user's limit, if a clock sets the optimizer's.
    """

    target: Any = -np.inf
    stop_at_target: Any = True
    patience: Any = None
    own_generations: Any = None


def ending(
    bound: BoundMethod,
    state: State,
    stopping: Stopping,
    improved_at: Any = None,
    used_up: Any = None,
) -> Array:
    """Why the search ends at this state, between two generations. `Code.RUNNING` if it goes on.

    Args:
        improved_at: With `patience`, the generation of the last improvement.
        used_up: The code that a memory of the evaluated points gives, if there is one.
    """
    reasons = {}
    # Without a target, the runs of a `vmap` share their ending, and none needs a mask.
    if is_traced(stopping.target) or np.asarray(stopping.target) > -np.inf:
        reasons[Code.TARGET] = bound.has_reached(state, stopping.target) & stopping.stop_at_target
    if bound.task.space.sigma0 is not None:
        reasons[Code.DIVERGED] = bound.has_run_off(state)
    if (has_converged := bound.algorithm.has_converged) is not None:
        reasons[Code.CONVERGED] = has_converged(state.swarm)
    if used_up is not None:
        reasons |= {code: used_up == code.value for code in (Code.EXHAUSTED, Code.NOTHING_NEW)}
    is_timed = stopping.own_generations is not None
    if (limit := stopping.own_generations if is_timed else bound.generations) is not None:
        reasons[Code.GENERATIONS] = state.generation >= limit
    if stopping.patience is not None:
        reasons[Code.PATIENCE] = state.generation - improved_at >= stopping.patience
    reasons[Code.MAX_EVALUATIONS] = ~bound.is_due(0, state, jax.random.key(0))
    if is_timed:
        reasons[Code.MAX_SECONDS] = state.generation >= bound.generations
    return _first(jnp, reasons, Code.RUNNING.byte)


def status(xp: Any, ended: Any, state: State, reached: Any, flat: Any = None) -> Any:
    """The status that the user sees: why the search `ended`, unless its answer says more.

    Args:
        reached: Whether the answer meets the target.
        flat: Whether every value seen was the same, if that is known.
    """
    unfinished = Code.RUNNING, Code.CALLBACK, Code.INTERRUPTED
    reasons = {code: ended == code.value for code in unfinished}
    if state.violation is not None:
        reasons[Code.INFEASIBLE] = (state.violation > 0) & xp.isfinite(state.violation)
    reasons[Code.NO_FINITE_VALUE] = ~xp.isfinite(state.best_f)
    reasons |= {Code.TARGET: reached, Code.TARGET_BY_LUCK: ended == Code.TARGET.value}
    # With constraints, a constant objective may only ask for a feasible point.
    if flat is not None and state.violation is None:
        reasons[Code.FLAT] = flat
    return _first(xp, reasons, ended)


def status_in_own_loop(bound: BoundMethod, state: State, stopping: Stopping, ended: Any) -> Status:
    """The status of a state that comes with no record of its run."""
    return Status(status(jnp, ended, state, bound.has_reached(state, stopping.target)))


def _first(xp: Any, reasons: dict[Code, Any], otherwise: Any) -> Any:
    for code, holds in reversed(reasons.items()):
        otherwise = xp.where(holds, code.byte, otherwise)
    return otherwise
