"""Helpers shared by the tests."""

import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

ROOT = Path(__file__).parents[1]


def shared(name):
    """A path in the reference material beside the checkout; skips the test without it."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"the reference file {name} is absent")
    return path


def flax_nnx():
    """Flax NNX reads JAX's private names, so it may not load under a JAX that is newer than it."""
    return pytest.importorskip("flax.nnx", exc_type=ImportError)


def bowl(x):
    return jnp.sum((x - 0.7) ** 2)


@contextmanager
def compilations():
    """A list that gets an entry for each program that XLA compiles."""
    events = []

    def listen(event, duration, **_):
        if event.endswith("backend_compile_duration"):
            events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield events
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def python(code, *arguments, **environment):
    """Start a Python process that can import this module."""
    environment = (
        os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "tests")])} | environment
    )
    command = [sys.executable, "-c", code, *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, env=environment, text=True, **pipes)


def finish(process):
    output, errors = process.communicate(timeout=300)
    assert process.returncode == 0, errors
    return output


def scan(optimizer, key, generations):
    """A user's own loop."""
    keys = jax.random.split(key, generations + 1)
    return jax.lax.scan(optimizer.step, optimizer.init(keys[0]), keys[1:])


def assert_same_runs(first, second):
    fields = "best_x best_f violation evaluations generations status history history_evaluations"
    for name in fields.split():
        jax.tree.map(np.testing.assert_array_equal, getattr(first, name), getattr(second, name))


def rounds(strategy, state, count, fun, move=None):
    """A user's loop over a `Strategy`. `fun` gets the points and the round's number."""

    def one(state, at):
        x, state = strategy.ask(state, jax.random.fold_in(jax.random.key(count), at))
        x = move(x) if move else x
        return strategy.tell(state, fun(x, at), x=x if move else None), None

    return jax.lax.scan(one, state, jnp.arange(count))[0]


def quick_only(quick, names):
    """Parameters for a test, of which all but the `quick` ones are slow."""
    return [pytest.param(name, marks=() if name in quick else pytest.mark.slow) for name in names]
