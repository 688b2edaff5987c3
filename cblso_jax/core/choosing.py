"""A method that looks at the task, and hands it to one of several searches."""

import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from cblso_jax.core.algorithm import Algorithm
from cblso_jax.core.method import Budget, Method, planned_evaluations
from cblso_jax.core.traits import Traits
from cblso_jax.task.task import Task

# The name of the search for a task, and for the run's planned evaluations if they are known. They
# are infinite in an endless run.
Rule = Callable[[Task, Any], str]


class Choosing(Method):
    def __init__(
        self,
        build: Callable[..., Algorithm],
        traits: Traits,
        searches: Iterable[Method],
        rule: Rule,
    ) -> None:
        super().__init__(build, traits)
        self.rule = rule
        # One object for each, so that its programs are reused.
        self.searches = {search.name: _Chosen(self, search) for search in searches}

    def for_task(self, task: Task, budget: Budget) -> Method:
        planned = planned_evaluations(*self.checked_budget(budget, task.space.dim))
        return self.searches[self.rule(task, math.inf if budget.is_endless else planned)]

    def choosing_by(self, rule: Rule) -> Method:
        other = object.__new__(Choosing)
        vars(other).update(vars(self), rule=rule)
        return other

    def through(self, search: Method) -> Method:
        """The method with its choice made."""
        return self.searches[search.name]


class _Chosen(Method):
    """It runs one search, with the name, the parameters and the finish of the method that chose."""

    def __init__(self, chooser: Choosing, search: Method) -> None:
        build = functools.wraps(chooser.build)(lambda arena, **_: search.build(arena))
        super().__init__(
            build, replace(search.traits, derivatives_switch=chooser.traits.derivatives_switch)
        )
        self.search, self._origin = search.name, (chooser, search)

    def __reduce__(self) -> Any:
        return self._origin[0].through, self._origin[1:]
