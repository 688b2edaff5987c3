"""The calls that the flags of `cblso dispatch` ask for, keeping each result as it comes."""

import argparse
from typing import Any

from cblso_jax.cli import common, dispatch_input, flags, lookup
from cblso_jax.cli.dispatch_flags import SWARM
from cblso_jax.cli.streams import say
from cblso_jax.hydropower.reports.content import Outcome
from cblso_jax.hydropower.reports.writing import outcome_of
from cblso_jax.hydropower.solver import check_request, dispatch
from cblso_jax.hydropower.trade_off import firm_power_trade_off
from cblso_jax.progress import progress_bar
from problems.hydropower import Schedule

_NO_SWARM = "slp", "dddp"


class Work:
    """Making it checks the request; `run` solves."""

    def __init__(self, options: argparse.Namespace) -> None:
        self._options = options
        self._cases = dispatch_input.cases(dispatch_input.cascade(options), options)
        self._names = [options.method or _usual_method(options), *filter(None, [options.beside])]
        self._methods = [lookup.find_method(n) if ":" in n else n for n in self._names]
        for method in self._methods:
            check_request(self._cases, method)
        if all(name in _NO_SWARM for name in self._names):
            flags.warn_ignored(options, SWARM, f"{self._names[0]} is no swarm search")
        if options.trade_off is not None and options.trade_off < 2:
            raise ValueError(f"--trade-off needs at least 2 points, not {options.trade_off}.")
        if len(self._cases) > 1:
            flags.refuse(options, ["trade_off"], "it needs one case, from --year or --whole-record")
        self.schedules: list[Schedule] = []
        self._beside: list[Schedule] = []
        self._trade_off: Any = None

    def run(self) -> None:
        self._solve(self._methods[0], self.schedules)
        if self._options.trade_off:
            self._trade_off = firm_power_trade_off(self._cases[0], points=self._options.trade_off)
        if self._options.beside:
            self._solve(self._methods[1], self._beside)

    def outcome(self) -> Outcome:
        done, remarks = len(self.schedules), dispatch_input.remarks(self._cases, self._options)
        if done < len(self._cases):
            remarks.append(f"The work stopped after {done} of {len(self._cases)} cases.")
        beside = self._beside if len(self._beside) == done else None
        outcome = outcome_of(self.schedules, beside, self._trade_off)
        return outcome._replace(method=self._names[0], remarks=remarks)

    def _solve(self, method: Any, found: list[Schedule]) -> None:
        if method not in _NO_SWARM:  # a swarm takes all the cases as one batch
            settings = common.search_settings(self._options)
            found += dispatch(self._cases, method=method, penalty=self._options.penalty, **settings)
            return
        with progress_bar(None, method, len(self._cases)) as bar:
            for case in self._cases:
                found.append(dispatch(case, method=method, progress=False))
                bar.update()


def _usual_method(options: argparse.Namespace) -> str:
    if options.beside or not (given := flags.typed(options, SWARM)):
        return "slp"
    say(f"note: {given} asks for a swarm, so the method is adaptive_cblso in place of slp.")
    return "adaptive_cblso"
