"""`auto` beside Optuna's TPE, CatCMA with Margin and random search, on mixed variables.

`auto` was tuned on the first four problems, and not on the others. Every least value is near 0.
"""

import argparse
import itertools
import json
from collections import Counter
from math import cos, log10, pi, sin
from pathlib import Path
from typing import Any

import cmaes
import numpy as np
import optuna

import cblso_jax as cb
from cblso_jax.files import write_text
from cblso_jax.study.statistics import rank_sum

BUDGETS, SOLVED = (200, 1000), 1e-8
RATES = {"sgd": (-1.2, 0.3), "adam": (-3.1, 0.0), "rmsprop": (-3.6, 0.15), "lion": (-4.2, 0.05)}
TABLE = np.random.default_rng(0).random((6, 5))


def training(p: dict[str, Any]) -> float:
    """The best rate depends on the optimizer and the batch."""
    best, floor = RATES[p["optimizer"]]
    miss = log10(p["rate"]) - best - 0.5 * log10(p["batch"] / 64)
    size = (log10(p["layers"] * p["width"]) - 2.7) ** 2 + 0.02 * abs(p["layers"] - 4)
    return floor + miss**2 / (1 + miss**2) + size + 0.05 * (log10(p["decay"]) + 4) ** 2


def lookup(p: dict[str, Any]) -> float:
    """Choices in no useful order."""
    extra = sum(TABLE[k, "abcde".index(p[f"c{k}"])] - TABLE[k].min() for k in range(6))
    return extra + (p["x"] - 0.3) ** 2 + (p["y"] + 0.6) ** 2


def valley(p: dict[str, Any]) -> float:
    x = np.array([log10(p[f"r{k}"]) for k in range(4)] + [p[f"n{k}"] / 5 for k in range(2)])
    return float((10 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum())


def ripples(p: dict[str, Any]) -> float:
    x = np.array([p["x"] - 1.3, p["y"] + 2.1, log10(p["gain"]) - 1, (p["n"] - 17) / 4])
    floor = {"sin": 0.5, "cos": 0.0}[p["kind"].__name__]
    return float(floor + (0.3 * x**2 + 1 - np.cos(2 * pi * x)).sum())


LINKS = np.random.default_rng(1).random((5, 4, 4))
CHEAPEST_CHAIN = min(
    sum(LINKS[k, a, b] for k, (a, b) in enumerate(itertools.pairwise(chain)))
    for chain in itertools.product(range(4), repeat=6)
)
CENTRES = np.random.default_rng(2).uniform(-2, 2, (6, 4))
TURN = np.linalg.qr(np.random.default_rng(3).normal(size=(6, 6)))[0]
METALS = {"steel": (7.8, 25), "alloy": (2.7, 11), "titanium": (4.5, 21), "brass": (8.5, 14)}
SECTIONS = {"tube": 1.0, "box": 0.85, "channel": 0.6}


def chain(p: dict[str, Any]) -> float:
    """The price of each part depends on the part before it."""
    parts = ["wxyz".index(p[f"part{k}"]) for k in range(6)]
    links = sum(LINKS[k, a, b] for k, (a, b) in enumerate(itertools.pairwise(parts)))
    return float(links - CHEAPEST_CHAIN + (p["x"] - 1) ** 2 + abs(p["y"] + p["x"]))


def basins(p: dict[str, Any]) -> float:
    """Each model has its own best setting."""
    model = "uvwxyz".index(p["model"])
    offset = np.array([p[f"x{k}"] for k in range(4)]) - CENTRES[model]
    return float(0.2 * (5 * model % 6 - 2) ** 2 + offset @ offset + 0.3 * (p["scaled"] == "no"))


def tilted(p: dict[str, Any]) -> float:
    """A rotated ellipsoid in reals and integers, beside switches."""
    x = np.array([p[f"x{k}"] - 0.7 for k in range(4)] + [(p[f"n{k}"] - 3) / 2 for k in range(2)])
    wrong = sum(p[f"s{k}"] != "abc"[k] for k in range(3))
    return float(np.logspace(0, 1.5, 6) @ (TURN @ x) ** 2 + wrong)


def strut(p: dict[str, Any]) -> float:
    """Mass, with a penalty for being too weak and a kink at the optimum."""
    density, strength = METALS[p["metal"]]
    area = p["bars"] * p["wall"] * p["width"]
    lack = max(0.0, 1 - area * strength * SECTIONS[p["section"]] / 600)
    shape = log10(p["width"] / p["wall"] / 12) ** 2 + 0.05 * abs(p["bars"] - 3)
    return max(0.0, density * area / (4.5 * 600 / 21) - 1 + 4 * lack + shape)


PROBLEMS: dict[Any, dict[str, Any]] = {
    training: {
        "optimizer": cb.Choice(list(RATES)),
        "rate": cb.Real(1e-6, 1, log=True),
        "decay": cb.Real(1e-7, 0.1, log=True),
        "batch": cb.Choice([16, 32, 64, 128, 256]),
        "layers": cb.Integer(1, 10),
        "width": cb.Integer(16, 512),
    },
    lookup: {f"c{k}": cb.Choice(list("abcde")) for k in range(6)}
    | dict.fromkeys("xy", cb.Real(-1, 1)),
    valley: {f"r{k}": cb.Real(1e-2, 1e3, log=True) for k in range(4)}
    | {f"n{k}": cb.Integer(-10, 15) for k in range(2)},
    ripples: dict.fromkeys("xy", cb.Real(-5, 5))
    | {"gain": cb.Real(1e-3, 1e4, log=True), "n": cb.Integer(0, 50), "kind": cb.Choice([sin, cos])},
    chain: {f"part{k}": cb.Choice(list("wxyz")) for k in range(6)}
    | dict.fromkeys("xy", cb.Real(-3, 3)),
    basins: {"model": cb.Choice(list("uvwxyz")), "scaled": cb.Choice(["no", "yes"])}
    | {f"x{k}": cb.Real(-3, 3) for k in range(4)},
    tilted: {f"x{k}": cb.Real(-4, 4) for k in range(4)}
    | {f"n{k}": cb.Integer(-8, 8) for k in range(2)}
    | {f"s{k}": cb.Choice(list("abcd")) for k in range(3)},
    strut: {"metal": cb.Choice(list(METALS)), "section": cb.Choice(list(SECTIONS))}
    | {"bars": cb.Integer(1, 8)}
    | {"wall": cb.Real(0.1, 10, log=True), "width": cb.Real(1, 100, log=True)},
}


def by_optuna(fun: Any, space: dict[str, Any], sampler: Any) -> list[float]:
    def suggested(trial: Any, name: str, kind: Any) -> Any:
        if isinstance(kind, cb.Choice):
            return kind.choices[trial.suggest_categorical(name, range(len(kind.choices)))]
        if isinstance(kind, cb.Integer):
            return trial.suggest_int(name, kind.low, kind.high)
        return trial.suggest_float(name, kind.low, kind.high, log=kind.log)

    def objective(trial: Any) -> float:
        return fun({name: suggested(trial, name, kind) for name, kind in space.items()})

    study = optuna.create_study(sampler=sampler)
    study.optimize(objective, max(BUDGETS))
    return [trial.value for trial in study.trials]


def by_catcma(fun: Any, space: dict[str, Any], seed: int) -> list[float]:
    """It gets reals in the unit range, and starts again whenever it has converged."""
    reals, wholes, choices = (
        {name: a for name, a in space.items() if isinstance(a, kind)}
        for kind in (cb.Real, cb.Integer, cb.Choice)
    )
    spaces = {
        "x_space": [[0, 1]] * len(reals),
        "z_space": [list(range(a.low, a.high + 1)) for a in wholes.values()] or None,
        "c_space": [len(a.choices) for a in choices.values()] or None,
    }

    def value(solution: Any) -> float:
        point = {
            name: a.low * (a.high / a.low) ** x if a.log else a.low + x * (a.high - a.low)
            for (name, a), x in zip(reals.items(), solution.x, strict=True)
        }
        point |= {name: int(solution.z[place]) for place, name in enumerate(wholes)}
        for place, (name, a) in enumerate(choices.items()):
            point[name] = a.choices[int(np.argmax(solution.c[place]))]
        return fun(point)

    values: list[float] = []
    search = cmaes.CatCMAwM(**spaces, seed=seed)
    while len(values) < max(BUDGETS):
        told = [(a, value(a)) for a in (search.ask() for _ in range(search.population_size))]
        search.tell(told)
        values += [found for _, found in told]
        if search.should_stop():
            search = cmaes.CatCMAwM(**spaces, seed=seed + 1000 * len(values))
    return values


RIVALS = {
    "TPE": lambda *task, seed: by_optuna(*task, optuna.samplers.TPESampler(seed=seed)),
    "CatCMA": by_catcma,
    "random": lambda *task, seed: by_optuna(*task, optuna.samplers.RandomSampler(seed=seed)),
}


def rival_errors(folder: Path, name: str, fun: Any, runs: int) -> dict[int, np.ndarray]:
    """No rival plans by its budget, so one run serves every budget."""
    path = folder / f"{fun.__name__}-{name}-{runs}.json"
    if not path.exists():
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        found = [RIVALS[name](fun, PROBLEMS[fun], seed=seed) for seed in range(runs)]
        write_text(path, json.dumps([[min(run[:n]) for run in found] for n in BUDGETS]))
    return dict(zip(BUDGETS, np.array(json.loads(path.read_text())), strict=True))


def verdict(ours: np.ndarray, theirs: np.ndarray) -> str:
    """Six digits count, so that rounding decides nothing."""
    rounded = np.vectorize(lambda error: float(f"{max(error, SOLVED):.6g}"))
    return rank_sum(rounded(ours), rounded(theirs))[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="keeps the rivals' errors, so a rerun resumes")
    parser.add_argument("--runs", type=int, default=11)
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    print("| problem | evaluations | `auto` |", " | ".join(RIVALS), "|\n" + "| --- " * 6 + "|")
    tally: Counter[str] = Counter()
    for (fun, space), budget in itertools.product(PROBLEMS.items(), BUDGETS):
        search = {"method": "auto", "host": True, "runs": options.runs, "max_evaluations": budget}
        ours = cb.minimize(fun, bounds=space, **search).best_f
        rivals = [rival_errors(options.folder, a, fun, options.runs)[budget] for a in RIVALS]
        verdicts = [verdict(ours, errors) for errors in rivals]
        tally[verdict(ours, min(rivals[:2], key=np.median))] += 1
        cells = (
            f"{max(np.median(a), SOLVED):.2g} ({b})" for a, b in zip(rivals, verdicts, strict=True)
        )
        own = f"{max(np.median(ours), SOLVED):.2g}"
        print(f"| {fun.__name__} | {budget:,} | {own} |", " | ".join(cells), "|", flush=True)
    print("\nBeside the better of TPE and CatCMA:", dict(tally))


if __name__ == "__main__":
    main()
