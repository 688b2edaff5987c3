"""`auto` under noise, beside evosax's strategies and pycma with its noise handler.

An answer is judged by its true value, and a rival's answer is its mean. All start at the origin
with a spread of 2. An evosax strategy gets, in each case, the best of its settings in hindsight.
"""

import argparse
import functools
import itertools
import json
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cma
import jax
import jax.numpy as jnp
import numpy as np
from strategies import evosax_run

import cblso_jax as cb
from cblso_jax.files import write_text
from cblso_jax.study.statistics import rank_sum

SPREAD, SOLVED = 2.0, 1e-8
# The last took no part in the tuning.
FUNCTIONS = "sphere", "rotated ellipsoid", "Rosenbrock", "Rastrigin", "powers"
NOISES = "additive", "multiplicative", "heavy-tailed"
CASES = list(itertools.product(range(len(FUNCTIONS)), range(len(NOISES))))
SETTINGS = {"CMA_ES": [(SPREAD,)], "SNES": [(SPREAD,)]}
SETTINGS["Open_ES"] = list(itertools.product((0.5, SPREAD), (0.03, 0.3)))


def functions(dim: int, xp: Any) -> list[Callable[[Any], Any]]:
    random = np.random.default_rng(dim)
    centre, turn = random.uniform(-2, 2, dim), np.linalg.qr(random.normal(size=(dim, dim)))[0]
    places = np.linspace(0, 1, dim)
    of_offset = [
        lambda z: xp.sum(z**2),
        lambda z: xp.sum(1e4**places * (turn @ z) ** 2),
        lambda z: xp.sum(100 * (z[1:] - z[:-1] ** 2 - 2 * z[:-1]) ** 2 + z[:-1] ** 2),
        lambda z: xp.sum(z**2 + 20 * xp.sin(np.pi * z) ** 2),
        lambda z: xp.sum(xp.abs(turn @ z) ** (1 + 3 * places)),
    ]
    return [lambda x, f=f: f(x - centre) for f in of_offset]


def disturbed(value: Any, kind: Any, normal: Any, xp: Any) -> Any:
    """Heavy tails are Student's t with two degrees of freedom, whose variance is infinite."""
    heavy = normal[0] / xp.sqrt((normal[1] ** 2 + normal[2] ** 2) / 2)
    others = value + xp.where(kind == 0, normal[0], heavy)
    return xp.where(kind == 1, value * xp.exp(0.2 * normal[0]), others)


def compiled_errors(answer: Any, dim: int, runs: int) -> Callable[..., np.ndarray]:
    """`answer(fun, key, *setting)` on every case, in one program. The errors have a row a case."""

    @jax.jit
    def errors(function: Any, kind: Any, *setting: Any) -> Any:
        true = functools.partial(jax.lax.switch, function, functions(dim, jnp))

        def fun(x: Any, key: Any) -> Any:
            return disturbed(true(x), kind, jax.random.normal(key, (3,)), jnp)

        keys = jax.random.split(jax.random.key(dim), runs)
        return jax.vmap(lambda key: true(answer(fun, key, *setting)))(keys)

    return lambda *setting: np.nan_to_num([errors(*case, *setting) for case in CASES], nan=np.inf)


def evosax_errors(name: str, dim: int, budget: int, runs: int) -> np.ndarray:
    found = []
    for population in (16, 64):

        def answer(fun: Any, key: Any, *setting: Any, population: int = population) -> Any:
            return evosax_run(name, fun, jnp.zeros(dim), budget, population)(key, *setting)[0]

        errors = compiled_errors(answer, dim, runs)
        found += [errors(*setting) for setting in SETTINGS[name]]
    return np.array(found)[np.median(found, axis=2).argmin(axis=0), np.arange(len(CASES))]


def pycma_errors(dim: int, budget: int, runs: int) -> np.ndarray:
    def error(true: Any, kind: int, seed: int) -> float:
        random = np.random.default_rng(seed)

        def fun(x: np.ndarray) -> float:
            return float(disturbed(true(x), kind, random.normal(size=3), np))

        options = {"maxfevals": budget, "seed": seed + 1, "verbose": -9}
        handler = cma.NoiseHandler(dim, maxevals=[1, 1, 30])
        strategy = cma.fmin2(fun, np.zeros(dim), SPREAD, options, noise_handler=handler)[1]
        return float(true(strategy.result.xfavorite))

    every = functions(dim, np)
    return np.array([[error(every[f], kind, seed) for seed in range(runs)] for f, kind in CASES])


def rival_errors(folder: Path, name: str, *size: int) -> np.ndarray:
    path = folder / f"{name}-{'-'.join(map(str, size))}.json"
    if not path.exists():
        found = pycma_errors(*size) if name == "pycma" else evosax_errors(name, *size)
        write_text(path, json.dumps(found.tolist()))
    return np.maximum(json.loads(path.read_text()), SOLVED)


def own_errors(dim: int, budget: int, runs: int) -> np.ndarray:
    def answer(fun: Any, key: Any) -> Any:
        start = {"x0": np.zeros(dim), "sigma0": SPREAD, "max_evaluations": budget}
        return cb.solve(fun, key=key, method="auto", noisy=True, **start).best_x

    return np.maximum(compiled_errors(answer, dim, runs)().astype(float), SOLVED)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="keeps the rivals' errors, so a rerun resumes")
    parser.add_argument("--dims", type=int, nargs="+", default=[5, 10, 20, 40])
    parser.add_argument("--each", type=int, default=1000, help="evaluations a variable")
    parser.add_argument("--runs", type=int, default=7)
    parser.add_argument("--rivals", nargs="+", default=[*SETTINGS, "pycma"])
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    print("| variables | function | noise | `auto` | best rival | its error | verdict |")
    print("| --- " * 7 + "|")
    verdicts: Counter[tuple[str, str]] = Counter()
    for dim in options.dims:
        size = dim, dim * options.each, options.runs
        rivals = {name: rival_errors(options.folder, name, *size) for name in options.rivals}
        for row, ((function, kind), ours) in enumerate(zip(CASES, own_errors(*size), strict=True)):
            median, best = min((np.median(errors[row]), name) for name, errors in rivals.items())
            verdict = rank_sum(ours, rivals[best][row])[1]
            verdicts[NOISES[kind], verdict] += 1
            cells = FUNCTIONS[function], NOISES[kind], f"{np.median(ours):.2g}", best
            print(f"| {dim} |", " | ".join(cells), f"| {median:.2g} | {verdict} |", flush=True)
    print(*(f"{kind}: {verdict} {n}" for (kind, verdict), n in sorted(verdicts.items())), sep="\n")


if __name__ == "__main__":
    main()
