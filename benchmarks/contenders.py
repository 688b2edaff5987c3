"""The programs that `speed.py` times. Each is compiled when made, and returns its evaluations."""

import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import cblso_jax as cb
from problems.numerics import cos_two_pi

BOUND, POPULATION = 5.12, 50
Contender = Callable[[], float]


@dataclass(frozen=True)
class Workload:
    function: str = "sphere"
    dim: int = 30
    runs: int = 4096
    generations: int = 200
    float64: bool = False

    @property
    def plain_evaluations(self) -> int:
        return self.runs * POPULATION * (self.generations + 1)

    def objective(self, xp: Any = jnp) -> Callable[[Any], Any]:
        """Shifted. Every JAX contender gets the same function."""
        shift = np.random.default_rng(0).uniform(-2, 2, self.dim)
        cosine = cos_two_pi if xp is jnp else lambda z: np.cos(2 * np.pi * z)
        if self.function == "sphere":
            return lambda x: xp.sum((x - shift) ** 2, axis=-1)
        return lambda x: xp.sum((x - shift) ** 2 + 10 - 10 * cosine(x - shift), axis=-1)


def minimize(work: Workload, method: str = "cblso") -> Contender:
    fun, lower = work.objective(), np.full(work.dim, -BOUND)

    def run(runs: int = work.runs) -> float:
        settings = {"population": POPULATION, "generations": work.generations, "progress": False}
        result = cb.minimize(fun, lower, BOUND, method=method, runs=runs, **settings)
        return float(result.evaluations.sum(dtype=np.int64))

    run(1 if jax.default_backend() == "cpu" else work.runs)
    return run


def _vmapped(one_run: Callable[[Any], Any], work: Workload) -> Contender:
    keys = jax.random.split(jax.random.key(0), work.runs)
    program = jax.jit(jax.vmap(one_run)).lower(keys).compile()
    return lambda: float(np.asarray(jax.block_until_ready(program(keys))[1]).sum(dtype=float))


def own_loop(work: Workload) -> Contender:
    optimizer = cb.cblso(
        work.objective(), np.full(work.dim, -BOUND), BOUND, POPULATION, work.generations
    )

    def one_run(key: Any) -> Any:
        keys = jax.random.split(key, work.generations + 1)
        state, _ = jax.lax.scan(optimizer.step, optimizer.init(keys[0]), keys[1:])
        return state.best_f, state.evaluations

    return _vmapped(one_run, work)


def evosax(work: Workload, name: str) -> Contender:
    from evosax import algorithms

    strategy = getattr(algorithms, name)(population_size=POPULATION, solution=jnp.zeros(work.dim))
    parameters, fun = strategy.default_params, jax.vmap(work.objective())

    def step(state: Any, keys: Any) -> tuple[Any, None]:
        points, state = strategy.ask(keys[0], state, parameters)
        return strategy.tell(keys[1], points, fun(points), state, parameters)[0], None

    def one_run(key: Any) -> Any:
        keys = jax.random.split(key, (work.generations + 1, 2))
        first = jax.random.uniform(keys[0, 0], (POPULATION, work.dim), minval=-BOUND, maxval=BOUND)
        state = strategy.init(keys[0, 1], first, fun(first), parameters)
        return jax.lax.scan(step, state, keys[1:])[
            0
        ].best_fitness, work.plain_evaluations // work.runs

    return _vmapped(one_run, work)


def c_program(work: Workload, path: str) -> Contender:
    """A program that takes the runs and the generations. It does not report its evaluations."""
    command = [path, str(work.runs), str(work.generations)]
    return lambda: subprocess.run(command, check=True, capture_output=True) and np.nan


def _in_turn(one_run: Callable[[int], Any], work: Workload) -> Contender:
    return lambda: float(sum(one_run(seed) for seed in range(work.runs)))


def pygmo_pso(work: Workload) -> Contender:
    """On pygmo's own C++ Rastrigin, moved by its `translate`."""
    import pygmo

    problem = pygmo.translate(
        pygmo.rastrigin(work.dim), np.random.default_rng(0).uniform(-2, 2, work.dim)
    )

    def one_run(seed: int) -> int:
        algorithm = pygmo.algorithm(pygmo.pso(gen=work.generations, seed=seed))
        return algorithm.evolve(
            pygmo.population(problem, POPULATION, seed=seed)
        ).problem.get_fevals()

    return _in_turn(one_run, work)


def scipy_de(work: Workload) -> Contender:
    from scipy.optimize import differential_evolution

    fun, box = work.objective(np), [(-BOUND, BOUND)] * work.dim

    def one_run(seed: int) -> int:
        first = np.random.default_rng(seed).uniform(-BOUND, BOUND, (POPULATION, work.dim))
        options = {"tol": 0, "polish": False, "vectorized": True, "updating": "deferred"}
        found = differential_evolution(
            lambda x: fun(x.T), box, maxiter=work.generations, init=first, rng=seed, **options
        )
        return POPULATION * (found.nit + 1)

    return _in_turn(one_run, work)


def mealpy_pso(work: Workload) -> Contender:
    from mealpy import PSO, FloatVar

    bounds = FloatVar([-BOUND] * work.dim, [BOUND] * work.dim)
    problem = {"obj_func": work.objective(np), "bounds": bounds, "log_to": None}

    def one_run(seed: int) -> int:
        PSO.OriginalPSO(epoch=work.generations, pop_size=POPULATION).solve(problem, seed=seed)
        return work.plain_evaluations // work.runs

    return _in_turn(one_run, work)
