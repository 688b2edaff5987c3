"""Work that an earlier release began is finished by that release's rules."""

import math
import warnings
from dataclasses import replace
from typing import Any, NamedTuple

from cblso_jax.core.method import Method
from cblso_jax.legacy.starts import with_start_of_0_3
from cblso_jax.task import checks
from cblso_jax.task.choice import Choice
from cblso_jax.task.task import Task
from cblso_jax.task.trees import map_in_order


class Rules(NamedTuple):
    """`version` is the format of the checkpoint with which the work began; `None` for new work."""

    version: int | None

    def method(self, method: Method) -> Method:
        if self.version is None or self.version > 3:
            return method
        return method.choosing_by(choice_of_0_3 if self.version == 3 else choice_of_0_2)

    def options(self, options: dict[str, Any]) -> dict[str, Any]:
        if self.version is None or self.version > 3:
            return options
        options = with_start_of_0_3(options)
        if not self._is_before_0_3 or options.get("bounds") is None:
            return options
        return options | {"bounds": in_listed_order(options["bounds"])}

    def task(self, task: Task) -> Task:
        """Up to 0.3, `keep_feasible` had no effect. Before, no candidates were kept to measure."""
        if task.keeps_feasible and self.version is not None and self.version <= 3:
            checks.ignored("keep_feasible", "this checkpoint is from a release that lacked it")
            free = tuple(replace(constraint, kept=(False,)) for constraint in task.constraints)
            task = replace(task, constraints=free, keeps_feasible=False)
        if not self._is_before_0_3:
            return task
        if task.noisy and not task.several_objectives:
            warnings.warn(
                "This checkpoint is from a release that reported the least value seen, and so does "
                "its result. Under noise that is luck. To measure it, pass the result as "
                "start_from.",
                stacklevel=6,
            )
        return replace(task, reports_least_seen=True)

    @property
    def _is_before_0_3(self) -> bool:
        return self.version is not None and self.version < 3


def first_version(header: dict[str, Any]) -> int:
    """The format of the checkpoint with which the work of this one began."""
    return header.get("begun_in_version", 2 if header.get("from_before_0_3") else header["version"])


def in_listed_order(bounds: Any) -> Any:
    """Before 0.3, every `Choice` had the order of its list."""
    return map_in_order(lambda a: replace(a, ordered=True) if isinstance(a, Choice) else a, bounds)


def choice_of_0_2(task: Task, evaluations: int | None) -> str:
    return "portfolio"


def choice_of_0_3(task: Task, evaluations: int | None) -> str:
    space, planned = task.space, math.inf if evaluations is None else evaluations
    if task.noisy and not task.reports_least_seen:
        return "mirrored_es" if space.dim > 100 else "under_noise"
    is_short = planned <= 2500 and space.dim <= 40
    if space.categories:
        return "guided" if is_short else "portfolio_with_swaps"
    if space.integer is not None and is_short and not task.constraints:
        return "guided"
    if space.integer is None and task.traced.worth_skipping and space.dim <= 20:
        return "modelled" if planned <= 1000 * space.dim else "portfolio"
    return "mirrored_es" if space.dim > 300 else "portfolio"
