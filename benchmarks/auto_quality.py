"""`auto` beside minionpy's C++ methods, at equal evaluations and without derivatives.

Every method evaluates minionpy's own functions. A cell is a suite, its variables and the
evaluations a variable, as in bbob-10-1000. Each method's errors on a cell are kept in the folder,
so the same command resumes. `lq_CMA_ES` is pycma's surrogate, which takes seconds for each run.
"""

import argparse
import os
from pathlib import Path
from typing import Any

import minionpy
import numpy as np

RIVALS = "BIPOP_aCMAES", "RCMAES", "ARRDE", "RDEX", "LSRTDE"
TARGETS = 10.0 ** np.linspace(2, -8, 51)  # COCO's
SUITES = {"bbob": (24, 5.0), "cec2014": (30, 100.0)}  # the functions, and the box's half width


def functions(suite: str, dim: int) -> list[tuple[Any, float]]:
    """Each function, which takes a list of points, with its least value."""
    numbers = range(1, SUITES[suite][0] + 1)
    if suite == "cec2014":
        return [(minionpy.CEC2014Functions(k, dim), 100.0 * k) for k in numbers]
    return [(f, f.f_opt) for f in (minionpy.BBOB2009Problem(k, dim) for k in numbers)]


def rival_errors(name: str, suite: str, dim: int, budget: int, runs: int) -> np.ndarray:
    box = [(-SUITES[suite][1], SUITES[suite][1])] * dim

    def best(fun: Any, seed: int) -> float:
        return minionpy.Minimizer(fun, box, algo=name, maxevals=budget, seed=seed).optimize().fun

    return np.array(
        [[best(f, s + 1) - least for s in range(runs)] for f, least in functions(suite, dim)]
    )


def surrogate_errors(name: str, suite: str, dim: int, budget: int, runs: int) -> np.ndarray:
    """pycma's lq-CMA-ES, with restarts. What it evaluates past the budget does not count."""
    import cma

    half = SUITES[suite][1]

    def best(fun: Any, least: float, seed: int) -> float:
        values: list[float] = []

        def one(x: np.ndarray) -> float:
            values.append(fun([x.tolist()])[0])
            return values[-1]

        options = {"bounds": [-half, half], "maxfevals": budget, "seed": seed + 1, "verbose": -9}
        start = np.random.default_rng(seed).uniform(-0.8 * half, 0.8 * half, dim)
        cma.fmin_lq_surr2(one, start, 0.4 * half, options | {"ftarget": least + 1e-9}, restarts=9)
        return min(values[:budget]) - least

    return np.array([[best(*pair, seed) for seed in range(runs)] for pair in functions(suite, dim)])


def own_errors(
    name: str, suite: str, dim: int, budget: int, runs: int, seed: int = 0
) -> np.ndarray:
    """Through a callback, which hides the derivatives. One program serves the whole suite."""
    import jax

    import cblso_jax as cb

    jax.config.update("jax_enable_x64", True)
    every, half = functions(suite, dim), SUITES[suite][1]

    def values(points: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        blocks = np.asarray(points).reshape(len(every), -1, dim)
        found = [f(block.tolist()) for (f, _), block in zip(every, blocks, strict=True)]
        return np.reshape(found, points.shape[:-1])

    def run(key: Any, number: Any) -> Any:
        def fun(points: Any) -> Any:
            shape = jax.ShapeDtypeStruct((len(points),), float)
            return jax.pure_callback(values, shape, points, number, vmap_method="broadcast_all")

        options = {"method": name, "max_evaluations": budget, "vectorized": True}
        return cb.solve(fun, np.full(dim, -half), half, key=key, **options).best_f

    keys = jax.random.split(jax.random.key(seed), len(every) * runs)
    found = jax.jit(jax.vmap(run))(keys, np.repeat(np.arange(len(every)), runs))
    return np.reshape(found, (-1, runs)) - np.array([least for _, least in every])[:, None]


def errors(folder: Path, cell: str, name: str, runs: int) -> np.ndarray:
    """A row for each function. As in the competitions, an error below 1e-8 is 0."""
    path, (suite, dim, each) = folder / f"{cell}-{name}.txt", cell.split("-")
    if not path.exists():
        measure = rival_errors if name in RIVALS else own_errors
        measure = surrogate_errors if name == "lq_CMA_ES" else measure
        np.savetxt(f"{path}.part", measure(name, suite, int(dim), int(dim) * int(each), runs))
        os.replace(f"{path}.part", path)
    found = np.loadtxt(path)
    return np.where(found < 1e-8, 0, found)


def share_reached(found: np.ndarray) -> float:
    return float((found[..., None] <= TARGETS).mean())


def tally(ours: np.ndarray, theirs: np.ndarray) -> str:
    """Wins and losses by the rank-sum test. Six digits count, so that rounding decides nothing."""
    from cblso_jax.study.statistics import rank_sum

    rounded = np.vectorize(lambda error: float(f"{error:.6g}"))
    verdicts = [rank_sum(a, b)[1] for a, b in zip(rounded(ours), rounded(theirs), strict=True)]
    return f"{verdicts.count('better')}:{verdicts.count('worse')}"


def chart(shares: dict[str, dict[str, float]], path: Path) -> None:
    """Targets against budget, with a panel for each suite and size that has three budgets."""
    from cblso_jax.reports import style

    groups: dict[str, list[str]] = {}
    for cell in shares:
        groups.setdefault(cell.rpartition("-")[0], []).append(cell)
    groups = {name: cells for name, cells in groups.items() if len(cells) > 2}
    figure, axes = style.panels(len(groups), size=(4.2, 3.4))
    for axis, (group, cells) in zip(axes, groups.items(), strict=False):
        budgets = [int(cell.rpartition("-")[2]) for cell in cells]
        for index, name in enumerate(shares[cells[0]]):
            look = {"color": style.colour(index), "linewidth": 1.0 if index else 2.5, "marker": "o"}
            axis.plot(budgets, [shares[cell][name] for cell in cells], label=name, ms=3, **look)
        suite, dim = group.split("-")
        axis.set(
            xscale="log", xlabel="evaluations a variable", title=f"{suite.upper()}, {dim} variables"
        )
    axes[0].set_ylabel("share of targets reached")
    axes[0].legend(frameon=False)
    style.save(figure, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cells", nargs="+")
    parser.add_argument("--methods", nargs="+", default=["auto", *RIVALS], help="ours first")
    parser.add_argument("--runs", type=int, default=7)
    parser.add_argument("--chart", type=Path)
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    print(
        "| cell |", " | ".join(options.methods), "|\n" + "| --- " * (len(options.methods) + 1) + "|"
    )
    shares = {}
    for cell in options.cells:
        found = {name: errors(options.folder, cell, name, options.runs) for name in options.methods}
        shares[cell] = {name: share_reached(values) for name, values in found.items()}
        ours, *others = options.methods
        row = [f"{shares[cell][name]:.3f} ({tally(found[ours], found[name])})" for name in others]
        print(f"| {cell} | {shares[cell][ours]:.3f} |", " | ".join(row), "|", flush=True)
    if options.chart:
        chart(shares, options.chart)


if __name__ == "__main__":
    main()
