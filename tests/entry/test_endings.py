"""Every entry point through every ending. The manual's tables on stopping say what to expect."""

import inspect
import itertools
import pickle
import re
from typing import NamedTuple

import jax
import numpy as np
import pytest
from support import ROOT

import cblso_jax as cb
from cblso_jax.core.status import NAMES
from cblso_jax.task.description import TASK_OPTIONS

BOX = {"lower": [-5.0, -5.0], "upper": 5.0, "method": "pso", "population": 8}
KEY = jax.random.key(0)


class Ended(NamedTuple):
    status: str
    best_f: float
    evaluations: int


def bowl(x):
    return ((x - 1.3) ** 2).sum()


def noisy_bowl(x, key):
    return bowl(x) + jax.random.normal(key)


def values_of(fun, x, key):
    return (
        jax.vmap(fun)(x, jax.random.split(key, len(x))) if fun is noisy_bowl else jax.vmap(fun)(x)
    )


def by_minimize(fun, **options):
    result = cb.minimize(fun, **options)
    return Ended(result.status[0], result.fun, result.nfev)


def by_host(fun, **options):
    return by_minimize(fun, host=True, **options)


def by_solve(fun, **options):
    state = jax.jit(lambda key: cb.solve(fun, key=key, **options))(KEY)
    return Ended(str(state.status), state.best_f, state.evaluations)


def by_ask_tell(fun, **options):
    search, random = cb.AskTell(**options), np.random.default_rng(0)
    while search.status == "running":
        x = search.ask()
        search.tell([bowl(a) + random.normal() if fun is noisy_bowl else fun(a) for a in x])
    assert search.done
    return Ended(search.status, search.state.best_f, search.state.evaluations)


def by_strategy(fun, **options):
    strategy = cb.Strategy(**options)

    def one_round(pair):
        x, state = strategy.ask(pair[0], jax.random.fold_in(KEY, 2 * pair[1]))
        values = values_of(fun, x, jax.random.fold_in(KEY, 2 * pair[1] + 1))
        return strategy.tell(state, values), pair[1] + 1

    def goes_on(pair):
        return strategy.status(pair[0]) == "running"

    state, _ = jax.lax.while_loop(goes_on, one_round, (strategy.init(KEY), 0))
    assert strategy.done(state)
    return Ended(str(strategy.status(state)), state.best_f, state.evaluations)


ENTRY_POINTS = by_minimize, by_host, by_solve, by_ask_tell, by_strategy
NOISY = BOX | {"noisy": True, "max_evaluations": 800}
OPEN = {"x0": [0.0, 0.0], "sigma0": 1.0, "method": "cma_es", "max_evaluations": 5000}
GRID = BOX | {"lower": [0, 0], "upper": 2, "integrality": True, "max_evaluations": 400}
# The function, the call, the status, and what must hold then.
ENDINGS = {
    "generations": (bowl, BOX | {"generations": 5}, "generations", lambda a: a.evaluations >= 48),
    "evaluations": (
        *(bowl, BOX | {"max_evaluations": 100}, "max_evaluations"),
        lambda a: 92 < a.evaluations <= 100,
    ),
    "target": (
        *(bowl, BOX | {"target": 0.1, "generations": 500}, "target"),
        lambda a: a.best_f <= 0.1 and a.evaluations < 2000,
    ),
    "a target that only luck reaches": (
        *(noisy_bowl, NOISY | {"target": -1.5}, "max_evaluations"),
        lambda a: a.evaluations > 750,
    ),
    "a target under noise": (
        *(noisy_bowl, NOISY | {"target": 6.0}, "target"),
        lambda a: a.evaluations < 400,
    ),
    "a grid": (
        bowl,
        GRID | {"method": "abc"},
        "exhausted",
        lambda a: a.best_f == pytest.approx(0.18),
    ),
    "divergence": (lambda x: x[0], OPEN, "diverged", lambda a: a.evaluations < 4000),
    "no value": (
        *(lambda x: x[0] * np.nan, BOX | {"generations": 2}, "no_finite_value"),
        lambda a: a.best_f == np.inf,
    ),
}


@pytest.mark.parametrize(
    ("ending", "search"),
    [
        pytest.param(a, b, marks=() if "luck" in a or a == "a grid" else pytest.mark.slow)
        for a, b in itertools.product(ENDINGS, ENTRY_POINTS)
    ],
)
def test_every_ending(ending, search):
    fun, options, status, holds = ENDINGS[ending]
    if status == "exhausted" and search not in (by_host, by_ask_tell):  # the others keep no memory
        status = "max_evaluations"
    ended = search(fun, **options)
    assert ended.status == status and holds(ended), ended


def interrupting(calls, at):
    def fun(x):
        calls.append(x)
        if len(calls) == at:
            raise KeyboardInterrupt
        return bowl(x) + np.random.default_rng(len(calls)).normal()

    return fun


@pytest.mark.parametrize("at", [100, 790], ids=["in the search", "in the measurement"])
def test_ctrl_c_is_no_success_and_the_call_goes_on_from_there(at, tmp_path):
    calls, options = [], NOISY | {"host": True, "checkpoint": tmp_path / "runs.npz"}
    fun = interrupting(calls, at)
    with pytest.raises(cb.Interrupted) as stop:
        cb.minimize(fun, **options)
    assert stop.value.result.status[0] == "interrupted" and not stop.value.result.success
    result = cb.minimize(fun, **options)
    assert result.success and result.nfev == 800 and len(calls) <= 800 + 8


def test_ctrl_c_in_the_check_is_no_success():
    calls = []

    def fun(x):
        calls.append(x)
        if len(calls) == 8 * 6 + 2:
            raise KeyboardInterrupt
        return bowl(x)

    with pytest.raises(cb.Interrupted) as stop:
        cb.minimize(fun, **BOX, host=True, generations=5)
    assert stop.value.result.nit == 5 and not stop.value.result.success


def test_ctrl_c_in_a_compiled_search():
    def interrupt(intermediate_result):
        raise KeyboardInterrupt

    with pytest.raises(cb.Interrupted) as stop:
        cb.minimize(bowl, **BOX, generations=10**7, callback=interrupt)
    assert stop.value.result.status[0] == "interrupted" and not stop.value.result.success


def test_ctrl_c_in_tell_leaves_the_search_as_it_was(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    search = cb.AskTell(**BOX, generations=3)
    x = search.ask()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(search._search.rounds, "_move", interrupt)
        search.tell(x[:, 0])
    assert search.status == "running"
    np.testing.assert_array_equal(search.ask(), x)
    search.tell(x[:, 0])
    assert search.state.evaluations == 8


@pytest.mark.slow
def test_the_statuses_of_a_batch():
    def solved(target):
        return cb.solve(bowl, key=KEY, target=target, generations=30, **BOX)

    states = pickle.loads(pickle.dumps(jax.vmap(solved)(np.array([5.0, -1.0]))))
    assert np.asarray(states.status).tolist() == ["target", "generations"]
    assert (states.status != "target").tolist() == [False, True]
    assert states.status[0] == "target" and len(tuple(states)) == 6
    with pytest.raises(ValueError, match="Did you mean 'target'"):
        _ = states.status == "traget"


def test_the_status_in_a_loop_of_steps():
    optimizer = cb.pso(bowl, [-5, -5], 5, population=8, generations=1)
    state = optimizer.init(KEY)
    assert optimizer.status(state) == "running"
    assert optimizer.status(optimizer.step(state, KEY)[0]) == "generations"


def test_the_manual_has_every_status():
    page = (ROOT / "docs" / "guide" / "stopping.md").read_text("utf-8")
    assert set(re.findall(r'^\| `"(\w+)"`', page, re.MULTILINE)) == set(NAMES)


@pytest.mark.parametrize(
    ("entry", "lacks"),
    [
        (cb.minimize, ()),
        (cb.least_squares, ("maximize",)),
        *((entry, ("jac",)) for entry in (cb.solve, cb.animate, cb.cblso)),
        (cb.pareto, ("expensive", "jac")),
        *(
            (entry, ("args", "constraints", "vectorized", "common_random_numbers"))
            for entry in (cb.AskTell, cb.Strategy)
        ),
    ],
)
def test_every_keyword_is_in_the_signature(entry, lacks):
    assert set(TASK_OPTIONS) - inspect.signature(entry).parameters.keys() == set(lacks)
