import multiprocessing
import os
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor

import jax
import numpy as np
import pytest
from support import assert_same_runs

import cblso_jax as cb

BOX, OPTIONS = ([-5, -5], 5), {"method": "pso", "population": 10, "generations": 4, "host": True}


def search(fun, **options):
    return cb.minimize(fun, *BOX, constraints=lambda x: x[1] - 4, **OPTIONS | options)


def failing(fail):
    def fun(x):
        return fail() if x[0] > 2 else ((x - 1) ** 2).sum()

    return fun


def test_any_workers_give_the_result_of_one():
    centre = np.array([1.0, -2])
    options = {"fun": lambda x: (((x - centre) ** 2).sum(), os.getpid()), "has_aux": True}
    alone = search(**options)
    with ThreadPoolExecutor(3) as threads:
        for workers in (map, threads, threads.map, 2):
            result = search(workers=workers, **options)
            assert_same_runs(result, alone)
    assert result.aux != alone.aux == os.getpid()


@pytest.mark.slow
def test_a_pool_that_knows_only_pickle_takes_a_lambda():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert_same_runs(search(lambda x: x[0], workers=pool.map), search(lambda x: x[0]))


@pytest.mark.parametrize("workers", [1, map, 2])
def test_failures_count_as_the_worst_if_asked(workers):
    with pytest.warns(UserWarning, match="evaluations failed.*ZeroDivisionError"):
        result = search(failing(lambda: 1 / 0), workers=workers, on_error="worst")
    assert_same_runs(result, search(failing(lambda: np.nan)))


def test_an_error_in_a_worker_loses_nothing_that_was_evaluated():
    points = cb.AskTell(*BOX, method="pso", population=10).ask()
    values = ((points[points[:, 0] <= 2] - 1) ** 2).sum(axis=1)
    with pytest.raises(ZeroDivisionError) as caught:
        search(failing(lambda: 1 / 0), workers=2)
    assert (caught.value.result.nfev, caught.value.result.fun) == (len(values), values.min())


@pytest.mark.slow
def test_a_worker_that_dies():
    def dying(x):
        return os._exit(1) if np.array_equal(x, fatal) else ((x - 1) ** 2).sum()

    fatal = cb.AskTell(*BOX, method="pso", population=10).ask()[7]
    with pytest.raises(BrokenExecutor) as caught:
        search(dying, workers=2)
    assert np.isfinite(caught.value.result.fun)
    with pytest.warns(UserWarning, match="1 evaluations failed"):
        result = search(dying, workers=2, on_error="worst")
    assert_same_runs(result, search(lambda x: np.nan if np.array_equal(x, fatal) else dying(x)))


@pytest.mark.slow
def test_workers_start_no_backend_and_spare_the_users_pool():
    import loky

    def cost(x, key):
        from jax._src import xla_bridge

        assert not xla_bridge.backends_are_initialized()
        return x.sum() + np.random.default_rng(np.asarray(key)).normal()

    def draws(x, key):
        return x.sum() + float(jax.random.normal(key))

    pool, options = loky.get_reusable_executor(2), {"host": True, "generations": 2, "population": 8}
    cb.minimize(cost, [0], 1, workers=3, **options)
    assert pool.submit(abs, -3).result() == 3
    pool.shutdown()
    assert (
        cb.minimize(draws, [0], 1, workers=3, **options).fun
        == cb.minimize(draws, [0], 1, **options).fun
    )
