"""The rivals outside JAX that `speed.py` times. Those in JAX come with `cblso benchmark`."""

import subprocess
from collections.abc import Callable
from typing import Any

import numpy as np

from cblso_jax.study.speed.contenders import Contender
from cblso_jax.study.speed.workload import BOUND, Workload

_SCIPY_POPSIZE = 15  # its default, in points for each variable


def c_program(work: Workload, path: str) -> Contender:
    """A program that takes the runs and the generations. It does not report its evaluations."""
    command = [path, str(work.runs), str(work.generations)]
    return lambda: subprocess.run(command, check=True, capture_output=True) and np.nan


def _in_turn(one_run: Callable[[int], Any], work: Workload) -> Contender:
    return lambda: float(sum(one_run(seed) for seed in range(work.runs)))


def pygmo_pso(work: Workload) -> Contender:
    """On pygmo's own C++ Rastrigin, moved by its `translate`."""
    import pygmo

    problem = pygmo.translate(pygmo.rastrigin(work.dim), work.shift)

    def one_run(seed: int) -> int:
        algorithm = pygmo.algorithm(pygmo.pso(gen=work.generations, seed=seed))
        return algorithm.evolve(
            pygmo.population(problem, work.population, seed=seed)
        ).problem.get_fevals()

    return _in_turn(one_run, work)


def scipy_de(work: Workload) -> Contender:
    from scipy.optimize import differential_evolution

    fun, box = work.objective(np), [(-BOUND, BOUND)] * work.dim

    def one_run(seed: int) -> int:
        first = np.random.default_rng(seed).uniform(-BOUND, BOUND, (work.population, work.dim))
        options = {"tol": 0, "polish": False, "vectorized": True, "updating": "deferred"}
        found = differential_evolution(
            lambda x: fun(x.T), box, maxiter=work.generations, init=first, rng=seed, **options
        )
        return work.population * (found.nit + 1)

    return _in_turn(one_run, work)


def scipy_de_by_point(work: Workload, **options: Any) -> Contender:
    """One call a point, with SciPy's own population and about the workload's evaluations."""
    from scipy.optimize import differential_evolution

    fun, box = work.objective(np), [(-BOUND, BOUND)] * work.dim
    generations = max(1, round(work.plain_evaluations / (_SCIPY_POPSIZE * work.dim)) - 1)
    options |= {"maxiter": generations, "tol": 0, "polish": False}
    return _in_turn(lambda seed: differential_evolution(fun, box, rng=seed, **options).nfev, work)


def mealpy_pso(work: Workload) -> Contender:
    from mealpy import PSO, FloatVar

    bounds = FloatVar([-BOUND] * work.dim, [BOUND] * work.dim)
    problem = {"obj_func": work.objective(np), "bounds": bounds, "log_to": None}

    def one_run(seed: int) -> int:
        PSO.OriginalPSO(epoch=work.generations, pop_size=work.population).solve(problem, seed=seed)
        return work.plain_evaluations

    return _in_turn(one_run, work)
