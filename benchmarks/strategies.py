"""evosax's evolution strategies as functions of a key, for benchmarks that start from a point."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import optax
from evosax import algorithms


def evosax_run(
    name: str,
    fun: Callable[[Any, Any], Any],
    x0: Any,
    evaluations: int,
    population: int,
    judge: Callable[[Any], Any] | None = None,
) -> Callable[..., Any]:
    """`run(key, spread, rate) -> (final mean, least value seen, judge of each mean)`.

    `fun` takes a point and a key. `rate` is the learning rate of OpenES's Adam, which falls to a
    tenth of it. The other strategies have their own.
    """
    generations = evaluations // population

    def run(key: Any, spread: Any, rate: Any = None) -> Any:
        options = {}
        if name == "Open_ES":
            adam = optax.adam(lambda count: rate * 0.1 ** (count / generations))
            options = {"optimizer": adam, "std_schedule": lambda _: jnp.asarray(spread, float)}
        strategy = getattr(algorithms, name)(population_size=population, solution=x0, **options)
        params = strategy.default_params
        params = params if options else params.replace(std_init=spread)

        def generation(state: Any, key: Any) -> Any:
            asking, telling, noise = jax.random.split(key, 3)
            points, state = strategy.ask(asking, state, params)
            values = jax.vmap(fun)(points, jax.random.split(noise, population))
            state = strategy.tell(telling, points, values, state, params)[0]
            return state, judge and judge(strategy.get_mean(state))

        first, *keys = jax.random.split(key)
        state = strategy.init(first, x0, params)
        state, judged = jax.lax.scan(generation, state, jax.random.split(keys[0], generations))
        return strategy.get_mean(state), state.best_fitness, judged

    return run
