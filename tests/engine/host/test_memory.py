"""A slow function is paid once for each point, and is found out if it is random."""

import pickle
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cblso_jax as cb
from cblso_jax.engine.host.memory import Memory
from cblso_jax.task.bounds import make_space
from cblso_jax.task.evaluation import Evaluation

GRID = {"a": cb.Integer(0, 9), "b": cb.Integer(1, 30, log=True), "c": cb.Real(0, 1, step=0.1)}


def cost(p):
    return (p["a"] - 3) ** 2 + np.log(p["b"] / 7) ** 2 + abs(p["c"] - 0.3) + p["a"] / 1e3


def counting(calls, fails_at=None):
    def counted(p):
        if calls.total() == fails_at:
            raise RuntimeError("the simulator crashed")
        calls[tuple(p.values())] += 1
        return cost(p)

    return counted


@pytest.mark.slow
def test_the_budget_buys_new_points_also_across_a_crash(tmp_path):
    whole, parts = Counter(), Counter()
    options = {
        "bounds": GRID,
        "host": True,
        "method": "cblso",
        "population": 10,
        "max_evaluations": 200,
    }
    result = cb.minimize(counting(whole), **options)
    assert 190 <= len(whole) <= whole.total() == result.nfev <= min(200, len(whole) + 2)

    with pytest.raises(RuntimeError):
        cb.minimize(counting(parts, 105), checkpoint=tmp_path / "run.npz", **options)
    resumed = cb.minimize(counting(parts), checkpoint=tmp_path / "run.npz", **options)
    assert parts.keys() == whole.keys() and resumed.nfev == result.nfev
    assert parts.total() <= whole.total() + 3  # a checkpoint calls it to see that it is the same


@pytest.mark.slow
def test_a_search_ends_when_nothing_is_left_to_try():
    small = {"a": cb.Integer(0, 2), "b": cb.Choice([1, 2, 4]), "c": cb.Choice([0.0, 0.5])}
    result = cb.minimize(cost, bounds=small, host=True, method="pso", max_evaluations=500)
    assert result.status[0] == "exhausted" and result.nfev <= 20 and result.success

    @cb.Method
    def stuck(arena):
        return cb.Algorithm(
            lambda first, _: first, [cb.Phase(lambda a, _: (a, a.x), lambda a, *_: a)]
        )

    result = cb.minimize(np.sum, [0], 1, host=True, method=stuck, max_evaluations=500)
    assert (result.status[0], result.nfev) == ("nothing_new", 51)


@pytest.mark.slow
def test_ask_tell_never_asks_again_even_after_a_pickle():
    search, asked = cb.AskTell(bounds=GRID, method="pso", population=10, max_evaluations=150), []
    while not search.done:
        search = pickle.loads(pickle.dumps(search)) if 40 < len(asked) < 60 else search
        points = search.ask()
        asked += zip(*points.values(), strict=True)
        search.tell(cost(points))
    assert len(set(asked)) == len(asked) == search.state.evaluations


@pytest.mark.slow
def test_a_random_function_is_found_out():
    random, calls = np.random.default_rng(0), []

    def noisy(p):
        calls.append(p)
        return p["a"] + random.normal()

    with pytest.warns(UserWarning, match="noisy=True"):
        result = cb.minimize(noisy, bounds={"a": cb.Integer(0, 3)}, host=True, max_evaluations=300)
    assert 200 < len(calls) == result.nfev <= 300


def test_a_vectorized_function_is_found_out_and_may_insist_on_its_rows():
    random = np.random.default_rng(0)
    options = {"host": True, "vectorized": True, "method": "pso", "max_evaluations": 200}
    with pytest.warns(UserWarning, match="noisy=True"):
        cb.minimize(lambda xs: xs[:, 0] + random.normal(), [0], 1, **options)
    assert cb.minimize(lambda xs: xs.reshape(50), [0], 1, **options).nfev == 200


@settings(derandomize=True, deadline=None)
@given(st.lists(st.lists(st.integers(0, 20), min_size=1, max_size=5), max_size=20))
def test_a_full_memory_forgets_but_never_errs(rounds):
    memory = Memory(make_space([0], [99]), True, most_bytes=8 * 300)
    for numbers in rounds:
        new = memory.new_points(np.array(numbers, float)[:, None])
        outcomes, paid = memory.completed([Evaluation(2 * x[0]) for x in new])
        memory.keep(outcomes, paid)
        assert [row[0] / 2 for row in outcomes] == numbers and paid == len(np.unique(new))
        assert len(memory.arrays([], ())["keys"]) <= 8
