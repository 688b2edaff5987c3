"""The solves behind one report. Each result is kept as it comes, so an interrupt loses little."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from cblso_jax.core.method import Method
from cblso_jax.hydropower.reports.content import Outcome
from cblso_jax.hydropower.reports.writing import outcome_of
from cblso_jax.hydropower.solver import WITHOUT_SWARM, check_request, dispatch
from cblso_jax.hydropower.trade_off import firm_power_trade_off
from cblso_jax.progress import progress_bar
from problems.hydropower import Case, Schedule


@dataclass
class DispatchJob:
    """The constructor checks the request, `run` solves, and `outcome` gives what is finished.

    Attributes:
        cases: The cases to solve.
        methods: The method to use, and optionally a second one to compare it with.
        label: What the report calls the first method.
        swarm_options: Keywords of `dispatch` for any method that is a swarm.
        trade_off_points: If given, the first case is also solved at so many firm powers.
        remarks: Sentences for the report on how the request was understood.
    """

    cases: list[Case]
    methods: list[str | Method]
    label: str
    swarm_options: dict[str, Any]
    trade_off_points: int | None
    remarks: list[str]
    schedules: list[Schedule] = field(default_factory=list, init=False)
    _beside: list[Schedule] = field(default_factory=list, init=False)
    _trade_off: pd.DataFrame | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        for method in self.methods:
            check_request(self.cases, method)

    @property
    def uses_swarm(self) -> bool:
        return any(method not in WITHOUT_SWARM for method in self.methods)

    def run(self) -> None:
        self._solve(self.methods[0], self.schedules)
        if self.trade_off_points:
            self._trade_off = firm_power_trade_off(self.cases[0], points=self.trade_off_points)
        if len(self.methods) > 1:
            self._solve(self.methods[1], self._beside)

    def outcome(self) -> Outcome:
        done, remarks = len(self.schedules), list(self.remarks)
        if done < len(self.cases):
            remarks.append(f"The work stopped after {done} of {len(self.cases)} cases.")
        beside = self._beside if len(self._beside) == done else None
        outcome = outcome_of(self.schedules, beside, self._trade_off)
        return outcome._replace(method=self.label, remarks=remarks)

    def _solve(self, method: str | Method, found: list[Schedule]) -> None:
        if method not in WITHOUT_SWARM:  # a swarm takes all the cases as one batch
            found += dispatch(self.cases, method=method, **self.swarm_options)
            return
        with progress_bar(None, str(method), len(self.cases)) as bar:
            for case in self.cases:
                found.append(dispatch(case, method=method, progress=False))
                bar.update()
