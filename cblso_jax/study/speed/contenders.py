"""The programs that are timed. Each is compiled when made, and returns its evaluations."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from time import perf_counter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from cblso_jax.core.optimizer import Optimizer
from cblso_jax.entry.minimize import minimize
from cblso_jax.entry.solve import solve
from cblso_jax.entry.strategy import Strategy
from cblso_jax.methods.evolution.cma import SEPARABLE_ABOVE
from cblso_jax.methods.lion.published import cblso
from cblso_jax.study.speed.workload import BOUND, Workload

Contender = Callable[[], float]
Maker = Callable[[Workload], Contender]
OneRun = Callable[[jax.Array], tuple[Any, Any]]  # a key -> the best value, and the evaluations

OURS, PSO = "cblso, minimize", "evosax PSO"


@dataclass(frozen=True)
class Compiled:
    """A contender that knows how long it took to trace and compile."""

    run: Contender
    compile_seconds: float

    def __call__(self) -> float:
        return self.run()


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


def strategies(dim: int) -> dict[str, Maker]:
    """The evolution strategies, on equal budgets of evaluations."""
    makers: dict[str, Maker] = {}
    for method in ("cma_es", "auto"):
        makers[f"{method}, minimize"] = partial(with_minimize, method=method, budgeted=True)
        makers[f"{method}, vmap(solve)"] = partial(with_solve, method=method, budgeted=True)
    # Where ours learn only the variances, the rival gets the same saving.
    if dim > SEPARABLE_ABOVE:
        return makers | {"evosax Sep-CMA-ES": partial(with_evosax, name="Sep_CMA_ES")}
    return makers | {"evosax CMA-ES": partial(with_evosax, name="CMA_ES")}


def with_minimize(work: Workload, budgeted: bool = False, **options: Any) -> Contender:
    fun, box = work.objective(np if options.get("host") else jnp), work.box
    options |= {"runs": work.runs, **_sizes(work, budgeted)}
    search = partial(minimize, fun, *box, progress=False, **options)
    first = search()  # at the full size, since a smaller one may get another program
    return Compiled(lambda: float(search().evaluations.sum(dtype=float)), first.compile_seconds)


def with_own_loop(work: Workload) -> Contender:
    optimizer = cblso(work.objective(), *work.box, work.population, work.generations)
    return _vmapped(scanned(optimizer, work.generations), work)


def with_solve(work: Workload, method: str = "cblso", budgeted: bool = False) -> Contender:
    def one_run(key: jax.Array) -> tuple[Any, Any]:
        state = solve(work.objective(), *work.box, key=key, method=method, **_sizes(work, budgeted))
        return state.best_f, state.evaluations

    return _vmapped(one_run, work)


def with_strategy(work: Workload, method: str) -> Contender:
    strategy, fun = Strategy(*work.box, method=method, **_sizes(work)), jax.vmap(work.objective())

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
    scored = "fitness" in inspect.signature(strategy.init).parameters
    evaluations = work.plain_evaluations if scored else work.sampled_evaluations

    def step(state: Any, keys: jax.Array) -> tuple[Any, None]:
        points, state = strategy.ask(keys[0], state, parameters)
        return strategy.tell(keys[1], points, fun(points), state, parameters)[0], None

    def one_run(key: jax.Array) -> tuple[Any, Any]:
        keys = jax.random.split(key, (work.generations + 1, 2))
        first = jax.random.uniform(keys[0, 0], shape, minval=-BOUND, maxval=BOUND)
        given = (first, fun(first)) if scored else (first[0],)
        state = strategy.init(keys[0, 1], *given, parameters)
        state, _ = jax.lax.scan(step, state, keys[1:])
        return state.best_fitness, evaluations

    return one_run


def _sizes(work: Workload, budgeted: bool = False) -> dict[str, Any]:
    if budgeted:
        return {"population": work.population, "max_evaluations": work.sampled_evaluations}
    return {"population": work.population, "generations": work.generations}


def _vmapped(one_run: OneRun, work: Workload) -> Contender:
    keys = jax.random.split(jax.random.key(0), work.runs)
    started = perf_counter()
    program = jax.jit(jax.vmap(one_run)).lower(keys).compile()
    compile_seconds = perf_counter() - started

    def run() -> float:
        return float(np.asarray(jax.block_until_ready(program(keys))[1]).sum(dtype=float))

    if jax.default_backend() != "cpu":
        run()  # an accelerator loads its kernels and libraries in the first call
    return Compiled(run, compile_seconds)
