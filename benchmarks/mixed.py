"""`auto` beside Optuna's TPE and random search, on log scales, whole numbers and choices."""

import argparse
from math import cos, log10, pi, sin
from typing import Any

import numpy as np
import optuna

import cblso_jax as cb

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
}


def by_optuna(fun: Any, space: dict[str, Any], sampler: Any, budget: int) -> float:
    def suggested(trial: Any, name: str, kind: Any) -> Any:
        if isinstance(kind, cb.Choice):
            return kind.choices[trial.suggest_categorical(name, range(len(kind.choices)))]
        if isinstance(kind, cb.Integer):
            return trial.suggest_int(name, kind.low, kind.high)
        return trial.suggest_float(name, kind.low, kind.high, log=kind.log)

    study = optuna.create_study(sampler=sampler)
    study.optimize(lambda trial: fun({k: suggested(trial, k, a) for k, a in space.items()}), budget)
    return study.best_value


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=7)
    runs = parser.parse_args().runs
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    print("| problem | evaluations | `auto` | TPE | random |\n" + "| --- " * 5 + "|")
    for fun, space in PROBLEMS.items():
        for budget in (100, 1000):
            options = {"method": "auto", "host": True, "runs": runs, "max_evaluations": budget}
            found = [cb.minimize(fun, bounds=space, **options).best_f]
            for kind in (optuna.samplers.TPESampler, optuna.samplers.RandomSampler):
                found.append([by_optuna(fun, space, kind(seed=s), budget) for s in range(runs)])
            medians = " | ".join(f"{np.median(values):.2g}" for values in found)
            print(f"| {fun.__name__} | {budget:,} | {medians} |", flush=True)


if __name__ == "__main__":
    main()
