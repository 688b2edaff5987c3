"""An `AskTell` that an earlier release saved or pickled."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from cblso_jax.legacy.rules import choice_of_0_2, choice_of_0_3, in_listed_order
from cblso_jax.task.task import Task
from cblso_jax.task.variables import Variables

_ATTRIBUTES_OF_0_2 = {"_space", "_exchange", "_reads_margins", "_constrained", "_entries"}


class OldSearch(NamedTuple):
    """The parts of a search that 0.2 pickled, with flat points."""

    optimizer: Any
    seed: Any
    target: Any
    space: Any
    constraints: int | None
    phase: int
    held: Any
    state_version: int = 2

    def form(self, form: Any) -> Any:
        return Variables(in_listed_order(form.tree)) if isinstance(form, Variables) else form


def from_pickle_of_0_2(attributes: dict[str, Any]) -> tuple[OldSearch, dict[str, Any]]:
    """The search, and the attributes that are not ours. `modules.py` has its classes."""

    def flat(state: Any) -> Any:
        leaves = jax.tree.leaves(state.best_x)
        return state._replace(best_x=np.concatenate([np.ravel(leaf) for leaf in leaves]))

    machine = attributes["_exchange"]
    job, (run, state, asked) = machine._single.job, machine._round.held
    held = run and run._replace(state=flat(run.state)), state and flat(state), asked
    told = attributes["_space"], attributes["_entries"], machine._phase, held
    others = {name: attributes[name] for name in attributes.keys() - _ATTRIBUTES_OF_0_2}
    return OldSearch(job.optimizer, job.seed, job.target, *told), others


def rule_of(header: dict[str, Any]) -> Callable[[Task, int | None], str]:
    """How `auto` chose the search of this file. Only newer files name it."""
    if header.get("search"):
        return lambda task, evaluations: header["search"]
    return choice_of_0_3 if header.get("chooses") else choice_of_0_2
