import jax.numpy as jnp
import numpy as np
import pytest

import cblso_jax as cb
import problems

pytestmark = pytest.mark.usefixtures("x64")


def test_moving_and_rescaling_the_problem_changes_nothing():
    rastrigin = problems.get("rastrigin", 4).fun

    def fun(x, origin, unit, height):
        return height * rastrigin((x - origin) / unit) + height

    def best(origin, unit, height):
        options = {"method": "adaptive_cblso", "runs": 40, "max_evaluations": 600}
        result = cb.minimize(
            fun, origin - 4 * unit, origin + 5 * unit, args=(origin, unit, height), **options
        )
        return (result.best_x - origin) / unit

    moved = best(np.array([100.0, -7, 0, 3e4]), np.array([1e-2, 3, 50, 1e3]), 1e6)
    same = np.abs(moved - best(np.zeros(4), np.ones(4), 1.0)).max(axis=1) < 1e-6
    assert same.mean() >= 0.75  # in the others, rounding has broken a tie the other way


@pytest.mark.parametrize("name", problems.names("engineering"))
@pytest.mark.slow
def test_the_median_run_solves_the_constrained_problems(name):
    problem = problems.get(name)
    result = cb.minimize(problem, method="adaptive_cblso", runs=5)
    assert result.feasible.all()
    assert np.median(result.best_f) == pytest.approx(problem.f_min, rel=1e-3)
    assert result.fun >= problem.f_min - 1e-8 * abs(problem.f_min)


@pytest.mark.slow
def test_the_chaotic_mutation_frees_a_stagnant_pride():
    def decoy(x):
        return jnp.minimum(1 + (x**2).sum(), 60 * ((x - 4) ** 2).sum())

    options = {"method": "adaptive_cblso", "runs": 40, "pride": 16, "max_evaluations": 100_000}
    solved = [
        np.mean(cb.minimize(decoy, [-5, -5], 5, chaotic_mutation=chaos, **options).best_f < 1e-6)
        for chaos in (False, True)
    ]
    assert solved[1] > solved[0] + 0.3
