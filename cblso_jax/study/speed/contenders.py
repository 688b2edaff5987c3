"""The programs that are timed. Each is compiled when made, and returns its evaluations."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from cblso_jax.core.optimizer import Optimizer
from cblso_jax.entry.minimize import minimize
from cblso_jax.entry.solve import solve
from cblso_jax.entry.strategy import Strategy
from cblso_jax.methods.lion.published import cblso
from cblso_jax.study.speed.workload import BOUND, Workload

Contender = Callable[[], float]
Maker = Callable[[Workload], Contender]
OneRun = Callable[[jax.Array], tuple[Any, Any]]  # a key -> the best value, and the evaluations

OURS, PSO = "cblso, minimize", "evosax PSO"


def headline(de: bool = False) -> dict[str, Maker]:
    makers: dict[str, Maker] = {
        OURS: with_minimize,
        "cblso, own vmap": with_own_loop,
        "cblso, vmap(solve)": with_solve,
        "adaptive_cblso, minimize": partial(with_minimize, method="adaptive_cblso"),
        "pso, Strategy": partial(with_strategy, method="pso"),
        PSO: partial(with_evosax, name="PSO"),
    }
    if de:
        makers["evosax DE"] = partial(with_evosax, name="DifferentialEvolution")
    return makers


def with_minimize(work: Workload, **options: Any) -> Contender:
    fun, box = work.objective(np if options.get("host") else jnp), work.box
    options |= {"runs": work.runs, "population": work.population, "generations": work.generations}

    def run() -> float:
        return float(minimize(fun, *box, progress=False, **options).evaluations.sum(dtype=float))

    run()  # at the full size, since a smaller one may get another program
    return run


def with_own_loop(work: Workload) -> Contender:
    optimizer = cblso(work.objective(), *work.box, work.population, work.generations)
    return _vmapped(scanned(optimizer, work.generations), work)


def with_solve(work: Workload, method: str = "cblso") -> Contender:
    def one_run(key: jax.Array) -> tuple[Any, Any]:
        state = solve(
            work.objective(),
            *work.box,
            key=key,
            method=method,
            population=work.population,
            generations=work.generations,
        )
        return state.best_f, state.evaluations

    return _vmapped(one_run, work)


def with_strategy(work: Workload, method: str) -> Contender:
    sizes: dict[str, Any] = {"population": work.population, "generations": work.generations}
    strategy, fun = Strategy(*work.box, method=method, **sizes), jax.vmap(work.objective())

    def one_round(state: Any, key: jax.Array) -> tuple[Any, None]:
        points, state = strategy.ask(state, key)
        return strategy.tell(state, fun(points)), None

    def one_run(key: jax.Array) -> tuple[Any, Any]:
        keys = jax.random.split(key, work.generations + 2)
        state, _ = jax.lax.scan(one_round, strategy.init(keys[0]), keys[1:])
        return state.best_f, state.evaluations

    return _vmapped(one_run, work)


def with_evosax(work: Workload, name: str) -> Contender:
    return _vmapped(scanned_evosax(work, name), work)


def scanned(optimizer: Optimizer, generations: int) -> OneRun:
    """The loop that a user would write."""

    def one_run(key: jax.Array) -> tuple[Any, Any]:
        keys = jax.random.split(key, generations + 1)
        state, _ = jax.lax.scan(optimizer.step, optimizer.init(keys[0]), keys[1:])
        return state.best_f, state.evaluations

    return one_run


def scanned_evosax(work: Workload, name: str) -> OneRun:
    try:
        from evosax import algorithms
    except ImportError as error:
        raise ImportError(f"{error}. Install it with: pip install evosax") from error

    shape = work.population, work.dim
    strategy = getattr(algorithms, name)(population_size=shape[0], solution=jnp.zeros(work.dim))
    parameters, fun = strategy.default_params, jax.vmap(work.objective())

    def step(state: Any, keys: jax.Array) -> tuple[Any, None]:
        points, state = strategy.ask(keys[0], state, parameters)
        return strategy.tell(keys[1], points, fun(points), state, parameters)[0], None

    def one_run(key: jax.Array) -> tuple[Any, Any]:
        keys = jax.random.split(key, (work.generations + 1, 2))
        first = jax.random.uniform(keys[0, 0], shape, minval=-BOUND, maxval=BOUND)
        given = (
            (first, fun(first))
            if "fitness" in inspect.signature(strategy.init).parameters
            else (first[0],)
        )
        state = strategy.init(keys[0, 1], *given, parameters)
        state, _ = jax.lax.scan(step, state, keys[1:])
        return state.best_fitness, work.plain_evaluations

    return one_run


def _vmapped(one_run: OneRun, work: Workload) -> Contender:
    keys = jax.random.split(jax.random.key(0), work.runs)
    program = jax.jit(jax.vmap(one_run)).lower(keys).compile()
    return lambda: float(np.asarray(jax.block_until_ready(program(keys))[1]).sum(dtype=float))
