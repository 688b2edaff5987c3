"""Timing contenders in turn, so that a machine's changing speed touches all alike."""

import math
import traceback
import warnings
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

import pandas as pd

from cblso_jax.progress import progress_bar
from cblso_jax.study.speed.contenders import Contender, Maker
from cblso_jax.study.speed.workload import Workload
from cblso_jax.task.checks import whole_number

PACE, RATIO = "microseconds a run and generation", "time over the first row's"
RATE, COST = "million evaluations a second", "time an evaluation over the first row's"
LONG_SECONDS = 20  # a contender this slow is timed once
_LONGEST_ERROR = 4000  # characters; a compiler's error may quote the whole program


class Race(NamedTuple):
    table: pd.DataFrame  # a row for each contender that ran, from its best time
    errors: dict[str, str]  # what was being done, and what it raised
    left_out: list[str]  # the contenders that are not installed


def race(work: Workload, makers: dict[str, Maker], repeats: int) -> Race:
    """Times the contenders. One that raises drops out, and one not installed gets a warning."""
    repeats = whole_number("repeats", repeats)
    programs: dict[str, Contender] = {}
    seconds: dict[str, float] = {}
    evaluations, errors, left_out = {}, {}, []
    with progress_bar(None, "benchmark", len(makers) * (repeats + 1)) as bar:
        for name, make in makers.items():
            try:
                programs[name] = make(work)
            except ImportError as error:
                warnings.warn(f"Leaving out {name}: {error}", stacklevel=2)
                left_out.append(name)
            except Exception as error:
                errors[f"preparing {name}"] = error_text(error)
            bar.update()
        for name in [*makers] * repeats:
            if name in programs and seconds.get(name, 0) < LONG_SECONDS:
                try:
                    started = perf_counter()
                    evaluations[name] = programs[name]()
                    seconds[name] = min(perf_counter() - started, seconds.get(name, math.inf))
                except Exception as error:
                    errors[f"timing {name}"] = error_text(error)
                    del programs[name]
            bar.update()
    return Race(_table(work, programs, seconds, evaluations), errors, left_out)


def error_text(error: Exception) -> str:
    """The exception's type and message, and the last places that it came through."""
    text = f"{type(error).__name__}: {error}"
    if len(text) > _LONGEST_ERROR:
        text = f"{text[:_LONGEST_ERROR]} ..."
    for frame in traceback.extract_tb(error.__traceback__)[-6:]:
        text += f"\n  at {'/'.join(Path(frame.filename).parts[-2:])}:{frame.lineno}, {frame.name}"
    return text


def _table(
    work: Workload,
    programs: dict[str, Contender],
    seconds: dict[str, float],
    evaluations: dict[str, float],
) -> pd.DataFrame:
    if not programs:
        return pd.DataFrame()
    times, spent = (pd.Series(each)[list(programs)] for each in (seconds, evaluations))
    rates = spent / times
    columns = {
        "seconds": times,
        PACE: times * 1e6 / (work.runs * work.generations),
        RATIO: times / times.iloc[0],
        RATE: rates / 1e6,
        COST: rates.iloc[0] / rates,
        "evaluations a run": spent / work.runs,
        "seconds to compile": [getattr(p, "compile_seconds", math.nan) for p in programs.values()],
    }
    return pd.DataFrame(columns).reset_index(names="program")
