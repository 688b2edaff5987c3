"""Optimizers and problems from other libraries."""

import contextlib
import copy
import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize
from support import bowl

import cblso_jax as cb

BOWL = SimpleNamespace(fun=bowl, lower=[-3, -3], upper=3, name="bowl", f_min=0.0)


def scipy_de(fun, lower, upper, max_evaluations, seed):
    optimize.differential_evolution(fun, list(zip(lower, upper, strict=True)), rng=seed, tol=0)


def one_run(method, problem=BOWL, **settings):
    study = cb.compare([method], [problem], **{"runs": 1, "max_evaluations": 500} | settings)
    return next(iter(study.results.values()))


def test_its_calls_are_counted_and_its_curve_is_exact():
    values = []

    def fun(x):
        values.append(optimize.rosen(x))
        return values[-1]

    problem = SimpleNamespace(fun=fun, lower=[-2, -2], upper=2, f_min=0.0)
    result = one_run(scipy_de, problem, host=True, success_tolerance=0.1)
    best = np.minimum.accumulate(values)
    assert len(values) == result.nfev == 500 and optimize.rosen(result.x) == result.fun == best[-1]
    np.testing.assert_array_equal(result.history[0], best[result.history_evaluations[0] - 1])
    assert result.evaluations_to_target[0] == np.argmax(best <= 0.1) + 1
    stopped = one_run(scipy_de, problem, host=True, success_tolerance=0.1, stop_at_success=True)
    assert stopped.nfev == result.evaluations_to_target[0] and stopped.status[0] == "target"


def test_one_that_forgives_errors_copies_fun_and_leaves_the_box():
    def careless(fun, lower, upper, max_evaluations, seed):
        fun = copy.deepcopy(fun)
        assert fun([[1, 1], [2.4, 2]]).tolist() == [-2, -4]
        while True:
            with contextlib.suppress(Exception):
                fun(upper + 5)

    problem = SimpleNamespace(fun=lambda x: x.sum(), lower=[0, 0], upper=3, maximize=True)
    problem.integrality = [True, False]
    with pytest.warns(UserWarning, match="outside the box"):
        result = one_run(careless, problem)
    assert (result.fun, result.nfev, result.x.tolist()) == (4, 500, [2, 2])


@pytest.mark.parametrize(
    ("method", "change", "message"),
    [
        (lambda arena: None, {}, "decorated with Method"),
        (lambda *_: None, {}, "never called"),
        (lambda fun, *_: fun([1.0]), {}, "2 variables"),
        (lambda fun, *_: pickle.dumps(fun.__closure__[0].cell_contents), {}, "cannot be counted"),
        (scipy_de, {"constraints": lambda x: x[0]}, "blind to"),
        (scipy_de, {"noisy": True, "fun": lambda x, key: bowl(x)}, "luck"),
    ],
)
def test_refusals(method, change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        one_run(method, SimpleNamespace(**vars(BOWL) | change))


def test_on_the_host_a_repeated_point_counts():
    seen = []

    def fun(x):
        seen.append(tuple(x))
        return float(bowl(x))

    problem = SimpleNamespace(fun=fun, lower=[0, 0], upper=3, integrality=[True, True])
    result = one_run("pso", problem, host=True)
    assert len(set(seen)) <= 16 and len(seen) == result.nfev == 500


@pytest.mark.slow
def test_ioh_and_coco_give_the_same_bbob_also_on_workers(tmp_path):
    import cocoex
    import ioh

    def table(problems, **how):
        study = cb.compare(["pso", scipy_de], problems, runs=2, max_evaluations=600, **how)
        return study.table

    suite = cocoex.Suite("bbob", "instances: 2", "dimensions: 2 function_indices: 1,8")
    own = [ioh.get_problem(number, 2, 2) for number in (1, 8)]
    first = table(own, host=True, folder=tmp_path)
    assert own[0].state.evaluations == 600 and (first.error[:4] < 1).all()
    assert table(own, host=True, folder=tmp_path).equals(first)
    for other in table(own, host=True, workers=2), table(suite, host=True, workers=2):
        np.testing.assert_allclose(other.error, first.error, atol=1e-9)
    with pytest.raises(ValueError, match="needs host=True"):
        table(own)
    with pytest.raises(ValueError, match="Pass the suite itself"):
        table(list(suite), host=True)
