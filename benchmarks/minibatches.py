"""`auto` beside evosax's OpenES, training small models from minibatches without gradients.

An answer is judged by its loss on all rows. Progress is the fall of that loss from `x0`, in the
median of the runs. Both get `sigma0`. OpenES gets the best of four rates for Adam, in hindsight.
"""

import argparse
import itertools
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from strategies import evosax_run

import cblso_jax as cb
from cblso_jax.files import write_text

ROWS, SPREAD, POPULATION, RATES = 4096, 0.1, 32, (0.001, 0.003, 0.01, 0.03)


class Model(NamedTuple):
    loss: Callable[..., Any]  # weights, rows, targets -> the mean loss
    rows: Any
    targets: Any
    x0: Any


def _linear(weights: int, decay: float, targets: Any, loss: Any) -> Model:
    """The variances of the features' principal components fall as their rank to `-decay`."""
    random = np.random.default_rng(weights)
    rows = random.normal(size=(ROWS, weights))
    if decay:
        scales = np.arange(1, weights + 1) ** (-decay / 2)
        turn = np.linalg.qr(random.normal(size=(weights, weights)))[0]
        rows = rows * scales / np.sqrt(np.mean(scales**2)) @ turn
    signal = rows @ random.normal(size=weights)
    seen = targets(signal / signal.std(), random)
    return Model(lambda w, x, y: loss(x @ w, y).mean(), rows, seen, np.zeros(weights))


def logistic(weights: int, decay: float = 0) -> Model:
    def labels(signal: Any, random: Any) -> Any:
        return np.sign(2.4 * signal + random.logistic(size=ROWS))

    return _linear(weights, decay, labels, lambda z, y: jax.nn.softplus(-z * y))


def regression(weights: int, decay: float = 0) -> Model:
    def values(signal: Any, random: Any) -> Any:
        return 3 * signal + random.normal(size=ROWS)

    return _linear(weights, decay, values, lambda z, y: (z - y) ** 2)


def poisson(weights: int, decay: float = 0) -> Model:
    def counts(signal: Any, random: Any) -> Any:
        return random.poisson(jax.nn.softplus(2 * signal))

    def loss(z: Any, y: Any) -> Any:
        return jax.nn.softplus(z) - y * jnp.log(jax.nn.softplus(z) + 1e-6)

    return _linear(weights, decay, counts, loss)


def _network(sizes: tuple[int, ...], activation: Any, seed: int) -> tuple[Any, Any]:
    random = np.random.default_rng(seed)
    layers = [
        (random.normal(size=shape) / np.sqrt(shape[0]), np.zeros(shape[1]))
        for shape in itertools.pairwise(sizes)
    ]
    x0, unravel = ravel_pytree(jax.tree.map(jnp.asarray, layers))

    def outputs(weights: Any, signal: Any) -> Any:
        *hidden, last = unravel(weights)
        for matrix, biases in hidden:
            signal = activation(signal @ matrix + biases)
        return signal @ last[0] + last[1]

    return outputs, x0


def imitation(sizes: tuple[int, ...], activation: Any = jnp.tanh) -> Model:
    """A network learns the outputs of another."""
    rows = np.random.default_rng(2).normal(size=(ROWS, sizes[0]))
    outputs, x0 = _network(sizes, activation, 0)
    targets = outputs(2 * _network(sizes, activation, 1)[1], rows)
    targets /= targets.std()
    return Model(lambda w, x, y: ((outputs(w, x) - y) ** 2).mean(), rows, targets, x0)


def classifier(sizes: tuple[int, ...], activation: Any = jnp.tanh) -> Model:
    """Each class is a mixture of two clouds."""
    random = np.random.default_rng(3)
    cloud, centres = random.integers(2 * sizes[-1], size=ROWS), (2 * sizes[-1], sizes[0])
    rows = random.normal(size=(ROWS, sizes[0]))
    rows += 2.5 / np.sqrt(sizes[0]) * random.normal(size=centres)[cloud]
    outputs, x0 = _network(sizes, activation, 0)

    def loss(weights: Any, x: Any, y: Any) -> Any:
        return -(jax.nn.log_softmax(outputs(weights, x)) * y).sum(axis=1).mean()

    return Model(loss, rows, np.eye(sizes[-1])[cloud // 2], x0)


# The model, the batch and the evaluations.
TUNED_ON = {
    "logistic, 20": (lambda: logistic(20), 8, 16_000),
    "logistic, 100": (lambda: logistic(100), 16, 64_000),
    "logistic, 200": (lambda: logistic(200), 16, 64_000),
    "logistic, correlated, 2,000": (lambda: logistic(2000, 1), 16, 16_000),
    "Poisson, correlated": (lambda: poisson(80, 1), 8, 32_000),
    "regression, correlated": (lambda: regression(300, 1), 32, 16_000),
    "tanh network, imitation": (lambda: imitation((6, 8, 1)), 32, 16_000),
    "tanh network, classes": (lambda: classifier((16, 24, 4)), 16, 32_000),
}
HELD_OUT = {
    "regression": (lambda: regression(40), 128, 8000),
    "Poisson": (lambda: poisson(60), 16, 24_000),
    "logistic, correlated": (lambda: logistic(700, 1.5), 64, 32_000),
    "softmax": (lambda: classifier((30, 5)), 8, 16_000),
    "ReLU network, classes": (lambda: classifier((4, 8, 3), jax.nn.relu), 128, 64_000),
    "ReLU network, imitation": (lambda: imitation((16, 36, 36, 1), jax.nn.relu), 32, 32_000),
}


def losses(model: Model, batch: int) -> tuple[Any, Any]:
    """The loss on all rows, and on a random batch of them."""
    rows, targets = jnp.asarray(model.rows, float), jnp.asarray(model.targets, float)

    def sampled(weights: Any, key: Any) -> Any:
        chosen = jax.random.randint(key, (batch,), 0, ROWS)
        return model.loss(weights, rows[chosen], targets[chosen])

    return jax.jit(lambda weights: model.loss(weights, rows, targets)), sampled


def open_es_loss(path: Path, whole: Any, sampled: Any, x0: Any, budget: int, runs: int) -> float:
    if not path.exists():
        run = evosax_run("Open_ES", sampled, x0, budget, POPULATION)
        loss = jax.jit(lambda seed, rate: whole(run(jax.random.key(seed), SPREAD, rate)[0]))
        write_text(path, json.dumps([[float(loss(i, a)) for i in range(runs)] for a in RATES]))
    return float(np.nanmin(np.median(json.loads(path.read_text()), axis=1)))


def main() -> None:
    cases = TUNED_ON | HELD_OUT
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="keeps OpenES's losses, so a rerun resumes")
    parser.add_argument("--cases", nargs="+", choices=cases, default=list(cases))
    parser.add_argument("--runs", type=int, default=5)
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    print("| model | weights | batch | evaluations | at `x0` | `auto` | OpenES | progress |")
    print("| --- " * 8 + "|")
    for name in options.cases:
        make, batch, budget = cases[name]
        model, runs = make(), options.runs
        (whole, sampled), x0 = losses(model, batch), jnp.asarray(model.x0, float)
        rival = open_es_loss(options.folder / f"{name}-{runs}", whole, sampled, x0, budget, runs)
        search = {"method": "auto", "noisy": True, "max_evaluations": budget, "runs": runs}
        answers = cb.minimize(sampled, x0=x0, sigma0=SPREAD, **search).best_x
        first, ours = whole(x0), np.median([whole(x) for x in answers])
        print(
            f"| {name} | {len(x0):,} | {batch} | {budget:,} | {first:.3f} | {ours:.3f} |",
            f"{rival:.3f} | {(first - ours) / (first - rival):.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
