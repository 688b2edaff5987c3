"""Speed beside other libraries, on whatever device JAX finds. Compile time is left out.

The contenders of a case take turns, and each one's best time counts. Run it on a quiet machine.
"""

import argparse
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import contenders
import jax
import pandas as pd
from contenders import Workload

from cblso_jax.reports import style
from cblso_jax.reports.tables import as_markdown

OURS = "cblso, minimize"
_LONG_SECONDS = 20  # a contender this slow is timed once


def cases(c_program: str | None) -> dict[str, tuple[Workload, dict[str, Any]]]:
    pair = {OURS: contenders.minimize, "evosax PSO": partial(contenders.evosax, name="PSO")}
    headline = pair | {
        "cblso, own vmap": contenders.own_loop,
        "adaptive_cblso, minimize": partial(contenders.minimize, method="adaptive_cblso"),
        "evosax DE": partial(contenders.evosax, name="DifferentialEvolution"),
    }
    if c_program:
        headline["hand-fused C"] = partial(contenders.c_program, path=c_program)
    others = {"pygmo PSO": contenders.pygmo_pso, "SciPy DE": contenders.scipy_de}
    others |= {"mealpy PSO": contenders.mealpy_pso}
    fewer = Workload(runs=1024)
    return {
        "sphere": (Workload(), headline),
        "rastrigin": (replace(fewer, function="rastrigin"), pair),
        "float64": (replace(fewer, float64=True), pair),
        "one-run": (Workload(runs=1), pair),
        "1000-variables": (Workload(dim=1000, runs=64), pair),
        "outside-jax": (
            Workload("rastrigin", runs=8, float64=True),
            {OURS: contenders.minimize} | others,
        ),
    }


def measure(work: Workload, makers: dict[str, Any], repeats: int) -> pd.DataFrame:
    jax.config.update("jax_enable_x64", work.float64)
    programs, seconds, evaluations = {}, {}, {}
    for name, make in makers.items():
        try:
            programs[name] = make(work)
        except ImportError as error:
            print(f"Leaving out {name}: {error}")
    for _ in range(repeats):
        for name, program in programs.items():
            if seconds.get(name, 0) < _LONG_SECONDS:
                started = time.perf_counter()
                evaluations[name] = program()
                seconds[name] = min(time.perf_counter() - started, seconds.get(name, float("inf")))
    times = pd.Series(seconds)
    columns = {
        "microseconds a run and generation": times * 1e6 / (work.runs * work.generations),
        "million evaluations a second": pd.Series(evaluations) / times / 1e6,
        "time over ours": times / times[OURS],
    }
    return pd.DataFrame(columns).reset_index(names="program")


def chart(table: pd.DataFrame, work: Workload, path: Path) -> None:
    figure, (axis,) = style.panels(1, size=(7.5, 2.4))
    times = table.set_index("program").iloc[:, 0].sort_values(ascending=False)
    colours = [style.colour(0) if "cblso" in name else "grey" for name in times.index]
    axis.bar_label(axis.barh(times.index, times, color=colours), fmt="%.1f", padding=3)
    axis.set(
        xlabel="microseconds a run and generation (less is better)", xlim=(0, 1.1 * times.max())
    )
    axis.set_title(f"Shifted sphere, {work.runs:,} runs, on {jax.default_backend().upper()}")
    style.save(figure, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=cases(None), default=list(cases(None)))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--c-program", help="a compiled CBLSO on the same sphere, as a yardstick")
    parser.add_argument("--chart", type=Path, help="where to draw the first case")
    options = parser.parse_args()
    print(f"JAX {jax.__version__} on {jax.devices()}")
    for name in options.cases:
        work, makers = cases(options.c_program)[name]
        table = measure(work, makers, options.repeats)
        print(f"\n{work}\n{as_markdown(table, digits=3)}", flush=True)
        if options.chart and name == options.cases[0]:
            chart(table, work, options.chart)


if __name__ == "__main__":
    main()
