"""Timing contenders in turn, so that a machine's changing speed touches all alike."""

import math
import warnings
from time import perf_counter

import pandas as pd

from cblso_jax.progress import progress_bar
from cblso_jax.study.speed.contenders import Maker
from cblso_jax.study.speed.workload import Workload
from cblso_jax.task.checks import whole_number

PACE, RATIO = "microseconds a run and generation", "time over the first row's"
LONG_SECONDS = 20  # a contender this slow is timed once


def race(work: Workload, makers: dict[str, Maker], repeats: int) -> pd.DataFrame:
    """A row for each contender, from its best time. One that is not installed gets a warning."""
    repeats = whole_number("repeats", repeats)
    programs, evaluations = {}, {}
    seconds: dict[str, float] = {}
    with progress_bar(None, "benchmark", len(makers) * (repeats + 1)) as bar:
        for name, make in makers.items():
            try:
                programs[name] = make(work)
            except ImportError as error:
                warnings.warn(f"Leaving out {name}: {error}", stacklevel=2)
            bar.update()
        for name in [*makers] * repeats:
            if name in programs and seconds.get(name, 0) < LONG_SECONDS:
                started = perf_counter()
                evaluations[name] = programs[name]()
                seconds[name] = min(perf_counter() - started, seconds.get(name, math.inf))
            bar.update()
    times = pd.Series(seconds)
    rates = pd.Series(evaluations) / times
    columns = {
        "seconds": times,
        PACE: times * 1e6 / (work.runs * work.generations),
        RATIO: times / times.iloc[0],
        "million evaluations a second": rates / 1e6,
        "time an evaluation over the first row's": rates.iloc[0] / rates,
    }
    return pd.DataFrame(columns).reset_index(names="program")
