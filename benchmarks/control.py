"""`auto` beside evosax, training a network to control a system from random starts.

An evaluation is one episode. An answer is judged by its true reward: the mean of 256 new episodes.
`auto` gets only `sigma0`. Each rival gets the best of a few settings, chosen on another seed.
"""

import argparse
import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from strategies import evosax_run

import cblso_jax as cb

SPREAD, POPULATION = 0.1, 64
SETTINGS = {name: [(0.05,), (0.1,), (0.2,)] for name in ("CR_FM_NES", "Sep_CMA_ES", "SNES")}
SETTINGS["Open_ES"] = list(itertools.product((0.05, 0.1), (0.01, 0.03, 0.1)))


class System(NamedTuple):
    begin: Callable[[Any], Any]  # key -> state
    see: Callable[[Any], Any]  # state -> the network's inputs
    move: Callable[[Any, Any], tuple[Any, Any]]  # state, action -> state, reward
    layers: tuple[int, ...]
    steps: int
    first_weights: float  # their spread, in units of 1 / sqrt(inputs)


def cart_pole() -> System:
    """Swing a hanging pole up, and keep the cart near the middle."""

    def begin(key: Any) -> Any:
        return jnp.array([0, 0, jnp.pi, 0]) + 0.3 * jax.random.normal(key, (4,))

    def see(state: Any) -> Any:
        place, speed, angle, spin = state
        return jnp.array([place, speed, jnp.cos(angle), jnp.sin(angle), spin])

    def move(state: Any, action: Any) -> tuple[Any, Any]:
        place, speed, angle, spin = state
        sin, cos = jnp.sin(angle), jnp.cos(angle)
        push = (10 * action[0] + 0.05 * spin**2 * sin) / 1.1
        turn = (9.8 * sin - cos * push) / (0.5 * (4 / 3 - 0.1 * cos**2 / 1.1))
        speed, spin = speed + 0.04 * (push - 0.05 * turn * cos / 1.1), spin + 0.04 * turn
        state = jnp.array([place + 0.04 * speed, speed, angle + 0.04 * spin, spin])
        return state, (1 + cos) / 2 * jnp.exp(-((place / 3) ** 2))

    return System(begin, see, move, (5, 32, 32, 1), 120, 0.0)


def arm() -> System:
    """Bring the tip of an arm with two joints to a random goal."""

    def tip(angles: Any) -> Any:
        links = jnp.cumsum(angles)
        return jnp.array([jnp.cos(links).sum(), jnp.sin(links).sum()]) / 2

    def begin(key: Any) -> Any:
        angles, goal = jax.random.uniform(key, (2, 2), minval=-1.5, maxval=1.5)
        return angles, jnp.zeros(2), tip(goal)

    def see(state: Any) -> Any:
        angles, spins, goal = state
        return jnp.concatenate([jnp.cos(angles), jnp.sin(angles), spins, goal - tip(angles)])

    def move(state: Any, action: Any) -> tuple[Any, Any]:
        angles, spins, goal = state
        spins = 0.8 * spins + 0.6 * action
        angles += 0.1 * spins
        return (angles, spins, goal), jnp.exp(-3 * jnp.linalg.norm(goal - tip(angles)))

    return System(begin, see, move, (8, 64, 64, 2), 30, 1.0)


def pendulum() -> System:
    """Swing up with a motor too weak to lift it. Spinning round and round is a local optimum."""

    def move(state: Any, action: Any) -> tuple[Any, Any]:
        angle, speed = state
        speed += 0.05 * (9.81 * jnp.sin(angle) + 5 * action[0] - 0.1 * speed)
        return jnp.array([angle + 0.05 * speed, speed]), (1 + jnp.cos(angle)) / 2

    def begin(key: Any) -> Any:
        return jnp.array([jnp.pi, 0]) + jax.random.normal(key, (2,))

    def see(state: Any) -> Any:
        return jnp.array([jnp.sin(state[0]), jnp.cos(state[0]), state[1] / 4])

    return System(begin, see, move, (3, 32, 32, 1), 100, 0.6)


def drone() -> System:
    """Fly a drone with two rotors, in a plane, to the origin."""

    def move(state: Any, action: Any) -> tuple[Any, Any]:
        place, speed = state[:3], state[3:]
        thrust, tilt = 9.8 + 3 * action.sum(), place[2]
        pushes = -thrust * jnp.sin(tilt), thrust * jnp.cos(tilt) - 9.8, 4 * (action[0] - action[1])
        speed = 0.97 * speed + 0.08 * jnp.array(pushes)
        return jnp.concatenate([place + 0.08 * speed, speed]), 1 / (1 + jnp.sum(place**2))

    def begin(key: Any) -> Any:
        return jnp.array([1, 1, 0.3, 0.5, 0.5, 0.3]) * jax.random.normal(key, (6,))

    return System(begin, lambda state: state, move, (6, 92, 92, 2), 40, 1.0)


def breakout() -> System:
    """gymnax's MinAtar Breakout, with a linear policy. The reward is bricks in the first life."""
    import gymnax

    game, rules = gymnax.make("Breakout-MinAtar")
    steps = 200

    def begin(key: Any) -> Any:
        first, key = jax.random.split(key)
        return *game.reset(first, rules), key, jnp.asarray(True)

    def move(state: Any, action: Any) -> tuple[Any, Any]:
        _, inner, key, is_alive = state
        key, own = jax.random.split(key)
        screen, inner, bricks, ended, *_ = game.step(own, inner, action.argmax(), rules)
        return (screen, inner, key, is_alive & ~ended), steps * bricks * is_alive

    return System(begin, lambda state: state[0].ravel(), move, (400, 3), steps, 0.0)


def problem(system: System) -> tuple[Callable[[Any, Any], Any], Any]:
    """The cost of an episode, which is minus its mean reward, and the first weights."""
    random = np.random.default_rng(0)
    network = [
        (system.first_weights * random.normal(size=shape) / np.sqrt(shape[0]), np.zeros(shape[1]))
        for shape in itertools.pairwise(system.layers)
    ]
    x0, unravel = ravel_pytree(jax.tree.map(jnp.asarray, network))

    def cost(x: Any, key: Any) -> Any:
        layers = unravel(x)

        def step(state: Any, _: None) -> tuple[Any, Any]:
            signal = system.see(state)
            for weights, biases in layers:
                signal = jnp.tanh(signal @ weights + biases)
            return system.move(state, signal)

        return -jax.lax.scan(step, system.begin(key), length=system.steps)[1].mean()

    return cost, x0


def true_reward(cost: Callable[[Any, Any], Any], x: Any) -> Any:
    return -jax.vmap(cost, (None, 0))(x, jax.random.split(jax.random.key(999), 256)).mean()


def rival_rewards(name: str, cost: Any, x0: Any, evaluations: int, runs: int) -> list[float]:
    run = evosax_run(name, cost, x0, evaluations, POPULATION)
    reward = jax.jit(lambda seed, *own: true_reward(cost, run(jax.random.key(seed), *own)[0]))
    best = max(SETTINGS[name], key=lambda setting: float(jnp.nan_to_num(reward(runs, *setting))))
    return [float(reward(seed, *best)) for seed in range(runs)]


def main() -> None:
    systems = {make.__name__: make for make in (cart_pole, arm, pendulum, drone, breakout)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tasks", nargs="+", choices=systems, default=list(systems))
    parser.add_argument("--evaluations", type=int, default=9600)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--rivals", nargs="*", default=list(SETTINGS))
    options = parser.parse_args()
    print("| task | weights | `auto` | it reported |", " | ".join(options.rivals), "|")
    print("| --- " * (4 + len(options.rivals)) + "|")
    for name in options.tasks:
        cost, x0 = problem(systems[name]())
        budget = {"max_evaluations": options.evaluations, "runs": options.runs}
        result = cb.minimize(cost, x0=x0, sigma0=SPREAD, method="auto", noisy=True, **budget)
        rewards = [jax.vmap(functools.partial(true_reward, cost))(result.best_x), -result.best_f]
        rewards += [rival_rewards(a, cost, x0, *budget.values()) for a in options.rivals]
        cells = (f"{np.mean(a):.2f} ± {np.std(a, ddof=1) / len(a) ** 0.5:.2f}" for a in rewards)
        print(f"| {name} | {len(x0):,} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
