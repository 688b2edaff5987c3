"""The calls with which release 0.3 (156ffd5) wrote the files in saved/0.3.

Each was stopped part of the way. expected.json has what that release found when it went on.
"""

import types

import jax
import jax.numpy as jnp
import numpy as np

import cblso_jax as cb

BOX = {"lower": np.full(3, -5.0), "upper": 5.0}
PARTS = {"part": cb.Choice(list("abcde")), "x": cb.Real(-3, 3)}


def bowl(x):
    return ((x - 1.3) ** 2).sum(axis=-1)


def noisy_bowl(x, key):
    return bowl(x) + jax.random.normal(key)


def noisy_parts(p, key):
    return "dabce".index(p["part"]) + (p["x"] - 1) ** 2 + 0.1 * jax.random.normal(key)


def printing(x):
    jax.debug.callback(lambda x: None, x)
    return bowl(x) + jnp.sin(5 * x).sum()


def two_aims(x):
    return bowl(x), bowl(-x)


def cap(x):
    return x[..., 0] - 1


SMALL = BOX | {"method": "pso", "population": 6, "history": 4}
CHECKPOINTS = {
    "endings": SMALL | {"fun": bowl, "runs": 12, "generations": 25, "patience": 6, "target": 0.3},
    "measured": SMALL | {"fun": noisy_bowl, "runs": 3, "max_evaluations": 400},
    "grid": SMALL | {"fun": bowl, "upper": -4.0, "integrality": True, "host": True, "runs": 2},
    "front": BOX | {"fun": two_aims, "method": "nsga2", "population": 8, "generations": 30},
    "noisy-choice": {"fun": noisy_parts, "bounds": PARTS, "method": "auto", "generations": 30},
    "print": BOX | {"fun": printing, "method": "auto", "generations": 30, "derivatives": False},
    "301-variables": {"fun": bowl, "lower": np.full(301, -5.0), "upper": 5.0, "method": "auto"}
    | {"constraints": cap, "population": 6, "generations": 30, "derivatives": False},
    "wrapped": BOX
    | {"fun": bowl, "method": cb.with_chaotic_mutation("auto"), "constraints": cap}
    | {"generations": 30, "derivatives": False},
}
SEARCHES = {
    "noisy-target": BOX | {"method": "pso", "population": 6, "noisy": True, "target": -99.0},
    "noisy-choice": {"bounds": PARTS, "method": "auto", "noisy": True},
    "constrained": BOX | {"method": "auto"},
    "phases": BOX | {"method": "abc", "population": 6},
}


def search_with(checkpoint, name):
    call = cb.pareto if name == "front" else cb.minimize
    return call(**CHECKPOINTS[name], checkpoint=checkpoint)


def tell(search, name):
    x = search.ask()
    values = (x["x"] - 1) ** 2 + (x["part"] != "d") if isinstance(x, dict) else bowl(x)
    search.tell(values, cap(x) if name == "constrained" else None)


@cb.Method
def walk(arena):
    def propose(swarm, turn):
        return swarm, turn.best.x + turn.draws.normal(arena.shape)

    return cb.Algorithm(lambda first, draws: first, [cb.Phase(propose, lambda _, trial, __: trial)])


def study(folder, methods=("cblso", walk), runs=2):
    """In ten variables the lions are padded, and 0.3 recorded the problem as they saw it."""
    problem = types.SimpleNamespace(fun=bowl, lower=np.full(10, -5.0), upper=5.0, f_min=0.0)
    return cb.compare(methods, [problem], runs=runs, generations=3, population=8, folder=folder)
