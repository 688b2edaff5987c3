"""Seconds from the call to the first result, in a new process: ours over evosax's.

The job is one run on a shifted sphere in 10 variables, at equal populations and budgets. The two
programs take turns, and the medians count. Neither has a cache of compiled programs.
"""

import argparse
import os
import statistics
import subprocess
import sys
import time

EVALUATIONS = 10_000

# The programs are text, so that each process imports only what its user would.
PROBLEM = """
import time, jax, jax.numpy as jnp, numpy as np
def now():
    jax.devices()
    return time.time()
shift = np.random.default_rng(0).uniform(-2, 2, 10)
def fun(x):
    return jnp.sum((x - shift) ** 2)
"""

OURS = """
from cblso_jax import minimize
started = now()
best = minimize(
    fun, np.full(10, -5.12), 5.12, method="{method}", population={population},
    max_evaluations={evaluations},
).fun
"""

# All of the run is in one program, which spares evosax many small compilations.
EVOSAX = """
from evosax.algorithms import {rival}
started = now()
strategy = {rival}(population_size={population}, solution=np.zeros(10, np.float32))
@jax.jit
def run():
    parameters = strategy.default_params
    def step(state, keys):
        points, state = strategy.ask(keys[0], state, parameters)
        return strategy.tell(keys[1], points, jax.vmap(fun)(points), state, parameters)[0], None
    keys = jax.random.split(jax.random.key(0), ({generations} + 1, 2))
    first = jax.random.uniform(keys[0, 0], ({population}, 10), minval=-5.12, maxval=5.12)
    state = strategy.init(keys[0, 1], {start}, parameters)
    return jax.lax.scan(step, state, keys[1:])[0].best_fitness
best = run()
"""

ANSWER = """
print(float(best), started, time.time())
"""

# Our method: its rival, their population, and whether the rival starts from a scored population.
PAIRS = {"cblso": ("PSO", 50, True), "auto": ("CMA_ES", 10, False)}


def programs(method: str) -> list[str]:
    rival, population, scored = PAIRS[method]
    ours = OURS.format(method=method, population=population, evaluations=EVALUATIONS)
    theirs = EVOSAX.format(
        rival=rival,
        population=population,
        generations=EVALUATIONS // population - scored,
        start="first, jax.vmap(fun)(first)" if scored else "first[0]",
    )
    return [PROBLEM + search + ANSWER for search in (ours, theirs)]


def first_result(program: str) -> tuple[float, float, float]:
    """Returns the seconds from the call, those from the start of the process, and the value."""
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    started = time.time()
    output = subprocess.check_output([sys.executable, "-c", program], env=environment, text=True)
    value, called, ended = map(float, output.split()[-3:])
    return ended - called, ended - started, value


def row(method: str, repeats: int) -> str:
    turns = [[first_result(program) for program in programs(method)] for _ in range(repeats)]
    cells, medians = [f"{method} over evosax {PAIRS[method][0]}"], []
    for side in zip(*turns, strict=True):
        seconds, with_imports, values = zip(*side, strict=True)
        medians.append(statistics.median(seconds))
        cells += [f"{medians[-1]:.2f} ({min(seconds):.2f} to {max(seconds):.2f})"]
        cells += [f"{statistics.median(with_imports):.2f}", f"{values[0]:.1e}"]
    return f"| {' | '.join(cells)} | {medians[0] / medians[1]:.2f} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", choices=PAIRS, default=list(PAIRS))
    parser.add_argument("--repeats", type=int, default=7)
    options = parser.parse_args()
    print("| job | ours, s | with imports | value | evosax, s | with imports | value | ratio |")
    print("| --- " * 8 + "|")
    for method in options.methods:
        print(row(method, options.repeats), flush=True)
