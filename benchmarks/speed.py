"""Speed beside other libraries, on whatever device JAX finds. Compile time is left out.

The contenders of a case take turns, and each one's best time counts. Run it on a quiet machine.
"""

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import contenders
import jax
import pandas as pd

from cblso_jax.methods.lion.adaptive import adaptive_cblso
from cblso_jax.reports import style
from cblso_jax.study.speed import report, timing
from cblso_jax.study.speed.contenders import OURS, PSO, Maker, headline, with_minimize, with_solve
from cblso_jax.study.speed.workload import Workload


class Case(NamedTuple):
    work: Workload
    makers: dict[str, Maker]  # the ratios are to the first
    float64: bool = False
    equal_generations: bool = True  # if not, only the figures for an evaluation compare


def cases(c_program: str | None) -> dict[str, Case]:
    everyone = headline(de=True)
    pair = {name: everyone[name] for name in (OURS, PSO)}
    if c_program:
        everyone["hand-fused C"] = partial(contenders.c_program, path=c_program)
    outside = {OURS: with_minimize, "pygmo PSO": contenders.pygmo_pso}
    outside |= {"SciPy DE": contenders.scipy_de, "mealpy PSO": contenders.mealpy_pso}
    adaptive = partial(with_minimize, method=adaptive_cblso)
    plans = {
        f"adaptive_cblso, {plan}": partial(adaptive, plan=plan) for plan in ("serial", "lockstep")
    }
    on_host = {
        "adaptive_cblso, host=True": partial(adaptive, host=True),
        "SciPy DE, defaults": contenders.scipy_de_by_point,
        "SciPy DE, deferred": partial(contenders.scipy_de_by_point, updating="deferred"),
    }
    costly = {f"{m}, vmap(solve)": partial(with_solve, method=m) for m in ("blso", "cblso")}
    fewer = Workload(runs=1024)
    longer = Workload(population=adaptive_cblso.traits.population, generations=2000)
    return {
        "sphere": Case(Workload(), everyone),
        "rastrigin": Case(replace(fewer, function="rastrigin"), pair),
        "float64": Case(fewer, pair, float64=True),
        "one-run": Case(Workload(runs=1), pair),
        "1000-variables": Case(Workload(dim=1000, runs=64), pair),
        "outside-jax": Case(Workload("rastrigin", runs=8), outside, float64=True),
        "costly": Case(Workload("network", runs=1024, generations=60), costly),
        "lockstep": Case(replace(longer, runs=128), plans),
        "host": Case(replace(longer, runs=1), on_host, float64=True, equal_generations=False),
    }


def measure(case: Case, repeats: int) -> timing.Race:
    jax.config.update("jax_enable_x64", case.float64)
    race = timing.race(case.work, case.makers, repeats)
    if case.equal_generations or race.table.empty:
        return race
    return race._replace(table=race.table.drop(columns=[timing.PACE, timing.RATIO]))


def chart(table: pd.DataFrame, work: Workload, path: Path) -> None:
    figure, (axis,) = style.panels(1, size=(7.5, 2.4))
    times = table.set_index("program")[timing.PACE].sort_values(ascending=False)
    colours = [
        "grey" if name.startswith(("evosax", "hand")) else style.colour(0) for name in times.index
    ]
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
    if options.chart and not cases(None)[options.cases[0]].equal_generations:
        parser.error(f"--chart draws a generation's time, which {options.cases[0]} lacks")
    passed = True
    for name in options.cases:
        case = cases(options.c_program)[name]
        race = measure(case, options.repeats)
        record = report.record(case.work, options.repeats, race)
        passed &= record["passed"]
        print(f"## {name}\n\n{report.as_text(record)}", flush=True)
        if options.chart and name == options.cases[0] and record["passed"]:
            chart(race.table, case.work, options.chart)
    raise SystemExit(0 if passed else 1)


if __name__ == "__main__":
    main()
