import math

import numpy as np
import pytest
from support import assert_same_runs

import cblso_jax as cb

BOX = [-5.0, -5.0], [5.0, 5.0]


def corner(x):
    return abs(x - 0.75).max()  # the same in NumPy's float64 and in float32


@pytest.mark.parametrize("method", ["cblso", pytest.param("abc", marks=pytest.mark.slow)])
def test_host_and_ask_tell_follow_the_compiled_run(method):
    settings = {"method": method, "population": 10, "generations": 15, "seed": 5}
    compiled, calls = cb.minimize(corner, *BOX, **settings), []
    hosted = cb.minimize(lambda x: calls.append(x) or float(corner(x)), *BOX, host=True, **settings)
    search = cb.AskTell(*BOX, **settings)
    while not search.done:
        search.tell([corner(x) for x in search.ask()])
    # The host evaluates no point twice, but for one that tests whether the function is random.
    assert len(calls) == hosted.evaluations[0] == search.state.evaluations + 2
    assert len({x.tobytes() for x in calls}) == search.state.evaluations <= compiled.evaluations[0]
    assert type(calls[0]) is np.ndarray
    np.testing.assert_allclose(hosted.x, compiled.x, rtol=1e-4)
    np.testing.assert_array_equal(search.state.best_x, hosted.x)


def test_an_exception_reaches_the_user_as_itself():
    failure = KeyError("the simulator crashed")

    def simulator(x):
        raise failure

    for host in (True, False):
        with pytest.raises(KeyError) as caught:
            cb.minimize(simulator, *BOX, host=host)
        assert caught.value is failure


def test_plain_python_with_constraints_and_data_sets():
    def fun(x, centre):
        return math.hypot(x[0] - centre, x[1]) if x[1] > -4 else math.nan

    options = {"constraints": lambda x: 1 - x[1], "datasets": [-2.0, 3.0], "population": 10}
    result = cb.minimize(fun, *BOX, host=True, method="pso", generations=150, **options)
    np.testing.assert_allclose(result.best_x, [[-2, 1], [3, 1]], atol=0.02)


def test_a_wrong_tell_loses_nothing():
    search = cb.AskTell(*BOX, population=10, generations=1)
    points = search.ask()
    with pytest.raises(ValueError, match="needs 10 values"):
        search.tell([1.0])
    np.testing.assert_array_equal(search.ask(), points)
    search.tell(points[:, 0], constraints=-points[:, :1])
    assert search.state.best_f == points[points[:, 0] >= 0, 0].min()
    with pytest.raises(ValueError, match="every call"):
        search.tell(np.zeros(10))


@pytest.mark.slow
def test_a_search_that_a_callback_stopped_resumes_with_the_same_bits(tmp_path):
    def search(**how):
        options = {"method": "pso", "population": 10, "generations": 600, "host": True}
        return cb.minimize(lambda x: ((x - 0.7) ** 2).sum(), [-5] * 3, 5, **options, **how)

    early = search(callback=lambda _: True, checkpoint=tmp_path / "c")
    assert early.nit < 600 and early.status[0] == "callback" and not early.success
    assert_same_runs(search(checkpoint=tmp_path / "c"), search())
