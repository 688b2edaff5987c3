"""Seconds to the answer where compiling is most of the work: ours over a loop written by hand.

"cblso" and "auto" tune a controller of a chain of masses, beside a loop of evosax's. "study" is
`compare`, beside a loop that compiles each method and each function once. "stacked" and "summed"
have 1,000 scalar leaves, beside our own time for one array. Each contender runs in a new process,
without a cache, and is timed from its call. They take turns, and the medians count.
"""

import argparse
import statistics
import subprocess
import sys
import time
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import cblso_jax as cb
import problems

WEIGHTS, EVALUATIONS = 12, 2000
POPULATIONS = {"cblso": 50, "auto": 16}  # of the rivals
METHODS, FUNCTIONS = ("cblso", "pso", "gwo", "jde"), (1, 4, 7, 9, 13, 17, 20, 23)
RUNS, BUDGET = 30, 10_000
OF_LEAVES = {
    "stacked": lambda x: jnp.sum((jnp.stack(list(x.values())) - 0.3) ** 2),
    "summed": lambda x: sum((leaf - 0.3) ** 2 for leaf in x.values()),
}


def rollout(weights: Any, key: Any, masses: int) -> tuple[Any, Any]:
    """The masses are written out one by one, as a physics engine's bodies are."""

    def step(state: Any, _: None) -> tuple[Any, Any]:
        places, speeds = state
        pulls = [jnp.sin(b - a) for a, b in zip([0.0, *places], [*places, 0.0], strict=True)]
        speeds = [
            0.98 * speed + 0.1 * (pulls[i + 1] - pulls[i] + jnp.tanh(weights[i % WEIGHTS] * place))
            for i, (place, speed) in enumerate(zip(places, speeds, strict=True))
        ]
        places = [place + 0.1 * speed for place, speed in zip(places, speeds, strict=True)]
        return (places, speeds), sum((place - 0.3) ** 2 for place in places)

    start = list(0.5 + 0.1 * jax.random.normal(key, (masses,))), [jnp.zeros(())] * masses
    (places, _), costs = jax.lax.scan(step, start, length=40)
    return costs.mean(), places[0]


def ours(case: str, masses: int) -> float:
    box, budget = (np.full(WEIGHTS, -2.0), 2.0), {"max_evaluations": EVALUATIONS}
    if case == "cblso":
        return cb.minimize(lambda x: rollout(x, jax.random.key(0), masses)[0], *box, **budget).fun
    options = {"method": "auto", "noisy": True, "has_aux": True}
    return cb.minimize(lambda x, key: rollout(x, key, masses), *box, **budget, **options).fun


def rival(case: str, masses: int, algorithm: Any) -> float:
    """One jitted generation in a Python loop, so the objective is compiled once."""
    size = POPULATIONS[case]
    strategy = algorithm(population_size=size, solution=np.zeros(WEIGHTS, np.float32))
    parameters, keys = strategy.default_params, jax.random.split(jax.random.key(0), EVALUATIONS)

    @jax.jit
    def generation(state: Any, key: Any) -> Any:
        points, state = strategy.ask(key, state, parameters)
        noise = jax.random.split(key, size) if case == "auto" else jnp.tile(keys[:1], size)
        values = jax.vmap(lambda x, key: rollout(x, key, masses)[0])(points, noise)
        return strategy.tell(key, points, values, state, parameters)[0]

    first = np.random.default_rng(0).uniform(-2, 2, (size, WEIGHTS)).astype(np.float32)
    start = (first, np.full(size, np.inf, np.float32)) if case == "cblso" else (first[0],)
    state = jax.tree.map(
        lambda a: jnp.array(a, jnp.result_type(a)), strategy.init(keys[0], *start, parameters)
    )
    for number in range(EVALUATIONS // size):
        state = generation(state, keys[number])
    return float(state.best_fitness)


def study_by_hand(suite: list[Any]) -> None:
    def steps(method: str) -> tuple[Any, Any]:
        strategy = cb.Strategy(
            suite[0].lower, suite[0].upper, method=method, max_evaluations=BUDGET
        )

        def tell_and_ask(state: Any, values: Any, key: Any) -> tuple[Any, Any, Any, Any]:
            key, own = jax.random.split(key)
            x, state = strategy.ask(strategy.tell(state, values), own)
            return x, state, key, strategy.done(state)

        def first(key: Any) -> tuple[Any, Any]:
            return strategy.ask(strategy.init(key), key)

        return jax.jit(jax.vmap(first)), jax.jit(jax.vmap(tell_and_ask))

    functions = [
        jax.jit(jax.vmap(jax.vmap(lambda x, a=a: a.fun(x, *(a.args or ()))))) for a in suite
    ]
    for first, tell_and_ask in map(steps, METHODS):
        for function in functions:
            keys, done = jax.random.split(jax.random.key(0), RUNS), np.False_
            x, state = first(keys)
            while not np.all(np.asarray(done)):
                x, state, keys, done = tell_and_ask(state, function(x), keys)


def many_leaves(contender: str, case: str) -> None:
    lower = {f"w{number}": -1.0 for number in range(1000)}
    if contender == "ours":
        cb.minimize(OF_LEAVES[case], lower, dict.fromkeys(lower, 1.0), generations=100)
    else:
        cb.minimize(lambda x: jnp.sum((x - 0.3) ** 2), np.full(1000, -1.0), 1.0, generations=100)


def seconds_here(contender: str, case: str, masses: int) -> float:
    from evosax.algorithms import CMA_ES, PSO

    _ = cb.minimize, cb.compare, cb.Strategy, jax.devices()  # imports are left out
    suite = [problems.get(f"cec2014/F{a:02}", dim=10) for a in FUNCTIONS if case == "study"]
    started = time.perf_counter()
    if suite and contender == "ours":
        cb.compare(METHODS, suite, runs=RUNS, max_evaluations=BUDGET, progress=False)
    elif suite:
        study_by_hand(suite)
    elif case in OF_LEAVES:
        many_leaves(contender, case)
    elif contender == "ours":
        ours(case, masses)
    else:
        rival(case, masses, PSO if case == "cblso" else CMA_ES)
    return time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", default=[*POPULATIONS, "study", *OF_LEAVES])
    parser.add_argument("--masses", type=int, default=100)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--here", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.here:
        return print(seconds_here(*options.here, options.masses))
    print(
        f"JAX {jax.__version__}\n\n| case | ours, s | the other, s | ratio |\n" + "| --- " * 4 + "|"
    )
    for case in options.cases:
        times: dict[str, list[float]] = {"ours": [], "rival": []}
        for contender in [*times] * options.repeats:
            command = [
                sys.executable,
                __file__,
                f"--masses={options.masses}",
                "--here",
                contender,
                case,
            ]
            times[contender].append(float(subprocess.check_output(command)))
        own, other = map(statistics.median, times.values())
        print(f"| `{case}` | {own:.1f} | {other:.1f} | {own / other:.2f} |", flush=True)
    return None


if __name__ == "__main__":
    main()
